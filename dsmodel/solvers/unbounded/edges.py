"""Whether a box that was set only to have one holds a fit back."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.core import functions
from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.entries import Entries

_LEAST_END = 10  # a narrower box is likely to be meant
_ON_EDGE = 1 - 1e-9  # of the end
_STEPS = np.array([0.01, 0.05, 0.25, 1.0, 4.0])  # beyond the edge, as shares of the end
_CLEAR_GAIN = 1e-3  # of the value
_MOST_SINGLES = 8  # entries that are moved alone, as well as all together
_LOSSES = (functions.SQUARE, functions.ABS, functions.POS, functions.HUBER, functions.LOGISTIC, functions.EXP)
_FITTING = (*map(Apply, (functions.SQRT, functions.NONZERO)), Maximum(), Maximum(soft=True))


def could_be_on_edge(entries: Entries, x: Floats) -> bool:
    """A quick look at all the variables at once."""
    return bool((entries.continuous & (np.abs(x) >= _ON_EDGE * np.maximum(entries.hi, _LEAST_END))).any())


def on_round_edge(entries: Entries, x: Floats) -> Bools:
    """For one variable: its entries at an end of [-b, b], if all have that domain and b is a round number."""
    end = float(entries.hi[0]) if entries.n else 0.0
    is_round = _LEAST_END <= end < np.inf and float(f"{end:.0e}") == end
    if is_round and entries.continuous.all() and (entries.hi == end).all() and (entries.lo == -end).all():
        return np.abs(x) >= _ON_EDGE * end
    return np.zeros(entries.n, dtype=bool)


def better_beyond(program: Program, x: Floats, pressed: Bools) -> float | None:
    """A clearly lower value of a fit, at a point that meets the constraints with those entries further out."""
    objective, constraints = program.objective, program.constraints
    if not _is_fit(objective, pressed):
        return None
    singles = np.arange(len(x))[:, None] == np.flatnonzero(pressed)[:_MOST_SINGLES]
    moves = np.column_stack([pressed, singles]) * x[:, None]
    points = x[:, None] + np.hstack([step * moves for step in _STEPS])
    values, value = objective.total.at(points), objective.at(x)
    if len(constraints):
        values[constraints.violations(points).any(axis=0)] = np.inf
    best = float(values.min())
    return best if best < value - _CLEAR_GAIN * max(abs(value), abs(value + objective.constant)) else None


def _is_fit(objective: Terms, pressed: Bools) -> bool:
    """Whether the entries are coefficients in convex losses of sums, and have no linear cost."""
    total, joint = objective.total.pruned, objective.joint.pruned
    if not len(joint) or (joint.weights < 0).any() or pressed[total.features[total.features < len(pressed)]].any():
        return False
    circuit = joint.circuit
    for layer in circuit.layers:
        gate = layer.gate
        if isinstance(gate, Product):  # with a switch, inside a loss
            is_term = ((layer.start <= joint.features) & (joint.features < layer.features.stop)).any()
            if is_term:
                return False
        elif not (gate in _FITTING or (isinstance(gate, Apply) and gate.function in _LOSSES)):
            return False
    has_data = any(layer.args.offset.any() or (np.abs(layer.args.matrix.data) != 1).any() for layer in circuit.layers)
    return has_data and bool(circuit.needed_by(joint.features)[: len(pressed)][pressed].all())
