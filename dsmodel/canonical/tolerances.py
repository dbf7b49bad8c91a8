"""By how much a constraint's row may miss and still hold. Every stage that judges a row asks here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.core.arrays import (
    EPS,
    EXACT_INTEGERS,
    FEW_ROUNDINGS,
    NOISE_MARGIN,
    READ_AS_ZERO,
    Bools,
    Floats,
    Ints,
    Sparse,
    absolute,
    reduce_segments,
)
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

_SHARE_ON_FINITE = 1e-12  # of a row's size: data that are meant to be equal are often a few roundings apart
_SHARE_ON_INTERVALS = 1e-9  # what polishing reaches; of a row's swing, it is also the most that any row gets
_SHARE_OF_A_STEP = 1e-4  # of the least that one entry can change a row by, which must never pass for a tolerance
_OPEN_SWING = 1e2  # times a row's swing on the window, which an unbounded entry's answer may lie far beyond
_BELOW_A_UNIT = 0.25  # whole numbers must not miss by 1
_EXACT_BELOW = EPS * EXACT_INTEGERS  # sums of whole numbers whose round-off would be less than this are exact


class Tolerances(NamedTuple):
    """For each row: a `share` of the size of its parts up to `cap`, or else their round-off; and `floor` more."""

    share: Floats
    cap: Floats
    floor: Floats
    rounding: Floats  # the share of the size that adding the parts up can lose
    whole: Bools  # whether the parts are whole numbers

    @staticmethod
    def of(circuit: Circuit, rows: Rows, entries: Entries, cancelled: Floats) -> Tolerances:
        """`cancelled` is the size of the constants that cancelled as each row was compiled.

        The cap follows a row's swing, so that entries far from 0 cannot miss by much of their range, and its finest
        detail, so that a big-M constant excuses nothing.
        """
        sizes, widths, steps = absolute(rows.matrix), np.zeros(circuit.size), np.full(circuit.size, np.inf)
        box = entries.window  # far out in an unbounded domain, a share of a row's size would excuse any miss
        widths[: entries.n], steps[: entries.n] = box.hi - box.lo, entries.least_step
        whole = rows.reads_whole(circuit.whole(entries.whole))
        for layer in circuit.layers:  # a gate is taken to pass on the finest step of its arguments
            steps[layer.features] = _finest(layer.args.matrix, layer.reads, steps)
        finest = _finest(sizes, sizes.indptr, steps)
        share = np.full(len(rows), _SHARE_ON_FINITE)
        cap = np.fmin(np.minimum(_SHARE_ON_INTERVALS * (sizes @ widths), _BELOW_A_UNIT), _SHARE_OF_A_STEP * finest)
        floor = READ_AS_ZERO * cancelled
        floor = np.where(whole, np.minimum(floor + FEW_ROUNDINGS * np.abs(rows.offset), _BELOW_A_UNIT), floor)
        if entries.continuous.any():
            is_real = circuit.depending_on(entries.continuous)
            near_zero = np.minimum(widths, 1.0) * is_real  # all the parts of a row on intervals may vanish
            widths[entries.n :] = circuit.enclose(Span(box.lo, box.hi)).size[entries.n :]
            real, swing = sizes @ (1.0 * is_real) > 0, sizes @ np.where(is_real, widths, 0.0)
            if entries.unbounded.any():
                is_open = sizes @ (1.0 * circuit.depending_on(entries.unbounded)) > 0
                swing = np.where(is_open, _OPEN_SWING * swing + np.abs(rows.offset), swing)
            share[real], cap[real] = _SHARE_ON_INTERVALS, _SHARE_ON_INTERVALS * swing[real]
            floor += _SHARE_ON_FINITE * (sizes @ near_zero)
        return Tolerances(share, cap, floor, 2 * rows.worst_share, whole)

    def take(self, chosen: Ints | Bools) -> Tolerances:
        return Tolerances(*(array[chosen] for array in self))

    def round_off_only(self) -> Tolerances:
        """For a point that is to refute a claim, which must not gain by leaning on the tolerance."""
        return self._replace(share=np.zeros_like(self.share))

    def at(self, sizes: Floats, gate_noise: Floats | None = None) -> Floats:
        """Rows run along the first axis. `gate_noise` is the round-off that each row's gates bring."""
        sizes, noise = sizes.T, 0.0 if gate_noise is None else gate_noise.T
        summing = np.fmin(self.rounding * sizes, np.fmax(EPS * sizes, _BELOW_A_UNIT))
        exact = self.whole & (EPS * sizes + noise < _EXACT_BELOW)
        round_off = np.where(exact, 0.0, summing + NOISE_MARGIN * noise)
        return (np.fmax(np.fmin(self.share * sizes, self.cap), round_off) + self.floor).T


def _finest(matrix: Sparse, ptr: Ints, steps: Floats) -> Floats:
    return reduce_segments(np.fmin, np.abs(matrix.data) * steps[matrix.indices], ptr, empty=np.inf)
