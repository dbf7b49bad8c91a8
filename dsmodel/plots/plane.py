"""The points where two entries vary and all the others are held."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.plots.canvas import as_text
from dsmodel.plots.points import entry_of, point_of, values_at

MOST_VALUES, _FEWEST_VALUES = 41, 5  # along a side; odd, so that a sampled range shows its middle
_WORK, _WORK_PER_NODE = 5e8, 2000  # for one table, and a node's overhead, in numbers read


@dataclass(frozen=True, eq=False)
class Side:
    """One entry, the values of it that are drawn, and how many it has (inf on an interval)."""

    entry: int
    name: str
    values: Floats
    count: float
    is_unbounded: bool = False

    @staticmethod
    def of(layout: Layout, entry: int, most: int = MOST_VALUES) -> Side:
        entries = layout.entries
        count = _value_count(entries, entry)
        fractions = np.linspace(0, 1, int(min(count, most)))
        values = np.unique(entries.spread(fractions, np.full(len(fractions), entry)))
        return Side(entry, layout.name(entry), values, count, bool(entries.unbounded[entry]))

    @property
    def is_complete(self) -> bool:
        return len(self.values) == self.count

    @property
    def label(self) -> str:
        if self.is_complete:
            return as_text(self.name)
        whole = "points of an interval" if self.count == np.inf else f"of {self.count:,.0f} values"
        whole = "points of an unbounded domain" if self.is_unbounded else whole
        return f"{as_text(self.name)} ({len(self.values)} {whole})"


@dataclass(frozen=True, eq=False)
class Plane:
    expr: Expression
    layout: Layout
    held: Floats
    across: Side
    up: Side

    @staticmethod
    def of(expr: Any, first: Any, second: Any, at: Any, picture: str) -> Plane:
        expr = as_scalar(expr, f"the expression in {picture}")
        compiler = Compiler(expr)
        layout = compiler.layout
        if layout.entries.n < 2:
            raise ModelError(f"{picture} draws two entries, but {expr} has fewer: add a second entry")
        if first is None and second is None and layout.entries.n == 2:
            pair = [0, 1]
        elif first is None or second is None:
            raise ModelError(
                f"{picture} draws two of the expression's {layout.entries.n:,} entries: name both, as in "
                f"{picture}(expr, {layout.name(0)}, {layout.name(1)})"
            )
        else:
            pair = [entry_of(layout, first), entry_of(layout, second)]
        if pair[0] == pair[1]:
            raise ModelError(f"both entries are {layout.name(pair[0])}: give two different ones")
        held, most = point_of(layout, at, "at"), _affordable_values(expr)
        sides = [Side.of(layout, entry, most) for entry in pair]
        for side in sides:
            if side.count == 1:
                raise ModelError(f"{side.name} has only one value: give an entry that has two or more")
        with np.errstate(all="ignore"):
            compiler.program()  # its errors name what is undefined, and where
        return Plane(expr, layout, held, *sides)

    def table(self, expr: Expression) -> Floats:
        """The expression's values: a row for each value of `across`, a column for each of `up`."""
        pairs = product(self.across.values, self.up.values)
        values = values_at(expr, self.layout, map(self._point, pairs))
        return values.reshape(len(self.across.values), len(self.up.values))

    def _point(self, pair: tuple[float, float]) -> Floats:
        point = self.held.copy()
        point[[self.across.entry, self.up.entry]] = pair
        return point

    @property
    def note(self) -> str:
        """A title's last line, which keeps a slice from passing for the whole function."""
        return "\nother entries held fixed" if len(self.held) > 2 else ""


def _value_count(entries: Entries, entry: int) -> float:
    if entries.listed[entry]:
        return int(entries.grid.sizes[entry])
    return np.inf if entries.continuous[entry] else float(entries.hi[entry] - entries.lo[entry] + 1)


def _affordable_values(expr: Expression) -> int:
    """Each cell evaluates the whole formula, so a large model gets fewer cells."""
    sizes = (getattr(getattr(node, "data", node), "size", 1) for node in in_order([expr]))
    work = sum(size + _WORK_PER_NODE for size in sizes)
    return min(max(math.isqrt(int(_WORK / work)), _FEWEST_VALUES), MOST_VALUES)
