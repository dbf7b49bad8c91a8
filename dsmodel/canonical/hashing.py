"""Recognising features that are the same function, by hashing their structure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.gates import Gate
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Ints, distinct, hash_floats, mix, owners, reduce_segments, row_keys


def layer_keys(layer: Layer, read_keys: Ints, kinds: dict[Gate, int]) -> Ints:
    """Each gate's hash, from those of the features that it reads. `kinds` numbers the gates met so far."""
    args = layer.args
    keys = row_keys(args.matrix.data, read_keys, args.matrix.indptr) + hash_floats(args.offset)
    if not layer.gate.is_symmetric:
        keys = keys + mix(np.arange(len(args)) - layer.ptr[owners(layer.ptr)] + 1)
    kind = np.uint64(kinds.setdefault(layer.gate, len(kinds)))
    return mix(reduce_segments(np.add, mix(keys), layer.ptr) + kind)


def feature_keys(circuit: Circuit, entry_keys: Ints) -> Ints:
    keys = np.zeros(circuit.size, dtype=np.uint64)
    keys[: circuit.n] = entry_keys
    kinds: dict[Gate, int] = {}
    for layer in circuit.layers:
        keys[layer.features] = layer_keys(layer, keys[layer.args.matrix.indices], kinds)
    return keys


def merge_like_terms(terms: Weighted) -> Weighted:
    """One feature for all that are written alike, at every depth, so that their weights can cancel."""
    circuit = terms.circuit
    if sum(layer.count for layer in circuit.layers) < 2:
        return terms
    first, group = distinct(feature_keys(circuit, mix(np.arange(circuit.n))))
    if len(first) == circuit.size:
        return terms
    same = first[group]
    layers = []
    for layer in circuit.layers:
        args = layer.args.renumbered(same[layer.args.matrix.indices], circuit.size)
        matrix = args.matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        layers.append(replace(layer, args=replace(args, matrix=matrix)))
    return Weighted.summed(Circuit(circuit.n, layers), same[terms.features], terms.weights)
