"""Proofs and feasible points from HiGHS."""

from __future__ import annotations

import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from dsmodel.core.errors import LimitError
from dsmodel.solvers.grid_search import GridSearch
from dsmodel.solvers.linearisation import Linearisation
from dsmodel.solvers.search import Stopped

EXACT_SECONDS = 60.0  # for method="exact" without a time limit
_STEP_COST = 1e3  # HiGHS has absolute tolerances of 1e-6, so this makes them 1e-9 of a step
_OPTIMAL, _INFEASIBLE = 0, 2
_FEW_COLUMNS, _SOME_COLUMNS, _FEW_NODES = 3000, 20_000, 200


def solve_milp(state: GridSearch, linear: Linearisation) -> None:
    """Ends the search with a proof, or at the time limit."""
    search = state.search
    timed = search.options.time_limit is not None
    with search.stage("milp"):
        _run(state, linear, {"time_limit": 0.9 * search.seconds_left if timed else EXACT_SECONDS})
    if not timed:
        search.notes["warning"] = (
            f"method='exact' found no proof within its default of {EXACT_SECONDS:g} s: the result holds the best "
            "point and bound. Give a longer time_limit to go on"
        )
    raise Stopped


def try_milp(state: GridSearch, desperate: bool = False) -> None:
    """A short run on a small constrained model with a modular objective or, if `desperate`, on any that fits."""
    search, function = state.search, state.function
    pairwise = function.pairwise
    if not desperate and (len(function.rest) or pairwise.product_count or pairwise.tables):
        return
    with suppress(LimitError), search.stage("milp"):
        linear = Linearisation(state.program, function.nodes, _SOME_COLUMNS if desperate else _FEW_COLUMNS)
        _run(state, linear, {"node_limit": _FEW_NODES, "time_limit": min(search.seconds_left / 2, EXACT_SECONDS)})


def _run(state: GridSearch, linear: Linearisation, limits: dict[str, float]) -> None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    search, nodes = state.search, linear.nodes
    costs, bounds, matrix, offset, equal = linear.arrays()
    unit, size = (state.step / _STEP_COST, abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[0] else np.ones(0))
    size = np.where(size > 0, np.clip(size, None, 1.0) * np.maximum(size / 1e6, 1.0), 1.0)
    search.spend(0)
    found = _interruptibly(
        milp,
        costs / unit,
        integrality=np.arange(len(costs)) < nodes.count,
        bounds=Bounds(*bounds),
        constraints=LinearConstraint(matrix / size[:, None], np.where(equal, -offset, -np.inf) / size, -offset / size),
        options=limits | {"mip_rel_gap": 0.0, "time_limit": max(limits["time_limit"], 1e-3)},
    )
    if found.status == _INFEASIBLE and search.best is None and "infeasible" in found.message.lower():
        search.conclude(None)
    if found.x is not None:
        levels = nodes.levels(found.x > 0.5)
        value = search.offer(state.grid.at(levels))
        state.keep(levels)
        # A point that HiGHS wrongly takes for feasible says nothing about the others' values.
        if value < np.inf and found.mip_dual_bound is not None:
            gap = 0.0 if found.status == _OPTIMAL else (found.fun - found.mip_dual_bound) * unit
            if value - gap <= search.value + state.tol:
                search.raise_bound(value - gap)


def _interruptibly(function: Any, *args: Any, **options: Any) -> Any:
    """HiGHS does not hear Ctrl-C, so it runs in a thread, which is left to reach its time limit."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function(*args, **options))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result()
