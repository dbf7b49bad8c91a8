"""Models that are convex once their switches are set: a search over the switches, and a tree or HiGHS for the proof."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from dsmodel.core.errors import LimitError
from dsmodel.solvers import effort
from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.range_moves import SMALL_SIZE
from dsmodel.solvers.routes.exact import Exact
from dsmodel.solvers.routes.outlook import outlook_of
from dsmodel.solvers.routes.parts import IndependentParts
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.switches.linear import LinearSwitches
from dsmodel.solvers.switches.search import Crowded, Endless
from dsmodel.solvers.switches.suitability import needs_no_help

_FIRST_PROOF_WORK = 2e7  # for the tree, after the first descent: its answer is often the best, and quickly proved
_RETURNS = 3  # restarts that come back to the best point, after which more are unlikely to gain
_MOST_RESTARTS = 30  # in a row that gain nothing
_CONSTRAINED_WORK = 8e8  # the least for a search whose refits have constraints, since each costs far more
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
            return f"the problem is convex{' on each piece of the domains' * bool(model and model.gaps.shape[1])}: Newton's method"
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
        if self.is_last and case.size <= SMALL_SIZE:
            case.certify()

    @cached_property
    def has_linear_form(self) -> bool:
        switches = self.case.switch_search
        with suppress(LimitError):
            if switches.model.is_linear:
                self.case.linear.adopt(LinearSwitches(switches.space))
                return True
        return False

    def _ask_highs(self) -> None:
        if self.has_linear_form and self.search.overtime:
            self.case.linear.prove(_HIGHS_SHARE * self.search.seconds_left)
        elif self.has_linear_form:
            nodes = min(_HIGHS_CELLS / (1 + len(self.case.switch_search.space.row)), _MOST_NODES)
            self.case.linear.try_nodes(1 + int(self.options.effort * nodes))

    def _search(self) -> None:
        case, search, switches = self.case, self.search, self.case.switch_search
        model, work = switches.model, case.work
        if not (model.is_plain or search.overtime):
            work = max(work, self.options.effort * _CONSTRAINED_WORK)
        end, prover = search.work + work, Prover.of(case)
        switches.begin(case.best_or_start, min(work / 2, effort.MOST_WORK))
        prover.explore(_FIRST_PROOF_WORK * self.options.effort)
        if prover.relaxation is None or not search.bound.floor > -np.inf:
            raise_bounds(case)
        if search.overtime:
            self._ask_highs()
        idle = returns = 0
        is_endless = search.overtime and needs_no_help(model)
        while model.count and (
            is_endless or (search.work - prover.work < end and not self._has_settled(idle, returns))
        ):
            if search.overtime or not self.has_linear_form:
                prover.keep_pace()
            before = search.value
            has_returned = switches.restart(min(work / 4, effort.MOST_WORK / 8))
            idle, returns = (0, 0) if search.value < before - search.tol else (idle + 1, returns + has_returned)
        self._ask_highs()
        prover.finish()

    def _has_settled(self, idle: int, returns: int) -> bool:
        return returns >= _RETURNS * self.options.effort - 0.5 or idle >= _MOST_RESTARTS * self.options.effort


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
        if default.is_last and (prover := Prover.of(self.case)).relaxation is not None:
            with suppress(Crowded, Endless):
                self._close_gap(prover)
                self.is_last = True

    def _search(self, work: float = 0.0, first: bool = False) -> None:
        self.case.switch_search.restart(work)
