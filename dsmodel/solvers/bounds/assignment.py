"""Gilmore and Lawler's bound for entries that all differ and share a few tables, as in a quadratic assignment."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from dsmodel.canonical.pairs import tabulate_pairs
from dsmodel.canonical.unary import cancellation
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, owners
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.neighbourhoods.swaps.layout import Layout

_MOST_TABLES = 4  # two and their transposes: each is sorted at every node, and weakens the bound
_FEW_WAYS = 5e4  # so few permutations are soon listed, however many the tables
_FEWEST_LABELS = 4  # with fewer, entries that all differ are enumerated
_STEP_WORK = 0.1  # of the cubic steps, which are a matrix product and an assignment
_LARGEST = 1e90  # a cost beyond it may have been cut down
_MOST_LISTED = 720  # ways to finish: so many take about as long as one node
_MOST_BRANCHED = 24  # free items: with more, seconds of branching hardly move the bound
_MOST_PASSES = 30  # that mend the prices: any prices give a bound, and later ones add little
_NODE_WORK, _CHILD_WORK = 150_000, 30_000  # Python's share


class GilmoreLawler(Relaxation):
    """An item's edges cost at least its heaviest times its cheapest cell, and so on. Items then get distinct labels.

    A node's state has its parent's allowed labels, and the item that it settles with that one's label.
    """

    name = "a linear assignment of each entry's least costs"

    @cached_property
    def _layout(self) -> Layout:
        """Constraints on two entries are left to the check of each point, unless they are what makes all differ."""
        layout, function = Layout.of(self.case.state, self.case.folded), self.case.state.function
        return Layout(function, function) if layout.is_affordable and layout.has_bans else layout

    def _layout_apart(self) -> Layout:
        """With each term's own table, since the sums of a matrix and its transpose may all differ."""
        function, folded, terms = self._layout.function, self._layout.folded, self.case.program.objective
        tables, left_out = tabulate_pairs(terms.pairs, function.grid, overflow_forbids=False, merge=False)
        if len(left_out) or len(terms.products):
            return self._layout
        bans = folded.pairwise.tables[len(function.pairwise.tables) :]
        pairs = ((function, tables), (folded, tables + bans))
        return Layout(*(replace(each, pairwise=replace(each.pairwise, tables=own)) for each, own in pairs))

    def applies(self) -> bool:
        if not (self.case.is_listed and len(self.case.program.constraints) and len(self.case.program.objective.total)):
            return False
        if self.case.program.entries.grid.width < _FEWEST_LABELS:
            return False
        function, layout = self.case.state.function, self._layout
        if len(function.higher) or not layout.is_affordable or layout.has_bans:
            return False
        n, width = layout.shape
        if not (n <= width and (layout.capacities <= 1).all()) or _STEP_WORK * width**3 > self.case.patience:
            return False
        if len(layout.board.cells) > _MOST_TABLES:
            layout = self._layout = self._layout_apart()
        if not layout.is_affordable:
            return False
        is_quick = len(layout.board.cells) <= _MOST_TABLES or math.perm(width, n) <= _FEW_WAYS
        return is_quick and not len(layout.board.coupling) and self._size < _LARGEST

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
        tables = layout.function.pairwise.tables
        noise = sum(batch.weight @ batch.noise.max(axis=(1, 2))[batch.table] for batch in tables)
        noise += cancellation(terms.unary, layout.grid) + FEW_ROUNDINGS * len(board.values) * self._size
        return Bound(terms.at(x) - own, 2 * noise + terms.round_off(x, 0.0))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        layout, (constant, noise) = self._layout, self._constant
        allowed = layout.on_board(node.box.allowed) if node.state is None else _with_settled(*node.state)
        is_free, labels = allowed.sum(axis=1) > 1, allowed.argmax(axis=1)
        free, left = np.flatnonzero(is_free), np.setdiff1d(np.arange(allowed.shape[1]), labels[~is_free])
        incumbent.spend(_NODE_WORK + len(left) ** 2 * (200 + len(left) * len(self._weights)))
        if len(left) - len(free) != allowed.shape[1] - len(allowed) or not allowed.any(axis=1).all():
            return Relaxed(NO_POINT, children=())
        if not len(free):
            incumbent.offer(layout.grid.at(layout.levels(labels)))
            return Relaxed(NO_POINT, children=())
        settled, costs = self._sure_costs(is_free, labels, left)
        costs[~allowed[free][:, left]] = np.inf
        if math.perm(len(left), len(free)) <= _MOST_LISTED and costs.size <= _MOST_LISTED:
            costs[0] += constant + settled
            return Relaxed(self._list(labels, free, left, costs, incumbent), children=())
        costs = np.pad(costs + self._least_between(free, left), ((0, len(left) - len(free)), (0, 0)))
        try:
            chosen = scipy.optimize.linear_sum_assignment(costs)[1]
        except ValueError:  # some items have too few labels between them
            return Relaxed(NO_POINT, children=())
        least, extra, size = _priced(costs, chosen)
        bound, extra = Bound(constant + settled + least, noise + FEW_ROUNDINGS * size), extra[: len(free)]
        if bound.floor >= incumbent.cutoff:
            return Relaxed(bound, children=())
        labels[free], is_live = left[chosen[: len(free)]], bound.floor + extra < incumbent.cutoff
        point = layout.grid.at(layout.levels(labels)) if incumbent.best is None or not len(self._weights) else None
        if len(free) > _MOST_BRANCHED and self.case.options.method != "exact":
            return Relaxed(bound, point, ())
        allowed[free] = False
        allowed[free[:, None], left] = is_live
        item, size = np.argmin(is_live.sum(axis=1)), allowed.nbytes // len(left)
        incumbent.spend(_CHILD_WORK * is_live[item].sum())
        children = [
            Node(node.box, Bound(floor, bound.noise), (allowed, free[item], left[k]), size)
            for k, floor in enumerate(bound.value + extra[item])
            if is_live[item, k]
        ]
        return Relaxed(bound, point, children)

    def _sure_costs(self, is_free: Bools, labels: Ints, left: Ints) -> tuple[float, Floats]:
        """What the settled items cost; and what each free one adds to that with each label that is left."""
        board, (free, fixed) = self._layout.board, (np.flatnonzero(is_free), np.flatnonzero(~is_free))
        taken = labels[fixed]
        settled, costs = board.unary[fixed, taken].sum(), board.unary[free][:, left]
        for weights, cells in zip(self._weights, board.cells):
            settled += (weights[fixed][:, fixed] * cells[taken][:, taken]).sum() / 2
            costs = costs + weights[free][:, fixed] @ cells[left][:, taken].T
        return float(settled), costs

    def _least_between(self, free: Ints, left: Ints) -> Floats:
        """Each free item's half of its edges to the others, at least."""
        costs, is_apart = np.zeros((len(free), len(left))), ~np.eye(len(left), dtype=bool)
        for weights, cells in zip(self._weights, self._layout.board.cells):
            heaviest = -np.sort(-weights[free][:, free], axis=1)[:, :-1]
            cheapest = np.sort(cells[left][:, left][is_apart].reshape(len(left), -1), axis=1)
            costs += heaviest @ cheapest[:, : len(free) - 1].T / 2
        return costs

    def _list(self, labels: Ints, free: Ints, left: Ints, costs: Floats, incumbent: Incumbent) -> Bound:
        """Offer the ways to finish that beat the cutoff. Returns a bound on the others."""
        layout, noise, (ways, places) = self._layout, self._constant.noise, _ways(len(left), len(free))
        pairs = np.einsum("tij,tab->iajb", self._weights[:, free][:, :, free], layout.board.cells[:, left][:, :, left])
        pairs = pairs.reshape(costs.size, costs.size)
        np.fill_diagonal(pairs, costs.ravel())
        values = pairs.take(places).sum(axis=0)
        incumbent.spend(2.0 * places.size)
        is_wanted = values - noise < incumbent.cutoff
        for way in np.flatnonzero(is_wanted)[np.argsort(values[is_wanted], kind="stable")]:
            if values[way] - noise >= incumbent.cutoff:
                return Bound(values[way], noise)
            labels[free] = left[ways[way]]
            incumbent.offer(layout.grid.at(layout.levels(labels)))
            incumbent.spend(0)
        return Bound(values[~is_wanted].min(initial=np.inf), noise)


def _with_settled(allowed: Bools, item: int, label: int) -> Bools:
    allowed = allowed.copy()
    allowed[item], allowed[:, label] = False, False
    allowed[item, label] = True
    return allowed


@lru_cache(maxsize=4)
def _ways(labels: int, items: int) -> tuple[Ints, Ints]:
    """To give the items distinct labels; and for each pair of items, each way's cell in a table of (item, label)."""
    ways, (i, j) = np.array(list(itertools.permutations(range(labels), items))), np.triu_indices(items)
    slots = ways.T + labels * np.arange(items)[:, None]
    return ways, slots[i] * labels * items + slots[j]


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
