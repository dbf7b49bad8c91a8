"""An expression as a function of flat points, and the ways in which users name an entry or a point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.evaluation import Evaluator, evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Variable
from dsmodel.language.nodes import Rearrange
from dsmodel.result import Result


def values_at(expr: Expression, layout: Layout, points: Any) -> Floats:
    """The user's own formula at each flat point. No variable's value is read or set."""
    evaluator = Evaluator([expr])
    return np.array([float(evaluator(layout.unpack(point))[0]) for point in points])


def entry_of(layout: Layout, entry: Any) -> int:
    """The flat position of an entry that is written as in a formula, such as x[3]."""
    nodes = in_order([entry]) if isinstance(entry, Expression) and entry.size == 1 else []
    if not nodes or not all(isinstance(node, Variable | Rearrange) for node in nodes):
        raise ModelTypeError(f"{entry} is not one entry of a variable: give one such as x[0] or X[1, 2]")
    for variable in entry.variables():
        if variable not in layout:
            raise ModelError(f"the variable {variable.name} is not in the expression: give an entry that is")
    positions = layout.unpack(np.arange(layout.entries.n, dtype=float))
    return int(np.ravel(evaluate([entry], positions)[0])[0])


def point_of(layout: Layout, given: Any, what: str) -> Floats:
    """A variable takes its given value, or else its current one, or else the one nearest to 0."""
    if isinstance(given, Result):
        if given.value is None:
            raise ModelError(f"{what} is a result with status {given.status!r}: give one that has a point")
        given = {variable: given[variable] for variable in layout.variables}
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ModelTypeError(f"{what} is a {type(given).__name__}: give a dict such as {{x: values}}, or a Result")
    for key in given:
        if key not in layout:
            raise ModelError(f"{what} has the key {key!r}, which is not a variable of the expression: drop it")
    point = layout.entries.rounded(np.zeros(layout.entries.n))
    for variable in layout.variables:
        value = variable.value if given.get(variable) is None else given[variable]
        if value is not None:
            point[layout.span(variable)] = variable.checked(value, what).ravel()
    return point
