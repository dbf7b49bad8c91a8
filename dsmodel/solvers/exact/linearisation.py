"""A model as a mixed-integer linear program.

The first columns are the binary nodes; an interval or a long integer range is one column that holds its value. A
product gets one more column, a table one for each cell, and a convex hinge or maximum one for its value.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Largest, Maximum
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.model import Terms
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, groups_of, mix, owners, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.errors import LimitError
from dsmodel.core.functions import ABS, POS
from dsmodel.core.grid import Grid
from dsmodel.lattice.cuts.binary import BinaryForm, product_count
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.pairwise import Pairwise

MOST_COLUMNS, _MOST_PRODUCTS = 300_000, 20_000  # a larger program is refused at once, not left to run without end
_MOST_TABLE_BITS = 12  # a table takes a column for each combination of its entries' values
_MOST_NESTING = 10  # of epigraphs within epigraphs, each a recursive call; deeper terms are tabulated
_NOT_LINEAR = "a term on an interval or a long integer range is not linear, nor plainly convex and piecewise linear"
Triples = tuple[Ints, Ints, Floats]  # the rows, columns and values of a sparse matrix


def beyond_reach(reason: str) -> LimitError:
    return LimitError(f"the model has no linear form that HiGHS can take: {reason}")


def _never_negative(circuit: Circuit, rows: Rows) -> bool:
    """Whether the rows plainly add up hinges and absolute values."""
    hinges = circuit.made_by(Apply(POS), Apply(ABS))
    return bool(hinges[rows.matrix.indices].all() and (rows.matrix.data >= 0).all() and (rows.offset >= 0).all())


class Linearisation:
    """Minimise `constant + costs @ y` with `lower <= y <= upper` and `rows <= 0`, or `== 0` where `equal`."""

    def __init__(
        self, entries: Entries, objective: Terms | None, constraints: Constraints, most_columns: int = MOST_COLUMNS
    ) -> None:
        self.entries, self._most, self._ranged = entries, most_columns, ~entries.listed
        # On the values 0 and 1, an affine function of an entry is the same function of its node.
        grid = entries.grid
        self.grid = Grid(np.where(self._ranged[grid.entry], grid.level, grid.values), grid.ptr)
        self.nodes = nodes = Nodes(self.grid)
        self.width, self.height, self.leading, self.constant = 0, 0, nodes.count, 0.0
        self._bounds: list[Floats] = []
        self._costs: list[tuple[Ints, Floats]] = [(np.zeros(0, np.int64), np.zeros(0))]
        self._triples: list[Triples] = []
        self._limits: list[tuple[Floats, Floats, Floats]] = []
        ranged = self._ranged[nodes.entry]
        lower, upper = np.where(ranged, entries.lo[nodes.entry], 0.0), np.where(ranged, entries.hi[nodes.entry], 1.0)
        self._add_columns(nodes.count, lower, upper)
        above = np.flatnonzero(nodes.level > 1)
        self._add_below(above, above - 1)
        if objective is not None:
            self._add_objective(objective)
        triples, offset = self._linear(constraints.circuit, constraints.rows, constraints.equal)
        real = constraints.circuit.supports(constraints.rows.matrix) @ (1.0 * self._ranged) > 0
        self._add_rows(triples, offset, constraints.equal, constraints.largest_allowance(entries.window.grid) * ~real)

    @property
    def whole(self) -> Bools:
        """Which columns take whole numbers alone."""
        return np.append(~self.entries.continuous[self.nodes.entry], np.zeros(self.width - self.nodes.count, bool))

    def point(self, columns: Floats) -> Floats:
        """The entries' values at a solution, rounded to their domains."""
        nodes = self.nodes
        values = self.grid.at(nodes.levels(columns > 0.5))
        values[self._ranged] = columns[nodes.ptr[:-1][self._ranged]]
        return self.entries.rounded(values)

    def columns(self, point: Floats) -> Floats:
        """The first columns' values at a point."""
        entry = self.nodes.entry
        return np.where(self._ranged[entry], point[entry], self.nodes.of(self.entries.grid.nearest(point)))

    def arrays(self) -> tuple[Floats, Floats, Sparse, Floats, Floats, Floats]:
        """The costs, the columns' two bounds, the matrix, and its rows' offsets, equality flags and tolerances."""
        costs = np.sum([np.bincount(at, cost, self.width) for at, cost in self._costs], axis=0)
        row, column, value = map(np.concatenate, zip(*self._triples))
        offset, equal, slack = map(np.concatenate, zip(*self._limits))
        matrix = sp.csr_array((value, (row, column)), (self.height, self.width))
        return costs, np.hstack(self._bounds), matrix, offset, equal, slack

    def _add_columns(self, count: int, lower: Floats | float = 0.0, upper: Floats | float = 1.0) -> Ints:
        self._require_room(count)
        self._bounds.append(np.stack([np.broadcast_to(bound, count) for bound in (lower, upper)]))
        self.width += count
        return np.arange(self.width - count, self.width)

    def _require_room(self, count: float) -> None:
        if self.width + count > self._most:
            raise beyond_reach(f"it needs {self.width + count:,.0f} or more columns, and the limit is {self._most:,}")

    def _add_rows(
        self, triples: list[Triples], offset: Floats, equal: Floats | bool = False, slack: Floats | float = 0.0
    ) -> None:
        for row, column, value in triples:
            row, column, value = (part.ravel() for part in np.broadcast_arrays(row, column, value))
            self._triples.append((self.height + row, column, value))
        self._limits.append((offset, np.broadcast_to(equal, len(offset)), np.broadcast_to(slack, len(offset))))
        self.height += len(offset)

    def _add_below(self, lesser: Ints, greater: Ints) -> None:
        row = np.arange(len(lesser))
        self._add_rows([(row, lesser, np.ones(1)), (row, greater, -np.ones(1))], np.zeros(len(row)))

    def _add_objective(self, terms: Terms) -> None:
        if self._ranged.any() and len(terms.products) and self._ranged[terms.products.supports.indices].any():
            raise beyond_reach(_NOT_LINEAR)
        grid, coupled, origin = self.grid, terms.coupled, np.zeros(terms.entries.n)
        wide = [batch for batch in coupled.tables if batch.forbids or batch.values.shape[1:] != (2, 2)]
        unary = np.zeros(len(grid.values))
        if len(terms.products):
            unary = grid.values * (terms.quadratic.gradient(origin) + 0.0)[grid.entry]
            unary += terms.quadratic.diagonal[grid.entry] * grid.values**2 / 2
            self.constant += terms.quadratic.at(origin) + unary[grid.ptr[:-1]].sum()
            self.constant += grid.lo @ (coupled.coupling @ grid.lo) / 2
        pairwise = Pairwise(grid, origin, unary, coupled.coupling, [b for b in coupled.tables if b not in wide])
        count = product_count(pairwise)
        if count > _MOST_PRODUCTS:
            raise beyond_reach(f"it has {count:,.0f} products of binary nodes, and the limit is {_MOST_PRODUCTS:,}")
        self._require_room(count)
        self._add_form(BinaryForm.of(pairwise, self.nodes))
        self.constant += sum(batch.weight @ batch.values[batch.table, 0, 0] for batch in pairwise.tables)
        for batch in wide:
            self._require_room(float(len(batch)) * batch.values[0].size)
            values = batch.weight[:, None, None] * batch.values[batch.table]
            self._costs.append(self._add_tables(np.stack([batch.i, batch.j], axis=1), values))
        others = terms.unary + coupled.higher
        rows = Rows.single(others.features, others.weights, others.circuit.size)
        triples, offset = self._linear(others.circuit, rows, np.zeros(1, bool))
        self._costs += [(column, value) for _, column, value in triples]
        self.constant += offset[0]

    def _add_form(self, form: BinaryForm) -> None:
        """A product is held from the side that its cost pushes it to."""
        product, repels = self._add_columns(len(form.weight)), form.weight > 0
        self._costs += [(np.arange(len(form.linear)), form.linear), (product, form.weight)]
        for factor in (form.a, form.b):
            self._add_below(product[~repels], factor[~repels])
        row, one = np.arange(np.count_nonzero(repels)), np.ones(1)
        triples = [(row, form.a[repels], one), (row, form.b[repels], one), (row, product[repels], -one)]
        self._add_rows(triples, -np.ones(len(row)))

    def _add_tables(self, support: Ints, values: Floats) -> tuple[Ints, Floats]:
        """A column for each cell, adding up along each axis to whether that entry is at that level."""
        count, shape, one = len(values), values.shape[1:], np.ones(1)
        allowed = np.isfinite(values.ravel())
        columns = self._add_columns(values.size, upper=1.0 * allowed).reshape(count, -1)
        for entry, size, level in zip(support.T, shape, np.indices(shape).reshape(len(shape), -1)):
            first, node = size * np.arange(count)[:, None], self.nodes.ptr[entry, None] + np.arange(size - 1)
            below = first + np.arange(size - 1)
            offset = np.tile(-1.0 * (np.arange(size) == 0), count)
            self._add_rows([(first + level, columns, one), (below, node, one), (below + 1, node, -one)], offset, True)
        return columns.ravel(), np.where(allowed, values.ravel(), 0.0)

    def _linear(self, circuit: Circuit, rows: Rows, equal: Bools, depth: int = 0) -> tuple[list[Triples], Floats]:
        """Rows over features as rows over columns. An inequality's may overstate, which gains a solver nothing."""
        single = np.append(self._ranged, False)[circuit.reach.first] & (np.arange(circuit.size) >= circuit.n)
        matrix, joint = rows.matrix, (circuit.reach.count >= 2) | (single & (circuit.reach.count == 1))
        simple = rows.with_columns_scaled(1.0 * ~joint)
        simple = Rows(simple.matrix.copy(), simple.offset)
        simple.matrix.eliminate_zeros()
        affine = self.nodes.affine(circuit, simple)
        features = np.unique(matrix.indices[joint[matrix.indices]])
        pulled_up = np.isin(features, matrix.indices[(matrix.data < 0) | equal[owners(matrix.indptr)]])
        parts: list[Triples] = []
        for layer, at in circuit.by_layer(features):
            convex = layer.gate in (Apply(POS), Apply(ABS), Maximum()) and not pulled_up[at].any()
            if convex and depth < _MOST_NESTING:
                parts.append((features[at], self._add_epigraphs(circuit, layer, depth), np.ones(len(at))))
            elif isinstance(layer.gate, Largest) and not pulled_up[at].any() and depth < _MOST_NESTING:
                # The least, over a level, of that many times the level and each argument's excess over it.
                excess = self._add_columns(len(layer.args), 0.0, np.inf)
                level = self._add_epigraphs(circuit, layer, depth, excess)
                parts.append((features[at], level, np.full(len(at), float(layer.gate.count))))
                parts.append((features[at][owners(layer.ptr)], excess, np.ones(len(excess))))
            else:
                parts += self._tabulated(circuit, features[at])
        total = sp.coo_array(affine.matrix)
        triples = [(total.row, total.col, total.data)]
        if parts:
            feature, column, value = map(np.concatenate, zip(*parts))
            total = sp.coo_array(matrix @ sp.csr_array((value, (feature, column)), (circuit.size, self.width)))
            triples.append((total.row, total.col, total.data))
        return triples, affine.offset

    def _add_epigraphs(self, circuit: Circuit, layer: Layer, depth: int, excess: Ints | None = None) -> Ints:
        """A column for each gate that is no less than its arguments, each less its column in `excess`."""
        both_ways = layer.gate == Apply(ABS) and not _never_negative(circuit, layer.args)
        row = np.arange(len(layer.args))
        triples, offset = self._linear(circuit, layer.args, np.full(len(row), both_ways), depth + 1)
        triples += [] if excess is None else [(row, excess, -np.ones(1))]
        value = self._add_columns(layer.count, 0.0 if isinstance(layer.gate, Apply) else -np.inf, np.inf)
        for sign in (1.0, -1.0) if both_ways else (1.0,):
            signed = [(at, column, sign * weight) for at, column, weight in triples]
            self._add_rows([*signed, (row, value[owners(layer.ptr)], -np.ones(1))], sign * offset)
        return value

    def _tabulated(self, circuit: Circuit, features: Ints) -> list[Triples]:
        picked = Rows.picking(features, circuit.size).matrix
        is_first_ranged = np.append(self._ranged, False)[circuit.reach.first[features]].any()  # far quicker to see
        if is_first_ranged or self._ranged[(supports := circuit.supports(picked)).indices].any():
            raise beyond_reach(_NOT_LINEAR)
        sizes, ptr = self.grid.sizes[supports.indices], supports.indptr
        bits = reduce_segments(np.add, np.log2(sizes), ptr)
        if bits.max() > _MOST_TABLE_BITS or np.diff(ptr).max() > 2 * _MOST_TABLE_BITS:
            raise beyond_reach(
                f"a term on {np.diff(ptr).max():,} entries is neither quadratic nor convex and piecewise linear, "
                f"and has more than {2**_MOST_TABLE_BITS:,} combinations of values"
            )
        self._require_room((2**bits).sum())
        parts, shapes = [], reduce_segments(np.add, mix(64 * sizes + np.arange(len(sizes)) - ptr[owners(ptr)]), ptr)
        for alike in groups_of(shapes):
            support = supports.indices[ptr[alike, None] + np.arange(ptr[alike[0] + 1] - ptr[alike[0]])].astype(np.int64)
            values = tabulate(circuit, picked[alike], support, self.grid)[0]
            if np.isinf(values[~circuit.is_table(features[alike])]).any():
                raise beyond_reach("a term overflows float64")
            parts.append((np.repeat(features[alike], values[0].size), *self._add_tables(support, values)))
        return parts
