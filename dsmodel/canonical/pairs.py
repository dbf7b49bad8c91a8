"""The pair family: tables over a list of edges."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.cells import fill_forbidden, mixed_differences
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.isolation import alike, tabulate
from dsmodel.canonical.quadratic import compact
from dsmodel.canonical.stencils import stencils_of
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    EPS,
    FEW_ROUNDINGS,
    Bools,
    Floats,
    Ints,
    Matrix,
    distinct,
    groups_of,
    hash_floats,
    is_increasing,
    mix,
    owners,
    row_keys,
)
from dsmodel.core.grid import Grid
from dsmodel.core.memory import fits

_MOST_CELLS = 6e7  # beyond this, pairs are quicker left as gates than tabulated
_FEW_SHARED_CELLS, _FEW_TABLES = 1e5, 4  # with fewer cells, sums are compared only if they come from so few tables
_FEW_MERGED_CELLS, _MERGED_GROWTH = 2e6, 16  # adding up a pair's tables may take this many, or so many times as many
_LONG_LIST = 10**5  # so many edges come in a few sorted runs, which a stable sort merges in linear time
_BYTES_PER_CELL = 80  # with its round-off, its mixed difference and their temporaries


@dataclass(frozen=True, eq=False)
class Tables:
    """Edge e costs `weight[e] * values[table[e], level of i[e], level of j[e]]`; i < j and weight > 0.

    `firsts` and `seconds` may be 32-bit views of a circuit's indices. `i` and `j` are the same in 64 bits, and so safe
    for arithmetic and kernels.
    """

    firsts: Ints
    seconds: Ints
    weight: Floats
    table: Ints
    values: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def i(self) -> Ints:
        return np.ascontiguousarray(self.firsts, np.int64)

    @cached_property
    def j(self) -> Ints:
        return np.ascontiguousarray(self.seconds, np.int64)

    def totals(self, by_edge: Floats) -> Floats:
        """For each table, the sum over its edges."""
        return (
            by_edge.sum(keepdims=True) if len(self.values) == 1 else np.bincount(self.table, by_edge, len(self.values))
        )

    def _for_edges(self, flags: Bools) -> Bools:
        return np.full(len(self), flags[0]) if len(flags) == 1 else flags[self.table]

    @cached_property
    def forbids(self) -> bool:
        return bool(np.isinf(self.values).any())

    @cached_property
    def mixed(self) -> Floats:
        """Each table's mixed differences. Those beside a forbidden cell are of its steep filling."""
        return mixed_differences(*fill_forbidden(self.values, self.noise))

    @property
    def lost_in_mixing(self) -> float:
        """For finite tables. The mixed differences that are read as 0 are each round-off, but there may be many."""
        lost = np.diff(np.diff(self.values, axis=1), axis=2) - self.mixed
        return float(self.totals(self.weight) @ np.abs(lost.cumsum(axis=1).cumsum(axis=2)).max(axis=(1, 2), initial=0))

    @cached_property
    def repels(self) -> Bools:
        """Whether each edge has a positive mixed difference."""
        return self._for_edges(_in_any_cell(self.mixed > 0))

    @cached_property
    def attracts(self) -> Bools:
        return self._for_edges(_in_any_cell(self.mixed < 0))

    def take(self, edges: Ints | Bools) -> Tables:
        if len(self.values) == 1:
            used, table = np.zeros(1, dtype=np.int64), self.table[edges]
        else:
            used, table = np.unique(self.table[edges], return_inverse=True)
        return Tables(self.i[edges], self.j[edges], self.weight[edges], table, self.values[used], self.noise[used])

    def filled(self, slope: float) -> Tables:
        """Finite tables on which every edge pays at least `slope` for a forbidden cell."""
        if not self.forbids:
            return self
        least_weight = np.full(len(self.values), self.weight.max())
        np.minimum.at(least_weight, self.table, self.weight)
        values, noise = fill_forbidden(self.values, self.noise, slope / least_weight)
        return replace(self, values=values, noise=noise)

    def split(self) -> tuple[Tables, Tables]:
        """G and H with G - H = self. H is minimal: it has just the positive mixed differences, negated."""
        excess = np.zeros_like(self.values)
        excess[:, 1:, 1:] = np.maximum(self.mixed, 0).cumsum(axis=1).cumsum(axis=2)
        noise = self.noise + sum(excess.shape[1:]) * EPS * excess
        concave = replace(self, values=-excess, noise=noise).take(self.repels)
        return replace(self, values=self.values - excess, noise=noise), concave

    def reflected(self, reverse: Bools) -> Tables:
        """With the levels of the chosen entries in reverse order."""
        kinds, table = np.unique(4 * self.table + 2 * reverse[self.i] + reverse[self.j], return_inverse=True)
        arrays = self.values[kinds // 4], self.noise[kinds // 4]
        for array in arrays:
            array[kinds & 2 > 0] = array[kinds & 2 > 0, ::-1]
            array[kinds & 1 > 0] = array[kinds & 1 > 0, :, ::-1]
        return Tables(self.i, self.j, self.weight, table, *arrays)


def _in_any_cell(flags: Bools) -> Bools:
    return np.asarray(flags.any(axis=(1, 2)))


def tabulate_pairs(
    terms: Weighted, grid: Grid, overflow_forbids: bool = True, merge: bool = True
) -> tuple[list[Tables], Weighted]:
    """Two-entry terms as tables, one batch for each shape and one edge for each pair; and the terms left out.

    Those are too large or, unless `overflow_forbids`, overflow float64, which would hide their class. Without `merge`,
    each term keeps an edge of its own.
    """
    if not len(terms):
        return [], terms
    circuit, (i, j, keys) = terms.circuit, _ends_and_keys(terms, grid)
    batches, left_over = [], np.zeros(len(terms), dtype=bool)
    same_size = grid.rows is not None
    for edges in [slice(None)] if same_size else groups_of(grid.sizes[i] * (grid.width + 1) + grid.sizes[j]):
        ends, part = (i[edges], j[edges]), terms[edges]
        if keys is None:
            rows = Rows.picking(part.features, circuit.size).matrix
            first, table = alike(circuit, rows, np.stack(ends, axis=1), grid.signature)
        else:
            first, table = distinct(keys[edges])
        support = np.stack([end[first] for end in ends], axis=1, dtype=np.int64)
        cells = float(len(first)) * grid.sizes[support[0]].prod()
        if cells > _MOST_CELLS or not fits(_BYTES_PER_CELL * cells):
            left_over[edges] = True
            continue
        rows = Rows.picking(part.features[first], circuit.size).matrix
        values, noise = tabulate(circuit, rows, support, grid)
        batch = Tables(*ends, part.weights, table, values, noise)
        if batch.forbids and not overflow_forbids:
            overflows = _in_any_cell(np.isinf(values))[table] & ~circuit.is_table(part.features)
            left_over[edges], batch = overflows, batch.take(~overflows)
        most = max(_FEW_MERGED_CELLS, _MERGED_GROWTH * max(cells, 4 * len(batch)))
        if (whole := _merged_within(batch, grid.n, most) if merge else _with_positive_weights(batch)) is None:
            left_over[edges] = True
        elif len(whole):
            batches.append(whole)
    return batches, terms[left_over]


def _ends_and_keys(terms: Weighted, grid: Grid) -> tuple[Ints, Ints, Ints | None]:
    """Each term's lower and higher entry and, if they can be had without a walk, hashes of the terms' tables."""
    stencils = stencils_of(terms.circuit, terms.features)
    if stencils is None:
        reach = terms.circuit.reach
        return reach.first[terms.features], reach.last[terms.features], None
    parts = [(*stencil.entries.T, stencil.keys(kind)) for kind, stencil in enumerate(stencils)]
    i, j, keys = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
    if (swapped := i > j).any():
        i, j, keys = np.minimum(i, j), np.maximum(i, j), mix(keys + swapped)
    if grid.common is None:
        keys = mix(mix(keys + grid.signature[i]) + grid.signature[j])
    return i, j, keys


def merged(tables: Tables, n: int) -> Tables:
    """With one edge for each pair and positive weights, from edges that may repeat and have either sign."""
    whole = _merged_within(tables, n, np.inf)
    assert whole is not None
    return whole


def _merged_within(tables: Tables, n: int, most_cells: float) -> Tables | None:
    tables = _with_positive_weights(tables)
    keys = _pair_keys(tables, n)
    keys.sort(kind="stable" if len(keys) > _LONG_LIST else None)
    if is_increasing(keys):
        return tables
    pairs, edge = np.unique(_pair_keys(tables, n), return_inverse=True)
    size = tables.values[0].size
    shares = len(pairs) * size > _FEW_SHARED_CELLS or (len(tables.values) <= _FEW_TABLES < len(pairs) and size > 4)
    tables = _without_copies(tables) if shares else tables
    mixture = sp.csr_array((tables.weight, (edge, tables.table)), shape=(len(pairs), len(tables.values)))
    several = np.flatnonzero(np.diff(mixture.indptr) > 1)
    weight, table = mixture.data[mixture.indptr[:-1]], mixture.indices[mixture.indptr[:-1]].astype(np.int64)
    mixture, which = mixture[several], np.arange(len(several))
    if shares and len(several):  # sums in the same proportions share a table, as a matrix and its transpose do
        mixture.data /= weight[several][owners(mixture.indptr)]
        first, which = distinct(row_keys(mixture.data, mix(mixture.indices.astype(np.uint64)), mixture.indptr))
        mixture = mixture[first]
    else:
        weight[several] = 1.0
    if mixture.shape[0] * size > most_cells:
        return None
    table[several], sums = len(tables.values) + which, []
    for array in (tables.values, tables.noise):
        added = mixture @ array.reshape(len(array), -1)
        sums.append(np.concatenate([array, added.reshape(-1, *array.shape[1:])]))
    return Tables(pairs // n, pairs % n, weight, table, *sums).take(np.arange(len(pairs)))


def _pair_keys(tables: Tables, n: int) -> Ints:
    keys = np.multiply(tables.firsts, n, dtype=np.int64)
    return np.add(keys, tables.seconds, out=keys)


def _without_copies(tables: Tables) -> Tables:
    flat = tables.values.reshape(len(tables.values), -1)
    first, which = distinct(mix(hash_floats(flat) + np.arange(flat.shape[1], dtype=np.uint64)).sum(axis=1))
    if len(first) == len(flat) or not np.array_equal(flat, flat[first][which]):
        return tables
    noise = np.zeros_like(tables.noise[first])
    np.maximum.at(noise, which, tables.noise)
    return replace(tables, table=which[tables.table], values=tables.values[first], noise=noise)


def _with_positive_weights(tables: Tables) -> Tables:
    negative, values = tables.weight < 0, tables.values
    if not negative.any():
        return tables
    negated = np.where(np.isinf(values), np.inf, -values)
    if negative.all():
        return replace(tables, weight=-tables.weight, values=negated)
    both = replace(
        tables,
        weight=np.abs(tables.weight),
        table=tables.table + len(values) * negative,
        values=np.concatenate([values, negated]),
        noise=np.concatenate([tables.noise, tables.noise]),
    )
    return both.take(np.arange(len(both)))  # drops the unused tables


def joined(batches: list[Tables], n: int) -> list[Tables]:
    """One merged batch for each shape."""
    by_shape: dict[tuple[int, ...], list[Tables]] = {}
    for batch in batches:
        by_shape.setdefault(batch.values.shape[1:], []).append(batch)
    result = []
    for same in by_shape.values():
        starts = np.cumsum([0, *(len(batch.values) for batch in same)])
        same = [replace(batch, table=batch.table + start) for batch, start in zip(same, starts)]
        fields = (np.concatenate([getattr(batch, name) for batch in same]) for name in Tables.__dataclass_fields__)
        result.append(merged(Tables(*fields), n) if same[1:] else same[0])
    return result


def absorb_coupling(batches: list[Tables], coupling: Matrix, grid: Grid) -> tuple[list[Tables], Matrix]:
    """Move each product x_i x_j into the table on its pair, if any, so that their signs can cancel."""
    if not batches or (sp.issparse(coupling) and not coupling.nnz):
        return batches, coupling
    extra, taken = [], sp.csr_array(coupling.shape)
    for batch in batches:
        weight = np.asarray(coupling[batch.i, batch.j]).ravel()
        i, j, weight = batch.i[weight != 0], batch.j[weight != 0], weight[weight != 0]
        if len(i):
            first, table = distinct(mix(grid.signature[i]) + grid.signature[j])
            a, b = (grid.padded(side[first], size) for side, size in zip((i, j), batch.values.shape[1:]))
            values = a[:, :, None] * b[:, None, :]
            extra.append(Tables(i, j, weight, table, values, FEW_ROUNDINGS * np.abs(values)))
            taken = taken + sp.csr_array((weight, (i, j)), shape=coupling.shape)
    if not extra:
        return batches, coupling
    return joined(batches + extra, grid.n), compact(coupling - taken - taken.T)
