"""Whether there are better points further out: beyond a box that was set only to have one, or along open sides."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.gates.base import OneAtATime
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
_FALLING, _DOUBLINGS = 20, 40  # of the distance: the value must fall at so many, and may then level off
_FAR_SHARE = 0.1  # of the largest distance, from which an entry may be one of those that are running off
_LOSSES = (functions.SQUARE, functions.ABS, functions.POS, functions.HUBER, functions.LOGISTIC, functions.EXP)
_FITTING = (*map(Apply, (functions.SQRT, functions.NONZERO)), Maximum(), Maximum(soft=True))

RUNS_OFF = (
    "the objective kept improving as unbounded entries grew, up to {:.3g}, so there may be no finite optimum. The "
    "result holds the best point found, and promises nothing: add a penalty such as ds.sum_squares(x), or give bounds"
)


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
    if _may_fail_far_out(program) or not _is_fit(objective, pressed):
        return None
    singles = np.arange(len(x))[:, None] == np.flatnonzero(pressed)[:_MOST_SINGLES]
    moves = np.column_stack([pressed, singles]) * x[:, None]
    points = x[:, None] + np.hstack([step * moves for step in _STEPS])
    values, value = objective.total.at(points), objective.at(x)
    if len(constraints):
        values[constraints.violations(points).any(axis=0)] = np.inf
    best = float(values.min())
    return best if best < value - _CLEAR_GAIN * max(abs(value), abs(value + objective.constant)) else None


def keeps_improving(program: Program, x: Floats) -> bool:
    """Whether the value falls again and again as all the entries on open sides, or the farthest, go twice as far."""
    if _may_fail_far_out(program):
        return False
    entries = program.entries
    way = x - np.clip(0.0, entries.lo, entries.hi)
    way *= np.isinf(np.where(way > 0, entries.hi, entries.lo))
    farthest = way * (np.abs(way) >= _FAR_SHARE * np.abs(way).max())
    return bool(way.any()) and any(_falls_along(program, x, each) for each in (way, farthest))


def _falls_along(program: Program, x: Floats, way: Floats) -> bool:
    value = program.objective.at(x)
    for turn in range(1, _DOUBLINGS + 1):
        point = x + (2.0**turn - 1) * way
        before, value = value, program.objective.at(point)
        falls = value < before or (value == before and turn > _FALLING)
        if not falls or (len(program.constraints) and program.constraints.violations(point).any()):
            return False
    return True


def _may_fail_far_out(program: Program) -> bool:
    """A black box may raise an error at a point that no search would have tried."""
    layers = program.objective.total.pruned.circuit.layers + program.constraints.circuit.layers
    return any(isinstance(layer.gate, OneAtATime) for layer in layers)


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
