"""Terms over few entries, examined directly: by enumeration if finite, through sympy if smooth."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.cells import fill_forbidden, mixed_differences
from dsmodel.canonical.isolation import alike, tabulate
from dsmodel.canonical.slopes import Signs
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    distinct,
    groups_of,
    hash_floats,
    mix,
    reduce_segments,
    scale_rows,
)
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

MOST_BITS = 17  # a group of up to 2**17 points is enumerated
_ENUMERATION_BUDGET = 6e7  # arithmetic steps for all groups: a fraction of a second
_MOST_SYMBOLIC_ENTRIES = 6  # sympy differentiates once for each pair
ENUMERATION, SYMPY = "enumeration", "sympy"


@dataclass(frozen=True)
class Square:
    """Values of some entries at two incomparable points; the other entries are free."""

    entries: Ints
    x: Floats
    y: Floats


@dataclass
class _Batch:
    groups: Ints
    support: Ints
    bounds: Span  # for each group and each pair of its entries, per unit of both steps


@dataclass
class Groups:
    """The terms in groups, with bounds on each examined group's mixed differences."""

    n: int
    group: Ints  # of each term
    method: dict[str, list[Ints]] = field(default_factory=dict)
    batches: list[_Batch] = field(default_factory=list)
    squares: list[Square] = field(default_factory=list)  # where a mixed difference is most extreme

    def _flags(self, chosen: list[Ints]) -> Bools:
        flags = np.zeros(self.group.max(initial=-1) + 1, dtype=bool)
        for groups in chosen:
            flags[groups] = True
        return flags[self.group]

    def by(self, method: str) -> Bools:
        """Which terms that method examined."""
        return self._flags(self.method.get(method, []))

    @property
    def examined(self) -> Bools:
        return self.by(ENUMERATION) | self.by(SYMPY)

    @property
    def signs(self) -> Signs:
        """For each term, the signs of its group's sum."""
        repels = self._flags([batch.groups[(batch.bounds.hi > 0).any(axis=1)] for batch in self.batches])
        attracts = self._flags([batch.groups[(batch.bounds.lo < 0).any(axis=1)] for batch in self.batches])
        return Signs(repels | ~self.examined, attracts | ~self.examined)

    def pairs(self, terms: Bools) -> tuple[Ints, Ints, Span]:
        """The pairs in the groups of the chosen terms, with their bounds."""
        i, j, bounds = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [Span.zeros(0)]
        for batch in self.batches:
            kept = np.isin(batch.groups, self.group[terms])
            a, b = np.triu_indices(batch.support.shape[1], 1)
            i.append(batch.support[kept][:, a].ravel())
            j.append(batch.support[kept][:, b].ravel())
            bounds.append(Span(batch.bounds.lo[kept].ravel(), batch.bounds.hi[kept].ravel()))
        return np.concatenate(i), np.concatenate(j), Span.joined(bounds)

    def upper(self, terms: Bools, sign: float = 1.0) -> Sparse:
        """The pairwise upper bound on `sign` times the chosen terms' groups."""
        i, j, bounds = self.pairs(terms)
        half = sp.csr_array((bounds.hi if sign > 0 else -bounds.lo, (i, j)), shape=(self.n, self.n))
        return half + half.T


def bits_of(support: Sparse, entries: Entries) -> Floats:
    """The base-2 logarithm of the number of points that each row of entries spans."""
    bits = np.where(entries.listed, np.log2(entries.grid.sizes), np.inf)
    return reduce_segments(np.add, bits[support.indices], support.indptr)


