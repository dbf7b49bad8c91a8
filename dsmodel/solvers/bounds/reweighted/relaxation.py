"""Tree-reweighted messages as a first bound. The labels that they favour are proposed to expansion moves."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

import numpy as np

from dsmodel.core.arrays import Bools, Ints
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.slices import Threads
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.bounds.reweighted.messages import Messages
from dsmodel.solvers.claims import NO_BOUND
from dsmodel.solvers.discrete.fusion import expand, fuse
from dsmodel.solvers.neighbourhoods.patches import has_patches

_ROUND = 4  # passes between two looks at the labels, which cost about as much
_STALLED = 0.2  # of the gap: two rounds in a row that close less are the last
_NEGLIGIBLE = 3e-5  # of the value: so small a gap is left,
_CLOSING = 1 / 4  # unless a round has cut it to this share, which promises a proof
# A label is proposed if its belief is within this share of the range of the entry's tables; more after a slow round.
_LEEWAY, _LAST_LEEWAY = 0.15, 0.35
_BYTES_PER_EDGE, _BYTES_PER_LABEL, _BYTES_PER_CELL = 300, 16, 50


class Reweighted(Relaxation):
    name = "tree-reweighted messages"

    def applies(self) -> bool:
        return not self.case.search.overtime and self.fits()  # with more time, the tree's messages go further

    def fits(self) -> bool:
        case = self.case
        if not (case.is_listed and has_patches(case.state)) or len(case.program.objective.coupled.higher):
            return False
        function = case.state.function
        pairwise, width = function.pairwise, function.grid.width
        domains = len(np.unique(function.grid.signature)) if pairwise.product_count and width > 2 else 1
        cells = sum(batch.values.size for batch in pairwise.tables) + min(pairwise.product_count, domains**2) * width**2
        needed = pairwise.edge_count * (_BYTES_PER_EDGE + _BYTES_PER_LABEL * width) + _BYTES_PER_CELL * cells
        return _BYTES_PER_CELL * cells <= case.patience and fits(needed)

    def _messages(self, threads: Threads, node: Node | None = None) -> Messages | None:
        field = Tabulation(self.case.program).field()
        slots = field.slot_ptr[-1]
        if node is not None:
            own = np.where(node.box.allowed, field.cells[:slots], np.inf)
            floor = np.append(np.minimum.reduceat(own, field.slot_ptr[:-1]), field.floor[field.scopes.n :])
            field = replace(field, cells=np.append(own, field.cells[slots:]), floor=floor)
        is_finite = np.isfinite(field.floor).all() and np.isfinite(field.cells[slots:]).all() and field.noise < np.inf
        return Messages(field, threads, self.case.search.spend) if is_finite and len(field.cells) > slots else None

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        if (messages := self._messages(Threads(1, incumbent.spend), node)) is None:
            return Relaxed(NO_BOUND)
        bound, found = messages.ascend(_ROUND, 0.0)
        return Relaxed(bound, self.case.state.grid.at(found.labels))

    def tighten(self, work: float) -> None:
        """On labels this is the main search too, so it may take all the work and not just a bound's share."""
        case, search = self.case, self.case.search
        with closing(Threads(search.options.threads, search.spend)) as threads:
            if (messages := self._messages(threads)) is not None:
                self._alternate(messages, search.work + (case.work if case.state.grid.width > 2 else work))
        case.adopt_best()

    def _alternate(self, messages: Messages, end: float) -> None:
        search, state = self.case.search, self.case.state
        has_labels, gap, x = state.grid.width > 2, np.inf, None
        is_slow = False
        while search.work <= end or x is None:
            bound, found = messages.ascend(_ROUND, _LAST_LEEWAY if is_slow else _LEEWAY)
            search.raise_bound(bound)
            with search.stage("expansion moves"):
                x = self._improved(state.best if x is None and not has_labels else x, *found)
                search.offer(state.grid.at(x))
            gap, before, was_slow = search.value - search.bound.floor, gap, is_slow
            is_tiny = search.is_within(_NEGLIGIBLE)
            is_slow = not gap < (_CLOSING if is_tiny else 1 - _STALLED) * before
            if is_slow and (was_slow or is_tiny or not has_labels):
                return

    def _improved(self, x: Ints | None, labels: Ints, plausible: Bools) -> Ints:
        state = self.case.state
        x = labels if x is None else fuse(state.function, x, labels, state.random)
        return expand(state.function, x, state.random, plausible) if state.grid.width > 2 else x
