"""Stating a limit on a maximum as a limit on each of its arguments."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Maximum
from dsmodel.core.arrays import owners, reduce_segments, scale_rows
from dsmodel.core.entries import Entries

_MOST_ROUNDS = 3  # of maxima within maxima: a loop can nest thousands, and each round reads the whole circuit


def with_maxima_split(constraints: Constraints, entries: Entries) -> Constraints:
    """The same constraints in more rows. On lists one row is cheaper, unless each part is on a single entry."""
    for _ in range(_MOST_ROUNDS):
        constraints = _split_once(constraints, entries)
    return constraints


def _split_once(constraints: Constraints, entries: Entries) -> Constraints:
    circuit, rows, matrix = constraints.circuit, constraints.rows, constraints.rows.matrix
    if not any(layer.gate == Maximum() for layer in circuit.layers):
        return constraints
    chosen = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~constraints.equal)
    chosen = chosen[(circuit.made_by(Maximum())[matrix.indices] & (matrix.data > 0))[matrix.indptr[chosen]]]
    features, first, uses = np.unique(matrix.indices[matrix.indptr[chosen]], return_index=True, return_counts=True)
    features, first = features[uses == 1], first[uses == 1]  # or else the rows would multiply
    kept, parents, parts = np.ones(len(rows), dtype=bool), [], []
    for layer, at in circuit.by_layer(features):
        supports = circuit.supports(layer.args.matrix)
        is_single = reduce_segments(np.logical_and, np.diff(supports.indptr) <= 1, layer.ptr)
        on_ranges = reduce_segments(np.logical_or, supports @ (1.0 * ~entries.listed) > 0, layer.ptr)
        gates = np.flatnonzero(is_single | on_ranges)
        split = layer.take(gates)
        parent = chosen[first[at[gates]]][owners(split.ptr)]
        weights, args = matrix.data[matrix.indptr[parent]], split.args
        parts.append(Rows(scale_rows(args.matrix, weights), weights * args.offset + rows.offset[parent]))
        parents.append(parent)
        kept[parent] = False
    if kept.all():
        return constraints
    origin = np.concatenate([np.flatnonzero(kept), *parents])
    stacked, tolerances = Rows.stacked([rows.take(np.flatnonzero(kept)), *parts]), constraints.tolerances.take(origin)
    tolerances = tolerances._replace(rounding=2 * stacked.worst_share)
    longer = Constraints(circuit, stacked, constraints.equal[origin], tolerances)
    return longer.take(np.ones(len(origin), dtype=bool))
