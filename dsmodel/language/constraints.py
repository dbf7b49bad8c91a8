"""Constraints, as written with <=, >= and ==."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dsmodel.core.errors import ModelTypeError
from dsmodel.language.expression import Expression
from dsmodel.language.latex import LatexPrinter
from dsmodel.language.leaves import as_expression
from dsmodel.language.printing import Printer
from dsmodel.language.suggestions import missing_member


class Constraint:
    """An elementwise comparison of two expressions. `expr` must be <= 0, or == 0 for an equality.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> limit = ds.sum(x) <= 1
    >>> x.value = [1, 1, 1]
    >>> print(limit, limit.violation())
    sum(x) <= 1 2.0
    """

    def __init__(self, left: Any, sense: str, right: Any) -> None:
        self.left: Expression = as_expression(left, f"the left side of {sense}")
        self.right: Expression = as_expression(right, f"the right side of {sense}")
        self.sense = sense
        self.expr = self.right - self.left if sense == ">=" else self.left - self.right

    @property
    def shape(self) -> tuple[int, ...]:
        return self.expr.shape

    def violation(self) -> Any:
        """By how much each element misses, at the variables' current values."""
        excess = np.abs(self.expr.value) if self.sense == "==" else np.maximum(self.expr.value, 0.0)
        return excess if self.shape else float(excess)

    def __bool__(self) -> NoReturn:
        raise ModelTypeError(
            f"the constraint {self} is neither true nor false until it is solved. Write a chain such as "
            "0 <= x <= 1 as two constraints, [0 <= x, x <= 1]; join constraints in a list, not with `and`; "
            "and in place of `if`, use ds.nonzero, ds.maximum or ds.table"
        )

    def __le__(self, other: Any) -> NoReturn:
        raise ModelTypeError(
            f"the constraint {self} is not a number: list each comparison in ds.Problem(objective, [...]). "
            "To count or weigh a condition, use ds.nonzero(a - b) or ds.pos(a - b)"
        )

    __ge__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __and__ = __or__ = __le__

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise missing_member(self, name)

    def __str__(self) -> str:
        return Printer([self.expr]).constraint(self)

    def __repr__(self) -> str:
        return f"Constraint({self})"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {LatexPrinter([self.expr]).constraint(self)}$"
