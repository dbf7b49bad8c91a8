"""A Markov random field: a sum of tables over regions, and the links along which they pass messages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, distinct, gather, mix, owners, pointers, ranges, reduce_segments
from dsmodel.core.clock import checkpoint
from dsmodel.lattice.runtime.jit import record

# `down` is a range of links, to the region's children, and `up` a range of `Graph.ups`, which lists those from above.
# A plain region is a pair with a table and no parent.
_REGION = record(
    start="i8", size="i8", weight="f8", floor="f8", down="i8", down_end="i8", up="i8", up_end="i8", is_plain="?"
)
# `earlier` and `later` say whether a forward sweep changes the parent before and after it comes to the child.
_LINK = record(parent="i8", child="i8", share="i8", map="i8", earlier="?", later="?")


class Scopes(NamedTuple):
    """Region r holds the increasing variables `members[ptr[r]:ptr[r + 1]]`. Region i < n is variable i alone."""

    sizes: Ints
    ptr: Ints
    members: Ints

    @property
    def n(self) -> int:
        return len(self.sizes)

    @property
    def cell_counts(self) -> Ints:
        return reduce_segments(np.multiply, self.sizes[self.members], self.ptr)

    @property
    def keys(self) -> Ints:
        return reduce_segments(np.add, mix(self.members), self.ptr)

    def include(self, keys: Ints) -> Bools:
        known = self.keys
        return np.asarray(known[_find(known, keys)] == keys)

    def joined(self, other: Scopes) -> Scopes:
        """With the other's regions after these. Its variables are the same, and perhaps more."""
        return Scopes(
            other.sizes, np.append(self.ptr, self.ptr[-1] + other.ptr[1:]), np.append(self.members, other.members)
        )

    def pairs(self, least_arity: int = 2) -> tuple[Ints, Ints, Ints]:
        """Every two members of a region: the region, and their two places in `members`."""
        arity, found = np.diff(self.ptr), [np.zeros((3, 0), dtype=np.int64)]
        for count in np.flatnonzero(np.bincount(arity)[least_arity:]) + least_arity:
            regions = np.flatnonzero(arity == count)
            first = self.ptr[regions]
            found += [np.stack([regions, first + a, first + b]) for a, b in combinations(range(count), 2)]
        return tuple(np.hstack(found))


class Graph(NamedTuple):
    """What the kernels read. A link's run of `maps` gives the child's cell for each of the parent's."""

    regions: Any
    links: Any
    ups: Ints
    maps: Ints
    cells: Floats


