"""A convex quadratic that lies below the objective on the feasible points of a box, in steps from one of its points."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.program import Program
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Bools, Floats, Ints, scale_rows
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.claims import Bound

_GIVEN_UP = 1e-4  # of the curvature, to pay for round-off in the gradient
_FIRMNESS = 4  # missing an equality by one step costs this many times the gap


class Slacks(NamedTuple):
    """`limit - matrix @ k` lies between 0 and `most` at each feasible point. An equality is two such rows."""

    matrix: Floats
    limit: Floats
    most: Floats
    equal: Bools


@dataclass(frozen=True, eq=False)
class Minorant:
    """`value + gradient @ k + k @ hessian @ k / 2`, where `k` counts steps of the free entries.

    Element (i, j) of the Hessian may be off by `share * sqrt(sizes[i] * sizes[j])`, and the gradient by `doubts`.
    """

    value: Bound
    gradient: Floats
    hessian: Floats
    doubts: Floats
    sizes: Floats
    share: float

    @cached_property
    def factored(self) -> tuple[Floats, Floats, Bound]:
        """`|upper @ k + offsets|**2 + least` is below it, round-off included. Raises LinAlgError if it is too flat."""
        n, inverse = len(self.gradient), np.linalg.inv(np.linalg.cholesky(self.hessian))
        spare = _GIVEN_UP / (n * (inverse**2).sum(axis=0))
        lower = np.linalg.cholesky(self.hessian - np.diag(spare + 2 * n * self.share * self.sizes))
        offsets = scipy.linalg.solve_triangular(lower, self.gradient, lower=True, check_finite=False)
        doubts, drop = self.doubts + self.share * np.abs(lower) @ np.abs(offsets), offsets @ offsets / 2
        noise = self.value.noise + (doubts**2 / spare).sum() / 2 + self.share * (drop + abs(self.value.value))
        if not np.isfinite(noise):
            raise np.linalg.LinAlgError
        return lower.T / np.sqrt(2), offsets / np.sqrt(2), Bound(self.value.value - drop, noise)

    @property
    def centre(self) -> Floats:
        upper, offsets, _ = self.factored
        return -scipy.linalg.solve_triangular(upper, offsets)

    def extents(self, gap: float) -> Floats:
        """How far from the centre each entry can be where the value is less than `gap` above the least."""
        inverse = scipy.linalg.solve_triangular(self.factored[0], np.eye(len(self.gradient)))
        return np.linalg.norm(inverse, axis=1) * (np.sqrt(gap) + _GIVEN_UP * np.linalg.norm(self.factored[1]))

    def prices(self, slacks: Slacks) -> Floats:
        """The rows' multipliers at the least feasible real point, as a least-distance problem."""
        normals = scipy.linalg.solve_triangular(self.factored[0], slacks.matrix.T, trans="T")
        lengths = np.linalg.norm(normals, axis=0)
        misses = (slacks.matrix @ self.centre - slacks.limit) / lengths
        if (worst := misses.max()) > 0:
            with suppress(RuntimeError, ValueError):  # without an answer, prices of 0 are valid too
                system = np.vstack([normals / lengths, np.maximum(misses / worst, -1 / np.sqrt(EPS))])
                weights = scipy.optimize.nnls(system, np.eye(len(system))[-1])[0]
                return 2 * worst * weights / lengths / max(1 - system[-1] @ weights, np.sqrt(EPS))
        return np.zeros(len(misses))

    def priced(self, slacks: Slacks, prices: Floats, gap: float = np.inf) -> Minorant:
        """Less each slack at its price, plus as much of its square as that pays for.

        It holds for the points whose slacks cost less than `gap` each. A wall that binds thus narrows the ellipsoid.
        """
        matrix, limit, most, equal = slacks
        unit = np.where(matrix != 0, np.abs(matrix), np.inf).min(axis=1)
        most = np.fmin(most, gap / prices)
        firm = (
            np.where(equal, _FIRMNESS * gap / unit**2, prices / np.maximum(most, unit / 2))
            if gap < np.inf
            else 0 * most
        )
        excess = np.maximum(firm * most - prices, 0.0) @ most
        size = (firm * limit**2 + prices * np.abs(limit)).sum() + excess
        value = self.value.value + (firm * limit - prices) @ limit - excess
        return replace(
            self,
            value=Bound(value, self.value.noise + self.share * size),
            gradient=self.gradient + (prices - 2 * firm * limit) @ matrix,
            hessian=self.hessian + 2 * (matrix.T * firm) @ matrix,
            doubts=self.doubts + self.share * (prices + 2 * firm * np.abs(limit)) @ np.abs(matrix),
            sizes=self.sizes + 2 * firm @ matrix**2,
        )


