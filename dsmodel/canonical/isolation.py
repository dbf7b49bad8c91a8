"""Evaluating many small terms at once, each on its own entries' values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.hashing import feature_keys
from dsmodel.core.arrays import CHUNK_CELLS, EPS, Floats, Ints, Sparse, distinct, mix, owners, row_keys
from dsmodel.core.clock import checkpoint
from dsmodel.core.grid import Grid
from dsmodel.core.span import times


class Isolated(NamedTuple):
    """Row r is term r as a function of entries `r * d` to `r * d + d - 1`; terms share nothing."""

    circuit: Circuit
    rows: Rows


def isolate(circuit: Circuit, terms: Sparse, support: Ints) -> Isolated:
    """Give each term (a row of weights) a private copy of what it reads. `support` lists its entries."""
    count, d = support.shape
    # A copy is named by feature * count + term, so sorted names are in layer order.
    asked: dict[int, list[Ints]] = {}

    def ask(term: Ints, features: Ints) -> Ints:
        names = features.astype(np.int64) * count + term
        layers = circuit.layers_of(features)
        for layer in np.unique(layers[layers >= 0]):
            asked.setdefault(int(layer), []).append(names[layers == layer])
        return names

    top = ask(owners(terms.indptr), terms.indices)
    copies = []
    for index in reversed(range(len(circuit.layers))):
        if index in asked:
            names = np.unique(np.concatenate(asked.pop(index)))
            part = circuit.layers[index].take(names // count - circuit.layers[index].start)
            copies.append((names, part, ask(np.repeat(names % count, np.diff(part.reads)), part.args.matrix.indices)))
    copies.reverse()
    known = np.concatenate([np.zeros(0, dtype=np.int64), *(names for names, _, _ in copies)])
    size = count * d + len(known)

    def number(names: Ints) -> Ints:
        features, term = np.divmod(names, count)
        entry = term * d + (support[term] < features[:, None]).sum(axis=1)
        return np.where(features < circuit.n, entry, count * d + np.searchsorted(known, names))

    layers, start = [], count * d
    for _, part, read in copies:
        layers.append(Layer(part.gate, start, part.args.renumbered(number(read), size), part.ptr))
        start += part.count
    return Isolated(Circuit(count * d, layers), Rows(terms, np.zeros(count)).renumbered(number(top), size))


def alike(circuit: Circuit, terms: Sparse, support: Ints, domains: Ints) -> tuple[Ints, Ints]:
    """A representative of each set of terms that differ only in which entries they read, and each term's set.

    `domains` has a hash of each entry's domain.
    """
    copies = isolate(circuit, terms, support)
    keys = feature_keys(copies.circuit, mix(domains[support] + np.arange(support.shape[1], dtype=np.uint64)).ravel())
    matrix = copies.rows.matrix
    return distinct(row_keys(matrix.data, keys[matrix.indices], matrix.indptr))


def tabulate(circuit: Circuit, terms: Sparse, support: Ints, grid: Grid) -> tuple[Floats, Floats]:
    """Each term's value and round-off at every combination of its entries' levels.

    The entries in one column of `support` must have equally many levels. A value that is not finite is +inf.
    """
    shape = tuple(int(size) for size in grid.sizes[support[0]])
    cells = math.prod(shape)
    levels = np.indices(shape).reshape(len(shape), cells)
    values, noise = np.empty((2, len(support), cells))
    sample = isolate(circuit, terms[:1], support[:1]).circuit
    width = sample.size + max((len(layer.args) for layer in sample.layers), default=0)
    step = max(1, CHUNK_CELLS // (cells * width))
    for start in range(0, len(support), step):
        part = slice(start, start + step)
        copies = isolate(circuit, terms[part], support[part])
        matrix = copies.rows.matrix
        stride = max(1, CHUNK_CELLS // copies.circuit.size)
        for first in range(0, cells, stride):
            checkpoint()
            some = slice(first, first + stride)
            points = grid.at(levels[:, some], support[part][..., None])
            features = copies.circuit.evaluate(points.reshape(copies.circuit.n, -1))
            values[part, some] = matrix @ features
            noise[part, some] = abs(matrix) @ (copies.circuit.noise(features) + times(EPS, np.abs(features)))
    broken = ~np.isfinite(values)
    values[broken], noise[~np.isfinite(noise) | broken] = np.inf, 0.0
    return values.reshape(-1, *shape), noise.reshape(-1, *shape)
