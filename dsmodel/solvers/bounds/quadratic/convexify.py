"""Moving terms on single entries between the quadratic and the costs, until the one is convex and the bound is high.

This is the dual of the semidefinite relaxation, smoothed at a temperature. The smoothing is wanted: it keeps the
quadratic's determinant large, and so the ellipsoid of points that may beat the cutoff small.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.solvers.bounds.quadratic.form import Form
from dsmodel.solvers.claims import Bound

_HALVINGS = 30  # of a Newton step, before round-off is taken to have stopped it
_ENOUGH_RISE = 0.1  # of the rise that a step's slope promises
_RIDGE = 1e-10  # on the scaled Newton system, which is singular along an equality's two rows
_TO_THE_EDGE = 0.9  # of the way to 0, the most that one step lowers a multiplier
_SHARPNESS = 0.3  # the costs' temperature over the quadratic's: a lower one prunes no more, and takes more steps


class Shift(NamedTuple):
    """`diagonal * u**2 / 2 + slope * u` moves from each entry's costs to the quadratic, and the rows are priced."""

    diagonal: Floats
    slope: Floats
    prices: Floats

    @staticmethod
    def first(form: Form) -> Shift:
        """It makes the matrix positive definite, and the centre 0."""
        spread = np.ptp(np.where(form.allowed, form.costs, form.costs.min(axis=1, keepdims=True)), axis=1)
        scales = np.linalg.norm(form.matrix, axis=1)
        scales = np.where(scales > 0, scales, np.median(scales[scales > 0]) if scales.any() else spread.max() or 1.0)
        least = np.linalg.eigvalsh(form.matrix / np.sqrt(scales * scales[:, None]))[0]
        return Shift((0.1 - least) * scales, -form.linear, np.full(len(form.limit), scales.mean()))

    def plus(self, step: Floats) -> Shift:
        n = len(self.diagonal)
        return Shift(self.diagonal + step[:n], self.slope + step[n : 2 * n], self.prices + step[2 * n :])


