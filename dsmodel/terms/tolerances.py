"""By how much a constraint's row may miss and still hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, Bools, Floats, Ints
from dsmodel.core.entries import Entries
from dsmodel.terms.circuit import Circuit, Rows

_SHARE_ON_INTERVALS, _SHARE_ON_FINITE = 1e-9, 1e-12


class Tolerances(NamedTuple):
    """For each row: a `share` of the size of its parts, but at most `cap` or their round-off; and `floor` more."""

    share: Floats
    cap: Floats
    floor: Floats

    @staticmethod
    def of(circuit: Circuit, rows: Rows, entries: Entries, constants: Floats) -> Tolerances:
        """`constants` is the size of the numbers that were added up into each row's offset.

        Large whole numbers may not miss by 1, nor an interval far from 0 by much of its width.
        """
        share, cap, floor = np.full(len(rows), _SHARE_ON_FINITE), np.full(len(rows), 0.25), 2 * EPS * constants
        if not entries.continuous.any():
            return Tolerances(share, cap, floor)
        real = circuit.supports(rows.matrix) @ (1.0 * entries.continuous) > 0
        sizes, widths = abs(rows.matrix), np.full(circuit.size, np.inf)
        widths[: entries.n] = entries.hi - entries.lo
        near_zero = np.zeros(circuit.size)  # all the parts of a row on intervals may vanish
        near_zero[: entries.n] = np.where(entries.continuous, np.minimum(widths[: entries.n], 1.0), 0.0)
        return Tolerances(
            np.where(real, _SHARE_ON_INTERVALS, share),
            np.where(real, _SHARE_ON_INTERVALS * (sizes @ widths), cap),
            floor + _SHARE_ON_FINITE * (sizes @ near_zero),
        )

    def take(self, chosen: Ints | Bools) -> Tolerances:
        return Tolerances(*(array[chosen] for array in self))

    def at(self, sizes: Floats) -> Floats:
        """Rows run along the first axis."""
        round_off = np.where(self.share == _SHARE_ON_FINITE, 1, 8) * EPS * sizes.T
        return (np.fmin(self.share * sizes.T, np.fmax(self.cap, round_off)) + self.floor).T
