"""A base class for objects that stand in for their `float`."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np


def _forward(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: operation(float(self), other)


def _reflected(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: operation(other, float(self))


class NumberLike:
    """Arithmetic, order, rounding and formatting, as for the number that CVXPY's `solve` returns."""

    def __float__(self) -> float:
        raise NotImplementedError

    __lt__, __le__, __gt__, __ge__ = map(_forward, (operator.lt, operator.le, operator.gt, operator.ge))
    __add__, __sub__, __mul__ = map(_forward, (operator.add, operator.sub, operator.mul))
    __radd__, __rsub__, __rmul__ = map(_reflected, (operator.add, operator.sub, operator.mul))
    __truediv__, __rtruediv__ = _forward(operator.truediv), _reflected(operator.truediv)
    __pow__ = _forward(operator.pow)

    def __eq__(self, other: object) -> bool:
        """Equal to its number; two such objects are equal only if they are one."""
        return float(self) == other if isinstance(other, int | float) else NotImplemented

    __hash__ = object.__hash__

    def __neg__(self) -> float:
        return -float(self)

    def __abs__(self) -> float:
        return abs(float(self))

    def __int__(self) -> int:
        return int(float(self))

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(float(self), dtype)