def examine(terms: Weighted, entries: Entries, symbolic: bool = True) -> Groups:
    """Group the terms, by connected component where that is small and by their entries elsewhere."""
    circuit, features, weights = terms.pruned.circuit, terms.pruned.features, terms.weights
    groups = Groups(entries.n, _grouping(terms.supports, entries))
    rows = sp.csr_array((weights, (groups.group, features)), shape=(groups.group.max() + 1, circuit.size))
    supports = circuit.supports(rows)
    bits = bits_of(supports, entries)
    domains = entries.grid.signature + entries.kind.astype(np.uint64)
    budget = _ENUMERATION_BUDGET
    for chosen, support in _same_shapes(supports, bits, entries, symbolic):
        # Groups that differ only by a positive factor are examined once.
        size = np.abs(rows.data[rows.indptr[chosen]]) if len(chosen) > 1 else np.ones(1)
        unit = scale_rows(rows[chosen], 1 / size)
        first, same = alike(circuit, unit, support, domains)
        width = support.shape[1]
        work = 2 ** bits[chosen[0]] * len(first) * (circuit.cost / len(bits) + width**2 / 4)
        if bits[chosen[0]] <= MOST_BITS and work <= budget:
            budget -= work
            values, noise = tabulate(circuit, unit[first], support[first], entries.grid)
            if np.isinf(values).any() and not circuit.forbids:
                continue  # an overflow hides the mixed differences
            method, bounds = ENUMERATION, _enumerated(values, noise, support[first], entries, groups.squares)
        elif symbolic and width <= _MOST_SYMBOLIC_ENTRIES:
            from dsmodel.analysis.symbolic import mixed_partials

            boxes = Span(entries.lo[support[first]], entries.hi[support[first]])
            method, bounds = SYMPY, mixed_partials(circuit, unit[first], support[first], boxes)
        else:
            continue
        bounds = bounds[same].scaled(size[:, None])
        known = bounds.finite.all(axis=1) | (bounds.lo >= 0).all(axis=1) | (bounds.hi <= 0).all(axis=1)
        groups.method.setdefault(method, []).append(chosen[known])
        groups.batches.append(_Batch(chosen[known], support[known], bounds[known]))
    return groups


def _same_shapes(supports: Sparse, bits: Floats, entries: Entries, symbolic: bool) -> Iterator[tuple[Ints, Ints]]:
    """The groups small enough to examine, in batches whose tables have one shape, each with its entries."""
    counts, finite = np.diff(supports.indptr), bits <= MOST_BITS
    candidates = np.flatnonzero((counts >= 2) & (finite | (symbolic & (counts <= _MOST_SYMBOLIC_ENTRIES))))
    position = np.arange(supports.nnz) - np.repeat(supports.indptr[:-1], counts)
    sizes = mix(entries.grid.sizes[supports.indices] * 64 + position)
    shapes = reduce_segments(np.add, sizes, supports.indptr) + finite.astype(np.uint64)
    for members in groups_of(shapes[candidates]):
        chosen = candidates[members]
        at = supports.indptr[chosen, None] + np.arange(counts[chosen[0]])
        yield chosen, supports.indices[at].astype(np.int64)


def _grouping(supports: Sparse, entries: Entries) -> Ints:
    count, n = supports.shape
    graph = sp.block_array([[sp.csr_array((count, count)), supports], [None, sp.csr_array((n, n))]])
    total, component = sp.csgraph.connected_components(graph, directed=False)
    bits = np.bincount(component[count:], np.where(entries.listed, np.log2(entries.grid.sizes), np.inf), total)
    few = np.bincount(component[count:], minlength=total) <= 3
    whole = ((bits <= MOST_BITS) | few)[component[:count]]
    by_entries = reduce_segments(np.add, mix(supports.indices), supports.indptr)
    return distinct(np.where(whole, hash_floats(component[:count] + 0.5), by_entries))[1]


def _enumerated(values: Floats, noise: Floats, support: Ints, entries: Entries, squares: list[Square]) -> Span:
    values, noise = fill_forbidden(values, noise)
    d = support.shape[1]
    points = [entries.grid.padded(support[:, axis], values.shape[axis + 1]) for axis in range(d)]
    lo, hi = [], []
    extremes: dict[float, tuple[float, Square]] = {}
    for a, b in itertools.combinations(range(d), 2):
        mixed = mixed_differences(values, noise, a + 1, b + 1)
        if not mixed.size:  # presolve has fixed one of the two
            lo.append(np.zeros(len(values)))
            hi.append(lo[-1])
            continue
        for sign in (1.0, -1.0):
            at = np.unravel_index(np.argmax(sign * mixed), mixed.shape)
            if sign * mixed[at] > extremes.get(sign, (0.0,))[0]:
                x, y = (np.array([points[k][at[0], at[k + 1] + (k == up)] for k in range(d)]) for up in (a, b))
                extremes[sign] = sign * mixed[at], Square(support[at[0]], x, y)
        area = np.diff(points[a])[:, :, None] * np.diff(points[b])[:, None, :]
        by_pair = np.moveaxis(mixed, (a + 1, b + 1), (1, 2)).reshape(*area.shape, -1)
        lo.append((by_pair.min(axis=3) / area).min(axis=(1, 2)))
        hi.append((by_pair.max(axis=3) / area).max(axis=(1, 2)))
    squares += [square for _, square in extremes.values()]
    return Span(np.stack(lo, axis=1), np.stack(hi, axis=1))
