"""One branch and bound, over any relaxation. It can be left after any node with a valid bound."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable

import numpy as np

from dsmodel.core.arrays import EPS, Floats
from dsmodel.core.memory import memory_limit
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound

_NODE_WORK, _NODE_BYTES = 30_000, 1000  # Python's share of each
_SLICE, _SLICE_SHARE = 2e7, 1 / 50  # the work for one visit to a node: more as the tree grows, to keep it small
_MEMORY_SHARE, _MOST_BYTES = 1 / 4, 1e9  # for open nodes. Beyond it the tree goes depth first, and stops growing
_LISTING_WORK = 5e5  # a box whose points cost less than this to evaluate is not worth a relaxation


def lowest(bounds: Iterable[Bound]) -> Bound:
    return min(bounds, key=lambda bound: bound.floor)


class Tree:
    """Open nodes are taken lowest bound first. `closed` is a bound on all the points that are in none of them."""

    def __init__(self, relaxation: Relaxation, nodes: Iterable[Node]) -> None:
        self.relaxation, self.program = relaxation, relaxation.case.program
        self.closed, self.visits, self.work = NO_POINT, 0, 0.0
        self._heap: list[tuple[float, int, Node]] = []
        self._dive: list[Node] = []
        self._pushed, self._bytes, self._most_bytes = 0, 0, min(_MEMORY_SHARE * memory_limit(), _MOST_BYTES)
        constraints = self.program.constraints
        self._point_cost = 20 + self.program.objective.total.pruned.circuit.cost + 4 * self.program.entries.n
        self._point_cost += 3 * (constraints.circuit.cost + constraints.rows.matrix.nnz) * bool(len(constraints))
        self.add(nodes)

    def __len__(self) -> int:
        return len(self._heap) + len(self._dive)

    @property
    def nodes(self) -> list[Node]:
        return [node for _, _, node in self._heap] + self._dive

    @property
    def bound(self) -> Bound:
        return lowest([self.closed, *(node.bound for _, _, node in self._heap[:1]), *(n.bound for n in self._dive)])

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self._pushed += 1
            self._bytes += _size(node)
            heapq.heappush(self._heap, (node.bound.floor, -self._pushed, node))

    def take(self) -> Node:
        if self._dive:
            return self._dive.pop()
        node = heapq.heappop(self._heap)[2]
        self._bytes -= _size(node)
        return node

    def close(self, bound: Bound) -> None:
        self.closed = lowest([self.closed, bound])

    def visit(self, incumbent: Incumbent, work: float, improve: Callable[[Floats], object]) -> None:
        """Replace one node by its children. If the search ends meanwhile, the node stays."""
        node, began = self.take(), incumbent.work
        if not self._is_open(node.bound, incumbent):
            return
        self.close(incumbent.closing)  # before as well as after: with a gap above 1, a better point raises the cutoff
        try:
            incumbent.spend(_NODE_WORK)
            bound, point, children = self._relax(node, incumbent, min(work, max(_SLICE, _SLICE_SHARE * self.work)))
            if point is not None:
                improve(point)
        except BaseException:
            self.add([node])
            raise
        finally:
            self.visits, self.work = self.visits + 1, self.work + incumbent.work - began
        bound = _higher(bound, node.bound)
        if children is None:
            children = [Node(half) for half in node.box.halves() or ()]
        if not children:
            self.close(bound)
        self.close(incumbent.closing)
        children = [child._replace(bound=_higher(child.bound, bound)) for child in children if not child.box.is_empty]
        children = [child for child in children if self._is_open(child.bound, incumbent)]
        if self._bytes > self._most_bytes:
            self._dive += sorted(children, key=lambda child: -child.bound.floor)
        else:
            self.add(children[::-1])

    def _is_open(self, bound: Bound, incumbent: Incumbent) -> bool:
        if bound.floor >= incumbent.cutoff:
            self.close(incumbent.closing)
        elif incumbent.settles(bound):
            self.close(bound)
        else:
            return True
        return False

    def _relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        box = node.box
        if node.state is None and len(self.program.constraints) and box.entries.listed.all():
            box = box.within_budgets(self.program.budgets)
            if box.is_empty:
                return Relaxed(NO_POINT, children=())
        if node.state is None and 2 ** np.log2(box.sizes).sum() <= max(_LISTING_WORK / self._point_cost, 1):
            return Relaxed(self._list(box, incumbent), children=())
        return self.relaxation.relax(node._replace(box=box), incumbent, work)

    def _list(self, box: Box, incumbent: Incumbent) -> Bound:
        """Offer the points of a small box that beat the cutoff. Returns a bound on the others."""
        points, program = box.points(), self.program
        incumbent.spend(3 * _NODE_WORK + points.shape[1] * self._point_cost)
        if len(program.constraints):
            points = points[:, ~program.constraints.violations(points).any(axis=0)]
        if not points.shape[1]:
            return NO_POINT
        parts = program.objective.total.parts(points)
        values = parts.sum(axis=0)
        noise = np.where(np.isfinite(values), EPS * np.abs(parts).sum(axis=0), 0.0)
        order = np.argsort(np.where(np.isnan(values), -np.inf, values), kind="stable")  # an undefined one raises
        for rank, place in enumerate(order):
            if values[place] >= incumbent.cutoff and not (rank == 0 and incumbent.best is None):
                others = order[rank:][values[order[rank:]] != incumbent.value]
                return lowest([NO_POINT, *map(Bound, values[others[:1]], noise[others[:1]])])
            incumbent.offer(points[:, place])
        return NO_POINT


def _higher(a: Bound, b: Bound) -> Bound:
    """`a` if they are level, since the newer bound knows more of its noise; `b` if `a` is not a number."""
    return a if a.floor + EPS * abs(a.value) >= b.floor else b


def _size(node: Node) -> int:
    return _NODE_BYTES + node.box.nbytes + node.nbytes
