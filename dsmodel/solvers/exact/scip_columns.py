"""The variables and constraints of a SCIP model, scaled so that its absolute tolerances mean little."""

from __future__ import annotations

from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.entries import Entries

_IGNORED, _LARGEST = 1e-8, 1e12  # SCIP drops smaller coefficients, and loses track of larger numbers
_INFINITE = 1e20  # to SCIP, which refuses such a coefficient
_SIZE_OF_A_ROW = 100.0  # a smaller one is scaled up to this
_WIDEST_ROW = 1e8  # its largest part over its smallest whole step, if SCIP's verdicts are to be believed


class BeyondScip(Exception):
    """The model holds a number that SCIP takes for infinite."""


def pyscipopt() -> ModuleType:
    try:
        import pyscipopt
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "method='scip' needs the scip extra (pyscipopt): run pip install \".[scip]\" in the dsmodel folder",
            name="pyscipopt",
        ) from error
    return pyscipopt


class Quantity(NamedTuple):
    """A polynomial in SCIP's variables, its range, and its value at the starting point."""

    formula: Any
    lo: float
    hi: float
    start: float

    @property
    def size(self) -> float:
        return max(-self.lo, self.hi)

    def scaled(self, factor: float) -> Quantity:
        lo, hi = sorted((factor * self.lo, factor * self.hi))
        return Quantity(factor * self.formula, lo, hi, factor * self.start)


class Columns:
    """`is_trusted` turns False once the model holds numbers that SCIP cannot resolve."""

    def __init__(self, entries: Entries, start: Floats) -> None:
        self.scip = pyscipopt()
        self.model, self.is_trusted = self.scip.Model(), True
        self.model.hideOutput()
        self.starts: list[tuple[Any, float]] = []
        self._entries, self._levels = entries, entries.grid.nearest(start)
        self._choices: dict[int, list[Any]] = {}
        self.entries = [self._entry(i, float(start[i])) for i in range(entries.n)]
        self.is_trusted &= bool(np.abs(entries.grid.values).max(initial=0) <= _LARGEST)

    def variable(self, lo: float, hi: float, start: float, kind: str = "C") -> Any:
        ends = (float(end) if abs(end) <= _LARGEST else None for end in (lo, hi))
        variable = self.model.addVar("", kind, *ends)
        self.starts.append((variable, float(np.clip(np.nan_to_num(start), -_LARGEST, _LARGEST))))
        return variable

    def binary(self, start: Any) -> Any:
        return self.variable(0, 1, float(start), "B")

    def real(self, lo: float, hi: float, start: float) -> Quantity:
        unit = float(min(max(-lo, hi), 1.0)) or 1.0
        variable = self.variable(lo / unit, hi / unit, start / unit)
        self.model.markDoNotAggrVar(variable)  # which would undo the scaling
        return Quantity(unit * variable, float(lo), float(hi), float(start))

    def total(self, weights: Iterable[float], formulas: Iterable[Any]) -> Any:
        return self.scip.quicksum(float(weight) * formula for weight, formula in zip(weights, formulas) if weight)

    def require(self, formula: Any, size: float = _SIZE_OF_A_ROW, below: bool = True, above: bool = False) -> None:
        """That the formula, whose parts are about that large, be at most 0, at least 0, or both."""
        formula = formula * (_SIZE_OF_A_ROW / size) if 0 < size < _SIZE_OF_A_ROW else formula
        self.check(formula)
        self.model.addCons(formula == 0 if below and above else formula <= 0 if below else formula >= 0)

    def require_unless(self, switch: Any, quantity: Quantity) -> None:
        """That the quantity be at most 0 unless the switch is on. The indicator stops the leaks of a big constant."""
        if quantity.hi <= 0:
            return
        scale = 1 / min(quantity.hi, 1.0)
        if quantity.hi * scale <= _WIDEST_ROW:
            self.require(quantity.formula - quantity.hi * switch, quantity.hi)
        self.check(formula := scale * quantity.formula)
        indicator = self.model.addConsIndicator(formula <= 0, switch, activeone=False)
        self.starts.append((self.model.getSlackVarIndicator(indicator), scale * max(quantity.start, 0.0)))

    def check(self, formula: Any) -> None:
        if not isinstance(formula, self.scip.Expr):
            return
        most, finest = 0.0, np.inf
        for term, weight in formula.terms.items():
            size = abs(weight)
            if not size < _INFINITE:
                raise BeyondScip
            if size > _LARGEST:
                self.is_trusted = False
            elif 0 < size < _IGNORED:
                reach = np.prod([max(-factor.getLbOriginal(), factor.getUbOriginal()) for factor in term])
                self.is_trusted &= bool(size * reach <= _IGNORED)
            elif size and len(term) == 1 and term[0].vtype() != "CONTINUOUS":
                most, finest = max(most, size), min(finest, size)
        self.is_trusted &= most <= _WIDEST_ROW * finest

    def choices(self, entry: int) -> list[Any]:
        """For each value of a listed entry, whether it is taken."""
        if entry not in self._choices:
            values = self._values(entry)
            chosen = self._new_choices(entry)
            rank = (self.entries[entry].formula - values[0]) * (1 / (values[1] - values[0]))
            self.require(self.total(range(len(values)), chosen) - rank, above=True)
        return self._choices[entry]

    def table(self, support: Ints, values: Floats) -> Any:
        """A column for each cell, adding up along each axis to that entry's choices. Infinite cells are ruled out."""
        allowed, chosen = np.isfinite(values), [self.choices(int(entry)) for entry in support]
        if len(support) == 1:
            for banned in np.flatnonzero(~allowed):
                self.require(chosen[0][banned])
            return self.total(np.where(allowed, values, 0.0), chosen[0])
        levels = np.argwhere(allowed)
        cells = np.empty(len(levels), object)
        for cell, taken in enumerate((levels == self._levels[support]).all(axis=1)):
            cells[cell] = self.variable(0, 1, taken)
        for axis, choices in zip(levels.T, chosen):
            for level, choice in enumerate(choices):
                self.require(self.scip.quicksum(iter(cells[axis == level])) - choice, above=True)
        return self.total(values[allowed], cells)

    def _values(self, entry: int) -> list[float]:
        grid = self._entries.grid
        return grid.values[grid.ptr[entry] : grid.ptr[entry + 1]].tolist()

    def _new_choices(self, entry: int) -> list[Any]:
        self._choices[entry] = [self.binary(k == self._levels[entry]) for k in range(len(self._values(entry)))]
        self.require(self.scip.quicksum(self._choices[entry]) - 1, above=True)
        return self._choices[entry]

    def _entry(self, entry: int, start: float) -> Quantity:
        values, level, one = self._values(entry), self._levels[entry], self.scip.Expr() + 1.0
        lo, hi, steps = values[0], values[-1], np.diff(values)
        if self._entries.continuous[entry]:
            return self.real(lo, hi, start)
        if lo == hi:
            formula, self._choices[entry] = lo * one, [one]
        elif self._entries.listed[entry] and len(values) == 2:
            upper = self.binary(level)
            formula, self._choices[entry] = lo + (hi - lo) * upper, [1 - upper, upper]
        elif not self._entries.listed[entry] or (self._entries.whole[entry] and (steps == 1).all()):
            formula = self.variable(lo, hi, start, "I")
        elif (steps == steps[0]).all():
            formula = lo + float(steps[0]) * self.variable(0, len(steps), level, "I")
        else:
            formula = self.total(values, self._new_choices(entry))
        return Quantity(formula, lo, hi, start)
