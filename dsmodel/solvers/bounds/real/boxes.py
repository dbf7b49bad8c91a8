"""Many boxes as the columns of two arrays, and how to cut them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.program import Program
from dsmodel.canonical.unary import kinks
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Bools, Floats, zero_band
from dsmodel.core.functions import NONZERO
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.box import Box

_JUMP_WIDTH = 64 * EPS  # of its place: beyond this, outward rounding cannot reach a jump
_LEAST_NORMAL = np.finfo(float).tiny  # the neighbour of 0, since a multiple of a smaller number may be 0
_MOST_JUMPS = 16  # of one entry, at which to cut. The others are closed in on by halving
_URGE_LEFT = 1 / 3  # after a halving, which halves some errors and quarters others


class Boxes(NamedTuple):
    lo: Floats
    hi: Floats
    urge: Floats  # how much a cut of each entry is expected to help
    floor: Floats  # a bound on each box

    @staticmethod
    def of(box: Box) -> Boxes:
        return Boxes(box.lo[:, None], box.hi[:, None], np.ones((len(box.lo), 1)), np.full(1, -np.inf))

    @property
    def number(self) -> int:
        return len(self.floor)

    @property
    def span(self) -> Span:
        return Span(self.lo, self.hi)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def take(self, chosen: Any) -> Boxes:
        at = np.arange(self.number)[chosen]
        return Boxes(*(array.take(at, axis=-1) for array in self))

    def joined(self, other: Boxes) -> Boxes:
        return Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(self, other)))


def jumps_of(program: Program) -> Floats:
    """For each real entry, the places at which a function of it alone jumps, padded with NaN."""
    circuits = program.objective.total.pruned.circuit, program.constraints.circuit
    places = np.hstack([kinks(Circuit(c.n, [k for k in c.layers if k.gate == Apply(NONZERO)])) for c in circuits])
    return np.where(program.entries.continuous[:, None], places, np.nan)


def onto_jumps(points: Floats, jumps: Floats) -> Floats:
    """A point that is read as being on a jump is put exactly there, so that NumPy agrees about its value."""
    for places in jumps.T[:, :, None]:
        points = np.where(np.abs(points - places) <= zero_band(np.abs(points) + np.abs(places)), places, points)
    return points


def _cuts_beside(places: Floats) -> tuple[Floats, Floats]:
    """On both sides of each: where one part ends and the next starts."""
    width = _JUMP_WIDTH * np.abs(places)
    left, right = places - width, places + width
    return np.hstack([left - _LEAST_NORMAL, right]), np.hstack([left, right + _LEAST_NORMAL])


class Cutter:
    """Keeps the ends of boxes on the values that one node allows."""

    def __init__(self, box: Box, jumps: Floats) -> None:
        entries, self._cuts = box.entries, _cuts_beside(jumps[:, :_MOST_JUMPS])
        self._entries, self._grid = entries, entries.grid.keep(box.allowed)
        self._listed = np.flatnonzero(entries.listed)
        self._counted = np.flatnonzero(~entries.listed & ~entries.continuous)
        self._finest = EPS**2 * (entries.hi - entries.lo)[:, None]

    def inward(self, boxes: Boxes) -> Boxes:
        """With the ends moved in to values of the domains. A box that has none is left with crossed ends."""
        lo, hi, listed, counted, grid = boxes.lo.copy(), boxes.hi.copy(), self._listed, self._counted, self._grid
        lo[counted], hi[counted] = np.ceil(lo[counted]), np.floor(hi[counted])
        first, last = grid.ptr[listed, None], grid.ptr[listed + 1, None] - 1
        for ends, step in ((lo, 1), (hi, -1)) if len(listed) else ():
            slot = first + grid.nearest(ends[listed], listed[:, None])
            slot += step * (step * grid.values[slot] < step * ends[listed])
            exists = (first <= slot) & (slot <= last)
            ends[listed] = np.where(exists, grid.values.take(slot, mode="clip"), step * np.inf)
        return boxes._replace(lo=lo, hi=hi)

    def can_cut(self, boxes: Boxes) -> Bools:
        """For each entry of each box."""
        finest = np.maximum(FEW_ROUNDINGS * boxes.span.size, self._finest)
        return boxes.hi - boxes.lo > np.where(self._entries.continuous[:, None], finest, 0.0)

    def halved(self, boxes: Boxes) -> Boxes:
        """Each that can be is cut in two: beside a jump if its most urgent entry has one, or else in the middle."""
        urge = np.where(self.can_cut(boxes), boxes.urge, -1.0)
        divisible = urge.max(axis=0) >= 0
        entry, parts = urge.argmax(axis=0)[divisible], boxes.take(divisible)
        each = np.arange(parts.number)
        lo, hi = parts.lo[entry, each], parts.hi[entry, each]
        end = np.minimum(lo / 2 + hi / 2, np.nextafter(hi, lo))
        start = np.where(self._entries.continuous[entry], end, np.nextafter(end, hi))
        for ends, starts in zip(*(cuts[entry].T for cuts in self._cuts)):
            inside = (lo <= ends) & (starts <= hi) & (lo < starts) & (ends < hi)
            end, start = np.where(inside, ends, end), np.where(inside, starts, start)
        parts.urge[entry, each] *= _URGE_LEFT
        parts = parts.joined(parts)
        parts.hi[entry, each], parts.lo[entry, each + len(each)] = end, start
        return self.inward(parts).joined(boxes.take(~divisible))
