"""Finding the real entries that count only while a binary that multiplies them is not 0."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Ints
from dsmodel.core.entries import Entries
from dsmodel.core.functions import ABS, HUBER, NONZERO, POS, SQUARE
from dsmodel.solvers.switches.reading.links import Vanishing, binaries

_LEAST_AT_ZERO = (ABS, SQUARE, NONZERO, POS, HUBER)


def idle_entries(objective: Weighted, circuit: Circuit, rows: Rows, entries: Entries) -> Vanishing:
    """Such an entry may be taken to be 0 then, if all else that reads it is a penalty that is least there.

    The constraints are `rows` on `circuit`.
    """
    uses = (objective.circuit, objective.features), (circuit, rows.matrix.indices)
    if not binaries(entries).any() or not any(layer.gate == Product() for each, _ in uses for layer in each.layers):
        return Vanishing.joined([])
    found, reads = [], np.zeros(entries.n)
    for each, features in uses:
        gates = np.flatnonzero(each.needed_by(features)[each.n :]) + each.n
        layers = [layer for layer, _ in each.by_layer(gates)]
        read = np.bincount(np.concatenate([features, *(k.args.matrix.indices for k in layers)]), minlength=each.size)
        reads += read[: entries.n]
        found += [_switched(layer, entries) for layer in layers if layer.gate == Product()]
        if each is objective.circuit and features is objective.features:
            reads -= _penalties(objective[(objective.weights > 0) & (read[objective.features] == 1)], entries)
    products = Vanishing.joined(found)
    entry, way = products.entry, 2 * products.binary + products.level
    one_way = np.zeros(entries.n, dtype=np.int64)
    one_way[entry] = way
    kept = np.bincount(entry, way == one_way[entry], entries.n)[entry] == reads[entry]
    return Vanishing(*(part[kept] for part in products))


def _one_entry(args: Rows, rows: Ints, n: int) -> tuple[Ints, np.ndarray]:
    """The entry that each of those rows reads alone, or -1; and its coefficient."""
    matrix = args.matrix
    at = matrix.indptr[rows]
    read, weight = np.append(matrix.indices, n)[at], np.append(matrix.data, 0.0)[at]
    return np.where((matrix.indptr[rows + 1] == at + 1) & (read < n), read, -1), weight


def _switched(layer: Layer, entries: Entries) -> Vanishing:
    first, found = layer.ptr[:-1][np.diff(layer.ptr) == 2], []
    for factor, other in ((first, first + 1), (first + 1, first)):
        (binary, weight), (entry, _) = (_one_entry(layer.args, rows, entries.n) for rows in (factor, other))
        fits = (binary >= 0) & (entry >= 0) & binaries(entries)[binary] & entries.continuous[entry]
        for level, values in enumerate((entries.lo, entries.hi)):
            kept = fits & (weight * values[binary] + layer.args.offset[factor] == 0)
            found.append(Vanishing(entry[kept], binary[kept], np.full(kept.sum(), level)))
    return Vanishing.joined(found)


def _penalties(terms: Weighted, entries: Entries) -> np.ndarray:
    """How many of the terms, for each entry that can be 0, read it alone and are least there."""
    counts = np.zeros(entries.n)
    for layer, _ in terms.circuit.by_layer(terms.features):
        if isinstance(layer.gate, Apply) and layer.gate.function in _LEAST_AT_ZERO:
            entry = _one_entry(layer.args, layer.ptr[:-1], entries.n)[0]
            counts += np.bincount(entry[(entry >= 0) & (layer.args.offset == 0)], minlength=entries.n)
    return counts * (entries.lo <= 0) * (entries.hi >= 0)
