"""An objective that is one maximum, as the question whether all of its arguments can stay below a threshold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Maximum, Table
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.tolerances import Tolerances
from dsmodel.core.arrays import Floats, with_data


def is_one_maximum(terms: Terms) -> bool:
    total = terms.total
    is_one = len(terms.higher) == len(total) == 1 and total.weights[0] > 0 and not total.circuit.forbids
    return bool(is_one and total.circuit.made_by(Maximum())[total.features[0]])


def below(program: Program, threshold: float) -> Program:
    """With no objective. Its feasible points are those whose value, without the constant, is at most the threshold."""
    total, old, entries = program.objective.total.pruned, program.constraints, program.entries
    args, weight = total.circuit.by_layer(total.features)[0][0].args, total.weights[0]
    rows = Rows(with_data(args.matrix, weight * args.matrix.data), weight * args.offset - threshold)
    new = Constraints.of(
        total.circuit, rows, np.zeros(len(rows), dtype=bool), entries, np.full(len(rows), abs(threshold))
    )
    return Program(Terms.of(total[:0], 0.0, entries), _joined(old, new))


def _cells(circuit: Circuit) -> Floats:
    return next((layer.gate.cells for layer in circuit.layers if isinstance(layer.gate, Table)), np.zeros(0))


def _joined(first: Constraints, second: Constraints) -> Constraints:
    n, shift, start = first.circuit.n, first.circuit.size - first.circuit.n, len(_cells(first.circuit))
    size, table = shift + second.circuit.size, Table(np.append(_cells(first.circuit), _cells(second.circuit)))

    def moved(rows: Rows, by: int) -> Rows:
        return rows.renumbered(rows.matrix.indices + by * (rows.matrix.indices >= n), size)

    layers = []
    for circuit, by, cell in ((first.circuit, 0, 0), (second.circuit, shift, start)):
        for layer in circuit.layers:
            args, is_table = moved(layer.args, by), isinstance(layer.gate, Table)
            args = replace(args, offset=args.offset + cell * is_table)
            layers.append(Layer(table if is_table else layer.gate, layer.start + by, args, layer.ptr))
    rows = Rows.stacked([moved(first.rows, 0), moved(second.rows, shift)])
    tolerances = Tolerances(*map(np.concatenate, zip(first.tolerances, second.tolerances)))
    return Constraints(Circuit(n, layers), rows, np.append(first.equal, second.equal), tolerances)
