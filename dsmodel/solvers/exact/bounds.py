"""Lower bounds: one cut on a mirrored copy of a pairwise function, the tangent of a convex one, and plain ranges."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.unary import kinks, unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import EPS, Floats, Ints, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.errors import LimitError
from dsmodel.core.grid import Grid
from dsmodel.lattice.cuts.binary import BinaryForm, Cut
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.claims import NO_BOUND, Bound
from dsmodel.solvers.continuous.smooth import Smooth
from dsmodel.solvers.search import Search

_BROKEN_LINES = (Apply(functions.ABS), Apply(functions.POS), Apply(functions.NONZERO))
_MOST_RANGE_COST = 1e5


class _OutOfWork(Exception):
    """The flow so far still gives a bound."""


def cut_bound(search: Search, function: LatticeFunction, levels: Ints, work: float) -> tuple[float, float, Ints | None]:
    """The most by which any point is below `levels`, its round-off, and a point that the cut suggests."""
    nodes, end = function.nodes, search.work + work

    def spend(done: float) -> None:
        search.spend(done)
        if search.work > end:
            raise _OutOfWork

    form = BinaryForm.of(function.pairwise, nodes)
    mirrored, constant = form.mirrored()
    cut, suggestion = Cut(mirrored, search.spend), None
    cut.spend = spend
    with suppress(_OutOfWork):
        z, w = np.split(cut.minimise(), 2)
        direct, mirror = nodes.levels(z), nodes.levels(~w)
        suggestion = np.where(direct == mirror, direct, levels)
    noise = 8 * EPS * (np.abs(form.linear).sum() + np.abs(form.weight).sum())
    return form.at(nodes.of(levels)) - constant - cut.network.lower_bound, noise, suggestion


def range_bound(terms: Terms) -> Bound:
    """The sum of the terms' least values, by interval arithmetic. It proves answers that leave no term unhappy."""
    pruned = terms.total.pruned
    if not len(pruned) or pruned.circuit.cost > _MOST_RANGE_COST:
        return NO_BOUND
    try:
        ranges = Ranges(pruned.circuit, terms.entries)
        total = Rows.single(pruned.features, pruned.weights, pruned.circuit.size)
        least, size = ranges.rows(total).values.lo[0], total.end_magnitudes(ranges.values).lo[0]
        return Bound(float(least), float(total.worst_share[0] * size)) if np.isfinite(least) else NO_BOUND
    except LimitError:
        return NO_BOUND


class Tangency(NamedTuple):
    """Where to take a tangent, with kinks softened by a share of their arguments' sizes at `anchor`."""

    x: Floats
    softness: float
    anchor: Floats
    pull: tuple[float, Floats] | None = None  # the constraints times their multipliers: affine, and <= 0 if feasible


def convex_bound(terms: Terms, tangency: Tangency) -> Bound:
    """The least of the convex terms' tangent plus the single-entry terms, if each term is one or the other."""
    entries, (x, softness, anchor, pull) = terms.entries, tangency
    tabulated = _least_at_corners(terms.unary, entries)
    convex = Smooth(terms.joint + terms.unary[~tabulated], entries)
    if not convex.is_convex:
        return NO_BOUND
    convex.set_widths(anchor)
    value, slope = convex.at(x, softness)
    size = abs(value) + np.abs(convex.linear) @ np.abs(x)
    if pull is not None:
        value, slope = value + pull[0] + pull[1] @ x, slope + pull[1]
        size += abs(pull[0]) + np.abs(pull[1]) @ np.abs(x)
    unary = terms.unary[tabulated]
    grid = _corners(unary, entries)
    table = unary_table(unary, grid)
    if not (np.isfinite(table).all() and np.isfinite(value)):
        return NO_BOUND
    least = reduce_segments(np.minimum, table + slope[grid.entry] * (grid.values - x[grid.entry]), grid.ptr)
    bound = Bound(value + least.sum(), 16 * EPS * (size + np.abs(least).sum()))
    plain = reduce_segments(np.minimum, table, grid.ptr)
    if convex.is_sum_of_norms and not bound.floor > plain.sum():
        return Bound(plain.sum(), 16 * EPS * np.abs(plain).sum())
    return bound


def _least_at_corners(unary: Weighted, entries: Entries) -> np.ndarray:
    """Which terms, with any line added, are least at a listed value, an end or a kink."""
    circuit = unary.circuit
    found = entries.listed[circuit.reach.first[unary.features]] | (unary.features < circuit.n)
    gates = np.flatnonzero(unary.features >= circuit.n)
    for layer, at in circuit.by_layer(unary.features[gates]):
        if layer.gate in _BROKEN_LINES and circuit.reads_entries_only(layer):
            exact = (unary.weights[gates[at]] > 0) & (layer.args.offset == 0)
            smooth = entries.continuous[circuit.reach.first[unary.features[gates[at]]]]
            found[gates[at]] |= exact | (smooth & (layer.gate != Apply(functions.NONZERO)))
    return found


def _corners(unary: Weighted, entries: Entries) -> Grid:
    if entries.listed.all() or not len(unary):
        return entries.grid
    bends = np.clip(kinks(unary.pruned.circuit), entries.lo[:, None], entries.hi[:, None])
    listed = entries.grid.padded(np.arange(entries.n), entries.grid.width)
    return Grid.of_rows(np.hstack([listed, np.where(entries.listed[:, None], np.nan, bends)]))
