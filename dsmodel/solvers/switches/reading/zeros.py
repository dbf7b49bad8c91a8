"""Which linear forms must be 0 for an expression to be 0, as all of a group's entries must for its norm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Apply, Gate, Maximum
from dsmodel.core.arrays import Bools, Ints, owners, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.functions import ABS, ARCTAN, HUBER, LOG1P, NONZERO, POS, POWER, SQRT, SQUARE, TANH

_EVEN, _RISING = (ABS, SQUARE, NONZERO, HUBER), (SQRT, POWER, TANH, ARCTAN, LOG1P)  # all are 0 at 0 alone


class Zeros(NamedTuple):
    """A `known` row is 0 just where all the `forms` that it owns are 0, or at most 0 where they are `one_sided`."""

    known: Bools
    owner: Ints
    forms: Rows
    one_sided: Bools


def signs_of(circuit: Circuit, entries: Entries) -> Ints:
    """For each feature: 1 if it is plainly never negative, -1 if never positive, and otherwise 0."""
    signs = np.zeros(circuit.size, dtype=np.int8)
    signs[: circuit.n] = np.where(entries.lo >= 0, 1, np.where(entries.hi <= 0, -1, 0))
    for layer in circuit.layers:
        gate = layer.gate
        if isinstance(gate, Apply) and (gate.function in (*_EVEN, POS, SQRT) or _is_even_power(gate)):
            signs[layer.features] = 1
        elif gate == Maximum() or (_keeps_zeros(gate) and not circuit.reads_entries_only(layer)):
            positive = _all_have_sign(layer.args, signs, 1) & (layer.args.offset >= 0)
            signs[layer.features] = reduce_segments(np.logical_or, positive, layer.ptr)
    return signs


def zeros_of(circuit: Circuit, rows: Rows, signs: Ints) -> Zeros:
    known, found = np.ones(len(rows), dtype=bool), []
    waiting = [(np.arange(len(rows)), rows)]
    while waiting:
        owner, rows = waiting.pop()
        matrix = rows.matrix
        is_sum = _all_have_sign(rows, signs, 1) | _all_have_sign(rows, signs, -1) | (np.diff(matrix.indptr) == 1)
        is_sum &= rows.offset == 0  # then each of its features must be 0
        is_linear = _reads_entries(rows, circuit.n)
        known[owner[~is_sum & ~is_linear]] = False
        whole = np.flatnonzero(is_linear & ~is_sum)
        found.append((owner[whole], rows.take(whole), False))
        parts = is_sum[owners(matrix.indptr)]
        order = np.argsort(matrix.indices[parts], kind="stable")
        features, of = matrix.indices[parts][order], owner[owners(matrix.indptr)][parts][order]
        found.append((of[features < circuit.n], Rows.picking(features[features < circuit.n], circuit.size), False))
        for layer, at in circuit.by_layer(features):
            args, arg_owner = layer.args, of[at][owners(layer.ptr)]
            if isinstance(layer.gate, Apply) and layer.gate.function is POS:
                fits = _reads_entries(args, circuit.n)
                found.append((arg_owner[fits], args.take(np.flatnonzero(fits)), True))
            else:
                fits = np.full(len(args), _keeps_zeros(layer.gate))
                if layer.gate == Maximum():
                    fits = _all_have_sign(args, signs, 1) & (args.offset == 0)
                waiting.append((arg_owner[fits], args.take(np.flatnonzero(fits))))
            known[arg_owner[~fits]] = False
    owner = np.concatenate([owner for owner, _, _ in found])
    one_sided = np.concatenate([np.full(len(owner), side) for owner, _, side in found])
    forms, kept = Rows.stacked([forms.widened(circuit.n) for _, forms, _ in found]), np.flatnonzero(known[owner])
    return Zeros(known, owner[kept], Rows(sp.csr_array(forms.matrix[kept]), forms.offset[kept]), one_sided[kept])


def _is_even_power(gate: Apply) -> bool:
    return gate.function is POWER and gate.parameter % 2 == 0


def _keeps_zeros(gate: Gate) -> bool:
    if not isinstance(gate, Apply) or gate.function not in (*_EVEN, *_RISING):
        return False
    return gate.parameter > 0 or gate.function not in (POWER, HUBER)


def _reads_entries(rows: Rows, n: int) -> Bools:
    return ~reduce_segments(np.logical_or, rows.matrix.indices >= n, rows.matrix.indptr)


def _all_have_sign(rows: Rows, signs: Ints, sign: int) -> Bools:
    matrix = rows.matrix
    return ~reduce_segments(np.logical_or, sign * matrix.data * signs[matrix.indices] <= 0, matrix.indptr)