class Convexified:
    """The form as `bound + (u - centre) @ hessian @ (u - centre) / 2 + costs`, or more at a feasible point.

    No cost is negative. `factor` is None, and nothing else holds, unless the Hessian is positive definite.
    """

    def __init__(self, form: Form, shift: Shift) -> None:
        self.form, self.shift, self.hessian = form, shift, form.matrix + np.diag(shift.diagonal)
        factor, failed = scipy.linalg.lapack.dpotrf(self.hessian, lower=1)
        self.factor: Any = None if failed or not np.isfinite(factor).all() else factor
        if self.factor is None:
            return
        self.linear = form.linear + shift.slope
        self._whitened = scipy.linalg.lapack.dtrtrs(factor, self.linear, lower=1)[0]
        self.centre = -scipy.linalg.lapack.dtrtrs(factor, self._whitened, lower=1, trans=1)[0]
        costs = form.costs - form.values * (shift.slope[:, None] + shift.diagonal[:, None] * form.values / 2)
        costs += np.tensordot(shift.prices, form.usage, 1) if len(form.limit) else 0.0
        self._least = costs.min(axis=1)
        self.costs = costs - self._least[:, None]
        self.constant = form.constant + self._least.sum() - shift.prices @ form.limit
        self.value = self.constant - self._whitened @ self._whitened / 2

    @cached_property
    def noise(self) -> float:
        """In `constant` and the costs, and in the Hessian as it stands for the form's."""
        form, shift = self.form, self.shift
        moved = np.abs(shift.diagonal).sum() + np.abs(shift.slope).sum() + 2 * shift.prices.sum()
        size = abs(form.constant) + np.abs(self._least).sum() + moved
        return float(form.noise + (form.n + len(form.limit) + 4) * EPS * size)

    @property
    def bound(self) -> Bound:
        return Bound(self.value, self.noise + factoring_noise(self.factor.T, self._whitened))

    @cached_property
    def covariance(self) -> Floats:
        """The Hessian's inverse."""
        lower = scipy.linalg.lapack.dpotri(self.factor, lower=1)[0]
        return lower + np.tril(lower, -1).T

    def rises(self) -> Floats:
        """For each level, the least that taking it adds to the bound."""
        # With w = factor' (u - centre) and any y, y'w is at most |y| |w|. So the inverse need not be exact.
        form, inverse = self.form, scipy.linalg.lapack.dtrtri(self.factor, lower=1)[0]
        error = np.abs(self.factor @ inverse - np.eye(form.n)) + form.n * EPS * np.abs(self.factor) @ np.abs(inverse)
        doubt = error.sum(axis=0) + form.n * EPS * np.abs(self._whitened) @ np.abs(inverse)
        distances = np.maximum(np.abs(form.values + (self._whitened @ inverse)[:, None]) - doubt[:, None], 0.0)
        return (self.costs + distances**2 / (2 * (inverse**2).sum(axis=0))[:, None]) * (1 - (form.n + 8) * EPS)

    def smoothed(self, temperature: float) -> float:
        if self.factor is None:
            return -np.inf
        entropy = _SHARPNESS * np.log(np.exp(self.costs / -(_SHARPNESS * temperature)).sum(axis=1)).sum()
        return self.value + temperature * (
            np.log(self.factor.diagonal()).sum() + np.log(self.shift.prices).sum() - entropy
        )

    def improved(self, temperature: float) -> tuple[Convexified, float]:
        """After one damped Newton step on `smoothed`; and about how much more it could rise, in temperatures."""
        step, rise = self._newton_step(temperature)
        falls = -step[2 * self.form.n :] / self.shift.prices
        length, before = min(1.0, _TO_THE_EDGE / falls.max(initial=EPS)), self.smoothed(temperature)
        for _ in range(_HALVINGS if 0 < rise < np.inf else 0):
            trial = Convexified(self.form, self.shift.plus(length * step))
            if trial.smoothed(temperature) > before + _ENOUGH_RISE * length * rise:
                return trial, rise / temperature / 2
            length /= 2
        return self, 0.0

    def _newton_step(self, temperature: float) -> tuple[Floats, float]:
        """At the optimum each entry's mean and variance are the same under the Gaussian and under its costs."""
        form, n, covariance, prices = self.form, self.form.n, self.covariance, self.shift.prices
        odds = np.exp(self.costs / -(_SHARPNESS * temperature))
        odds /= odds.sum(axis=1, keepdims=True)
        offsets = form.values - self.centre[:, None]  # about the centre, the Gaussian's two blocks do not interact
        features = np.concatenate([[offsets**2 / -2, -offsets], form.usage])
        means = (features * odds).sum(axis=2)
        features = (features - means[:, :, None]) * np.sqrt(odds / (_SHARPNESS * temperature))
        own = np.einsum("aik,bik->abi", features[:2], features)
        system, every = np.zeros((2 * n + len(prices),) * 2), np.arange(n)
        system[:n, :n], system[n : 2 * n, n : 2 * n] = temperature / 2 * covariance**2, covariance
        for a, b in ((0, 0), (0, 1), (1, 1)):
            system[a * n + every, b * n + every] += own[a, b]
        system[: 2 * n, 2 * n :] = own[:, 2:].transpose(0, 2, 1).reshape(2 * n, len(prices))
        rows = features[2:].reshape(len(prices), odds.size)
        system[2 * n :, 2 * n :] = rows @ rows.T + np.diag(temperature / prices**2)
        wanted = means[0] + temperature / 2 * covariance.diagonal()
        gradient = np.concatenate([wanted, means[1], means[2:].sum(axis=1) - form.limit + temperature / prices])
        system[np.diag_indices_from(system)] *= 1 + _RIDGE
        _, step, failed = scipy.linalg.lapack.dposv(system.T, gradient, lower=1, overwrite_a=1)
        rise = 0.0 if failed else gradient @ step
        step[n : 2 * n] -= self.centre * step[:n]
        return step, rise

    def nearest(self) -> Ints:
        """The levels nearest to the centre."""
        return np.where(self.form.allowed, np.abs(self.form.values - self.centre[:, None]), np.inf).argmin(axis=1)


def factoring_noise(rows: Floats, offsets: Floats) -> float:
    """How far `|rows @ u + offsets|**2 / 2` can be from the quadratic that was factored, or from its own float64."""
    return float((len(rows) + 4) * 2 * EPS * ((np.abs(rows).sum(axis=1) + np.abs(offsets)) ** 2).sum())


def step_work(n: int, rows: int, cells: int) -> float:
    """Of one Newton step, with so many entries, priced rows, and cells in the table of costs."""
    unknowns = 2 * n + rows
    return 3e5 + 10 * unknowns**2 + unknowns**3 / 60 + (10 + rows / 16) * (rows + 8) * cells
