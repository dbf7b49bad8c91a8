"""Gilmore and Lawler's bound for entries that all differ and share a few tables, as in a quadratic assignment."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from dsmodel.canonical.unary import cancellation
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, owners
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.neighbourhoods.swaps.layout import Layout

_MOST_TABLES = 4  # two and their transposes: each is sorted at every node, and weakens the bound
_LARGEST = 1e90  # a cost beyond it may have been cut down
_MOST_PASSES = 30  # that mend the prices: any prices give a bound, and later ones add little
_NODE_WORK, _CHILD_WORK = 300_000, 40_000  # Python's share


class GilmoreLawler(Relaxation):
    """An item's edges cost at least its heaviest times its cheapest cell, and so on. Items then get distinct labels."""

    name = "a linear assignment of each entry's least costs"

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.case.state, self.case.folded)

    def applies(self) -> bool:
        if not (self.case.is_listed and len(self.case.program.constraints) and len(self.case.program.objective.pairs)):
            return False
        function, layout = self.case.state.function, self._layout
        if len(function.higher) or not layout.is_affordable or layout.budgets is None or layout.has_bans:
            return False
        n, width = layout.shape
        if not (layout.is_uniform and n <= width and (layout.capacities <= 1).all()) or width**3 > self.case.patience:
            return False
        return 0 < len(layout.board.cells) <= _MOST_TABLES and not len(layout.board.coupling) and self._size < _LARGEST

    @cached_property
    def _weights(self) -> Floats:
        """By table and two items."""
        board, n = self._layout.board, len(self._layout.items)
        weights = np.zeros((len(board.cells), n, n))
        np.add.at(weights, (board.edge_table, owners(board.edge_ptr), board.edge_to), board.edge_weight)
        return weights

    @cached_property
    def _size(self) -> float:
        """Of all the costs of one point, at most."""
        board = self._layout.board
        own = np.abs(np.where(self._layout.allowed, board.unary, 0.0)).max(axis=1).sum()
        return float(own + self._weights.sum(axis=(1, 2)) @ np.abs(board.cells).max(axis=(1, 2)))

    @cached_property
    def _constant(self) -> Bound:
        """What the objective has beyond the board's value, with the round-off of any value."""
        layout, board, terms = self._layout, self._layout.board, self.case.program.objective
        labels = layout.allowed.argmax(axis=1)
        x = layout.grid.at(layout.levels(labels))
        own = board.unary[np.arange(len(labels)), labels].sum()
        own += (self._weights * board.cells[:, labels[:, None], labels]).sum() / 2
        tables = self.case.state.function.pairwise.tables
        noise = sum(batch.weight @ batch.noise.max(axis=(1, 2))[batch.table] for batch in tables)
        noise += cancellation(terms.unary, layout.grid) + FEW_ROUNDINGS * len(board.values) * self._size
        return Bound(terms.at(x) - own, 2 * noise + terms.round_off(x, 0.0))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        layout, (constant, noise) = self._layout, self._constant
        allowed = layout.on_board(node.box.allowed)
        is_free, labels = allowed.sum(axis=1) > 1, allowed.argmax(axis=1)
        free, left = np.flatnonzero(is_free), np.setdiff1d(np.arange(allowed.shape[1]), labels[~is_free])
        incumbent.spend(_NODE_WORK + len(left) ** 2 * (200 + len(left) * len(self._weights)))
        if len(left) - len(free) != allowed.shape[1] - len(allowed) or not allowed.any(axis=1).all():
            return Relaxed(NO_POINT, children=())
        if not len(free):
            incumbent.offer(layout.grid.at(layout.levels(labels)))
            return Relaxed(NO_POINT, children=())
        settled, costs = self._least_costs(is_free, labels, left)
        costs = np.pad(np.where(allowed[free][:, left], costs, np.inf), ((0, len(left) - len(free)), (0, 0)))
        try:
            chosen = linear_sum_assignment(costs)[1]
        except ValueError:  # some items have too few labels between them
            return Relaxed(NO_POINT, children=())
        least, extra, size = _priced(costs, chosen)
        bound, extra = Bound(constant + settled + least, noise + FEW_ROUNDINGS * size), extra[: len(free)]
        if bound.floor >= incumbent.cutoff:
            return Relaxed(bound, children=())
        labels[free], is_live = left[chosen[: len(free)]], bound.floor + extra < incumbent.cutoff
        allowed[free] = False
        allowed[free[:, None], left] = is_live
        item = np.argmin(is_live.sum(axis=1))
        incumbent.spend(_CHILD_WORK * is_live[item].sum())
        children = [
            Node(self._box(node.box, allowed, free[item], left[k]), bound._replace(value=bound.value + extra[item, k]))
            for k in np.flatnonzero(is_live[item])
        ]
        wants_point = incumbent.best is None or len(free) == len(allowed)
        return Relaxed(bound, layout.grid.at(layout.levels(labels)) if wants_point else None, children)

    def _least_costs(self, is_free: Bools, labels: Ints, left: Ints) -> tuple[float, Floats]:
        """What the settled items cost; and the least that each free one adds with each label that is left."""
        board, (free, fixed) = self._layout.board, (np.flatnonzero(is_free), np.flatnonzero(~is_free))
        taken, count = labels[fixed], len(left)
        settled, costs = board.unary[fixed, taken].sum(), board.unary[free][:, left]
        for weights, cells in zip(self._weights, board.cells):
            settled += (weights[fixed][:, fixed] * cells[taken][:, taken]).sum() / 2
            costs = costs + weights[free][:, fixed] @ cells[left][:, taken].T
            heaviest = -np.sort(-weights[free][:, free], axis=1)[:, :-1]
            cheapest = np.sort(cells[left][:, left][~np.eye(count, dtype=bool)].reshape(count, -1), axis=1)
            costs += heaviest @ cheapest[:, : len(free) - 1].T / 2  # each edge is met from both of its ends
        return float(settled), costs

    def _box(self, box: Box, allowed: Bools, item: int, label: int) -> Box:
        allowed = allowed.copy()
        allowed[item], allowed[:, label] = False, False
        allowed[item, label] = True
        return box.keeping(self._layout.on_slots(allowed))


def _priced(costs: Floats, chosen: Ints) -> tuple[float, Floats, float]:
    """By duality: a bound on every assignment, what each choice adds to it at least, and the size of their parts."""
    prices, own = np.zeros(len(costs)), costs[np.arange(len(costs)), chosen]
    for _ in range(_MOST_PASSES):
        before, prices = prices, np.minimum(prices, (costs - (own - prices[chosen])[:, None]).min(axis=0))
        if np.array_equal(before, prices):
            break
    least = (costs - prices).min(axis=1)
    size = np.abs(least).sum() + np.abs(prices).sum()
    return float(least.sum() + prices.sum()), costs - prices - least[:, None], float(size * len(costs) ** 0.5)
