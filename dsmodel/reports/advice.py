"""Spellings that cost a proof or a good answer, and what to write in their place.

Each may be just what the user means, so the advice says when it applies.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsmodel.canonical.blocks import indicated
from dsmodel.compiler.compile import Compiler
from dsmodel.core.arrays import stored
from dsmodel.core.functions import ABS, EXP, LOG, NONZERO, POS, POWER, SQRT, SQUARE, TANH, ScalarFunction
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Constant, Variable
from dsmodel.language.printing import Printer
from dsmodel.solvers.reduce.single_entries import Leftovers

_FLAT_POWER = 0.1  # below it, abs(x) ** p is nearer to a count than to a norm
_STEEP, _TINY = 10.0, 1e-2  # a factor or a shift that makes a smooth function look like a jump at 0
_BIG_M = 1e6  # beside it, a real entry's part of a row is near the tolerance of linear solvers
_GENEROUS = 100.0  # a power of ten from here on is seldom a bound that the data set

_COUNT = "write ds.l0({x}), which has a search and a proof of its own"


def advice_on(compiler: Compiler, printer: Printer) -> list[str]:
    """At most one line for each pattern."""
    reader = _Reader(compiler, printer)
    every = [node for node in in_order(compiler.roots) if not node.constant]
    patterns: list[tuple[Callable[..., str | None], list[Expression]]] = [
        (reader.surrogate, every),
        (reader.threshold, every),
        (reader.relaxed_switch, every),
        (reader.big_m, compiler.roots[1:]),
        (reader.log_of_loss, every),
        (reader.ratio, every),
        (reader.generous_box, list(compiler.layout.variables)),
    ]
    found = (next(filter(None, map(pattern, places)), None) for pattern, places in patterns)
    return [text for text in found if text]


class _Reader:
    def __init__(self, compiler: Compiler, printer: Printer) -> None:
        program, layout, self._text = compiler.program(), compiler.layout, printer.text
        real = Leftovers(program.constraints, program.entries).listed().continuous
        self._real = {id(variable) for variable in layout.variables if real[layout.span(variable)].any()}
        self._has_price = bool(
            (indicated(program.objective.unary.circuit)[program.objective.unary.features] >= 0).any()
        )

    def surrogate(self, node: Expression) -> str | None:
        x, args = None, node.args
        if _applies(node, POWER) and 0 < _number(args[1]) <= _FLAT_POWER:
            x = self._size_of(args[0])
        elif _applies(node, TANH, EXP):
            factor, size = _scaled(args[0])
            x = self._size_of(size) if factor * (1 if _applies(node, TANH) else -1) >= _STEEP else None
        elif _applies(node, LOG):
            x = self._size_of(_beside_tiny(args[0], nodes.Add))
        elif isinstance(node, nodes.Divide) and self._size_of(args[0]) is not None:
            x = self._size_of(_beside_tiny(args[1], nodes.Add))
        elif isinstance(node, nodes.Named) and node.name == "minimum" and len(args) == 3:
            cap, other = args[:2] if args[0].constant else args[1::-1]
            factor, size = _scaled(other)
            x = self._size_of(size) if factor >= _STEEP * _number(cap) > 0 else None
        if x is None:
            return None
        return f"if {self._text(node)} stands in for a count of non-zeros, {_COUNT.format(x=self._text(x))}"

    def threshold(self, node: Expression) -> str | None:
        if isinstance(node, nodes.Condition) and node.operator in (">", ">=") and node.args[1].constant:
            difference = node.args[0] - node.args[1]
        elif _applies(node, NONZERO) and _applies(node.args[0], POS):
            difference = node.args[0].args[0]
        else:
            return None
        if (x := self._size_of(_beside_tiny(difference, nodes.Subtract))) is None:
            return None
        return f"zeros come out exact, so {self._text(node)} needs no threshold: {_COUNT.format(x=self._text(x))}"

    def relaxed_switch(self, node: Expression) -> str | None:
        if not isinstance(node, nodes.Multiply):
            return None
        sides = [_variable_in(arg) for arg in node.args]
        if sides[0] is sides[1] or not all(id(side) in self._real for side in sides):
            return None
        shares = [side for side in sides if side is not None and _has_ends(side, 0, 1)]
        if len(shares) != 1:
            return None
        return (
            f"{self._text(node)} multiplies two real variables, so expect no proof: if {shares[0].name} is meant to be "
            "0 or 1, declare it with boolean=True"
        )

    def big_m(self, row: Expression) -> str | None:
        parts = in_order([row])
        for node in parts if not self._real.isdisjoint(map(id, parts)) else ():
            for data, other in (node.args, node.args[::-1]) if isinstance(node, nodes.Multiply) else ():
                z, size = _variable_in(other), np.abs(stored(data.data)) if isinstance(data, Constant) else np.zeros(1)
                if z is not None and z.entries.whole.all() and _has_ends(z, 0, 1) and (size >= _BIG_M).any():
                    return (
                        f"if {self._text(node)} is only there to hold some x at 0 unless {self._text(other)} is 1, "
                        f"write ds.nonzero(x) <= {self._text(other)}, which needs no large number"
                    )
        return None

    def log_of_loss(self, node: Expression) -> str | None:
        """As in an information criterion."""
        loss = _scaled(node.args[0])[1] if _applies(node, LOG) and self._has_price else None
        if not (isinstance(loss, nodes.Named) and loss.name == "sum_squares"):
            return None
        return (
            f"{self._text(node)} beside a price for non-zeros is not convex: minimise the sum of squares under "
            "ds.l0(x) <= k, for a ds.Parameter k with problem.path, and compare the criterion at the results"
        )

    def ratio(self, node: Expression) -> str | None:
        if not isinstance(node, nodes.Divide) or node.size != 1 or node.args[0].constant:
            return None
        top, bottom = node.args
        is_norm = _applies(bottom, SQRT) or (isinstance(bottom, nodes.Named) and bottom.name == "norm2")
        parts = [part for part in in_order([top]) if not part.constant]
        if not is_norm or bottom.constant or not all(id(part) in self._real or nodes.is_linear(part) for part in parts):
            return None
        return (
            f"expect no proof for the ratio {self._text(node)}. If it is to be maximised, is positive, and does not "
            "change as the variable is scaled, as with a Sharpe ratio: minimise the square of the denominator with the "
            "numerator held at 1, under constraints that scaling keeps, and scale the answer afterwards"
        )

    def generous_box(self, x: Variable) -> str | None:
        if id(x) not in self._real or not _GENEROUS <= (end := x.entries.hi[0]) < np.inf:
            return None
        if np.log10(end) % 1 or not _has_ends(x, -end, end):
            return None
        return (
            f"if the bounds of {end:g} on {x.name} are only meant to be wide enough, leave them out: a variable needs "
            "none, and the answer and its proof hold only within them"
        )

    def _size_of(self, node: Expression | None) -> Expression | None:
        """The x in abs(x) or x**2, if it is a real variable or a part of one."""
        if node is None or not (_applies(node, ABS, SQUARE) or (_applies(node, POWER) and _number(node.args[1]) == 2)):
            return None
        return node.args[0] if id(_unmoved(node.args[0])) in self._real else None


def _applies(node: Expression, *functions: ScalarFunction) -> bool:
    return isinstance(node, nodes.Elementwise) and node.function in functions


def _number(node: Expression) -> float:
    return float(node.value) if node.constant and not node.shape else np.nan


def _scaled(node: Expression) -> tuple[float, Expression]:
    """The node as a number times what is left."""
    factor = 1.0
    while True:
        if isinstance(node, nodes.Negate):
            factor, node = -factor, node.args[0]
        elif isinstance(node, nodes.Divide) and node.args[1].constant:
            factor, node = factor / _number(node.args[1]), node.args[0]
        elif isinstance(node, nodes.Multiply) and nodes.is_linear(node):
            data, node = node.args if node.args[0].constant else node.args[::-1]
            factor *= _number(data)
        else:
            return factor, node


def _beside_tiny(node: Expression, kind: type) -> Expression | None:
    """The other operand of a small positive number."""
    orders = (node.args, node.args[::-1])[: 2 if kind is nodes.Add else 1] if type(node) is kind else ()
    return next((other for other, data in orders if 0 < _number(data) <= _TINY), None)


def _unmoved(node: Expression) -> Expression:
    while isinstance(node, nodes.Rearrange) and len(node.args) == 1:
        node = node.args[0]
    return node


def _variable_in(node: Expression) -> Variable | None:
    """The z in z, in a part of it, or in 1 - z."""
    if isinstance(node, nodes.Subtract) and _number(node.args[0]) == 1:
        node = node.args[1]
    node = _unmoved(node)
    return node if isinstance(node, Variable) else None


def _has_ends(x: Variable, lo: float, hi: float) -> bool:
    return bool((x.entries.lo == lo).all() and (x.entries.hi == hi).all())
