"""Models that are convex once their switches are set: a search over the switches, and a tree or HiGHS for the proof."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.errors import LimitError
from dsmodel.core.span import Span
from dsmodel.solvers import effort
from dsmodel.solvers.bounds.switches.perspective import Perspective
from dsmodel.solvers.bounds.table import raise_bounds, tree_relaxation
from dsmodel.solvers.claims import CONVEX_TOL, Bound
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.range_moves import SMALL_SIZE
from dsmodel.solvers.routes.exact import Exact
from dsmodel.solvers.routes.outlook import outlook_of
from dsmodel.solvers.routes.parts import IndependentParts
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.switches.linear import LinearSwitches
from dsmodel.solvers.switches.reading.recognition import switch_model
from dsmodel.solvers.switches.search import Crowded, Endless
from dsmodel.solvers.switches.suitability import needs_no_help
from dsmodel.solvers.switches.workspace import Workspace
from dsmodel.solvers.unbounded.enclosure import proved_box
from dsmodel.solvers.unbounded.minorants import least_of

_FIRST_PROOF_WORK = 2e7  # for the tree, after the first descent: its answer is often the best, and quickly proved
_RETURNS, _CONFIRMING_WORK = 10, 5e7  # the search ends once this many restarts, or this much work, came back
_MOST_RESTARTS = 40  # in a row that gain nothing
_WARM_SHARE = 1 / 4  # of a path's work at one value, after which no restart begins: its neighbours' fits serve as such
_COSTLY_WORK = 8e8  # the least for a search whose refits take many steps
_FEW_COEFFICIENTS, _MANY_COEFFICIENTS = 1500, 50_000  # HiGHS gets any form up to the first size
_NEAR = 0.3  # and those up to the second, if the gap is within this share
_HIGHS_CELLS, _MOST_NODES = 1e6, 1000  # its nodes are limited to these, and to the first over the form's coefficients
_HIGHS_SHARE = 1 / 2  # of the time that a limit leaves


class PartsWithSwitches(IndependentParts):
    def applies(self) -> bool:
        return self.case.switch_model is not None and self._parts.count > 1


class Switches(Route):
    """Where its search does not cover the whole model, the general routes follow it."""

    is_last = False

    def applies(self) -> bool:
        return self.options.method == "auto" and self.case.switch_model is not None

    @property
    def outlook(self) -> str | None:  # type: ignore[override]
        model = self.case.switch_model
        assert model is not None
        if not needs_no_help(model):
            return None
        if model.is_linear and not (model.entries.unbounded.any() or model.gaps.shape[1]):
            return "Expect a bound from HiGHS, and a proof if its branching soon closes the gap."
        return outlook_of(self.case) if model.count or model.gaps.shape[1] else PROOF

    def describe(self) -> str:
        model = self.case.switch_model
        if model is None or not model.count:
            where = " on each piece of the domains" if model and model.gaps.shape[1] else ""
            return f"the problem is convex{where}: Newton's method"
        switches = "its switch is" if model.count == 1 else f"its {model.count:,} switches are"
        return f"the problem is convex once {switches} set: turn them on and off, refitting the real entries each time"

    def run(self) -> None:
        case, search = self.case, self.search
        switches, model = case.switch_search, case.switch_search.model
        search.precision.share = CONVEX_TOL
        try:
            self._search()
        except Crowded:
            self._ask_highs()
            return
        except Endless:
            return
        if switches.refused is not None and switches.refused[0] < search.value:
            case.bounded().moves.polish(switches.refused[1])
        self.is_last = needs_no_help(model) and (search.best is not None or switches.refused is None)
        self.is_last &= not switches.may_be_endless
        if self.is_last and case.size <= SMALL_SIZE:
            case.certify()

    @cached_property
    def has_linear_form(self) -> bool:
        """A switched entry with no bounds takes its big-M from a box that holds every better point."""
        space = self.case.switch_search.space
        if not space.model.is_linear:
            return False
        if self._adopts(space):
            return True
        is_wanted = len(space.row) <= _MANY_COEFFICIENTS or self.search.overtime or self.options.method == "exact"
        model = switch_model(self._boxed) if is_wanted and self._boxed is not None else None
        return model is not None and self._adopts(Workspace(model, self.search.spend))

    def _adopts(self, space: Workspace) -> bool:
        with suppress(LimitError):
            self.case.linear.adopt(LinearSwitches(space))
            return True
        return False

    @cached_property
    def _boxed(self) -> Program | None:
        search, program = self.search, self.program
        if search.best is None or not program.entries.unbounded.any():
            return None
        box = proved_box(program, search.best, search.value)
        return None if box is None else Program(program.objective.on(box), program.constraints)

    def _ask_highs(self) -> None:
        """By default only where it is quick, or likely to gain: its first node alone can take many seconds."""
        search, size = self.search, len(self.case.switch_search.space.row)
        is_near = not search.value - search.bound.floor > _NEAR * abs(search.value) or not search.bound.floor > -np.inf
        if self.has_linear_form and search.overtime:
            self.case.linear.prove(_HIGHS_SHARE * search.seconds_left)
        elif self.has_linear_form and (size <= _FEW_COEFFICIENTS or (is_near and size <= _MANY_COEFFICIENTS)):
            self.case.linear.try_nodes(1 + int(self.options.effort * min(_HIGHS_CELLS / (1 + size), _MOST_NODES)))

    def _search(self) -> None:
        case, search, switches, share = self.case, self.search, self.case.switch_search, self.options.effort
        model, work = switches.model, case.work
        if not ((model.is_plain and model.is_quadratic) or search.overtime):
            work = max(work, share * _COSTLY_WORK)
        end = search.work + work * (1.0 if share >= 1 else _WARM_SHARE)
        switches.begin(case.best_or_start, min(work / 2, effort.MOST_WORK))
        prover = self.prover
        prover.explore(_FIRST_PROOF_WORK * share)
        if not search.bound.floor > -np.inf:
            raise_bounds(case)
        if model.entries.unbounded.any():
            search.raise_bound(Bound(least_of(self.program.objective.total, Span(model.entries.lo, model.entries.hi))))
        if search.overtime:
            self._ask_highs()
        idle, confirming, is_endless = 0, 0.0, search.overtime and needs_no_help(model)
        while model.count and (is_endless or search.work - prover.work < end):
            if (idle >= _MOST_RESTARTS * share or confirming >= share) and not is_endless:
                break
            if search.overtime or not self.has_linear_form:
                prover.keep_pace()
            before, began = search.value, search.work
            has_returned = switches.restart(min(work / 4, effort.MOST_WORK / 8))
            confirming += has_returned * max(
                1 / _RETURNS, (search.work - began) / _CONFIRMING_WORK * (not switches.is_cheap)
            )
            idle, confirming = (0, 0.0) if search.value < before - search.tol else (idle + 1, confirming)
        self._ask_highs()
        prover.finish()

    @cached_property
    def prover(self) -> Prover:
        """The bounds for plain counts need a box, so they get one that provably holds each point worth finding."""
        case, search, model = self.case, self.search, self.case.switch_search.model
        if search.overtime and search.prover is not None and search.prover.relaxation is not None:
            return search.prover
        is_counted = model.is_plain and model.is_pinned.sum() == model.count > 0 and model.entries.unbounded.any()
        if not is_counted or tree_relaxation(case) is None or self._boxed is None:
            return Prover.of(case)
        boxed = replace(case, program=self._boxed)
        boxed.switch_model, boxed.switch_search = model, case.switch_search
        # The relaxation of the switches needs no box, and workers would read other rows from one.
        return Prover.of(case if isinstance(tree_relaxation(boxed), Perspective) else boxed)


class ExactOnSwitches(Exact):
    is_last = False

    def applies(self) -> bool:
        return super().applies() and self.case.switch_model is not None

    def run(self) -> None:
        default = Switches(self.case)
        default.run()
        if default.has_linear_form:
            self.case.linear.prove(self._seconds_left)
            self._check_clock(0.9)
        if default.is_last and (prover := default.prover).relaxation is not None:
            with suppress(Crowded, Endless):
                self._close_gap(prover)
                self.is_last = True

    def _search(self, work: float = 0.0, first: bool = False) -> None:
        self.case.switch_search.restart(work)
