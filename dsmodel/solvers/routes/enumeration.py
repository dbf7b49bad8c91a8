"""Trying every point: of a tiny model, or of each small part of a large one."""

from functools import cached_property

import numpy as np

from dsmodel.solvers.case import Case
from dsmodel.solvers.exact.enumeration import enumerate_points, is_enumerable, without_small_parts
from dsmodel.solvers.reduce.reduction import Reduced
from dsmodel.solvers.routes.route import PROOF, Route


class Enumeration(Route):
    outlook = PROOF

    def applies(self) -> bool:
        return self.program.entries.grid.width == 1 or (not self.options.is_dca and is_enumerable(self.program, "auto"))

    def describe(self) -> str:
        count = int(np.prod(self.program.entries.grid.sizes))
        return f"try all {count:,} points" if count > 1 else "evaluate the one point that is left"

    def run(self) -> None:
        with self.search.stage("enumeration"):
            enumerate_points(self.search, self.program)


class SmallParts(Route):
    outlook = None

    @cached_property
    def _reduced(self) -> Reduced | None:
        with self.search.stage("presolve"):
            return without_small_parts(self.search, self.program)

    def applies(self) -> bool:
        return self.case.is_listed and self._reduced is not None

    def describe(self) -> str:
        return "try all the points of each small independent part"

    def run(self) -> None:
        """Finding the parts has solved them."""

    def narrowed(self) -> Case | None:
        return None if self._reduced is None else self.case.narrowed(self._reduced)
