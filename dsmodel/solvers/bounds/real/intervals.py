"""The relaxation that fits any model: halve boxes, and bound them by interval arithmetic, many at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.gates import Table
from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.real.boxes import Boxes, Cutter, jumps_of, onto_jumps
from dsmodel.solvers.bounds.real.pruning import Pruner
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound

_MOST_HALVINGS, _HALVINGS_OF_A_RANGE = 60, 5  # over all entries, for a useful bound: by default, a dozen real ones
_FEWEST_BOXES = 500  # that the default's patience must pay for
_MOST_FOLLOWED, _MOST_BOX_WORK = 100, 1e7  # beyond these, plain intervals take the place of affine forms
_LAYER_WORK, _ROW_WORK, _TILT_WORK = 5e5, 130, 7  # NumPy's overhead on a batch; then for each box
_BATCH_WORK = 1e7  # enough to hide that overhead, and small enough for the processor's cache
_NODE_BATCHES = 4  # a node with more boxes than this is divided
_DESCENDANTS = 8  # about how many boxes an open one turns into, where a proof is near
_ROUND_OFFS = 32  # outward rounding loses up to this many times the estimated round-off of a value
_LEAST_NOISE = 1e-24  # of the smaller terms: at the origin there is no round-off, yet a box around it has some


class _Costs(NamedTuple):
    batch: float
    box: float


class Intervals(Relaxation):
    """A node's state is a batch of boxes, each of them already bounded."""

    name, is_general = "interval arithmetic", True

    def applies(self) -> bool:
        entries = self.case.program.entries
        if self.case.options.method == "exact":
            return True
        halvings = np.where(entries.listed, np.log2(entries.grid.sizes), _HALVINGS_OF_A_RANGE).sum()
        if halvings > _MOST_HALVINGS or any(layer.gate.is_black_box for c in self._circuits for layer in c.layers):
            return False
        return 2 * self._costs.batch + _FEWEST_BOXES * self._costs.box <= self.case.patience

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        if any(node.state is None for node in nodes):
            return None
        count = sum(node.state.number for node in nodes if node.bound.floor < incumbent.cutoff)
        return _DESCENDANTS * (count * self._costs.box + self._costs.batch)

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        if self._is_blind:  # the tree lists small boxes, and nothing else can be done
            return Relaxed(NO_BOUND, children=() if np.isinf(node.box.sizes).any() else None)
        if node.state is not None and not node.state.number:
            return Relaxed(node.bound, children=())
        cutter, end = Cutter(node.box, self._jumps), incumbent.work + work
        boxes, ended, better = Boxes.of(node.box) if node.state is None else node.state, np.inf, None
        size = max(int(_BATCH_WORK / self._costs.box), 2) // 2
        while boxes.number:
            order = np.argsort(boxes.floor, kind="stable")
            batch, places = self._bounded(self._children(boxes.take(order[:size]), cutter), cutter, incumbent)
            batch, better = self._tried(batch, places, incumbent)
            boxes = batch.joined(boxes.take(order[size:]))  # among equals the newest come first, which saves memory
            boxes = boxes.take(boxes.floor < incumbent.cutoff)
            is_ended = ~cutter.can_cut(boxes).any(axis=0) | (boxes.floor + self._noise >= incumbent.cutoff)
            boxes, ended = boxes.take(~is_ended), boxes.floor[is_ended].min(initial=ended)
            if better is not None or incumbent.work >= end or boxes.number > 2 * _NODE_BATCHES * size:
                break
        boxes = boxes.take(np.argsort(boxes.floor, kind="stable"))
        parts = np.array_split(np.arange(boxes.number), 1 + (boxes.number > _NODE_BATCHES * size))
        children = [self._node(node.box, boxes.take(part)) for part in parts if len(part)]
        if ended < np.inf:  # a child with no boxes keeps their bound
            children.append(Node(node.box, Bound(float(ended + self._noise), self._noise), boxes.take(slice(0))))
        if better is None and boxes.number and len(self.case.program.constraints):
            better = self.case.program.entries.rounded(boxes.lo[:, 0] / 2 + boxes.hi[:, 0] / 2)
        return Relaxed(NO_BOUND if children else NO_POINT, better, children)

    def _children(self, boxes: Boxes, cutter: Cutter) -> Boxes:
        """Few boxes are halved again and again, since a batch has a high fixed cost."""
        while True:
            count, boxes = boxes.number, cutter.halved(boxes)
            if boxes.number == count or 2 * boxes.number * self._costs.box > min(self._costs.batch, _BATCH_WORK):
                return boxes

    def _bounded(self, boxes: Boxes, cutter: Cutter, incumbent: Incumbent) -> tuple[Boxes, Floats]:
        incumbent.spend(self._costs.batch + boxes.number * self._costs.box)
        boxes, places = self._pruner(boxes, incumbent)
        boxes = cutter.inward(boxes)
        alive = (boxes.floor < incumbent.cutoff) & (boxes.lo <= boxes.hi).all(axis=0)
        return boxes.take(alive), np.clip(places, boxes.lo, boxes.hi)[:, alive]

    def _tried(self, boxes: Boxes, places: Floats, incumbent: Incumbent) -> tuple[Boxes, Floats | None]:
        """Offers the boxes that are single points. Returns the others, and a point of one if it beats the cutoff."""
        if not boxes.number:
            return boxes, None
        program, is_point = self.case.program, (boxes.lo == boxes.hi).all(axis=0)
        points = program.entries.rounded(onto_jumps(places, self._jumps), np.arange(len(places))[:, None])
        values, feasible = program.objective.total.at(points), self._are_feasible(points)
        order = np.flatnonzero(feasible)[np.argsort(values[feasible], kind="stable")]
        for k in order[is_point[order]]:
            if values[k] >= incumbent.cutoff and incumbent.best is not None:
                break
            incumbent.offer(points[:, k])
        good = order[~is_point[order] & (values[order] < incumbent.cutoff) & (not incumbent.wants_all)]
        return boxes.take(~is_point), points[:, good[0]] if len(good) else None

    def _are_feasible(self, points: Floats) -> Bools:
        constraints = self.case.program.constraints
        if not len(constraints):
            return np.ones(points.shape[1], bool)
        return ~np.asarray(constraints.violations(points).any(axis=0))

    def _node(self, box: Box, boxes: Boxes) -> Node:
        hull = box.within(boxes.lo.min(axis=1), boxes.hi.max(axis=1))
        return Node(hull, Bound(float(boxes.floor[0])), boxes, boxes.nbytes)

    @property
    def _noise(self) -> float:
        """What halving cannot win back. Without real entries it can, since boxes end as points."""
        search = self.case.search
        if not self.case.program.entries.continuous.any():
            return 0.0
        return _ROUND_OFFS * search.round_off + _LEAST_NOISE * min(search.precision.least_detail, 1.0)

    @cached_property
    def _circuits(self) -> tuple[Circuit, Circuit]:
        return self.case.program.objective.total.pruned.circuit, self.case.program.constraints.circuit

    @cached_property
    def _is_blind(self) -> bool:
        """Whether a term of the objective is a black box, which leaves it without a bound on any box."""
        total = self.case.program.objective.total.pruned
        return any(layer.gate.is_black_box for layer, _ in total.circuit.by_layer(total.features))

    @cached_property
    def _followed(self) -> Ints:
        moving = np.flatnonzero(self.case.program.entries.grid.sizes > 1)
        affordable = len(moving) <= _MOST_FOLLOWED and self._costs_with(len(moving)).box <= _MOST_BOX_WORK
        return moving if affordable else moving[:0]

    @cached_property
    def _costs(self) -> _Costs:
        return self._costs_with(len(self._followed))

    def _costs_with(self, followed: int) -> _Costs:
        constraints, layers = self.case.program.constraints, [k for c in self._circuits for k in c.layers]
        rows = sum(c.size for c in self._circuits) + sum(len(k.args) for k in layers) + 3 * len(constraints)
        stored = sum(k.args.matrix.nnz for k in layers) + constraints.rows.matrix.nnz
        cells = sum(len(k.gate.cells) for k in layers if isinstance(k.gate, Table))  # each range of them is scanned
        calls = sum(k.gate.call_cost * k.count for k in layers)
        box = rows * (_ROW_WORK + _TILT_WORK * followed) + stored * (_TILT_WORK + followed / 2) + cells / 4 + calls
        return _Costs(_LAYER_WORK * (len(layers) + 2 + 2 * bool(len(constraints))), box)

    @cached_property
    def _pruner(self) -> Pruner:
        return Pruner(self.case.program, self._followed)

    @cached_property
    def _jumps(self) -> Floats:
        return jumps_of(self.case.program)