@dataclass(frozen=True, eq=False)
class Field:
    """`constant` plus, for each region, `weight` times the table at `start` in `cells`, which is at least `floor`.

    Regions may share a table, whose last variable runs fastest, and those of weight 0 have none. The variables' own
    tables come first, so their cells are the *slots*. The sum is exact to `noise` and a few roundings of each cell.
    """

    scopes: Scopes
    start: Ints
    weight: Floats
    floor: Floats
    cells: Floats
    constant: float
    noise: float

    @property
    def nbytes(self) -> int:
        """With the arrays that are derived from the graph."""
        return 2 * sum(array.nbytes for array in self.graph) + self.shared_cell.nbytes

    @cached_property
    def slot_ptr(self) -> Ints:
        return pointers(self.scopes.sizes)

    @cached_property
    def variable(self) -> Ints:
        """Of each slot."""
        return owners(self.slot_ptr)

    @cached_property
    def cell_counts(self) -> Ints:
        return self.scopes.cell_counts

    @cached_property
    def member_region(self) -> Ints:
        return owners(self.scopes.ptr)

    @cached_property
    def incidence(self) -> tuple[Ints, Ints]:
        """The regions of each variable, and their pointers."""
        _, _, members = scopes = self.scopes
        return self.member_region[np.argsort(members, kind="stable")], pointers(np.bincount(members, None, scopes.n))

    @cached_property
    def order(self) -> Ints:
        """The variables and the pairs that have parents, each pair just after its first variable."""
        regions, (_, ptr, members) = self.graph.regions, self.scopes
        swept = np.flatnonzero((regions["up_end"] > regions["up"]) | (np.arange(len(regions)) < self.scopes.n))
        return swept[np.argsort(members[ptr[swept]] * self.scopes.n + members[ptr[swept + 1] - 1], kind="stable")]

    @cached_property
    def swept_ptr(self) -> Ints:
        """Numbers the cells of the regions in `order`, of which the slots come first."""
        return pointers(self.cell_counts * np.bincount(self.order, minlength=len(self.start)))

    @cached_property
    def shared_cell(self) -> Ints:
        """That number, for each share."""
        return gather(self.swept_ptr, self.graph.links["child"])[0]

    @cached_property
    def share_ptr(self) -> Ints:
        return pointers(self.cell_counts[self.graph.links["child"]])

    @cached_property
    def graph(self) -> Graph:
        (sizes, ptr, members), counts, n = self.scopes, self.cell_counts, self.scopes.n
        parent, child, first, second = self._links()
        checkpoint()
        regions, links = np.zeros(len(counts), _REGION), np.zeros(len(parent), _LINK)
        down, up = (pointers(np.bincount(end, minlength=len(counts))) for end in (parent, child))
        is_plain = (np.diff(ptr) == 2) & (up[:-1] == up[1:]) & (self.weight > 0)
        columns = self.start, counts, self.weight, self.floor, down[:-1], down[1:], up[:-1], up[1:], is_plain
        for name, column in zip(_REGION.names, columns):
            regions[name] = column
        checkpoint()
        turn = members[ptr[:-1]] * n + members[ptr[1:] - 1]
        links["parent"], links["child"], links["share"] = parent, child, pointers(counts[child])[:-1]
        links["earlier"] = reduce_segments(np.minimum, turn[child], down)[parent] < turn[child]
        links["later"] = reduce_segments(np.maximum, turn[child], down)[parent] > turn[child]
        checkpoint()
        strides = self._strides()
        inner = np.where(first == second, 1, sizes[members[second]])
        layout = counts[parent], strides[first], sizes[members[first]], strides[second], inner
        keys = np.zeros(len(parent), dtype=np.uint64)
        for column in layout:
            keys = mix(keys + column.astype(np.uint64))
            checkpoint()
        unlike, kind = distinct(keys)
        lengths = counts[parent[unlike]]
        links["map"] = pointers(lengths)[kind]
        cell = ranges(0 * lengths, lengths).astype(np.int32)
        a_stride, a_size, b_stride, b_size = (np.repeat(c[unlike].astype(np.int32), lengths) for c in layout[1:])
        maps = cell // a_stride % a_size * b_size + cell // b_stride % b_size
        return Graph(regions, links, np.argsort(child, kind="stable"), maps.astype(np.uint32), self.cells)

    def _links(self) -> tuple[Ints, Ints, Ints, Ints]:
        """From a large region to the pairs in it, and from any to the members that those miss; with their places."""
        (_, ptr, members), n = self.scopes, self.scopes.n
        arity, alone = np.diff(ptr), np.arange(len(members)) >= n
        parent = child = first = second = np.zeros(0, dtype=np.int64)
        if arity.max(initial=0) > 2 and len(pairs := np.flatnonzero(arity == 2)):
            parent, first, second = self.scopes.pairs(least_arity=3)
            keys, wanted = members[ptr[pairs]] * n + members[ptr[pairs] + 1], members[first] * n + members[second]
            found = keys[at := _find(keys, wanted)] == wanted
            parent, child, first, second = parent[found], pairs[at[found]], first[found], second[found]
            alone[first] = alone[second] = False
        checkpoint()
        at = np.flatnonzero(alone)
        links = np.hstack([[parent, child, first, second], [self.member_region[at], members[at], at, at]])
        return tuple(links[:, np.argsort(links[0], kind="stable")] if len(parent) else links)

    def _strides(self) -> Ints:
        sizes, ptr, members = self.scopes
        strides, arity = np.ones(len(members), dtype=np.int64), np.diff(ptr)
        for back in range(1, arity.max(initial=0)):
            at = ptr[1:][arity > back] - back
            strides[at - 1] = strides[at] * sizes[members[at]]
        return strides

    def with_clusters(self, ptr: Ints, members: Ints) -> Field:
        """With a region of no cost on each of those scopes that has none yet. The old regions keep their numbers."""
        scopes, keys = self.scopes, Scopes(self.scopes.sizes, ptr, members).keys
        new = np.sort(distinct(keys)[0])
        new = new[~scopes.include(keys[new])]
        if not len(new):
            return self
        at, ptr = gather(ptr, new)
        scopes, nothing = Scopes(scopes.sizes, ptr, members[at]), np.zeros(len(new))
        return self.joined(Field(scopes, 0 * new, nothing, nothing, nothing[:0], 0.0, 0.0))

    def joined(self, other: Field) -> Field:
        return Field(
            self.scopes.joined(other.scopes),
            np.append(self.start, len(self.cells) + other.start),
            np.append(self.weight, other.weight),
            np.append(self.floor, other.floor),
            np.append(self.cells, other.cells) if len(other.cells) else self.cells,
            self.constant + other.constant,
            self.noise + other.noise,
        )

    def inherited(self, older: Field, shares: Floats) -> Floats:
        """An older field's shares on the links that this one has too, and 0 on its others."""
        old, new = (f.graph.links["parent"] * len(self.start) + f.graph.links["child"] for f in (older, self))
        at = _find(new, old)
        kept, result = np.flatnonzero(new[at] == old), np.zeros(self.share_ptr[-1])
        result[gather(self.share_ptr, at[kept])[0]] = shares[gather(older.share_ptr, kept)[0]]
        return result


def _find(keys: Ints, wanted: Ints) -> Ints:
    """A place of each wanted key, or any place if it has none."""
    checkpoint()
    order, asked, places = np.argsort(keys, kind="stable"), np.argsort(wanted), np.empty(len(wanted), dtype=np.int64)
    checkpoint()
    places[asked] = np.searchsorted(keys[order], wanted[asked])  # in order, which is kinder to the cache
    return order[np.minimum(places, len(keys) - 1)]
