"""Quadratic functions of binary nodes: the form in which a pairwise function is cut and bounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import (
    EPS,
    Bools,
    Floats,
    Ints,
    blocks,
    gather,
    largest,
    pointers,
    repeated,
    row_numbers,
    scaled,
)
from dsmodel.core.memory import require_memory
from dsmodel.lattice.cuts.maxflow import BYTES_PER_EDGE, FlowNetwork
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.pairwise import Pairwise
from dsmodel.lattice.runtime.jit import Spend, kernel, uncounted

Products = tuple[Ints, Ints, Floats]
_CUT_ROUND_OFF = 16 * EPS  # in a cut's value, as a share of the largest capacity
_WORK_PER_EDGE, _WORK_PER_GRAPH = 30, 50_000  # of building the network


@dataclass(frozen=True, eq=False)
class BinaryForm:
    """`linear @ z + weight @ (z[a] * z[b])`, where `z[above] <= z[below]`. The products' arrays may be 32-bit views."""

    linear: Floats
    a: Ints
    b: Ints
    weight: Floats
    above: Ints
    below: Ints

    @staticmethod
    def of(pairwise: Pairwise, nodes: Nodes) -> BinaryForm:
        """The function less its value at the lowest point. A product's weight is a mixed second difference."""
        count, grid = product_count(pairwise), pairwise.grid
        fix = "use fewer values in each domain, or leave method and inner at 'auto'"
        require_memory(BYTES_PER_EDGE * (count + nodes.count), f"a cut of {count:,.0f} edges", fix)
        linear, parts = nodes.rises(pairwise.unary), []
        if pairwise.product_count:
            linear += nodes.step * (pairwise.coupling @ (grid.lo - pairwise.centre))[nodes.entry]
            parts.append(_coupling_products(pairwise, nodes))
        for batch in pairwise.tables:
            _add_table_rises(linear, batch, nodes)
            parts.append(_table_products(batch, nodes))
        above = np.flatnonzero(nodes.level > 1) if grid.width > 2 else np.zeros(0, np.int64)
        return BinaryForm(linear, *joined(parts), above, above - 1)

    def at(self, z: Bools) -> float:
        return float(self.linear @ z + self.weight @ (z[self.a] & z[self.b]))

    def mirrored(self) -> tuple[BinaryForm, float]:
        """A submodular form on z and a copy w, and the constant with which it equals this one at w = 1 - z."""
        n, half = len(self.linear), self.weight / 2
        repels = half > 0
        up, down = (
            np.bincount(self.a, part, n) + np.bincount(self.b, part, n) for part in (half * repels, half * ~repels)
        )
        form = BinaryForm(
            np.concatenate([self.linear / 2 + up, -self.linear / 2 - down]),
            np.concatenate([self.a, self.a + n]),
            np.concatenate([self.b + n * repels, self.b + n * ~repels]),
            np.tile(-np.abs(half), 2),
            np.concatenate([self.above, self.below + n]),
            np.concatenate([self.below, self.above + n]),
        )
        return form, float(self.linear.sum() / 2 + half[~repels].sum())


class Cut:
    """The graph of a form without positive weights. It is built once, and keeps its flow between calls."""

    def __init__(self, form: BinaryForm, spend: Spend = uncounted) -> None:
        n, half, self.spend = len(form.linear), scaled(form.weight, -0.5), spend
        self._linear = form.linear - np.bincount(form.a, half, n) - np.bincount(form.b, half, n)
        self.noise = _CUT_ROUND_OFF * max(largest(self._linear), 2 * half.max(initial=0))
        arcs = form.a, form.b, half, half
        if len(form.above):
            order = form.above, form.below, np.full(len(form.above), np.inf), np.zeros(len(form.above))
            arcs = tuple(np.concatenate(both) for both in zip(arcs, order))  # type: ignore[assignment]
        spend(0)
        self.network = FlowNetwork(n, *arcs)
        spend(_WORK_PER_EDGE * len(arcs[0]) + _WORK_PER_GRAPH)

    def noise_with(self, extra: Floats) -> float:
        return self.noise + _CUT_ROUND_OFF * largest(extra)

    def minimise(self, extra: Floats | None = None) -> Bools:
        """The exact minimiser of the form plus `extra @ z`. `extra` may leave out the last nodes."""
        costs = self._linear
        if extra is not None:
            costs = costs.copy()
            costs[: len(extra)] += extra
        return self.network.min_cut(costs, self.spend)


