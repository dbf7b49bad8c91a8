"""Terms that repeat one formula with other entries and numbers, as those of an image or a graph do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Gate
from dsmodel.core.arrays import (
    Floats,
    Ints,
    as_run,
    csr,
    hash_floats,
    is_constant,
    is_increasing,
    mix,
    pointers,
    repeated,
)

Chosen = slice | Ints
_WIDEST = 2  # arguments or coefficients of a gate: stencils are for terms on one or two entries


class Link(NamedTuple):
    """A gate of each term, with a row of `coefficients` and of `offsets`. Its arguments have so many coefficients."""

    gate: Gate
    coefficients: Floats
    offsets: Floats
    lengths: Ints


class Stencil(NamedTuple):
    """Each term is a chain of `links`, the first of which reads its row of `entries`. The arrays are often views."""

    entries: Ints
    links: list[Link]

    def keys(self, kind: int) -> Ints:
        """Hashes that agree where two terms are one function of their entries. `kind` tells stencils apart."""
        keys = mix(np.array([kind]))
        for link in self.links:
            for column in (*link.coefficients.T, *link.offsets.T):
                keys = keys if is_constant(column) else mix(keys + hash_floats(column))
        return keys if len(keys) > 1 else repeated(keys[0], len(self.entries))

    def isolated(self, terms: slice) -> Circuit:
        """A circuit whose entries are those terms' rows of `entries`, and whose last features are the terms."""
        count, n = len(self.entries[terms]), self.entries[terms].size
        layers, start, size = [], n, n + count * len(self.links)
        for gate, coefficients, offsets, lengths in self.links:
            read = np.arange(start - count * coefficients.shape[1], start, dtype=np.int32)
            matrix = csr(coefficients[terms].ravel(), read, pointers(np.tile(lengths, count)), size)
            layers.append(Layer(gate, start, Rows(matrix, offsets[terms].ravel()), np.arange(count + 1) * len(lengths)))
            start += count
        return Circuit(n, layers)


def stencils_of(circuit: Circuit, features: Ints) -> list[Stencil] | None:
    """One for the terms of each layer, in order, if each layer's are alike. `features` are sorted and distinct."""
    ends, found = np.append(0, circuit.layer_ends(features)), []
    for place in np.flatnonzero(np.diff(ends)):
        part = features[ends[place] : ends[place + 1]]
        stencil = _followed(circuit, circuit.layers[place - 1], part) if place else Stencil(part[:, None], [])
        if stencil is None:
            return None
        found.append(stencil)
    return found


def _followed(circuit: Circuit, layer: Layer, features: Ints) -> Stencil | None:
    count, links, gates = len(features), list[Link](), as_run(features, layer.start)
    while True:
        matrix, rows, stored = layer.args.matrix, _members(layer.ptr, gates), _members(layer.reads, gates)
        if rows is None or stored is None:
            return None
        offsets, read = layer.args.offset[rows].reshape(count, -1), matrix.indices[stored].reshape(count, -1)
        lengths = np.array([read.shape[1:]])
        if offsets.shape[1] > 1:
            lengths = (matrix.indptr[1:][rows] - matrix.indptr[:-1][rows]).reshape(count, -1)
            if not all(map(is_constant, lengths.T)):
                return None
        links.insert(0, Link(layer.gate, matrix.data[stored].reshape(count, -1), offsets, lengths[0].copy()))
        if circuit.reads_entries_only(layer) or read.max() < circuit.n:
            return Stencil(read, links)
        lowest = read.min()
        if read.shape[1] > 1 or lowest < circuit.n:
            return None
        layer = circuit.layers[circuit.layers_of(lowest)]
        if read.max() >= layer.features.stop:
            return None
        gates = as_run(read[:, 0], layer.start) if is_increasing(read[:, 0]) else read[:, 0] - layer.start


def _members(ptr: Ints, segments: Chosen) -> Chosen | None:
    """The flat positions of the segments, if they are equally long, and short but not empty."""
    starts, ends = ptr[:-1][segments], ptr[1:][segments]
    if not 0 < ends[0] - starts[0] <= _WIDEST or not is_constant(ends - starts):
        return None
    if isinstance(segments, slice):
        return slice(starts[0], ends[-1])
    return (starts[:, None] + np.arange(ends[0] - starts[0])).ravel()
