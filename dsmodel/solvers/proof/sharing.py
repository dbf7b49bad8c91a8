"""Lending a tree's nodes to workers. Each explores its batch for a while, and hands back what is still open."""

from __future__ import annotations

import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.options import Crew, Options
from dsmodel.solvers.proof.tree import Tree, lowest
from dsmodel.solvers.search import Search

_SHORTEST, _LONGEST, _GROWTH = 0.1, 1.0, 1 / 16  # a batch's seconds follow the time so far, which hides its overhead
_MOST_LENT = 2000  # nodes in a batch, since each is pickled both ways
_WAIT_SECONDS = 0.002  # between two looks at the workers, when all the nodes are with them
_FEWEST_OPEN = 4  # nodes for each worker, or else visits are cut short so that the tree branches
_SHORT_VISIT = 2e6

_kept = threading.local()  # in a worker: the relaxation of the last tree that it served


class Report(NamedTuple):
    nodes: list[Node]
    closed: Bound = NO_POINT
    points: tuple[Floats, ...] = ()
    visits: int = 0
    work: float = 0.0
    knows_program: bool = True


@dataclass(frozen=True)
class Batch:
    """A task for a worker. It carries the program only while the worker may lack it."""

    tree: str
    kind: type[Relaxation]
    program: Program | None
    options: Options
    nodes: list[Node]
    best: Floats | None
    margin: Bound | None
    seconds: float

    @np.errstate(all="ignore")
    def __call__(self) -> Report:
        if getattr(_kept, "tree", None) != self.tree:
            if self.program is None:
                return Report(self.nodes, knows_program=False)
            search = Search(self.program, self.options)
            search.precision.by_value = not self.program.entries.listed.all()
            _kept.tree, _kept.relaxation = (
                self.tree,
                self.kind(Case(search, self.program, self.program.entries.lo, None)),
            )
        search, tree = _kept.relaxation.case.search, Tree(_kept.relaxation, self.nodes)
        incumbent, end = Incumbent(search, self.margin), search.seconds + self.seconds
        if self.best is not None:
            search.offer(self.best)
        known = search.value
        while len(tree) and search.seconds < end:
            tree.visit(incumbent, np.inf, incumbent.offer)
        return Report(tree.nodes, tree.closed, (search.best,) * (search.value < known), tree.visits, tree.work)


class SharedTree(Tree):
    """The owner explores too, so a slow or lost worker costs only its own share."""

    def __init__(self, relaxation: Relaxation, nodes: list[Node], crew: Crew) -> None:
        self._lent: dict[Any, tuple[list[Node], Bound]] = {}  # by each batch's future
        super().__init__(relaxation, nodes)
        self._crew, self._workers, self._name = crew, crew.size, uuid.uuid4().hex
        self._search, self._strangers = relaxation.case.search, 0
        for _ in range(crew.size):  # an empty batch, so that no node waits while a worker starts
            self._lend([], None, send_program=True)

    def __len__(self) -> int:
        return super().__len__() + sum(len(nodes) for nodes, _ in self._lent.values())

    @property
    def bound(self) -> Bound:
        return lowest([super().bound, *(bound for _, bound in self._lent.values())])

    def visit(self, incumbent: Incumbent, work: float, improve: Any) -> None:
        self._collect(incumbent)
        while len(self._lent) < self._workers and super().__len__() > 1:
            self._deal(incumbent)
        if count := super().__len__():
            hungry = count < _FEWEST_OPEN * (self._workers + 1)
            super().visit(incumbent, min(work, _SHORT_VISIT) if hungry else work, improve)
        elif self._lent:
            time.sleep(_WAIT_SECONDS)
            incumbent.spend(0)

    def _deal(self, incumbent: Incumbent) -> None:
        """Every so many of the lowest nodes, so that all have some that matter."""
        hands = self._workers - len(self._lent) + 1
        nodes = [self.take() for _ in range(min(super().__len__(), hands * _MOST_LENT))]
        self.add(node for place, node in enumerate(nodes) if place % hands != 1)
        self._lend(nodes[1::hands], incumbent, send_program=self._strangers > 0)
        self._strangers = max(self._strangers - 1, 0)

    def _lend(self, nodes: list[Node], incumbent: Incumbent | None, send_program: bool) -> None:
        search = self._search
        seconds = min(np.clip(_GROWTH * search.seconds, _SHORTEST, _LONGEST), search.seconds_left)
        options = replace(search.options, time_limit=None, crew=None, should_stop=None, gap=None, start=None)
        best, margin = (None, None) if incumbent is None or search.best is None else (search.best, incumbent.margin)
        program = self.program if send_program else None
        batch = Batch(self._name, type(self.relaxation), program, options, nodes, best, margin, seconds)
        try:
            self._lent[self._crew.submit(batch)] = nodes, lowest([NO_POINT, *(node.bound for node in nodes)])
        except RuntimeError:  # a broken executor
            self._lose(nodes)

    def _collect(self, incumbent: Incumbent) -> None:
        for future in [future for future in self._lent if future.done()]:
            try:
                report = future.result()
            except (ModelError, KeyboardInterrupt):
                raise
            except BaseException:  # an error of the model's own comes again when these nodes are visited here
                self._lose(self._lent.pop(future)[0])
                continue
            for point in report.points:
                incumbent.offer(point)
            del self._lent[future]
            self.add(report.nodes)
            self.close(report.closed)
            self.visits += report.visits
            self._strangers += self._workers * (not report.knows_program)

    def _lose(self, nodes: list[Node]) -> None:
        self.add(nodes)
        self._workers -= 1
        self._search.notes["warning"] = (
            f"{self._crew.size - self._workers} of {self._crew.size} workers were lost, and the others took over "
            "their share of the tree. A worker that dies has often run out of memory: use fewer jobs, or set "
            "DSMODEL_MEMORY_LIMIT"
        )

    def recall(self) -> None:
        """At the end of a search: take the points of the batches that are done, and cancel the others."""
        for future in self._lent:
            with suppress(Exception):  # a lost worker, or the end of the search once more
                if not future.done():
                    future.cancel()
                elif points := future.result().points:
                    self._search.offer(points[0])
