"""The tangent of the convex terms, plus the least of each entry's own."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.unary import kinks, unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import EPS, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, Bound
from dsmodel.solvers.continuous.polish import Tangency
from dsmodel.solvers.continuous.smooth import Smooth

_BROKEN_LINES = (Apply(functions.ABS), Apply(functions.POS), Apply(functions.NONZERO))
_SOFTNESS = 0.05  # as in the box relaxation, whose minimiser it is
_LAST_TANGENTS = 6  # of a polish. One under softer kinks is looser, but nearer to its own minimiser


class Tangent(Relaxation):
    name = "the tangent of the convex terms"

    def applies(self) -> bool:
        return not self.case.state.function.pairwise.tables if self.case.is_listed else self.case.is_convex

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        case = self.case
        if case.is_listed:
            tangencies = [Tangency(x, _SOFTNESS, x) for x in [case.state.relaxed] if x is not None]
        else:
            tangencies = case.moves.polish.trail[::-1][:_LAST_TANGENTS]
        best = NO_BOUND
        for tangency in tangencies:
            best = max(best, convex_bound(case.program.objective, tangency), key=lambda bound: bound.floor)
            if case.search.closes(best):
                break
        return Relaxed(best)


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
