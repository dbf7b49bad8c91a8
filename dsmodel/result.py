"""What a solve returns, and what a callback sees."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsmodel.conflict import Conflict
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.number_like import NumberLike
from dsmodel.language.evaluation import as_output, evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.labels import labels_for
from dsmodel.solvers.outcome import Record

Point = Mapping[Expression, Floats | None]  # variables, and the parameters' values at the time


def _value_of(expr: Any, point: Point) -> Any:
    if not isinstance(expr, Expression):
        raise ModelTypeError(f"a result is indexed by a variable or an expression, as in result[x], not by {expr!r}")
    for variable in expr.variables():
        if variable not in point:
            raise ModelError(f"the variable {variable.name} is not in this problem: index by one that is")
    if any(point[variable] is None for variable in expr.variables()):
        return None
    return as_output(expr, evaluate([expr], point)[0])


def _relative_gap(value: float | None, bound: float | None) -> float | None:
    if value is None or bound is None:
        return None
    return 0.0 if value == bound else abs(value - bound) / abs(value) if value else math.inf


@dataclass(frozen=True, eq=False)
class Progress:
    """A new best point, as a callback sees it: `.value`, `.bound`, `.relative_gap`, `.stage`, `.seconds` and
    `progress[x]`.

    >>> x = ds.Variable(3, domain=[0, 1, 2])
    >>> seen = []
    >>> _ = ds.Minimize(ds.sum_squares(x - 1)).solve(callback=lambda progress: seen.append(progress[x]))
    >>> seen[-1]
    array([1., 1., 1.])
    """

    stage: str
    value: float
    seconds: float
    _point: Point = field(repr=False)
    bound: float | None = None

    @property
    def relative_gap(self) -> float | None:
        return _relative_gap(self.value, self.bound)

    def __getitem__(self, expr: Expression) -> Any:
        return _value_of(expr, self._point)


@dataclass(frozen=True, eq=False, repr=False)
class Result(NumberLike):
    """The answer of one solve. It keeps its own values, whatever is solved later.

    `result[x]` is the value of a variable, or of any expression. `value` is the objective there, `bound` a value
    that no feasible point beats (or None), and `history` has a record (stage, value, seconds) of each new best.
    `bound_history` has such records of the bound. If the model is infeasible, `conflict` lists constraints to blame.

    >>> x = ds.Variable(3, domain=[0, 1, 2], name="x")
    >>> result = ds.Minimize(ds.sum_squares(x - [0.2, 1.1, 5])).solve()
    >>> result[x], result.status, round(result.value, 2), result.gap
    (array([0., 1., 2.]), 'optimal', 9.05, 0.0)
    """

    status: str
    value: float | None
    bound: float | None
    history: tuple[Record, ...]
    stats: dict[str, Any]
    _point: Point
    _roots: Sequence[Expression]
    bound_history: tuple[Record, ...] = ()
    _runners_up: tuple[Result, ...] = ()
    conflict: Conflict | None = None

    @property
    def gap(self) -> float | None:
        """The distance from the value to the bound, in the objective's own units; None without a bound."""
        return None if self.value is None or self.bound is None else abs(self.value - self.bound)

    @property
    def relative_gap(self) -> float | None:
        """`gap / abs(value)`; 0 with a proof, and None without a bound."""
        return 0.0 if self.status == "optimal" else _relative_gap(self.value, self.bound)

    @property
    def pool(self) -> list[Result]:
        """With `solve(solutions=k)`, up to k results, best first. The first is this one."""
        return [] if self.value is None else [self, *self._runners_up]

    def __getitem__(self, expr: Expression) -> Any:
        return _value_of(expr, self._point)

    def __float__(self) -> float:
        if self.value is None:
            raise ModelError(f"the result has no value, since its status is {self.status!r}: check .status first")
        return self.value

    def to_series(self, variable: Expression) -> Any:
        """A variable's values as a pandas Series, with the labels of the data that it meets in the model."""
        import pandas as pd

        values = self[variable]
        if values is None:
            raise ModelError(f"the result has no values, since its status is {self.status!r}: check .status first")
        shape = variable.shape or (1,)
        labels = variable.labels or labels_for(variable, self._roots) or (None,) * len(shape)
        axes = [pd.RangeIndex(size) if axis is None else axis for size, axis in zip(shape, labels)]
        axes = [axis if isinstance(axis, pd.Index) else pd.Index(axis, tupleize_cols=False) for axis in axes]
        index = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
        return pd.Series(np.ravel(values), index, name=getattr(variable, "name", None))

    def _summary(self) -> dict[str, str]:
        numbers = {"value": self.value, "bound": self.bound}
        shown = {name: f"{number:.10g}" for name, number in numbers.items() if number is not None}
        if self.relative_gap is not None:
            shown["relative_gap"] = f"{self.relative_gap:.3g}"
        return {"status": repr(self.status)} | shown | {"seconds": f"{self.stats['seconds']:.3g}"}

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{name}={text}' for name, text in self._summary().items())})"

    def __str__(self) -> str:
        return repr(self) if self.conflict is None else f"{self!r}\n{self.conflict}"

    def _repr_html_(self) -> str:
        rows = list(self._summary().items())
        rows += [] if self.conflict is None else [("conflict", str(self.conflict))]
        for leaf, value in self._point.items():
            if value is not None:
                shown = np.asarray(as_output(leaf, value))
                rows.append((str(leaf), np.array2string(shown, precision=6, threshold=30)))
        cells = "".join(
            f'<tr><th style="text-align:left">{html.escape(name).replace("$", "<span>$</span>")}</th>'
            f'<td style="text-align:left"><code>{html.escape(text)}</code></td></tr>'
            for name, text in rows
        )
        return f"<table>{cells}</table>"
