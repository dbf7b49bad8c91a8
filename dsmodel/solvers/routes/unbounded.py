"""Entries without bounds: searching a box of our own, which grows until the answer lies well inside it."""

from functools import cached_property

from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.unbounded.reach import Reach
from dsmodel.solvers.unbounded.relay import Relay


class Unbounded(Route):
    def applies(self) -> bool:
        return bool(self.program.entries.unbounded.any())

    def describe(self) -> str:
        return "search a box of our own, which grows while the answer is near its edge"

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self.program)

    def run(self) -> None:
        search, reach = self.search, self._reach
        while True:
            reach.cover(self.case.best_or_start)
            Relay(self.case, reach.box, False).run(self.options.method)
            pressed = self.program.entries.unbounded if search.best is None else reach.pressed(search.best)
            if not (pressed.any() and reach.grow(pressed)):
                return
