"""NumPy's own functions, applied to expressions."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from dsmodel.core.errors import ModelTypeError
from dsmodel.language import operators
from dsmodel.language.atoms import elementwise, losses, reductions, structure
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import as_expression


def dot(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    if a.ndim > 2 or b.ndim > 2:
        raise ModelTypeError("dot takes expressions of at most two axes: use @, or * and ds.sum")
    return a @ b if a.shape and b.shape else a * b


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Expression:
    return losses.norm(x, "fro" if ord is None else ord, axis)


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Expression:
    a = a if a_min is None else elementwise.maximum(a, a_min)
    return a if a_max is None else elementwise.minimum(a, a_max)


def _where(condition: Any, a: Any, b: Any) -> Expression:
    if isinstance(condition, Expression | Constraint):
        raise ModelTypeError("np.where needs a condition on data: for one on variables, use ds.nonzero or ds.table")
    chosen = np.asarray(condition, dtype=bool)
    return operators.multiply(chosen, a) + operators.multiply(~chosen, b)


@cache
def _counterparts() -> dict[Any, Callable[..., Any]]:
    table: dict[Any, Callable[..., Any]] = {
        np.negative: operators.negate,
        np.positive: as_expression,
        np.fabs: elementwise.abs,
        np.float_power: elementwise.power,
        np.log2: lambda x: elementwise.log(x) / np.log(2),
        np.log10: lambda x: elementwise.log(x) / np.log(10),
        np.expm1: lambda x: elementwise.exp(x) - 1,
        np.sign: elementwise.sign,
        np.where: _where,
        np.var: lambda a, axis=None: elementwise.square(a - a.mean(axis, keepdims=True)).mean(axis),
        np.diag: lambda v: np.diagonal(v) if v.ndim != 1 else np.eye(v.size) * v[None, :],
        np.reciprocal: lambda x: 1 / x,
        np.logaddexp: lambda a, b: reductions.log_sum_exp(structure.stack_broadcast("logaddexp", a, b), axis=-1),
        np.less_equal: lambda a, b: Constraint(a, "<=", b),
        np.greater_equal: lambda a, b: Constraint(a, ">=", b),
        np.equal: lambda a, b: Constraint(a, "==", b),
        np.less: lambda a, b: as_expression(a) < b,
        np.greater: lambda a, b: as_expression(a) > b,
        np.not_equal: lambda a, b: as_expression(a) != b,
        np.amax: reductions.max,
        np.amin: reductions.min,
        np.count_nonzero: losses.l0,
        np.linalg.norm: _norm,
        np.clip: _clip,
        np.dot: dot,
        np.outer: lambda a, b: as_expression(a).reshape(-1, 1) * as_expression(b).reshape(1, -1),
        np.ravel: lambda a, order="C": a.ravel(order),
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
    }
    same_names = {
        operators: "add subtract multiply divide matmul",
        elementwise: "abs square sqrt power exp log log1p sin cos tanh arctan maximum minimum",
        reductions: "sum mean max min prod trace cumsum",
        structure: "diff reshape hstack vstack stack concatenate transpose",
    }
    for module, names in same_names.items():
        table |= {getattr(np, name): getattr(module, name) for name in names.split()}
    for mover in (np.roll, np.flip, np.repeat, np.tile, np.squeeze, np.expand_dims, np.diagonal, np.broadcast_to):
        table[mover] = structure.moved_by(mover)
    return table


def call(function: Any, args: Any, options: dict[str, Any], method: str = "__call__") -> Any:
    name = f"np.{function.__name__}" + ("" if method == "__call__" else f".{method}")
    counterpart = _counterparts().get(function) if method == "__call__" else None
    if counterpart is None:
        raise ModelTypeError(
            f"{name} does not apply to expressions: use one of dsmodel's atoms, wrap it in ds.function(f, "
            "x), or apply it to .value after solving"
        )
    if "out" in options:
        raise ModelTypeError(f"{name} cannot write an expression into an array: write a = a + x, not a += x")
    if options:
        try:
            inspect.signature(counterpart).bind(*args, **options)
        except TypeError as error:
            raise ModelTypeError(f"{name} on an expression: {error}. Drop that argument") from None
    return counterpart(*args, **options)