class Stepped:
    """A program whose entries take evenly spaced values, and whose joint terms are all quadratic.

    The terms on single entries that are not quadratic count with their least values.
    """

    def __init__(self, program: Program) -> None:
        terms, n = program.objective, program.entries.n
        self.program, unary = program, terms.unary
        linear, square = unary.features < n, second_degree(unary, np.arange(unary.circuit.size) < n)[0]
        self._quadratic = Quadratic.of(terms.products + unary[square], n)
        self._slopes = np.bincount(unary.features[linear], unary.weights[linear], n)
        self._others = unary[~linear & ~square].pruned
        entries = program.entries
        counts = np.where(entries.listed, entries.grid.sizes - 1, entries.hi - entries.lo)
        self.steps = np.where(counts > 0, (entries.hi - entries.lo) / counts, 1.0)

    @property
    def is_even(self) -> bool:
        entries, grid = self.program.entries, self.program.entries.grid
        off = np.abs(grid.values - grid.lo[grid.entry] - grid.level * self.steps[grid.entry])
        allowed = np.where(entries.whole, 0.0, FEW_ROUNDINGS * self._reach)  # the minorant takes whole ones as exact
        return bool((off <= allowed[grid.entry])[entries.listed[grid.entry]].all())

    @cached_property
    def _reach(self) -> Floats:
        return np.maximum(np.abs(self.program.entries.lo), np.abs(self.program.entries.hi))

    @cached_property
    def _hessian(self) -> tuple[Floats, Floats]:
        left, right, weights = self._quadratic.left.matrix, self._quadratic.right.matrix, self._quadratic.weights
        half = (left.T @ scale_rows(right, weights)).toarray() * self.steps * self.steps[:, None]
        return half + half.T, np.abs(weights) @ (left * left + right * right) * self.steps**2

    def least_of_others(self, box: Box) -> Bound:
        others = self._others
        if not len(others):
            return Bound(0.0)
        span = Ranges(others.circuit, box.domains()).values[others.features]
        least = others.weights * np.where(others.weights > 0, span.lo, span.hi)
        return Bound(least.sum(), (len(least) + 4) * EPS * np.abs(least).sum())

    @cached_property
    def ceiling(self) -> float:
        """Above every value, so that a bound beyond it shows that no point is feasible."""
        quadratic = self._quadratic
        sizes = np.abs(quadratic.weights) @ (
            quadratic.left.magnitude(self._reach) * quadratic.right.magnitude(self._reach)
        )
        return np.inf if len(self._others) else float(2 * (sizes + np.abs(self._slopes) @ self._reach))

    def minorant(self, x: Floats, free: Ints, others: Bound) -> Minorant:
        quadratic, (hessian, sizes) = self._quadratic, self._hessian
        left, right, weights = quadratic.left, quadratic.right, np.abs(quadratic.weights)
        share = (len(weights) + 3 * len(x) + 2 * len(self.program.constraints) + 8) * EPS
        # A decimal list is evenly spaced only up to round-off.
        wobble = np.where(self.program.entries.whole, 0.0, 4 * FEW_ROUNDINGS * self._reach)
        values = [np.abs(side.at(x)) for side in (left, right)]
        errors = [side.worst_error(x) + abs(side.matrix) @ wobble for side in (left, right)]
        value, gradient, kept = quadratic.at(x), quadratic.gradient(x), 1.0
        noise = np.abs(self._slopes) @ (share * np.abs(x) + wobble) + others.noise
        if quadratic.squares_only and (quadratic.weights > 0).all() and (error := weights @ errors[0] ** 2) > 0:
            # (t + e)^2 >= (1 - s) t^2 - e^2 / s, which spares the flat directions the steep ones' round-off.
            given_up = min(np.sqrt(error / (value + error)), _GIVEN_UP)
            kept, noise, errors = 1 - given_up, noise + error / given_up, [np.zeros(len(weights))] * 2
        errors = [error + share * size for error, size in zip(errors, values)]
        doubts = (weights * errors[1]) @ abs(left.matrix) + (weights * errors[0]) @ abs(right.matrix)
        noise += weights @ (values[0] * errors[1] + values[1] * errors[0] + errors[0] * errors[1])
        return Minorant(
            Bound(float(kept * value + self._slopes @ x + others.value), float(noise)),
            ((kept * gradient + self._slopes) * self.steps)[free],
            kept * hessian[free][:, free],
            ((doubts + share * np.abs(self._slopes)) * self.steps)[free],
            sizes[free],
            share,
        )

    def slacks(self, x: Floats, free: Ints, box: Box) -> Slacks:
        """Of the box's walls and the linear constraints."""
        constraints, steps = self.program.constraints, self.steps[free]
        down, up = np.rint((x - box.lo)[free] / steps), np.rint((box.hi - x)[free] / steps)
        linear = constraints.take(constraints.linear)
        matrix = linear.rows.matrix[:, : len(x)].toarray()[:, free] * steps
        ends = np.maximum(np.abs(box.lo), np.abs(box.hi))
        give = 2 * linear.tolerances.at(linear.rows.magnitude(ends), None) + 4 * linear.rows.worst_error(ends)
        missed, equal = linear.rows.at(x), linear.equal
        most = np.where(equal, 2 * give, 2 * give - missed + np.maximum(matrix * down, -matrix * up).sum(axis=1))
        walls = np.eye(len(free))
        parts = (
            (walls, -walls, matrix, -matrix[equal]),
            (up, down, give - missed, (give + missed)[equal]),
            (up + down, up + down, np.maximum(most, 0.0), most[equal]),
            (np.zeros(2 * len(free), bool), equal, equal[equal]),
        )
        every = Slacks(*map(np.concatenate, parts))
        return Slacks(*(part[every.matrix.any(axis=1)] for part in every))
