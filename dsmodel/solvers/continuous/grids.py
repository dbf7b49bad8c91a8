"""Grids for intervals and long integer ranges. Each holds 0 and every kink; listed entries keep their values."""

from __future__ import annotations

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.model import Terms
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.grid import Grid
from dsmodel.core.memory import require_memory
from dsmodel.solvers.reduce.presolve import with_grid

_BYTES_PER_SLOT = 200  # an allowance for all the arrays that are built on a grid


class Grids:
    def __init__(self, entries: Entries, kinks: Floats) -> None:
        self.entries, self.width = entries, entries.hi - entries.lo
        self._fixed = np.hstack([np.zeros((entries.n, 1)), kinks])

    def of(self, candidates: Floats) -> Grid:
        entries, every = self.entries, np.arange(self.entries.n)[:, None]
        values = np.hstack([candidates, self._fixed])
        known = ~np.isnan(values) & ~entries.listed[:, None]
        values = np.where(known, entries.rounded(np.nan_to_num(values), every), np.nan)
        if entries.listed.any():
            listed = np.where(entries.listed[:, None], entries.grid.padded(every[:, 0], entries.grid.width), np.nan)
            values = np.hstack([values, listed])
        return Grid.of_rows(values)

    def even(self, counts: Floats, phase: float = 0.0) -> Grid:
        """That many equally spaced values for each entry, the inner ones shifted by `phase` of a step."""
        counts = np.where(self.entries.listed, 2, np.maximum(counts, 2))
        slots = float(counts.max()) * self.entries.n
        fix = "ask for fewer points, or a larger grid_error"
        require_memory(_BYTES_PER_SLOT * slots, f"a grid of {counts.max():,.0f} values for each entry", fix)
        place, last = np.arange(counts.max()), counts[:, None] - 1
        fractions = np.where(place >= last, 1.0, (place + phase * (place > 0)) / last)
        return self.of(self.entries.lo[:, None] * (1 - fractions) + self.entries.hi[:, None] * fractions)

    def around(self, x: Floats, distances: Floats) -> Grid:
        """x, and x plus and minus each column of `distances`. An integer always has its two neighbours."""
        distances = np.hstack([distances, np.where(self.entries.continuous, 0.0, 1.0)[:, None]])
        return self.of(x[:, None] + np.hstack([-distances, np.zeros((len(x), 1)), distances]))

    def sharing(self, x: Floats, chosen: Ints, values: Floats) -> Grid:
        """x, and the same values for each chosen entry."""
        shared = np.full((len(x), len(values)), np.nan)
        shared[chosen] = values
        return self.of(np.hstack([x[:, None], shared]))


def counts_for_error(terms: Terms, error: float) -> Floats:
    """Grid sizes on which some point is within `error` of the minimum.

    With L the Lipschitz constant for the largest step as a share of its range, L / error + 1 values do. Rounding
    towards 0 never raises an lq or l0 term, so those need no finer grid.
    """
    entries = terms.entries
    lipschitz = terms.total[~np.isin(terms.total.features, terms.unary.features[_least_at_zero(terms.unary, entries)])]
    pruned = lipschitz.pruned
    row = Rows.single(pruned.features, pruned.weights, pruned.circuit.size)
    slopes = Ranges(pruned.circuit, entries).rows(row).slopes
    ranged = ~entries.listed[slopes.entry]
    constant = float(slopes.span.size[ranged] @ (entries.hi - entries.lo)[slopes.entry[ranged]])
    if not np.isfinite(constant):
        raise ModelError(
            "grid_error needs a bounded slope, and a term other than lq or l0 has a jump, a cusp or no known slope: "
            "leave grid_error out, and set the grid with ds.Interval(lo, hi, points=...)"
        )
    # Rounding to whole numbers can double a gap.
    count = np.ceil(constant / error * np.where(entries.continuous, 1, 2)) + 1
    return np.where(entries.continuous, count, np.minimum(count, entries.hi - entries.lo + 1))


def _least_at_zero(unary: Weighted, entries: Entries) -> Bools:
    """Which terms never fall as their entry moves away from 0."""
    found = np.ones(len(unary), dtype=bool)
    if not len(unary):
        return found
    pruned, grid = unary.pruned, entries.grid
    for side in (1.0, -1.0):
        values = np.where(entries.listed[grid.entry], grid.values, side * np.maximum(side * grid.values, 0.0))
        distinct = (grid.level == 0) | (np.diff(values, prepend=0.0) > 0)
        half = with_grid(entries, Grid(values, grid.ptr).keep(distinct))
        slopes = Ranges(pruned.circuit, half).slopes(pruned.features)
        empty = half.grid.sizes[slopes.entry] == 1
        found &= empty | (slopes.span.scaled(side * pruned.weights).lo >= 0)
    return found
