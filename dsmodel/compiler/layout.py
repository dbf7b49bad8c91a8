"""Numbering the scalar entries of a model's variables."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.language.leaves import Variable


class Layout:
    """Entries run through the variables in order, each row-major."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        self.entries = Entries.joined([variable.entries for variable in variables])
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

    def unpack(self, point: Floats) -> dict[Variable, Floats]:
        return {variable: point[self.span(variable)].reshape(variable.shape).copy() for variable in self.variables}

    def locate(self, entry: int) -> tuple[Variable, int]:
        place = bisect.bisect_right(self._starts, entry) - 1
        return self.variables[place], entry - self._starts[place]

    def name(self, entry: int) -> str:
        variable, position = self.locate(entry)
        index = variable.entry_name(position).removeprefix(variable.name)
        return variable.name + self._marks[self._place[variable]] + index
