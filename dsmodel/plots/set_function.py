"""An expression whose entries have two values each, as a function of the set of those at the higher one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression
from dsmodel.plots.points import values_at


@dataclass(frozen=True, eq=False)
class SetFunction:
    expr: Expression
    layout: Layout
    picture: str

    @staticmethod
    def of(expr: Any, picture: str) -> SetFunction:
        expr = as_scalar(expr, f"the expression in {picture}")
        layout = Compiler(expr).layout
        entries = layout.entries
        if not entries.n:
            raise ModelError(f"{picture} draws a set function, but {expr} has no entries: give one with a variable")
        is_pair = entries.listed & (entries.grid.sizes == 2)
        if not is_pair.all():
            raise ModelError(
                f"{picture} draws a set function, but {layout.name(int(np.argmin(is_pair)))} does not have just two "
                "values: declare it with boolean=True"
            )
        return SetFunction(expr, layout, picture)

    @property
    def size(self) -> int:
        return self.layout.entries.n

    def values(self, sets: Iterable[Sequence[int]]) -> Floats:
        values = values_at(self.expr, self.layout, map(self._point, sets))
        if not np.isfinite(values).all():
            raise ModelError(
                f"{self.picture} needs finite values, the empty set's included, but {self.expr} is "
                f"{values[~np.isfinite(values)][0]} on some set: give it a finite value there"
            )
        return values

    def _point(self, chosen: Sequence[int]) -> Floats:
        entries, places = self.layout.entries, list(chosen)
        point = entries.lo.copy()
        point[places] = entries.hi[places]
        return point
