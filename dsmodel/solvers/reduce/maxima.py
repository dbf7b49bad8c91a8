"""Stating a limit on a maximum as a limit on each of its arguments, and one on an absolute value as two."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import MANY, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.core.arrays import owners, reduce_segments, scale_rows
from dsmodel.core.entries import Entries
from dsmodel.core.functions import ABS

_MOST_ROUNDS = 3  # of maxima within maxima: a loop can nest thousands, and each round reads the whole circuit


def with_maxima_split(constraints: Constraints, entries: Entries) -> Constraints:
    """The same constraints in more rows. On lists one row is cheaper, unless each part is a budget."""
    for _ in range(_MOST_ROUNDS):
        constraints = _split_once(constraints, entries)
    return constraints


def _split_once(constraints: Constraints, entries: Entries) -> Constraints:
    circuit, rows, matrix = constraints.circuit, constraints.rows, constraints.rows.matrix
    kinds = (Maximum(), Apply(ABS)) if entries.listed.all() else (Maximum(),)
    if not any(layer.gate in kinds for layer in circuit.layers):
        return constraints
    is_apt = circuit.made_by(Maximum()) | (circuit.reach.count == MANY)  # on two entries, a table is simpler
    chosen = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~constraints.equal)
    chosen = chosen[((circuit.made_by(*kinds) & is_apt)[matrix.indices] & (matrix.data > 0))[matrix.indptr[chosen]]]
    features, first, uses = np.unique(matrix.indices[matrix.indptr[chosen]], return_index=True, return_counts=True)
    features, first = features[uses == 1], first[uses == 1]  # or else the rows would multiply
    kept, parents, parts = np.ones(len(rows), dtype=bool), [], []
    for layer, at in circuit.by_layer(features):
        supports = circuit.supports(layer.args.matrix)
        is_budget = reduce_segments(np.logical_and, circuit.reach.count[layer.args.matrix.indices] <= 1, layer.reads)
        is_budget &= reduce_segments(np.logical_and, np.diff(supports.indptr) != 2, layer.ptr)
        on_ranges = reduce_segments(np.logical_or, supports @ (1.0 * ~entries.listed) > 0, layer.ptr)
        gates = np.flatnonzero(is_budget | on_ranges)
        split = layer.take(gates)
        parent = chosen[first[at[gates]]][owners(split.ptr)]
        weights, args = matrix.data[matrix.indptr[parent]], split.args
        for signed in (weights,) if layer.gate == Maximum() else (weights, -weights):
            parts.append(Rows(scale_rows(args.matrix, signed), signed * args.offset + rows.offset[parent]))
            parents.append(parent)
        kept[parent] = False
    if kept.all():
        return constraints
    origin = np.concatenate([np.flatnonzero(kept), *parents])
    stacked, tolerances = Rows.stacked([rows.take(np.flatnonzero(kept)), *parts]), constraints.tolerances.take(origin)
    tolerances = tolerances._replace(rounding=2 * stacked.worst_share)
    longer = Constraints(circuit, stacked, constraints.equal[origin], tolerances)
    return longer.take(np.ones(len(origin), dtype=bool))
