"""Greedy selection: alone, or as all that a large selection needs."""

from dsmodel.core.errors import ModelError
from dsmodel.solvers.greedy.selection import Selection
from dsmodel.solvers.routes.route import Route


class GreedyAlone(Route):
    def applies(self) -> bool:
        return self.options.method == "greedy" and self.program.entries.grid.width > 1

    def describe(self) -> str:
        return "greedy alone"

    def run(self) -> None:
        if not self.case.is_listed:
            raise ModelError(
                'method="greedy" picks among listed values, but this model has real entries or a long range of '
                "integers: declare the variables with boolean=True or a short domain, or use the default method"
            )
        self.search.wanted_gap = None  # there is no search to cut short
        selection = Selection(self.case)
        with self.search.stage("greedy"):
            selection.run()
        selection.settle()
