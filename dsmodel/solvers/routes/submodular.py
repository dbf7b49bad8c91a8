"""Minimising outright a function that is submodular, perhaps with some entries reversed."""

from functools import cached_property

from dsmodel.lattice.cuts.gadgets import cut_form
from dsmodel.solvers.bounds.submodular import SubmodularMinimum
from dsmodel.solvers.discrete.submodular import cut_fits
from dsmodel.solvers.routes.route import PROOF, Route


class Submodular(Route):
    is_last = False

    def applies(self) -> bool:
        return SubmodularMinimum(self.case).applies()

    @cached_property
    def _is_cut(self) -> bool:
        function = self.case.oriented.function  # type: ignore[union-attr]
        return cut_fits(function) and (not len(function.higher) or cut_form(function) is not None)

    @property
    def outlook(self) -> str:  # type: ignore[override]
        return PROOF if self._is_cut else "Expect a proof, if its duality gap closes."

    def describe(self) -> str:
        reversed_, nodes = self.case.oriented.reverse.sum(), f"{self.case.folded.nodes.count:,} nodes"  # type: ignore[union-attr]
        method = "one exact min-cut on" if self._is_cut else "Frank-Wolfe on the continuous extension, of"
        return f"reverse {reversed_:,} entries, then " * bool(reversed_) + f"{method} {nodes}"

    def run(self) -> None:
        with self.search.stage("submodular minimisation"):
            SubmodularMinimum(self.case).tighten(self.case.work)
