"""Counts and budgets, priced into the slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import EPS, Bools, Floats
from dsmodel.solvers.claims import Bound

_GROWTH, _SHRINKAGE = 1.5, 0.5  # of a step, while its row keeps missing on one side, and when the side changes
_FIRST_STEP, _RESTART = 1 / 8, 1 / 16  # of a typical reduced cost for each unit used; of the multiplier, in a new box


class Multipliers(NamedTuple):
    """Each steps towards the side on which its row last missed. For one row, that comes to bisection."""

    values: Floats
    steps: Floats
    sides: Floats

    @staticmethod
    def none(budgets: Budgets) -> Multipliers:
        return Multipliers(*np.zeros((3, len(budgets.limit))))

    def restarted(self) -> Multipliers:
        return Multipliers(self.values, np.maximum(self.steps, _RESTART * np.abs(self.values)), 0 * self.sides)

    def stepped(self, budgets: Budgets, taken: Bools, typical_cost: float) -> Multipliers:
        """After seeing which slots the priced field takes."""
        miss = budgets.usage @ taken - budgets.limit
        sides = np.sign(miss) * ((np.abs(miss) > budgets.slack) & (budgets.equal | (miss > 0) | (self.values > 0)))
        steps = self.steps * np.select([sides * self.sides > 0, sides * self.sides < 0], [_GROWTH, _SHRINKAGE], 1.0)
        if not steps.all():
            unit = abs(budgets.usage).sum(axis=1) / np.diff(budgets.usage.indptr)
            steps = np.where(steps > 0, steps, np.nan_to_num(_FIRST_STEP * typical_cost / unit, posinf=0.0))
        values = self.values + sides * steps
        return Multipliers(np.where(budgets.equal, values, np.maximum(values, 0.0)), steps, sides)

    def priced(self, budgets: Budgets, possible: Bools) -> tuple[Floats, Bound]:
        """Each slot's price, and what to add to a bound on the priced field."""
        sizes = np.abs(self.values)
        rounding = (len(sizes) + 4) * EPS * (abs(budgets.usage) @ possible + np.abs(budgets.limit))
        offset = Bound(-float(self.values @ budgets.limit), float(sizes @ (budgets.slack + rounding)))
        return budgets.usage.T @ self.values, offset
