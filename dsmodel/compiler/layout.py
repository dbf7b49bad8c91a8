"""Numbering the scalar entries of a model's variables."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid
from dsmodel.language.leaves import Variable

_FAR = 1e4  # times a domain's width: products with such an entry have lost four digits


def far_from_zero(entries: Entries) -> Bools:
    """For these entries, taking off a whole number beside the lowest value is exact."""
    lo, hi = entries.lo, entries.hi
    if max(lo.max(initial=0), -hi.min(initial=0)) < _FAR:
        return np.zeros(entries.n, dtype=bool)
    return (lo < hi) & ~entries.unbounded & (np.maximum(lo, -hi) >= _FAR * np.maximum(hi - lo, 1.0))


class Layout:
    """Entries run through the variables in order, each row-major.

    If `centred`, an entry far from 0 is measured from its `origin`, so that products with it keep their digits.
    """

    def __init__(self, variables: Sequence[Variable], centred: bool = False, moves_reals: bool = True) -> None:
        self.variables = list(variables)
        self.entries = entries = Entries.joined([variable.entries for variable in variables])
        self.origin: Floats | None = None
        if centred and (far := far_from_zero(entries) & (moves_reals | ~entries.continuous)).any():
            self.origin, grid = np.where(far, np.rint(entries.lo), 0.0), entries.grid
            gaps = None if entries.gaps is None else entries.gaps - self.origin[:, None, None]
            self.entries = replace(entries, grid=Grid(grid.values - self.origin[grid.entry], grid.ptr), gaps=gaps)
        self._starts = [0, *itertools.accumulate(variable.size for variable in variables)]
        self._place = {variable: place for place, variable in enumerate(variables)}
        # Entries need distinct names even where variables share one.
        seen: dict[str, int] = {}
        self._marks = []
        for variable in variables:
            seen[variable.name] = seen.get(variable.name, 0) + 1
            self._marks.append(f"#{seen[variable.name]}" if seen[variable.name] > 1 else "")

    def __contains__(self, variable: object) -> bool:
        return isinstance(variable, Variable) and variable in self._place

    def start(self, variable: Variable) -> int:
        return self._starts[self._place[variable]]

    def span(self, variable: Variable) -> slice:
        return slice(self.start(variable), self.start(variable) + variable.size)

    def origin_of(self, variable: Variable) -> Floats:
        return np.zeros(variable.size) if self.origin is None else self.origin[self.span(variable)]

    def unpack(self, point: Floats) -> dict[Variable, Floats]:
        point = point if self.origin is None else point + self.origin
        return {variable: point[self.span(variable)].reshape(variable.shape).copy() for variable in self.variables}

    def locate(self, entry: int) -> tuple[Variable, int]:
        place = bisect.bisect_right(self._starts, entry) - 1
        return self.variables[place], entry - self._starts[place]

    def name(self, entry: int) -> str:
        variable, position = self.locate(entry)
        index = variable.entry_name(position).removeprefix(variable.name)
        return variable.name + self._marks[self._place[variable]] + index

    def decoded(self, point: Floats) -> dict[Variable, Any]:
        """As `unpack`, with labels in place of their codes."""
        return {
            v: codes if v.categories is None else v.categories.decoded(codes) for v, codes in self.unpack(point).items()
        }

    def shown(self, entry: int, value: float) -> str:
        """One of the entry's values, for a report."""
        categories = self.locate(entry)[0].categories
        return f"{value:.6g}" if categories is None else repr(categories.decoded(value))
