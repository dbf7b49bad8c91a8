"""What the kernel of leaps and bounds works on. It ignores the entries' bounds, so its floors hold on any box."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints
from dsmodel.core.clock import checkpoint
from dsmodel.core.memory import memory_limit
from dsmodel.solvers.bounds.losses import pivots
from dsmodel.solvers.bounds.losses.conditioning import MOST_DOUBT
from dsmodel.solvers.bounds.losses.loss import Multipliers, Plane
from dsmodel.solvers.bounds.losses.recognition import LossModel

_MARGIN = 8  # on the round-off in a gain, for the Hessian, the inverse and the pivots together
_STACK_BYTES, _STACK_SHARE = 1e8, 1 / 8  # for the levels, at most and as a share of the memory limit


class _Expansion(NamedTuple):
    """The quadratic as `origin - 2 * pull @ z + z @ matrix @ z` at `point + unit * z`, less its round-off."""

    point: Floats
    unit: Floats
    origin: float
    pull: Floats
    matrix: Floats
    curves: Floats  # a diagonal that is below the matrix


class Sieve:
    """For a quadratic loss, which stays convex when the diagonal `spare` is taken out of its Hessian."""

    def __init__(self, model: LossModel, spare: Floats) -> None:
        self.model, self._spare, self._counted = model, spare, model.counted

    @cached_property
    def expansion(self) -> _Expansion:
        """About the fit of the entries that nothing counts, so that an offset in the data costs no digits."""
        model = self.model
        loss, own, entries = model.loss, model.own, model.entries
        halved = loss.steady_hessian / 2 + np.diag(own["square"])
        unit = np.where(halved.diagonal() > 0, halved.diagonal(), 1.0) ** -0.5
        matrix, x = halved * unit * unit[:, None], np.where(entries.listed, entries.lo, 0.0)
        checkpoint()
        free, (plane, pull) = np.flatnonzero(~self._counted & ~entries.listed), self._pull_at(x, unit)
        if len(free):
            x[free] = unit[free] * np.linalg.lstsq(matrix[free][:, free], pull[free], rcond=MOST_DOUBT**2)[0]
            plane, pull = self._pull_at(x, unit)
        parts = np.concatenate([[model.constant], model.table, x * own["linear"], x * x * own["square"]])
        # An error e in the pull or the residual changes a value by at most `doubt` times the gain, and e**2 / doubt.
        errors, spread = self._errors_at(x, unit, plane)
        doubt = _MARGIN * entries.n * loss.round_off
        noise = doubt * (plane.size + np.abs(parts).sum()) + model.constant_noise + model.linear_noise @ np.abs(x)
        noise += _MARGIN * (errors @ errors + entries.n * (loss.round_off * spread) ** 2) / loss.round_off
        curves = (self._spare / 2 + own["square"]) * unit**2
        return _Expansion(x, unit, plane.value + parts.sum() - noise, pull, matrix, curves)

    def _pull_at(self, x: Floats, unit: Floats) -> tuple[Plane, Floats]:
        loss, own, every = self.model.loss, self.model.own, np.arange(len(x))
        plane = loss.plane(every, loss.columns, x, Multipliers(np.zeros(0), np.zeros(0)))
        gradient = loss.gradient(every, loss.columns, every, x, plane) + own["linear"]
        return plane, -unit * (gradient / 2 + own["square"] * x)

    def _errors_at(self, x: Floats, unit: Floats, plane: Plane) -> tuple[Floats, float]:
        """The round-off in the pull for a given residual, and the size of that residual's parts."""
        model, loss = self.model, self.model.loss
        errors = loss.gradient_noise(np.arange(len(x)), x, plane) + FEW_ROUNDINGS * np.abs(model.own["linear"])
        spread = np.abs(x) @ (1 / unit) + np.sqrt(loss.steady_curves @ loss.offset**2)
        return (errors + model.linear_noise) * unit, float(spread)

    def most_gain(self, x: Floats, support: Ints) -> float:
        """By how much the quadratic can fall from x as those entries move, which `set_out` had in its inverse.

        Near their best fit this is far less than the round-off in their floor, which grows with all that they gain.
        """
        unit, growth = self.expansion.unit, self.stack[0][0].most_growth
        plane, pull = self._pull_at(x, unit)
        errors, spread = self._errors_at(x, unit, plane)
        # An error in the residual reaches the fit through a projection, so the inverse does not magnify it.
        root = np.sqrt(growth) * np.linalg.norm((np.abs(pull) + errors)[support])
        return float(_MARGIN * (root + len(x) * self.model.loss.round_off * spread) ** 2)

    @cached_property
    def stack(self) -> tuple[np.ndarray, np.ndarray, Floats, Floats, Ints, Floats]:
        """A level for each entry that can be taken, or as many as memory allows."""
        model, size = self.model, int(self._counted.sum())
        depth = int(np.clip(min(_STACK_BYTES, _STACK_SHARE * memory_limit()) / (16 * size**2), 3, size + 2))
        states = np.zeros(1, pivots.WALK), np.zeros(depth, pivots.LEVEL)
        numbers = np.empty((depth, 2, size, size)), np.zeros((depth, 2, size))
        return *states, *numbers, np.zeros((depth, size), np.int64), np.zeros((depth, len(model.room) + 1))

    def set_out(self, optional: Bools, taken: Ints, columns: Ints, inner: Floats, inverse: Floats | None) -> None:
        """Fill the first level. `inner` is the inverse on the taken entries, and `inverse` with the open ones too."""
        model, (_, _, origin, pull, matrix, _), size = self.model, self.expansion, len(columns)
        walks, levels, matrices, vectors, entries, rooms = self.stack
        cross, prices = matrix[taken][:, columns], model.own["price"]
        doubt, full, most_growth = _MARGIN * (len(taken) + size) * model.loss.round_off, -np.inf, np.inf
        solved = np.linalg.solve(matrix[taken][:, taken], np.column_stack([cross, pull[taken]]))
        matrices[0, pivots.FORWARD, :size, :size] = matrix[columns][:, columns] - cross.T @ solved[:, :-1]
        vectors[0, pivots.PULL, :size], entries[0, :size] = pull[columns] - cross.T @ solved[:, -1], np.arange(size)
        if inverse is not None:
            pulls, most_growth = pull[np.append(taken, columns)], inverse.trace()
            fit = inverse @ pulls
            matrices[0, pivots.BACKWARD, :size, :size], vectors[0, pivots.FIT, :size] = (
                inverse[-size:, -size:],
                fit[-size:],
            )
            full = origin - (fit @ pulls) * (1 + doubt * most_growth)
        rooms[0] = with_total(model.usage[:0], model.room - ~optional @ model.usage)[1]
        paid = (1 - doubt) * prices @ ~optional
        levels[0] = size, solved[:, -1] @ pull[taken], paid, full, -np.inf, inner.trace(), False
        walks[0] = 0, origin, doubt, most_growth, (1 - doubt) * prices[columns].min(), inverse is not None, False
        costs = np.stack([(1 - doubt) * prices[columns], self.expansion.curves[columns]])
        usage = with_total(model.usage[columns], model.room)[0]
        self.floors = np.zeros(size)
        self._fixed = *self.stack, costs, usage, usage.min(axis=0), np.zeros((2, size + 1)), self.floors

    @property
    def first_floor(self) -> float:
        """For the support that has none of the open entries. It holds until the first leap."""
        walk, root = self.stack[0][0], self.stack[1][0]
        return float(walk.origin - root.gained * (1 + walk.doubt * root.growth) + root.paid)

    def leap(self, cutoff: float, budget: float) -> tuple[int, float]:
        return pivots.leap(*self._fixed, float(cutoff), float(budget))

    def taken_above(self, depth: int) -> Ints:
        """The open entries that the levels above that one have taken, by their places among the `columns`."""
        levels, entries = self.stack[1], self.stack[4]
        return entries[np.arange(depth), levels["width"][:depth] - 1]


def with_total(usage: Floats, room: Floats) -> tuple[Floats, Floats]:
    """With the sum of the counts as one more, since that limits the entries where no count covers them all."""
    return np.column_stack([usage, usage.sum(axis=1)]), np.append(room, room.sum() + FEW_ROUNDINGS * np.abs(room).sum())
