"""The even spacing of a quadratic's values, as with whole weights on spins. A bound can be rounded up to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, dense_of
from dsmodel.solvers.bounds.quadratic.form import Form
from dsmodel.solvers.claims import Bound

_FINEST = 1e-6  # of the largest coefficient: a finer spacing prunes nothing
_NEARLY_WHOLE = 1e-4  # in steps. What is left over is counted as error, so this only guides the guess


class Spacing(NamedTuple):
    """Each value is within `error` of `origin` plus a whole number of steps. A step of 0 says nothing."""

    step: float = 0.0
    origin: float = 0.0
    error: float = 0.0

    @staticmethod
    def of(form: Form) -> Spacing:
        """From the coefficients of the function as a polynomial in whole numbers, which count up from a corner."""
        first, every = form.allowed.argmax(axis=1), np.arange(form.n)
        corner, matrix = form.values[every, first], dense_of(form.matrix)
        moves = np.where(form.allowed, form.values - corner[:, None], 0.0)
        units = np.array([common_step(row) or 1.0 for row in moves] if moves.shape[1] > 2 else [2.0] * form.n)
        counts = np.rint(moves / units[:, None])
        single = moves * ((form.linear + matrix @ corner)[:, None] + moves * matrix.diagonal()[:, None] / 2)
        single += np.where(form.allowed, form.costs - form.costs[every, first, None], 0.0)
        mixed = np.triu(matrix, 1) * units * units[:, None]
        step = common_step(np.append(single, mixed))
        if not step:
            return Spacing()
        off_single, off_mixed = (np.abs(part - step * np.rint(part / step)) for part in (single, mixed))
        reach, off_counts = counts.max(axis=1), np.abs(moves - counts * units[:, None]).max(axis=1)
        error = off_single.max(axis=1).sum() + reach @ off_mixed @ reach + 4 * off_counts @ np.abs(matrix).sum(axis=1)
        error += 2 * form.noise + form.sum_noise
        return Spacing(step, form.at(first), error) if error < step / 8 else Spacing()

    def highest_below(self, cutoff: float) -> float:
        """No value lies between this and the cutoff."""
        if not self.step or cutoff == np.inf:
            return cutoff
        steps = np.floor((cutoff + self.error - self.origin) / self.step)
        return min(cutoff, self.origin + steps * self.step + 2 * self.error)

    def raised(self, bound: Bound) -> Bound:
        if not (self.step and np.isfinite(bound.floor)):
            return bound
        steps = np.ceil((bound.floor - 2 * self.error - self.origin) / self.step)
        return max(bound, Bound(self.origin + steps * self.step, self.error), key=lambda each: each.floor)


def common_step(numbers: Floats) -> float:
    """Euclid's algorithm, on numbers with round-off; 0 if they have no common step."""
    numbers = np.abs(numbers)
    finest = _FINEST * numbers.max(initial=0)
    numbers = np.unique(numbers[numbers > _NEARLY_WHOLE * finest])
    step = numbers[0] if len(numbers) else 0.0
    while step > finest:
        counts = np.rint(numbers / step)
        left = np.abs(numbers - counts * step)
        if (left <= _NEARLY_WHOLE * step).all():
            return float(numbers @ counts / (counts @ counts))
        step = left[left > _NEARLY_WHOLE * step][0]
    return 0.0
