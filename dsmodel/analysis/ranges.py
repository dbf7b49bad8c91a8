"""The range of every feature, and bounds on its slope in each entry.

A slope is a difference quotient between two domain values of one entry, wherever the others are.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.canonical.cells import mixed_differences
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.slopes import Analysed, Signs, Slopes, grouped
from dsmodel.core.arrays import (
    EPS,
    NOISE_MARGIN,
    Floats,
    Ints,
    groups_of,
    owners,
    pointers,
    ranges,
    reduce_segments,
    with_data,
    zero_band,
)
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import Entries
from dsmodel.core.memory import require_memory
from dsmodel.core.span import Span

_MOST_CELLS = 4 * 10**6  # over all single-entry features, each of which keeps four numbers a cell
_CELLS_PER_INTERVAL = 64  # interval arithmetic is tighter on short pieces
_MOST_ENUMERATED_CALLS, _MOST_ENUMERATED_BITS = 256, 10  # of black boxes: each point is a Python call
_MOST_PAIR_CELLS = 256  # in the table of a feature on two entries
_BYTES_PER_SLOPE = 120.0  # with the temporaries of the chain rule


class Ranges:
    """Ranges and slopes of a circuit's features, and `args[k]` for the arguments of layer k's joint gates.

    If it `tabulates_pairs`, those of features on two listed entries are exact, and so are their `tabulated_signs`.
    """

    def __init__(self, circuit: Circuit, entries: Entries, tabulates_pairs: bool = False) -> None:
        self.tabulated_signs = Signs(*np.ones((2, circuit.size), dtype=bool)) if tabulates_pairs else None
        self.circuit, self.entries = circuit, entries
        self._all_entries_move = bool((entries.lo < entries.hi).all())
        count = circuit.reach.count
        self.values = Span.zeros(circuit.size)
        self._starts, self._lengths = np.zeros((2, circuit.size), dtype=np.int64)
        self._entry, self._slope, self._used = np.zeros(0, dtype=np.int64), Span.zeros(0), 0
        self._analyse_single_entries(np.flatnonzero(count <= 1))
        joint = np.flatnonzero(count >= 2)
        self.joint: list[tuple[Layer, Ints, Analysed]] = []
        for layer, at in circuit.by_layer(joint):
            checkpoint()
            args = self.arguments(layer)
            self.joint.append((layer, joint[at], args))
            self.values[joint[at]] = layer.gate.values_on(args.values, layer.ptr)
            if layer.gate.is_black_box and any(layer.start <= later.last_read for later in circuit.layers):
                self._enumerate(joint[at][:_MOST_ENUMERATED_CALLS])
            row = owners(args.slopes.ptr)
            chained = layer.gate.partials_on(args.values, layer.ptr)[row] * args.slopes.span
            self._store(joint[at], Slopes.summed(layer.count, owners(layer.ptr)[row], args.slopes.entry, chained))
            if self.tabulated_signs is not None:
                self._tabulate(joint[at][count[joint[at]] == 2], self.tabulated_signs)

    def arguments(self, layer: Layer) -> Analysed:
        args = self.rows(layer.args)
        if not layer.gate.is_sensitive_at_zero:
            return args
        return replace(args, values=_ends_on_zero(args.values, layer.args.end_magnitudes(self.values)))

    def slopes(self, features: Ints) -> Slopes:
        lengths = self._lengths[features]
        require_memory(
            _BYTES_PER_SLOPE * lengths.sum(), "analysing the model's terms", "nest fewer long sums in one another"
        )
        at = ranges(self._starts[features], lengths)
        return Slopes(pointers(lengths), self._entry[at], self._slope[at])

    @cached_property
    def noise(self) -> Floats:
        """About the most round-off that each feature has anywhere on the domains."""
        noise = np.zeros(self.circuit.size)
        sizes = np.where(self.values.finite, self.values.size, 0.0)
        for layer in self.circuit.layers:
            matrix, offset = layer.args.matrix, layer.args.offset
            args = layer.args.enclose(self.values)
            errors = abs(matrix) @ (noise + EPS * sizes) + EPS * np.abs(offset)
            carried = layer.gate.partials_on(args, layer.ptr).size * errors
            passed = reduce_segments(np.add, np.where(np.isfinite(carried), carried, 0.0), layer.ptr)
            noise[layer.features] = passed + EPS * sizes[layer.features]
        return noise

    def rows(self, rows: Rows) -> Analysed:
        """Analyse affine functions of the features."""
        matrix, reach = rows.matrix, self.circuit.reach
        if self._all_entries_move and matrix.indices.max(initial=-1) < self.circuit.n and matrix.has_canonical_format:
            return self._linear(rows)
        read, weight, row = matrix.indices, matrix.data, owners(matrix.indptr)
        separable = ~reduce_segments(np.logical_or, reach.count[read] >= 2, matrix.indptr)
        attained = separable & ~reduce_segments(np.logical_or, ~self._exact[read], matrix.indptr)
        together, ptr = self._on_one_entry(row, read)
        apart = np.delete(np.arange(len(read)), together) if len(together) else slice(None)
        read_slopes = self.slopes(read[apart])
        lengths = np.diff(read_slopes.ptr)
        value_row, value = row[apart], self.values[read[apart]].scaled(weight[apart])
        slope_row, entry = np.repeat(value_row, lengths), read_slopes.entry
        slope = read_slopes.span.scaled(np.repeat(weight[apart], lengths))
        if len(together):
            # Functions of one entry are added cell by cell, since their extremes lie at different places.
            cells, first = self._cell_of[read[together]], together[ptr[:-1]]
            added = [_hull(span[cells].scaled(weight[together, None]).segment_sums(ptr)) for span in self._cells]
            value_row, value = np.append(value_row, row[first]), Span.joined([value, added[0]])
            slope_row, slope = np.append(slope_row, row[first]), Span.joined([slope, added[1]])
            entry = np.append(entry, reach.first[read[first]])
        total = Span(*(np.bincount(value_row, end, len(rows)) for end in (value.lo, value.hi)))
        slopes = Slopes.summed(len(rows), slope_row, entry, slope)
        return Analysed(matrix, total + Span.exactly(rows.offset), slopes, separable, attained)

    def _on_one_entry(self, row: Ints, read: Ints) -> tuple[Ints, Ints]:
        """The positions of the coefficients that share their row and their one entry, as a ragged array."""
        reach = self.circuit.reach
        single = np.flatnonzero(reach.count[read] == 1)
        order, ptr = grouped(row[single], reach.first[read[single]])
        if order is None:
            return single[:0], ptr
        counts = np.diff(ptr)
        return single[order][np.repeat(counts > 1, counts)], pointers(counts[counts > 1])

    def _enumerate(self, features: Ints) -> None:
        """A black box on few points gets its exact range, so that a large term around it can be bounded."""
        for feature in features:
            row = Rows.picking(np.array([feature]), self.circuit.size).matrix
            support = self.circuit.supports(row).indices
            if self.entries.listed[support].all() and self.entries.grid.log2_count(support) <= _MOST_ENUMERATED_BITS:
                table, _ = tabulate(self.circuit, row, support[None, :], self.entries.grid)
                self.values[feature] = Span(table.min(), table.max())

    def _tabulate(self, features: Ints, signs: Signs) -> None:
        reach, grid = self.circuit.reach, self.entries.grid
        support = np.stack([reach.first[features], reach.last[features]], axis=1).astype(np.int64)
        sizes = grid.sizes[support]
        fit = (
            self.entries.listed[support].all(axis=1)
            & (sizes.prod(axis=1) <= _MOST_PAIR_CELLS)
            & (sizes > 1).all(axis=1)
        )
        for group in groups_of(sizes[fit] @ [_MOST_PAIR_CELLS, 1]):
            chosen, ends = features[fit][group], support[fit][group]
            values, noise = tabulate(self.circuit, Rows.picking(chosen, self.circuit.size).matrix, ends, grid)
            if not np.isfinite(values).all():
                continue
            slopes = []
            for axis in (0, 1):
                along, errors = (np.moveaxis(table, 1 + axis, -1) for table in (values, noise))
                rises = np.diff(along) * (np.abs(np.diff(along)) > NOISE_MARGIN * (errors[..., 1:] + errors[..., :-1]))
                slopes.append(
                    (rises / np.diff(grid.padded(ends[:, axis], along.shape[-1]))[:, None]).reshape(len(ends), -1)
                )
            span = Span(*(np.stack([end(each, axis=1) for each in slopes], axis=1).ravel() for end in (np.min, np.max)))
            self._store(chosen, Slopes(2 * np.arange(len(ends) + 1), ends.ravel(), span))
            self.values[chosen], mixed = (
                Span(values.min(axis=(1, 2)), values.max(axis=(1, 2))),
                mixed_differences(values, noise),
            )
            signs.repels[chosen], signs.attracts[chosen] = (mixed > 0).any(axis=(1, 2)), (mixed < 0).any(axis=(1, 2))

    def _linear(self, rows: Rows) -> Analysed:
        """A shortcut for rows that read entries alone: their slopes are their coefficients."""
        matrix, lo, hi = rows.widened(self.circuit.n).matrix, self.entries.lo, self.entries.hi
        rising = with_data(matrix, np.maximum(matrix.data, 0.0))
        values = Span(rising @ lo + rows.offset, rising @ hi + rows.offset)
        if self.entries.unbounded.any():
            values = rows.enclose(Span(lo, hi))
        elif matrix.data.min(initial=0) < 0:
            falling = with_data(matrix, np.minimum(matrix.data, 0.0))
            values = values + Span(falling @ hi, falling @ lo)
        slopes = Slopes(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), Span.exactly(matrix.data))
        return Analysed(matrix, values, slopes, *np.ones((2, len(rows)), dtype=bool))

    def _analyse_single_entries(self, features: Ints) -> None:
        """Cut each domain into cells. A short list is evaluated exactly; anything else, by intervals."""
        circuit, self._cell_of = self.circuit.restricted(features)
        entries, grid, n = self.entries, self.entries.grid, self.circuit.n
        wanted = max(grid.width, 2 if entries.listed.all() else _CELLS_PER_INTERVAL) if circuit.layers else 2
        width = int(np.clip(_MOST_CELLS // max(circuit.size, 1), 2, wanted))
        entry = circuit.reach.first.clip(max=max(n - 1, 0))
        exact = np.append(entries.listed & (grid.sizes <= width), True)[circuit.reach.first]
        points = grid.padded(np.arange(n), width)
        tabulated = circuit.evaluate(points) if exact.any() else np.zeros((circuit.size, width))
        steps = np.diff(points, axis=1)[entry] if n else np.ones((circuit.size, width - 1))
        quotients = np.diff(tabulated, axis=1) / steps
        # Padding repeats the top value, and takes the first slope so as to add nothing.
        quotients = np.where(steps > 0, quotients, np.where(steps[:, :1] > 0, quotients[:, :1], 0.0))
        values, slopes = Span.exactly(tabulated), Span.exactly(np.hstack([quotients, quotients[:, :1]]))
        if not exact.all():
            bounded = _bounded_cells(circuit, entries, width)
            values, slopes = (
                Span(np.where(exact[:, None], a.lo, b.lo), np.where(exact[:, None], a.hi, b.hi))
                for a, b in zip((values, slopes), bounded)
            )
        self._cells = values.without_nan(), slopes.without_nan()
        self._exact = np.zeros(self.circuit.size, dtype=bool)
        self._exact[features] = exact | (features < n)
        self.values[features] = _hull(self._cells[0])
        moving = circuit.reach.count == 1
        self._store(features[moving], Slopes(np.arange(moving.sum() + 1), entry[moving], _hull(self._cells[1])[moving]))

    def _store(self, features: Ints, slopes: Slopes) -> None:
        end = self._used + len(slopes.entry)
        if end > len(self._entry):
            room = max(end, 2 * self._used)
            self._entry = np.resize(self._entry, room)
            self._slope = Span(np.resize(self._slope.lo, room), np.resize(self._slope.hi, room))
        self._entry[self._used : end], self._slope[self._used : end] = slopes.entry, slopes.span
        self._starts[features], self._lengths[features] = self._used + slopes.ptr[:-1], np.diff(slopes.ptr)
        self._used = end


def _bounded_cells(circuit: Circuit, entries: Entries, width: int) -> tuple[Span, Span]:
    """Values and slopes of single-entry features on equal parts of each entry's range, by the chain rule."""
    fractions = np.linspace(0, 1, width + 1)
    lo, hi = entries.window.lo[:, None], entries.window.hi[:, None]
    edges = np.clip(lo * (1 - fractions) + hi * fractions, lo, hi)
    edges[:, 0], edges[:, -1] = entries.lo, entries.hi  # the outer cells take in all that is beyond the window
    values, slopes = (Span(*np.zeros((2, circuit.size, width))) for _ in range(2))
    values[: circuit.n] = Span(edges[:, :-1], edges[:, 1:])
    slopes[: circuit.n] = Span.exactly(np.ones_like(edges[:, 1:]))
    for layer in circuit.layers:
        matrix = layer.args.matrix
        args, inner = layer.args.enclose(values), Rows(matrix, np.zeros(len(layer.args))).enclose(slopes)
        if layer.gate.is_sensitive_at_zero:
            args = _ends_on_zero(args, layer.args.end_magnitudes(values))
        values[layer.features] = layer.gate.values_on(args, layer.ptr)
        slopes[layer.features] = (layer.gate.partials_on(args, layer.ptr) * inner).segment_sums(layer.ptr)
    return values, slopes


def _ends_on_zero(span: Span, magnitudes: Span) -> Span:
    """Ends that miss 0 by their own round-off alone, put on it."""
    ends = ((span.lo, magnitudes.lo), (span.hi, magnitudes.hi))
    return Span(*(np.where(np.abs(end) <= zero_band(size), 0.0, end) for end, size in ends))


def _hull(cells: Span) -> Span:
    return Span(cells.lo.min(axis=1), cells.hi.max(axis=1))
