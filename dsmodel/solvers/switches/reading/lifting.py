"""Writing a circuit's features as linear functions of the columns, where switches, kinks and products allow."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Floats, Ints, csr, owners, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.functions import ABS, NONZERO, POS
from dsmodel.core.span import Span
from dsmodel.solvers.switches.reading.columns import Columns, combined
from dsmodel.solvers.switches.reading.links import binaries
from dsmodel.solvers.switches.reading.zeros import Zeros, signs_of, zeros_of

# A feature is a linear function of the columns, or is one at best, as an epigraph is, or is neither.
EXACT, CONVEX, OTHER = 0, 1, 2
KINKS = Apply(ABS), Apply(POS)


class Lifter:
    """`kinds` are known at once. Then `claim` the switches of the features that are wanted, and `lift` them."""

    def __init__(self, circuit: Circuit, entries: Entries, wanted: Ints) -> None:
        self.circuit, self.entries, reach = circuit, entries, circuit.reach
        self.kinds = np.where(np.arange(circuit.size) < circuit.n, EXACT, OTHER)
        self._is_tabular = (reach.count <= 1) & np.append(entries.listed, True)[reach.first]
        self._is_flag = self._is_tabular & np.append(binaries(entries), False)[reach.first]
        self._is_switch, self._signs = np.zeros(circuit.size, dtype=bool), signs_of(circuit, entries)
        gates = np.flatnonzero(circuit.needed_by(wanted, entries=True) & ~self._is_tabular)
        for layer in circuit.layers:
            self.kinds[layer.features][self._is_tabular[layer.features]] = EXACT
            features = gates[slice(*np.searchsorted(gates, [layer.start, layer.features.stop]))]
            if len(features) and layer.gate in (*KINKS, Apply(NONZERO), Maximum(), Product()):
                self._judge(layer.take(features - layer.start), features)

    def kinds_of(self, rows: Rows) -> Ints:
        if not rows.matrix.indices.max(initial=0) >= self.circuit.n:
            return np.full(len(rows), EXACT)
        kinds = self.kinds[rows.matrix.indices]
        kinds = np.where((rows.matrix.data < 0) & (kinds != EXACT), OTHER, kinds)
        return reduce_segments(np.maximum, kinds, rows.matrix.indptr, EXACT)

    def _judge(self, layer: Layer, features: Ints) -> None:
        args, gate = self.kinds_of(layer.args), layer.gate
        worst = reduce_segments(np.maximum, args, layer.ptr, EXACT)
        if gate == Product():
            first, is_pair = layer.ptr[:-1], np.diff(layer.ptr) == 2
            has_flag = np.append(self._reads_a_flag(layer.args), False)
            self.kinds[features] = np.where(
                is_pair & (has_flag[first] | has_flag[first + 1]) & ~(worst > EXACT), EXACT, OTHER
            )
            return
        self.kinds[features] = np.where(worst <= (EXACT if gate == Apply(ABS) else CONVEX), CONVEX, OTHER)
        switches = np.full(layer.count, gate == Apply(NONZERO))
        if gate == Apply(NONZERO):
            self.kinds[features] = OTHER
        elif gate != Apply(ABS):
            switches = self._asks_for_any(layer)
        if switches.any():
            found = features[switches][self._zeros(layer.take(np.flatnonzero(switches))).known]
            self.kinds[found], self._is_switch[found], self._is_flag[found] = EXACT, True, True

    def _asks_for_any(self, layer: Layer) -> Bools:
        """Which gates are `max(nonzero(x))`, or the `pos(1 - l0(x))` in `minimum(l0(x), 1)`."""
        matrix, is_max = layer.args.matrix, layer.gate == Maximum()
        is_count = self._is_switch[matrix.indices] & (self._signs[matrix.indices] > 0) & (matrix.data == 2 * is_max - 1)
        is_count &= ~self.circuit.made_by(Apply(POS))[matrix.indices]
        lengths = np.diff(matrix.indptr)
        fits = reduce_segments(np.logical_and, is_count, matrix.indptr) & (layer.args.offset == (not is_max))
        return reduce_segments(np.logical_and, fits & ((lengths == 1) | (not is_max)), layer.ptr)

    def _zeros(self, layer: Layer) -> Zeros:
        """Of what each gate asks about."""
        matrix, offset = layer.args.matrix, layer.args.offset
        if layer.gate != Apply(NONZERO):
            matrix, offset = csr(matrix.data, matrix.indices, layer.reads, matrix.shape[1]), np.zeros(layer.count)
        return zeros_of(self.circuit, Rows(matrix, offset), self._signs)

    def _reads_a_flag(self, args: Rows) -> Bools:
        matrix = args.matrix
        return (np.diff(matrix.indptr) == 1) & np.append(self._is_flag[matrix.indices], False)[matrix.indptr[:-1]]

    def claim(self, columns: Columns, wanted: Ints) -> None:
        """Of those features, and of all that they read short of a switch, the ones that can be lifted will be."""
        circuit, self.columns = self.circuit, columns
        self._needed, self._switch = self._reached(wanted), np.full(circuit.size, -1)
        features = np.flatnonzero(self._needed & self._is_switch)
        for layer, at in circuit.by_layer(features):
            self._switch[features[at]] = columns.claim(self._zeros(layer))

    def _reached(self, wanted: Ints) -> Bools:
        """Those gates, and all that they read short of a switch. What a switch asks about may have no lifted form."""
        circuit = self.circuit
        reached = np.bincount(wanted, minlength=circuit.size) > 0
        for layer in reversed(circuit.layers):
            descends = reached[layer.features] & ~(self._is_switch | self._is_tabular)[layer.features]
            if descends.any() and not circuit.reads_entries_only(layer):
                reached[layer.args.matrix.indices[np.repeat(descends, np.diff(layer.reads))]] = True
        reached[: circuit.n] = False
        return reached

    def lift(self, wanted: Ints) -> None:
        """Those features, which must have a lifted form, with all that they read; and each needed exact one."""
        circuit, columns = self.circuit, self.columns
        lifted = self._reached(wanted) | (self._needed & (self.kinds == EXACT))
        self._features = [np.arange(circuit.n)]
        self._maps = [columns.of_entries(Rows.picking(self._features[0], circuit.n))]
        self._tabulate(np.flatnonzero(lifted & self._is_tabular))
        switches = np.flatnonzero(lifted & self._is_switch)
        flags, is_none = columns.picking(columns.flags[self._switch[switches]]), circuit.made_by(Apply(POS))[switches]
        self._note(switches, Rows(combined((1.0 - 2 * is_none, flags)).matrix, 1.0 * is_none))
        features = np.flatnonzero(lifted & ~self._is_tabular & ~self._is_switch)
        for layer, at in circuit.by_layer(features):
            rule = (
                self._products if layer.gate == Product() else self._kinks if layer.gate in KINKS else self._epigraphs
            )
            self._note(features[at], rule(layer, self.rows(layer.args)))

    def _note(self, features: Ints, maps: Rows) -> None:
        if len(features):
            self._features.append(features)
            self._maps.append(maps)

    def _map(self) -> Rows:
        """A row for each feature, which is empty unless it has been lifted."""
        features, maps = np.concatenate(self._features), Rows.stacked(self._maps)
        placed = sp.csr_array(
            (np.ones(len(features)), (features, np.arange(len(features)))), (self.circuit.size, len(maps))
        )
        return Rows(placed @ maps.matrix, placed @ maps.offset)

    def rows(self, rows: Rows) -> Rows:
        """Features that have not been lifted are left out."""
        return _through(rows, self._map())

    def sizes(self, rows: Rows) -> Rows:
        """The sizes of the parts that `rows` adds up."""
        return _through(*(Rows(abs(each.matrix), np.abs(each.offset)) for each in (rows, self._map())))

    def _tabulate(self, features: Ints) -> None:
        if not len(features):
            return
        columns, (circuit, number) = self.columns, self.circuit.restricted(features)
        ends = np.where(binaries(self.entries), columns.origin + np.outer([0, 1], columns.unit), self.entries.window.lo)
        off, on = circuit.evaluate(ends.T)[number[features]].T
        entry = np.minimum(self.circuit.reach.first[features], circuit.n - 1)
        self._note(features, Rows(combined((on - off, columns.picking(entry))).matrix, off))

    def _kinks(self, layer: Layer, args: Rows) -> Rows:
        """A real column has room for one kink of its own. Any other kink takes an epigraph."""
        columns, matrix = self.columns, args.matrix
        own = np.flatnonzero(np.diff(matrix.indptr) == 1)
        own = own[~np.isin(matrix.indices[matrix.indptr[own]], columns.flags)]
        own = own[matrix.indices[matrix.indptr[own]] < columns.room]
        column, weight = matrix.indices[matrix.indptr[own]], matrix.data[matrix.indptr[own]]
        centre, is_new = -args.offset[own] / weight + 0.0, np.isnan(columns.centre[column])
        columns.centre[column[is_new]] = centre[is_new]
        own, column, weight = (part[columns.centre[column] == centre] for part in (own, column, weight))
        lifted = combined((np.abs(weight), columns.picking(columns.room + column)))
        if layer.gate == Apply(POS):
            lifted = combined((0.5, lifted), (0.5, args.take(own)))
        others = np.setdiff1d(np.arange(layer.count), own)
        both = Rows.stacked([lifted, self._epigraphs(layer.take(others), args.take(others))])
        return both.take(np.argsort(np.append(own, others)))

    def _epigraphs(self, layer: Layer, args: Rows) -> Rows:
        columns, least = self.columns, -np.inf if layer.gate == Maximum() else 0.0
        added = columns.add(layer.count, Span(np.array([least]), np.array([np.inf])))
        above = columns.picking(added[owners(layer.ptr)])
        for sign in (1.0, -1.0) if layer.gate == Apply(ABS) else (1.0,):
            columns.rows.append((combined((sign, args), (-1.0, above)), False))
        return columns.picking(added)

    def _products(self, layer: Layer, args: Rows) -> Rows:
        """`flag * t` is t itself where t vanishes with the flag. Otherwise t is cut into its parts while on and off."""
        columns, first = self.columns, layer.ptr[:-1]
        is_second = ~self._reads_a_flag(layer.args)[first]
        factor, t = args.take(first + is_second), args.take(first + ~is_second)
        weight, flag = _only_term(factor, columns.flags[0])
        switch, (_, column) = columns.owner[flag], _only_term(t, 0)
        direct = (np.diff(t.matrix.indptr) == 1) & columns.vanish(column, switch)
        cut = np.flatnonzero(~direct & (weight != 0))
        span, zero = columns.enclose(t.take(cut)), Span.zeros(1)
        on, off = columns.add(len(cut), span, zero, switch[cut]), columns.add(len(cut), zero, span, switch[cut])
        columns.rows.append(
            (combined((1.0, t.take(cut)), (-1.0, columns.picking(on)), (-1.0, columns.picking(off))), True)
        )
        flag[cut] = on
        while_on = combined(
            (weight * direct, Rows(t.matrix, 0 * t.offset)),
            (weight * np.where(direct, t.offset, 1.0), columns.picking(flag)),
        )
        return combined((factor.offset, t), (1.0, while_on))

    def smooth(self, terms: Weighted) -> Weighted:
        """The terms on a circuit whose entries are the columns. It is the same circuit if nothing has moved."""
        circuit, columns = self.circuit, self.columns
        kept = np.zeros(circuit.size, dtype=bool)
        kept[terms.features], reads_lifted = True, False
        for layer in reversed(circuit.layers):
            if kept[layer.features].any() and not circuit.reads_entries_only(layer):
                read = layer.args.matrix.indices[np.repeat(kept[layer.features], np.diff(layer.reads))]
                kept[read] |= self.kinds[read] != EXACT
                reads_lifted |= bool((~kept[read] & (read >= circuit.n)).any())
        if not (reads_lifted or columns.origin.any() or (columns.unit != 1).any()):
            return terms
        features, width = np.flatnonzero(kept), columns.width
        size, number, maps = width + len(features), width + np.cumsum(kept) - 1, self._map()
        exact = combined((1.0 * (self.kinds == EXACT), maps))
        gates = sp.csr_array((np.ones(len(features)), (features, number[features])), (circuit.size, size))
        maps = Rows(exact.widened(size).matrix + gates, exact.offset)
        layers = [
            Layer(k.gate, width + int(at[0]), _through(k.args, maps), k.ptr) for k, at in circuit.by_layer(features)
        ]
        return Weighted(Circuit(width, layers), number[terms.features], terms.weights)


def _through(rows: Rows, maps: Rows) -> Rows:
    matrix = sp.csr_array(rows.matrix @ maps.matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Rows(matrix, rows.at(maps.offset))


def _only_term(rows: Rows, default: int) -> tuple[Floats, Ints]:
    """Each row's first coefficient and its column; 0 and the default for an empty row."""
    matrix = rows.matrix
    at = np.where(np.diff(matrix.indptr) > 0, matrix.indptr[:-1], matrix.nnz)
    return np.append(matrix.data, 0.0)[at], np.append(matrix.indices, default)[at].astype(np.int64)
