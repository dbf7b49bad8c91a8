"""The scalar functions behind the elementwise atoms, each as a few facts.

Ranges, monotonicity and curvature on any interval follow from these facts, and so does the compiled code.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.span import Span

Formula = Callable[[Any, float], Any]  # of the argument t and the atom's parameter p

FUNCTIONS: dict[str, ScalarFunction] = {}
SETTLED = 1.0  # as a kink's parameter: a comparison reads the value, so round-off must not pass for a sign


@dataclass(frozen=True, eq=False)
class ScalarFunction:
    """`value` must be NumPy code that numba can compile for scalars."""

    name: str
    value: Formula
    slope: Formula
    curve: Formula
    symbolic: Callable[[Any, Any, Any], Any] | None = None  # of (sympy, t, p), if twice differentiable
    # Between knots, the value and both derivatives are monotone.
    knots: Callable[[Span, float], list[Any]] = lambda span, p: []
    at_zero: Literal["smooth", "kink", "jump"] = "smooth"  # a kink is convex; a jump dips
    # The least argument, and the argument at which the function is infinite.
    floor: Callable[[float], float] = lambda p: -np.inf
    pole: Callable[[float], float] = lambda p: np.nan

    def __post_init__(self) -> None:
        FUNCTIONS[self.name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    def undefined(self, t: Floats, p: float) -> Bools:
        return (t < self.floor(p)) | (t == self.pole(p))

    def is_partial(self, p: float) -> bool:
        return bool(self.floor(p) > -np.inf or not np.isnan(self.pole(p)))

    def is_sensitive_at_zero(self, p: float) -> bool:
        """Whether round-off in an argument that should be 0 changes the value by far more than round-off."""
        return self.at_zero == "jump" or self.floor(p) == 0 or (self.at_zero == "kink" and p == SETTLED)

    def values_on(self, span: Span, p: float) -> Span:
        return self._hull(self.value, span, p, exact_ends=True)

    def slopes_on(self, span: Span, p: float) -> Span:
        """Bounds on every difference quotient."""
        slopes = self._hull(self.slope, span, p, exact_ends=self.at_zero == "smooth")
        if self.at_zero == "jump":
            slopes = slopes.widened((span.lo < 0) & (span.hi >= 0), (span.lo <= 0) & (span.hi > 0))
        broken = self._crosses_pole(span, p)
        return slopes.widened(broken, broken)

    def curves_on(self, span: Span, p: float) -> Span:
        """Bounds on the second derivative, which is infinite at a kink."""
        curves = self._hull(self.curve, span, p, exact_ends=True)
        inside = (span.lo < 0) & (span.hi > 0)
        if self.at_zero == "kink":
            curves = curves.widened(np.zeros_like(inside), inside)
        elif self.at_zero == "jump":
            curves = curves.widened((span.lo <= 0) & (span.hi >= 0) & (span.lo < span.hi), inside)
        broken = self._crosses_pole(span, p)
        return curves.widened(broken, broken)

    def _crosses_pole(self, span: Span, p: float) -> Bools:
        pole = self.pole(p)
        return (np.maximum(span.lo, self.floor(p)) < pole) & (pole < span.hi)

    def _hull(self, formula: Formula, span: Span, p: float, exact_ends: bool) -> Span:
        lo, hi = np.maximum(span.lo, self.floor(p)), np.maximum(span.hi, self.floor(p))
        if not exact_ends:
            lo, hi = np.nextafter(lo, hi), np.nextafter(hi, lo)
            lo, hi = np.minimum(lo, hi), np.maximum(lo, hi)
        # -0.0 makes an odd power take its limit from the left.
        points = [lo + 0.0, np.where((hi == 0) & (lo < 0), -0.0, hi)]
        for knot in self.knots(span, p):
            beside = (np.nextafter(knot, -np.inf), knot, np.nextafter(knot, np.inf))
            points += [np.clip(point, lo, hi) for point in beside]
        return Span.around([formula(point, p) + np.zeros_like(lo) for point in points])


def _named(name: str) -> ScalarFunction:
    return FUNCTIONS[name]


def _zero(span: Span, p: float) -> list[Any]:
    return [0.0]


def _quarter_turns(span: Span, p: float) -> list[Any]:
    start = np.where(np.isfinite(span.lo), span.lo, np.minimum(span.hi, 0.0) - 4 * np.pi)
    first = np.floor(start / (np.pi / 2))
    return [(first + turn) * (np.pi / 2) for turn in range(1, 5)]


def _sigmoid(t: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -t))


ABS = ScalarFunction(
    "abs", lambda t, p: np.abs(t), lambda t, p: np.sign(t), lambda t, p: 0.0, knots=_zero, at_zero="kink"
)
POS = ScalarFunction(
    "pos", lambda t, p: np.maximum(t, 0.0), lambda t, p: 1.0 * (t > 0), lambda t, p: 0.0, knots=_zero, at_zero="kink"
)
NONZERO = ScalarFunction(
    "nonzero", lambda t, p: 1.0 * (t != 0), lambda t, p: 0.0, lambda t, p: 0.0, knots=_zero, at_zero="jump"
)
SQUARE = ScalarFunction("square", lambda t, p: t * t, lambda t, p: 2 * t, lambda t, p: 2.0, lambda s, t, p: t**2, _zero)
SQRT = ScalarFunction(
    "sqrt",
    lambda t, p: np.sqrt(t),
    lambda t, p: 0.5 / np.sqrt(t),
    lambda t, p: -0.25 / t**1.5,
    lambda s, t, p: s.sqrt(t),
    floor=lambda p: 0.0,
)
POWER = ScalarFunction(
    "power",
    lambda t, p: np.power(t, p),
    lambda t, p: p * np.power(t, p - 1),
    lambda t, p: p * (p - 1) * np.power(t, p - 2),
    lambda s, t, p: t**p,
    _zero,
    floor=lambda p: -np.inf if p == round(p) else 0.0,
    pole=lambda p: 0.0 if p < 0 else np.nan,
)
EXP = ScalarFunction(
    "exp", lambda t, p: np.exp(t), lambda t, p: np.exp(t), lambda t, p: np.exp(t), lambda s, t, p: s.exp(t)
)
LOG = ScalarFunction(
    "log",
    lambda t, p: np.log(t),
    lambda t, p: 1 / t,
    lambda t, p: -1 / t**2,
    lambda s, t, p: s.log(t),
    floor=lambda p: 0.0,
    pole=lambda p: 0.0,
)
LOG1P = ScalarFunction(
    "log1p",
    lambda t, p: np.log1p(t),
    lambda t, p: 1 / (1 + t),
    lambda t, p: -1 / (1 + t) ** 2,
    lambda s, t, p: s.log(1 + t),
    floor=lambda p: -1.0,
    pole=lambda p: -1.0,
)
SIN = ScalarFunction(
    "sin",
    lambda t, p: np.sin(t),
    lambda t, p: np.cos(t),
    lambda t, p: -np.sin(t),
    lambda s, t, p: s.sin(t),
    _quarter_turns,
)
COS = ScalarFunction(
    "cos",
    lambda t, p: np.cos(t),
    lambda t, p: -np.sin(t),
    lambda t, p: -np.cos(t),
    lambda s, t, p: s.cos(t),
    _quarter_turns,
)
TANH = ScalarFunction(
    "tanh",
    lambda t, p: np.tanh(t),
    lambda t, p: np.cosh(t) ** -2.0,
    lambda t, p: -2 * np.tanh(t) * np.cosh(t) ** -2.0,
    lambda s, t, p: s.tanh(t),
    lambda span, p: [sign * np.arctanh(3**-0.5) for sign in (-1, 0, 1)],
)
ARCTAN = ScalarFunction(
    "arctan",
    lambda t, p: np.arctan(t),
    lambda t, p: 1 / (1 + t * t),
    lambda t, p: np.nan_to_num(-2 * t / (1 + t * t) ** 2),
    lambda s, t, p: s.atan(t),
    lambda span, p: [sign * 3**-0.5 for sign in (-1, 0, 1)],
)
LOGISTIC = ScalarFunction(
    "logistic",
    lambda t, p: np.maximum(t, 0.0) + np.log1p(np.exp(-np.abs(t))),
    lambda t, p: _sigmoid(t),
    lambda t, p: _sigmoid(t) * _sigmoid(-t),
    lambda s, t, p: s.log(1 + s.exp(t)),
    _zero,
)
ENTR = ScalarFunction(
    "entr",
    lambda t, p: 0.0 - t * np.log(t + (t == 0)),
    lambda t, p: -np.log(t) - 1,
    lambda t, p: -1 / np.abs(t),
    lambda s, t, p: -t * s.log(t),
    lambda span, p: [np.exp(-1.0)],
    floor=lambda p: 0.0,
)
HUBER = ScalarFunction(
    "huber",
    lambda t, p: np.minimum(np.abs(t), p) * (2 * np.abs(t) - np.minimum(np.abs(t), p)),
    lambda t, p: 2 * np.clip(t, -p, p),
    lambda t, p: 2.0 * (np.abs(t) < p),
    knots=lambda span, p: [-p, 0.0, p],
)
