"""Which programs the search over switches takes, and for which it needs no help."""

from __future__ import annotations

from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Apply
from dsmodel.canonical.program import Program
from dsmodel.core.functions import NONZERO
from dsmodel.solvers.switches.local import MOST_FREE
from dsmodel.solvers.switches.model import SwitchModel
from dsmodel.solvers.switches.reading.links import binaries
from dsmodel.solvers.switches.reading.recognition import switch_model
from dsmodel.solvers.switches.rules import Rules

MOST_UNSWITCHED = 400  # columns that every refit has to move
_FEW_NEIGHBOURS = 20  # a loss whose rows are no longer than this on average is sparse, and thousands may be non-zero
_FEW_LONE_BINARIES = 24  # that switch nothing: annealing does better with more
_MOST_KEPT = 2  # models: each holds a copy of the data, and a path keeps all of its programs
_MODELS: WeakKeyDictionary[Program, SwitchModel | None] = WeakKeyDictionary()


def suitable_model(program: Program) -> SwitchModel | None:
    with suppress(KeyError):
        return _MODELS[program]
    if len(_MODELS) >= _MOST_KEPT:
        _MODELS.clear()
    model = switch_model(program) if _may_have_switches(program) else None
    _MODELS[program] = model = model if model is not None and _suits(model) else None
    return model


def _may_have_switches(program: Program) -> bool:
    entries, constraints = program.entries, program.constraints
    has_jumps = any(layer.gate == Apply(NONZERO) for layer in program.objective.total.circuit.layers)
    return bool(has_jumps or binaries(entries).any() or entries.unbounded.any() or not constraints.linear.all())


def _suits(model: SwitchModel) -> bool:
    limits, is_real = model.limits, ~model.is_flag
    bounds, loss = model.bounds(np.zeros(model.count, dtype=bool)), model.curves[0].loss
    if np.count_nonzero(bounds.lo < bounds.hi) > MOST_UNSWITCHED and not (model.is_linear and model.count):
        return False
    if not model.count:  # a convex model, unless there are gaps
        is_hard = model.gaps.shape[1] or (not model.is_linear and (model.entries.unbounded.any() or len(model.curved)))
        return bool(is_hard and model.is_complete)
    is_mixed = limits.plain[~limits.discrete][:, model.flags].nnz > 0
    if not (is_mixed or (model.owner[is_real] >= 0).any()):
        return False
    is_sparse = loss.matrix is None and (sp.issparse(loss.columns) or not loss.families)
    is_sparse &= loss.columns.size + limits.plain[~limits.discrete].nnz <= _FEW_NEIGHBOURS * is_real.sum()
    return not (
        is_sparse and not model.is_linear and is_real.sum() > MOST_FREE and Rules(model).most_on > MOST_FREE / 2
    )


def needs_no_help(model: SwitchModel) -> bool:
    """Whether the general searches could add little to it."""
    lone = int(np.count_nonzero(model.total(1.0 * ~model.is_flag) == 0))
    return model.is_complete and lone <= max(_FEW_LONE_BINARIES, model.count / 2)
