"""The one form of every model that is convex once its switches are set.

Its columns are the entries and then some of its own, such as differences and epigraphs. A column that a switch owns has
one range while the switch is on, and another while it is off. Each switch owns its *flag*, a column that is 1 or 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.losses.loss import Loss

_MOST_CORRECTIONS = 3  # of the forms that must be 0: by then only the last digit moves
_MOST_CORRECTED_CELLS = 4e6  # their system is solved densely


class Curve(NamedTuple):
    """The smooth convex function `loss(y) + square @ y**2`. The loss may end before the last column."""

    loss: Loss
    square: Floats

    @property
    def width(self) -> int:
        return int(self.loss.columns.shape[0])


class Limits(NamedTuple):
    """The rows `plain @ y + kinked @ |y - centre| + offset`. Each costs its greatest product with a multiplier.

    That runs from `least` to `most`, so a row is a kink of the objective, an inequality or an equality. A feasible
    point may miss a row by its `slack`. The rows that are `discrete` read flags alone.
    """

    plain: Sparse
    kinked: Sparse
    offset: Floats
    least: Floats
    most: Floats
    slack: Floats
    discrete: Bools

    def take(self, chosen: Bools | Ints) -> Limits:
        return Limits(*(part[chosen] for part in self))


class Ranges(NamedTuple):
    """Where each column may be while its switch is on, which is always if it has none, and while it is off."""

    on: Span
    off: Span


@dataclass(frozen=True, eq=False)
class SwitchModel:
    """Minimise `constant + linear @ y + absolute @ |y - centre| + curves[0]`, plus the cost of the `limits`.

    The later `curves` are added to the limits' `curved` rows. Each feasible point of the program has its like here, of
    no higher value; the reverse holds if the model `is_complete`, bar switches that are on for nothing.
    """

    entries: Entries
    origin: Floats  # an entry is `origin + unit * column`
    unit: Floats
    ranges: Ranges
    gaps: Floats  # for each column, open intervals that it must avoid while on, padded with NaN
    owner: Ints  # -1 for none
    flags: Ints
    centre: Floats  # NaN for a column without a kink
    absolute: Floats
    linear: Floats
    linear_noise: Floats
    constant: float
    constant_noise: float
    curves: list[Curve]
    limits: Limits
    curved: Ints
    forms: Rows  # of the entries: a switch asks whether each is 0, and owns the column that equals it
    form_columns: Ints
    is_complete: bool
    left_out: Constraints  # those that could not be read, among the constraints on binary entries alone

    @property
    def width(self) -> int:
        return len(self.owner)

    @property
    def count(self) -> int:
        return len(self.flags)

    @cached_property
    def is_flag(self) -> Bools:
        return np.bincount(self.flags, minlength=self.width) > 0

    @cached_property
    def is_pinned(self) -> Bools:
        """The real columns that their switch, while off, holds at one value."""
        return (self.owner >= 0) & ~self.is_flag & (self.ranges.off.lo == self.ranges.off.hi)

    @cached_property
    def is_linear(self) -> bool:
        return not any(c.loss.families or c.loss.matrix is not None or c.square.any() for c in self.curves)

    @cached_property
    def is_quadratic(self) -> bool:
        return len(self.curves) == 1 and self.curves[0].loss.is_quadratic

    @cached_property
    def is_plain(self) -> bool:
        """Whether the switches only ask if entries are 0, and no constraint reads a real entry's value."""
        is_hard = (self.limits.most == np.inf) & ~self.limits.discrete
        on = self.ranges.on[self.is_pinned]
        return not (is_hard.any() or (self.flags < self.entries.n).any() or (on.lo > 0).any() or (on.hi < 0).any())

    def total(self, values: Floats) -> Floats:
        """Over each switch's columns."""
        return np.bincount(self.owner + 1, values, self.count + 1)[1:]

    def choices(self, ranges: Ranges) -> tuple[Bools, Bools]:
        """Which switches may be off, and which may be on."""
        return self.total(ranges.off.lo > ranges.off.hi) == 0, self.total(ranges.on.lo > ranges.on.hi) == 0

    def is_on(self, state: Bools) -> Bools:
        """For each column."""
        return np.append(state, True)[self.owner]

    def bounds(self, state: Bools, ranges: Ranges | None = None) -> Span:
        (on, off), is_on = ranges or self.ranges, self.is_on(state)
        return Span(np.where(is_on, on.lo, off.lo), np.where(is_on, on.hi, off.hi))

    def distances(self, y: Floats) -> Floats:
        """From the kinks."""
        return np.nan_to_num(np.abs(y - self.centre), nan=0.0)

    def in_gap(self, y: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """For each of those columns, the ends of the gap that it lies in; NaN for none."""
        gaps = self.gaps[columns]
        inside = (gaps[..., 0] < y[:, None]) & (y[:, None] < gaps[..., 1])
        return np.fmax.reduce(np.where(inside[..., None], gaps, np.nan), axis=1, initial=np.nan)

    def lifted(self, x: Floats) -> tuple[Floats, Bools]:
        """Columns near a point, and the switches that it needs. The model's own columns are left at 0."""
        y, off = np.zeros(self.width), self.ranges.off
        y[: len(x)], y[self.form_columns] = (x - self.origin) / self.unit, self.forms.at(x)
        known = np.arange(self.width) < len(x)
        known[self.form_columns] = True
        state = self.total(known & ((y < off.lo) | (y > off.hi))) > 0
        y[self.flags] = state
        return y, state

    def point(self, y: Floats, state: Bools) -> Floats:
        """The entries at a fit, with each form whose switch is off brought to 0 within the last digit."""
        x = self.entries.rounded(self.origin + self.unit * y[: self.entries.n])
        if not len(self.forms):
            return x
        at_zero = (y[self.form_columns] == 0) & ~self.is_on(state)[self.form_columns]
        bounds, n = self.bounds(state), len(x)
        movable = (bounds.lo < y)[:n] & (y < bounds.hi)[:n] & (y != self.centre)[:n]
        x = _zeroed(self.forms.take(np.flatnonzero(at_zero)), x, movable)
        matrix = self.forms.matrix
        is_over = (self.forms.at(x) > 0) & (np.diff(matrix.indptr) == 1) & ~self.is_on(state)[self.form_columns]
        at = matrix.indptr[:-1][is_over]
        x[matrix.indices[at]] = -self.forms.offset[is_over] / matrix.data[at]
        return self.entries.rounded(x)


def _zeroed(forms: Rows, x: Floats, movable: Bools) -> Floats:
    matrix, ptr = forms.matrix, forms.matrix.indptr
    is_tie = (np.diff(ptr) == 2) & (forms.offset == 0) & (reduce_segments(np.add, matrix.data, ptr) == 0)
    ends = matrix.indices[ptr[:-1][is_tie]], matrix.indices[ptr[:-1][is_tie] + 1]
    count, group = sp.csgraph.connected_components(
        sp.csr_array((np.ones(len(ends[0])), ends), (len(x), len(x))), directed=False
    )
    values, order = np.zeros(count), np.argsort(~movable, kind="stable")
    values[group[order]] = x[order]  # an entry that cannot move comes last, and so sets its group's value
    others, moving = forms.take(np.flatnonzero(~is_tie)), np.flatnonzero(np.bincount(group, ~movable) == 0)
    if 0 < len(others) * len(moving) <= _MOST_CORRECTED_CELLS:
        adder = sp.csr_array((np.ones(len(x)), (np.arange(len(x)), group)))
        inverse = np.linalg.pinv((others.matrix @ adder)[:, moving].toarray())
        for _ in range(_MOST_CORRECTIONS):
            values[moving] -= inverse @ others.at(values[group])
    return values[group]
