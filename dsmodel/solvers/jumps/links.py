"""Recognising the terms that count jumps, and laying their entries out along chains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.core.arrays import Bools, Ints, gather, is_increasing, owners, pointers, reduce_segments
from dsmodel.core.functions import ABS, HUBER, NONZERO, POWER, SQRT, SQUARE

_MOST_PADDING = 4  # cells for each entry: chains of very unequal widths are better solved as independent parts


class Pairs(NamedTuple):
    """Term `term[i]` is 1 if the entries `low[i]` and `high[i]` differ, and 0 if all of its pairs agree."""

    term: Ints
    low: Ints
    high: Ints


class Layout(NamedTuple):
    """Chains, one after another. A row of `entries` jumps as one; -1 pads it."""

    entries: Ints
    row: Ints  # for each term, the row that it compares with the one before


def jump_pairs(circuit: Circuit, features: Ints) -> Pairs | None:
    """The pairs that each of those features compares, unless one of them is not the indicator of a jump."""
    # A size is never negative, and is 0 just where all of its pairs agree. An indicator is a size that is 0 or 1.
    is_size, is_indicator = np.zeros((2, circuit.size), dtype=bool)
    for layer in circuit.layers:
        if _keeps_zero(layer):
            is_size[layer.features], is_indicator[layer.features] = _judged(layer, circuit.n, is_size, is_indicator)
    if not is_indicator[features].all():
        return None
    term, found = np.arange(len(features)), [np.zeros((3, 0), dtype=np.int64)]
    for layer in reversed(circuit.layers):
        here = features >= layer.start
        at, ptr = gather(layer.reads, features[here] - layer.start)
        read, reader = layer.args.matrix.indices[at], term[here][owners(ptr)]
        is_entry = read < circuit.n
        first, second = read[is_entry].reshape(-1, 2).T
        found.append(np.stack([reader[is_entry][::2], np.minimum(first, second), np.maximum(first, second)]))
        term, features = np.append(term[~here], reader[~is_entry]), np.append(features[~here], read[~is_entry])
        if layer.last_read >= circuit.n:  # shared parts would otherwise multiply with the depth
            term, features = np.divmod(np.unique(term * circuit.size + features), circuit.size)
    return Pairs(*np.hstack(found))


def _keeps_zero(layer: Layer) -> bool:
    gate = layer.gate
    if isinstance(gate, Apply):
        return gate.function in (ABS, SQUARE, NONZERO, SQRT) or (gate.function in (POWER, HUBER) and gate.parameter > 0)
    return gate == Maximum()


def _judged(layer: Layer, n: int, is_size: Bools, is_indicator: Bools) -> tuple[Bools, Bools]:
    gate, matrix, is_plain = layer.gate, layer.args.matrix, layer.args.offset == 0

    def every(flags: Bools, ptr: Ints) -> Bools:
        return reduce_segments(np.logical_and, flags, ptr, empty=False)

    adds_sizes = is_plain & is_size.any()  # which spares the first layer a pass over its data
    if adds_sizes.any():
        adds_sizes &= every(is_size[matrix.indices] & (matrix.data > 0), matrix.indptr)
    if not isinstance(gate, Apply):
        picks = is_plain & (np.diff(matrix.indptr) == 1)
        picks &= every(is_indicator[matrix.indices] & (matrix.data == 1), matrix.indptr)
        return every(adds_sizes, layer.ptr), every(picks, layer.ptr)
    is_even = gate.function is not SQRT and (gate.function is not POWER or gate.parameter % 2 == 0)
    sizes = adds_sizes | (is_even & is_plain & _are_differences(layer.args, n))
    return sizes, sizes & (gate.function is NONZERO)


def _are_differences(args: Rows, n: int) -> Bools:
    matrix = args.matrix
    found = np.diff(matrix.indptr) == 2
    at = matrix.indptr[:-1][found]
    first, second, factor = matrix.indices[at], matrix.indices[at + 1], matrix.data[at]
    found[found] = (factor == -matrix.data[at + 1]) & (factor != 0) & (first != second) & (first < n) & (second < n)
    return found


def laid_out(pairs: Pairs, n: int, n_terms: int) -> Layout | None:
    """None unless the pairs form paths, and the paths that share a term share all of their terms, in order."""
    keys, edge = _numbered(pairs.low * n + pairs.high)
    term, edge = np.divmod(_numbered(pairs.term * len(keys) + edge)[0], len(keys))
    # A link is a set of edges, named after its first. Two terms must read the same link, or share no edge.
    sizes = np.bincount(term, minlength=n_terms)
    link_of_term, link = edge[pointers(sizes)[:-1]], np.zeros(len(keys), dtype=np.int64)
    link[edge] = link_of_term[term]
    if (link[edge] != link_of_term[term]).any() or (np.bincount(link)[link_of_term] != sizes).any():
        return None
    low, high = np.divmod(keys, n)
    if (order := _along_paths(low, high, n)) is None:
        return None
    place = np.empty(n, dtype=np.int64)
    place[order] = np.arange(n)
    before = np.full(n, -1)  # the link between each place and the one before
    before[np.maximum(place[low], place[high])] = link
    if (stacked := _side_by_side(order, before)) is None:
        return None
    entries, row_of_link = stacked
    return Layout(entries, row_of_link[link_of_term])


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    return (keys, np.arange(len(keys))) if is_increasing(keys) else np.unique(keys, return_inverse=True)


def _along_paths(low: Ints, high: Ints, n: int) -> Ints | None:
    """Every entry, path by path, each from one end to the other."""
    if (high == low + 1).all():
        return np.arange(n)
    degree = np.bincount(low, minlength=n) + np.bincount(high, minlength=n)
    if degree.max() > 2:
        return None
    count, path = sp.csgraph.connected_components(
        sp.csr_array((np.ones(len(low)), (low, high)), (n, n)), directed=False
    )
    if count != n - len(low):
        return None
    ends = np.flatnonzero(degree < 2)
    heads = ends[np.unique(path[ends], return_index=True)[1]]
    edges = np.append(low, np.full(count, n)), np.append(high, heads)
    order = sp.csgraph.breadth_first_order(sp.csr_array((np.ones(n), edges), (n + 1, n + 1)), n, directed=False)[0][1:]
    return order[np.argsort(path[order], kind="stable")]


def _side_by_side(order: Ints, before: Ints) -> tuple[Ints, Ints] | None:
    """Paths with the same links become the columns of one chain. Also gives the row that each link leads to."""
    n, is_linked = len(order), before >= 0
    row_of_link = np.zeros(n, dtype=np.int64)
    if np.bincount(before[is_linked]).max() == 1:
        row_of_link[before[is_linked]] = np.flatnonzero(is_linked)
        return order[:, None], row_of_link
    ptr = np.append(np.flatnonzero(~is_linked), n)
    lengths, path = np.diff(ptr), owners(ptr)
    first, last = before[np.minimum(ptr[:-1] + 1, ptr[1:] - 1)], before[ptr[1:] - 1]
    name = np.where(lengths > 1, np.minimum(first, last), n + np.arange(len(lengths)))
    _, leader, chain = np.unique(name, return_index=True, return_inverse=True)
    if (lengths != lengths[leader][chain]).any():
        return None
    by_chain, column = np.argsort(chain, kind="stable"), np.zeros_like(chain)
    column[by_chain] = np.arange(len(chain)) - pointers(np.bincount(chain))[chain[by_chain]]
    step, starts = np.arange(n) - ptr[path], pointers(lengths[leader])
    row = starts[chain][path] + np.where((first > last)[path], lengths[path] - 1 - step, step)
    links, rows = before[is_linked], np.maximum(row, np.roll(row, 1))[is_linked]
    link_of_row = np.zeros(starts[-1], dtype=np.int64)
    row_of_link[links], link_of_row[rows] = rows, links
    is_too_ragged = starts[-1] * (column.max() + 1) > _MOST_PADDING * n
    if (row_of_link[links] != rows).any() or (link_of_row[rows] != links).any() or is_too_ragged:
        return None
    entries = np.full((starts[-1], column.max() + 1), -1)
    entries[row, column[path]] = order
    return entries, row_of_link
