"""A scalar function of one argument. Its facts follow from those in `core.functions`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.canonical.gates.base import Gate
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.functions import ABS, ARCTAN, LOGISTIC, NONZERO, POS, SQUARE, TANH, ScalarFunction
from dsmodel.core.span import Span

_HIGHEST_SYMBOLIC_POWER = 64  # sympy expands powers
_EXACT_PARAMETER_STEP = 1 / 16  # a multiple of this stays a fraction in sympy, so that powers combine


@dataclass(unsafe_hash=True)
class Apply(Gate):
    function: ScalarFunction
    parameter: float = 0.0

    is_scalar_function = True

    def __post_init__(self) -> None:
        f, p = self.function, self.parameter
        self.floor, self.pole = f.floor(p), f.pole(p)
        self.is_kinked, self.may_jump = f.at_zero == "kink", f.at_zero == "jump"
        self.is_non_expansive = f in (ABS, POS, NONZERO)
        self.is_steep_yet_small = f in (TANH, ARCTAN, LOGISTIC)
        self.is_sensitive_at_zero = f.is_sensitive_at_zero(p)
        self.is_symbolic = f.symbolic is not None and abs(p) <= _HIGHEST_SYMBOLIC_POWER

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return self.function.value(args, self.parameter)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        return self.function.slope(args, self.parameter) + np.zeros_like(args)

    def is_whole(self, whole_args: Bools) -> Bools:
        keeps = self.function in (ABS, POS, SQUARE)
        return whole_args & keeps | (self.function is NONZERO)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return self.function.values_on(args, self.parameter)

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        return self.function.slopes_on(args, self.parameter)

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        return self.function.curves_on(args, self.parameter)

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        return args.slopes.product_signs(ptr, across=False).times(self.curves_on(args.values, ptr))

    def symbolic(self, sympy: Any, args: list[Any]) -> Any:
        assert self.function.symbolic is not None
        number = sympy.Float if self.parameter % _EXACT_PARAMETER_STEP else sympy.Rational
        return self.function.symbolic(sympy, args[0], number(self.parameter))
