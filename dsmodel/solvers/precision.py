"""How small a gain must be to be ignored, and how small a gap to count as a proof."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsmodel.terms.model import Terms

RELATIVE_TOL = 1e-9
_NOISE_SHARE = 3e-7  # estimates of round-off are pessimistic, so a proof may hold more of it than of a gap
_ROUND_OFF, _LEAST_SHARE_OF_SCALE = 1e-13, 1e-14


class Precision:
    """`chosen` is the user's tolerance, if any. Values are without the objective's constant."""

    def __init__(self, objective: Terms, chosen: float | None) -> None:
        self._objective, self.chosen = objective, chosen
        self.scale = 0.0  # of a step's change in value
        self.by_value = False  # whether the scale follows the best value, as on intervals, which have no steps
        self.share = RELATIVE_TOL  # of the scale, in the default tolerance

    @property
    def tol(self) -> float:
        return self.share * self.scale if self.chosen is None else self.chosen

    def note_step(self, step: float) -> None:
        self.scale = self.scale if self.by_value else step

    def note_best(self, value: float, first: float) -> None:
        if self.by_value:
            self.scale = max(self._size(value), 1e-5 * abs(value), 1e-18 * abs(first))

    def closes(self, gap: float, value: float) -> bool:
        """By default a gap must be small beside the value too: where steps are huge, `tol` can dwarf the minimum."""
        if gap <= _ROUND_OFF * abs(value):
            return True
        if not gap <= self.tol:
            return False
        if self.chosen is not None or gap <= self.share * self._size(value):
            return True
        return gap <= _LEAST_SHARE_OF_SCALE * self.scale and self.is_negligible(gap, value)

    def is_negligible(self, noise: float, value: float) -> bool:
        """Beside the value or, if that is near 0, beside the steps of the objective's smaller terms."""
        if noise <= max(self.chosen or 0.0, _NOISE_SHARE * self._size(value), _ROUND_OFF * abs(value)):
            return True
        return noise <= _NOISE_SHARE * min(self.scale or np.inf, self._small_swing)

    def _size(self, value: float) -> float:
        """With or without the constant, which may swamp the value or cancel it."""
        return min(abs(value), abs(value + self._objective.constant))

    @cached_property
    def _small_swing(self) -> float:
        entries, total = self._objective.entries, self._objective.total
        fractions = np.random.default_rng(0).random((entries.n, 8))
        swings = np.ptp(total.parts(entries.spread(fractions, np.arange(entries.n)[:, None])), axis=1)
        swings = swings[(swings > 0) & np.isfinite(swings)]
        return float(np.quantile(swings, 0.1)) if len(swings) else np.inf