def product_count(pairwise: Pairwise) -> float:
    """How many products the binary form would have."""
    count, grid = 0.0, pairwise.grid
    if grid.rows is not None:
        count += pairwise.product_count * (grid.width - 1.0) ** 2
    elif pairwise.product_count:
        sizes = grid.sizes - 1.0
        count += sizes @ ((pairwise.coupling != 0) @ sizes) / 2
    for batch in pairwise.tables:
        count += np.count_nonzero(batch.mixed, axis=(1, 2)) @ batch.totals(repeated(1.0, len(batch)))
    return float(count)


def joined(parts: list[Products]) -> Products:
    if len(parts) == 1:
        return parts[0]
    a, b, weight = zip((np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)), *parts)
    return np.concatenate(a), np.concatenate(b), np.concatenate(weight)


def _coupling_products(pairwise: Pairwise, nodes: Nodes) -> Products:
    coupling, grid = pairwise.coupling, pairwise.grid
    if nodes.are_entries and grid.common is not None and sp.issparse(coupling):
        rows, step = row_numbers(coupling), grid.common[1] - grid.common[0]
        upper = rows < coupling.indices
        return rows[upper], coupling.indices[upper], scaled(scaled(coupling.data[upper], step), step)
    i, j, weight = pairwise.products
    sizes = np.diff(nodes.ptr)
    count = int(sizes[i] @ sizes[j])
    products = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count)
    _expand(np.ascontiguousarray(i), np.ascontiguousarray(j), weight, nodes.ptr, nodes.step, *products)
    return products


def _add_table_rises(linear: Floats, batch: Tables, nodes: Nodes) -> None:
    """What each node adds to the tables on its entry, with the other entry at its lowest."""
    for entries, edge in ((batch.firsts, batch.values[:, :, 0]), (batch.seconds, batch.values[:, 0, :])):
        rises = np.diff(edge)
        for block in blocks(len(batch)):
            each = batch.weight[block, None] * (rises if len(rises) == 1 else rises[batch.table[block]])
            at = nodes.lowest(entries[block])[:, None] + np.arange(rises.shape[1])
            np.add.at(linear, at.ravel(), each.ravel())


def _table_products(batch: Tables, nodes: Nodes) -> Products:
    table, row, column = np.nonzero(batch.mixed)
    mixed, first, second = batch.mixed[table, row, column], nodes.lowest(batch.firsts), nodes.lowest(batch.seconds)
    if nodes.are_entries and len(mixed) == len(batch.values):
        return first, second, scaled(batch.weight, mixed[0]) if len(mixed) == 1 else batch.weight * mixed[batch.table]
    if len(batch.values) == 1:
        return (
            (first[:, None] + row).ravel(),
            (second[:, None] + column).ravel(),
            np.outer(batch.weight, mixed).ravel(),
        )
    cell, ptr = gather(pointers(np.bincount(table, minlength=len(batch.values))), batch.table)
    first, second, weight = (np.repeat(array, np.diff(ptr)) for array in (first, second, batch.weight))
    return first + row[cell], second + column[cell], weight * mixed[cell]


@kernel
def _expand(i: Ints, j: Ints, weight: Floats, ptr: Ints, step: Floats, a: Ints, b: Ints, product: Floats) -> None:
    at = 0
    for edge in range(len(i)):
        for u in range(ptr[i[edge]], ptr[i[edge] + 1]):
            for v in range(ptr[j[edge]], ptr[j[edge] + 1]):
                a[at], b[at], product[at] = u, v, weight[edge] * step[u] * step[v]
                at += 1
