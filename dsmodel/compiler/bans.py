"""Keeping a table's forbidden cells forbidden where its weight is 0, or cancels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Table
from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.validity import forbidding_gates
from dsmodel.core.arrays import Bools, Ints, groups_of
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order


def with_bans_kept(lowered: Lowered, roots: Sequence[Expression], rows: list[Rows]) -> tuple[Circuit, list[Rows]]:
    """The roots' rows, with a table of 0 and inf in place of each forbidding one that they no longer read."""
    circuit = lowered.circuit
    read = [each.matrix.indices[each.matrix.data != 0] for each in rows]
    tables = np.flatnonzero(circuit.is_table(np.arange(circuit.size)))
    if len(rows) == 1 and np.isin(tables, read[0]).all():
        return circuit, rows
    forbidding = forbidding_gates(circuit, lowered.layout.entries)
    lost = [_reaching(lowered, root, np.setdiff1d(forbidding, kept)) for root, kept in zip(roots, read)]
    every = np.unique(np.concatenate(lost))
    if not len(every):
        return circuit, rows
    layers = [layer for layer, _ in circuit.by_layer(every)]
    bans = Table(np.where(np.isinf(lowered.cells), np.inf, 0.0))
    longer = circuit.extended(bans, Rows.stacked([layer.args for layer in layers]), np.arange(len(every) + 1))
    rows = [each.widened(longer.size) for each in rows]
    for place, gates in enumerate(lost):
        matrix, columns = rows[place].matrix, circuit.size + np.searchsorted(every, gates)
        added = sp.csr_array((np.ones(len(gates)), (0 * columns, columns)), shape=matrix.shape)
        rows[place] = Rows(matrix + added, rows[place].offset)
    return longer, rows


def _reaching(lowered: Lowered, root: Expression, gates: Ints) -> Ints:
    """Those gates that the root holds under some weight. Indexing alone leaves one out."""
    if not len(gates):
        return gates
    held, (batch, position) = _held_elements(root), lowered.origins.of(gates)
    found = np.zeros(len(gates), dtype=bool)
    for members in groups_of(batch):
        if (elements := held.get(id(lowered.origins.nodes[batch[members[0]]]))) is not None:
            found[members] = elements.ravel()[position[members]]
    return gates[found]


def _held_elements(root: Expression) -> dict[int, Bools]:
    """For each node that linear steps lead to, by id, which of its elements go into the root."""
    held = {id(root): np.ones(root.shape, dtype=bool)}
    for node in reversed(in_order([root], descend=nodes.is_linear)):
        if nodes.is_linear(node) and id(node) in held:
            for arg, elements in _passed_down(node, held[id(node)]):
                held[id(arg)] = held.get(id(arg), False) | elements
    return held


def _passed_down(node: Expression, held: Bools) -> list[tuple[Expression, Bools]]:
    args = [arg for arg in node.args if not arg.constant]
    if isinstance(node, nodes.Named):
        return [(node.args[-1], held)]
    if isinstance(node, nodes.Reduce):
        return [(arg, np.repeat(held.ravel(), np.diff(node.ptr)).reshape(arg.shape)) for arg in args]
    if isinstance(node, nodes.Rearrange):
        ends = np.cumsum([arg.size for arg in node.args])
        picked = np.zeros(ends[-1], dtype=bool)
        picked[np.ravel(node.positions)[held.ravel()]] = True
        return [(arg, part.reshape(arg.shape)) for arg, part in zip(node.args, np.split(picked, ends[:-1]))]
    if isinstance(node, nodes.MatMul):
        left, right = node.args
        held = held.reshape(*left.shape[:-1] or (1,), *right.shape[1:] or (1,))
        rows, columns = held.any(axis=1).reshape(*left.shape[:-1], 1), held.any(axis=0).reshape(right.shape[1:])
        return [(arg, np.broadcast_to(rows if arg is left else columns, arg.shape)) for arg in args]
    return [(arg, _unbroadcast(held, arg.shape)) for arg in args]


def _unbroadcast(held: Bools, shape: tuple[int, ...]) -> Bools:
    padded = (1,) * (held.ndim - len(shape)) + shape
    return np.reshape(np.any(held, axis=tuple(axis for axis, size in enumerate(padded) if size == 1)), shape)
