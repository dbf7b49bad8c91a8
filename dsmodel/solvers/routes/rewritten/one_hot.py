"""Models with one-hot rows: each row becomes one entry with labels, and that program is solved from the top."""

from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.reduce.one_hot.labelled import Labelled
from dsmodel.solvers.relay import Relay
from dsmodel.solvers.routes.route import Route

_FEW = 1 / 4  # of the entries and of the equalities: labels for fewer, as in a flow, only hide the linear rows


class _LabelRelay(Relay):
    def __init__(self, case: Case, labelled: Labelled) -> None:
        super().__init__(case, labelled, labelled.shift, labelled.error)
        self._labelled = labelled

    def note_violations(self, violations: Floats | None) -> None:
        if violations is not None:
            rows = np.sort(self._labelled.choices.rows)
            super().note_violations(np.insert(violations, rows - np.arange(len(rows)), 0.0))


class OneHot(Route):
    """If round-off keeps its proof from carrying over, the next routes follow it."""

    outlook = None

    @cached_property
    def _labelled(self) -> Labelled | None:
        return Labelled.of(self.program)

    def applies(self) -> bool:
        if not self._is_its_turn or self._labelled is None:
            return False
        choices, equalities = self._labelled.choices, self.program.constraints.equal.sum()
        return len(choices.members) >= _FEW * self.program.entries.n or len(choices.rows) >= _FEW * equalities

    @property
    def _is_its_turn(self) -> bool:
        return self.options.method in ("auto", "exact") and len(self.program.objective.joint) > 0

    def describe(self) -> str:
        assert self._labelled is not None
        count = len(self._labelled.choices.rows)
        return f"treat {'the' if count == 1 else f'each of the {count:,}'} one-hot row{'s' * (count > 1)} as one entry"

    def preview(self) -> Case | None:
        assert self._labelled is not None
        return self.case.of(self._labelled.program)

    def run(self) -> None:
        labelled = self._labelled
        assert labelled is not None
        with self.search.stage("presolve"):
            program = labelled.program
        found = _LabelRelay(self.case, labelled).solve(program, "presolve")
        if found.status == "infeasible" and self.search.best is None:
            self.search.raise_bound(NO_POINT)
        self.is_last = not found.claim.is_proof or labelled.error == np.inf


class LinearOneHot(OneHot):
    """HiGHS makes more of the rows as they are written, so it has them first."""

    @property
    def _is_its_turn(self) -> bool:
        return self.options.method == "auto" and not len(self.program.objective.joint)
