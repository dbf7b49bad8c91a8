"""Starts from the convex relaxation with an l1 penalty, reweighted so that it comes ever closer to a count."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.local import Local, Solution

_MOST_ROUNDS = 12  # the supports have settled by then
_FIRST_PENALTY, _GROWTH = 1e-3, 2.5  # of the objective's scale, and in each round: so it passes the one that suits
_AT_REST = 1e-9  # of the largest switch's size: less is the solver's own error


def reweighted(local: Local, start: Solution, softness: float, factors: Floats | float = 1.0) -> Iterator[Bools]:
    """The switches that each round's fit needs. A switch's weight falls once it is beyond `softness` of the largest.

    `factors` multiply the first round's weights.
    """
    space, model, working = local.space, local.space.model, local.working
    on, off = (span[working] for span in model.ranges)
    owner, centre = model.owner[working], model.centre[working]
    is_pulled = model.is_pinned[working] & ~((centre < off.lo) | (centre > off.lo))
    lo, hi = np.minimum(on.lo, off.lo), np.maximum(on.hi, off.hi)
    prices = np.append(np.maximum(model.linear[model.flags], 0.0), 0.0)
    weights = (prices + (prices.max() == 0))[owner] * is_pulled / space.lengths[working]
    weights *= space.scale * _FIRST_PENALTY / (prices.max() or 1.0)
    solution, rounds = start._replace(columns=start.columns.copy()), weights * factors
    solution.columns[qp.CENTRE, is_pulled] = off.lo[is_pulled]
    is_alone = model.is_linear and not (model.linear[~model.is_flag].any() or (space.most < np.inf).any())
    before = None
    for _ in range(_MOST_ROUNDS if is_pulled.any() else 1):
        solution.columns[qp.ABSOLUTE] = model.absolute[working] + rounds * (1 / _FIRST_PENALTY if is_alone else 1.0)
        solution = local.solve(solution, lo, hi)
        if solution.status != qp.SOLVED:
            return
        outside = np.maximum(solution.y - off.hi, off.lo - solution.y).clip(0) * ~model.is_flag[working]
        sizes = np.bincount(owner + 1, outside / space.lengths[working], model.count + 1)[1:]
        state = sizes > _AT_REST * sizes.max(initial=0)
        if before is None or (state != before).any():
            yield state
        elif is_alone:
            return
        if not state.any():
            return
        before, weights = state, weights * (1.0 if is_alone else _GROWTH)
        rounds = weights * softness / (np.append(sizes / sizes.max(), 0.0)[owner] + softness)
