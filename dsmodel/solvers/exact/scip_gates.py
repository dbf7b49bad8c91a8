"""Each kind of gate in SCIP's terms.

A gate's variable is held only from the sides that the model pushes it to, which keeps convex terms convex.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.gates import Apply, Gate, Largest, Maximum, Product
from dsmodel.core import functions
from dsmodel.solvers.exact.scip_columns import Columns, Quantity

# Of the module pyscipopt, the argument and the parameter.
_FORMULAS: dict[functions.ScalarFunction, Callable[[Any, Any, float], Any]] = {
    functions.SQUARE: lambda scip, t, p: t * t,
    functions.SQRT: lambda scip, t, p: scip.sqrt(t),
    functions.POWER: lambda scip, t, p: scip.scip.buildGenExprObj(t) ** p,
    functions.EXP: lambda scip, t, p: scip.exp(t),
    functions.LOG: lambda scip, t, p: scip.log(t),
    functions.LOG1P: lambda scip, t, p: scip.log(1 + t),
    functions.SIN: lambda scip, t, p: scip.sin(t),
    functions.COS: lambda scip, t, p: scip.cos(t),
}


class Push(NamedTuple):
    """Whether the objective or a constraint may gain as a quantity falls, and as it rises."""

    down: bool
    up: bool


def is_expressible(gate: Gate) -> bool:
    if isinstance(gate, Apply):
        return gate.function in _FORMULAS or gate.function in _RULES or gate.function is functions.NONZERO
    return isinstance(gate, Product | Maximum | Largest)


def tie(columns: Columns, y: Quantity, formula: Any, push: Push) -> None:
    columns.require(formula - y.formula, y.size, push.down, push.up)


def define(columns: Columns, gate: Gate, y: Quantity, args: list[Quantity], push: Push) -> None:
    """Make y the value of an expressible gate other than `nonzero`."""
    if isinstance(gate, Maximum):
        (_soft_maximum if gate.soft else _maximum)(columns, y, args, push)
    elif isinstance(gate, Largest):
        _largest(columns, gate.count, y, args, push)
    elif not isinstance(gate, Apply):
        tie(columns, y, math.prod(arg.formula for arg in args), push)
    elif gate.function in _FORMULAS:
        tie(columns, y, _FORMULAS[gate.function](columns.scip, args[0].formula, float(gate.parameter)), push)
    else:
        _RULES[gate.function](columns, y, args[0], float(gate.parameter), push)


def nonzero(columns: Columns, t: Quantity, is_whole: bool, push: Push) -> Any:
    """A switch that is off only where t is 0. It may be on there too, unless t is whole."""
    switch = columns.binary(t.start != 0)
    columns.require_unless(switch, t)
    columns.require_unless(switch, t.scaled(-1.0))
    if push.up and is_whole:
        above, below = columns.binary(t.start > 0), columns.binary(t.start < 0)
        columns.require(above + below - switch, above=True)
        columns.require(above + max(t.lo, -t.size) * below - t.formula)
        columns.require(t.formula - t.hi * above + below)
    return switch


def _zero(columns: Columns) -> Quantity:
    return Quantity(columns.scip.Expr(), 0.0, 0.0, 0.0)


def _maximum(columns: Columns, y: Quantity, args: list[Quantity], push: Push) -> None:
    for arg in args if push.down else ():
        columns.require(arg.formula - y.formula, y.size)
    if push.up:
        winner = np.argmax([arg.start for arg in args])
        losers = [columns.binary(k != winner) for k in range(len(args))]
        columns.require(columns.scip.quicksum(losers) - (len(args) - 1), above=True)
        for arg, loses in zip(args, losers):
            lead = Quantity(y.formula - arg.formula, y.lo - arg.hi, y.hi - arg.lo, y.start - arg.start)
            columns.require_unless(loses, lead)


def _largest(columns: Columns, count: int, y: Quantity, args: list[Quantity], push: Push) -> None:
    """It is the least of count * t + the sum of pos(arg - t), and the greatest sum of `count` arguments."""
    starts, total = np.array([arg.start for arg in args]), columns.scip.quicksum
    winners = np.argsort(-starts)[:count]
    if push.down:
        level = columns.real(min(arg.lo for arg in args), max(arg.hi for arg in args), starts[winners[-1]])
        excesses = [columns.real(0.0, arg.hi - level.lo, max(arg.start - level.start, 0.0)) for arg in args]
        for arg, excess in zip(args, excesses):
            columns.require(arg.formula - level.formula - excess.formula, y.size)
        tie(columns, y, count * level.formula + total(excess.formula for excess in excesses), Push(True, False))
    if push.up:
        counted = [columns.binary(k in winners) for k in range(len(args))]
        columns.require(total(counted) - count, above=True)
        tie(columns, y, total(arg.formula * counts for arg, counts in zip(args, counted)), Push(False, True))


def _soft_maximum(columns: Columns, y: Quantity, args: list[Quantity], push: Push) -> None:
    _maximum(columns, y, args, Push(True, False))  # so that no exponent is above 0
    shares = (columns.scip.exp(arg.formula - y.formula) for arg in args)
    columns.require(sum(shares) - 1, 1.0, *push)


def _tanh(columns: Columns, y: Quantity, t: Quantity, p: float, push: Push) -> None:
    """As 2 exp(-logistic(-2 t)) - 1, in which nothing overflows."""
    inner = t.scaled(-2.0)
    soft = columns.real(*np.logaddexp(0.0, inner[1:]))
    _soft_maximum(columns, soft, [_zero(columns), inner], Push(push.up, push.down))
    tie(columns, y, 2 * columns.scip.exp(-soft.formula) - 1, push)


def _arctan(columns: Columns, y: Quantity, t: Quantity, p: float, push: Push) -> None:
    columns.require(t.formula * columns.scip.cos(y.formula) - columns.scip.sin(y.formula), y.size, *push)


def _huber(columns: Columns, y: Quantity, t: Quantity, p: float, push: Push) -> None:
    """Over u in [-p, p], it is the least of u^2 + 2 p |t - u|, and the greatest of u (2 t - u)."""
    u = columns.real(*np.clip(t[1:], -p, p))
    if push.down:
        rest = columns.real(0.0, t.size, abs(t.start - u.start))
        for sign in (1, -1):
            columns.require(sign * (t.formula - u.formula) - rest.formula, t.size)
        tie(columns, y, u.formula * u.formula + 2 * p * rest.formula, Push(True, False))
    if push.up:
        tie(columns, y, u.formula * (2 * t.formula - u.formula), Push(False, True))


_RULES: dict[functions.ScalarFunction, Callable[[Columns, Quantity, Quantity, float, Push], None]] = {
    functions.ABS: lambda columns, y, t, p, push: _maximum(columns, y, [t, t.scaled(-1.0)], push),
    functions.POS: lambda columns, y, t, p, push: _maximum(columns, y, [t, _zero(columns)], push),
    functions.LOGISTIC: lambda columns, y, t, p, push: _soft_maximum(columns, y, [t, _zero(columns)], push),
    functions.TANH: _tanh,
    functions.ARCTAN: _arctan,
    functions.HUBER: _huber,
}
