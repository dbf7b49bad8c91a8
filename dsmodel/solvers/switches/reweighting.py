"""Starts from the convex relaxation with an l1 penalty, reweighted so that it comes ever closer to a count."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.span import Span
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.local import Local, Solution
from dsmodel.solvers.switches.simplex import Simplex
from dsmodel.solvers.switches.workspace import Workspace

_MOST_ROUNDS = 12  # the supports have settled by then
_FIRST_PENALTY, _GROWTH = 1e-3, 2.5  # of the objective's scale, and in each round: so it passes the one that suits
_AT_REST = 1e-8  # of the largest switch's size: less is the solver's own error


class Reweighting:
    """A linear model goes to the simplex method whole. Any other is solved on an expansion."""

    def __init__(self, space: Workspace, expansion: tuple[Local, Solution] | None = None) -> None:
        self._space, model, (on, off) = space, space.model, space.model.ranges
        self._is_pulled = model.is_pinned & ~((model.centre < off.lo) | (model.centre > off.lo))
        centre = np.where(self._is_pulled, off.lo, model.centre)
        bounds = Span(np.minimum(on.lo, off.lo), np.maximum(on.hi, off.hi))
        self._solve = _on_expansion(*expansion, bounds, centre) if expansion else Simplex(space, bounds, centre)
        has_costs = model.linear[~model.is_flag].any() or model.absolute.any() or (space.most < np.inf).any()
        self.only_counts = model.is_linear and not has_costs  # then the penalty's size is of no account

    def states(self, softness: float, factors: Floats) -> Iterator[tuple[Bools, Floats]]:
        """Each round's fit, with the switches that it needs. `factors` multiply the columns' weights.

        A switch's weight falls once its size is beyond `softness` of the largest.
        """
        space, model, off = self._space, self._space.model, self._space.model.ranges.off
        prices = np.append(np.maximum(model.linear[model.flags], 0.0), 0.0)
        units, before = factors / space.lengths, None
        weights = (prices / prices.max() if prices.any() else prices + 1)[model.owner] * self._is_pulled * units
        weights *= space.scale * (1.0 if self.only_counts else _FIRST_PENALTY)
        shares = np.ones(model.width)
        for _ in range(_MOST_ROUNDS if self._is_pulled.any() else 1):
            if (y := self._solve(model.absolute + weights * shares)) is None:
                return
            sizes = model.total(np.maximum(y - off.hi, off.lo - y).clip(0) * ~model.is_flag * units)
            state = sizes > _AT_REST * sizes.max(initial=0)
            is_new = before is None or (state != before).any()
            if is_new:
                yield state, y
            if not state.any() or (self.only_counts and not is_new):
                return
            before, weights = state, weights * (1.0 if self.only_counts else _GROWTH)
            shares = softness / (np.append(sizes / sizes.max(), 0.0)[model.owner] + softness)


def _on_expansion(local: Local, start: Solution, bounds: Span, centre: Floats) -> Callable[[Floats], Floats | None]:
    working, last = local.working, start._replace(columns=start.columns.copy())
    last.columns[qp.CENTRE] = centre[working]

    def solve(weights: Floats) -> Floats | None:
        nonlocal last
        last.columns[qp.ABSOLUTE] = weights[working]
        last, y = local.solve(last, bounds.lo[working], bounds.hi[working]), local.space.rest.copy()
        y[working] = last.y
        return y if last.status == qp.SOLVED else None

    return solve
