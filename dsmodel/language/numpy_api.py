"""NumPy's own functions, applied to expressions."""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from dsmodel.core.errors import ModelTypeError
from dsmodel.language import operators
from dsmodel.language.atoms import (
    elementwise,
    logic,
    lookups,
    losses,
    products,
    recipes,
    reductions,
    rounding,
    statistics,
    structure,
)
from dsmodel.language.atoms.division import divide_whole as divide_whole
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import as_expression

# NumPy's positional parameters, where they are not simply the counterpart's or the first has another name.
_PARAMETERS = {
    **dict.fromkeys(("sum", "prod"), "a axis dtype out keepdims initial where"),
    **dict.fromkeys(("max", "min", "amax", "amin"), "a axis out keepdims initial where"),
    **dict.fromkeys(("roll", "repeat", "squeeze", "expand_dims", "diagonal", "transpose", "reshape"), "a"),
    "average": "a axis weights returned",
    **dict.fromkeys(("hstack", "vstack"), "tup"),
    **dict.fromkeys(("stack", "concatenate"), "arrays axis out"),
    **dict.fromkeys(("dot", "outer"), "a b out"),
    "mean": "a axis dtype out keepdims",
    **dict.fromkeys(("var", "std"), "a axis dtype out ddof keepdims"),
    "ptp": "a axis out keepdims",
    "cumsum": "a axis dtype out",
    "trace": "a offset axis1 axis2 dtype out",
    "clip": "a a_min a_max out",
    "flip": "m",
    "tile": "A",
    "broadcast_to": "array",
}
_ABOUT_STORAGE = ("casting", "subok", "copy")  # these cannot change a float64 value
_INSTEAD = {
    "out": "it cannot be written into an array, so assign the result, as in a = a + x and not a += x",
    "dtype": "its values are float64, so give dtype=float, or round with ds.floor or ds.ceil",
    "where": "pick the elements first, as in x[mask] or np.where(mask, x, 0)",
    "initial": "combine the result with that value by +, *, ds.maximum or ds.minimum",
    "mean": "write ds.mean(ds.square(x - mean))",
}
_SPECIAL: dict[str, Callable[..., Expression]] = {
    "entr": elementwise.entr,
    "rel_entr": elementwise.rel_entr,
    "kl_div": elementwise.kl_div,
    "expit": elementwise.sigmoid,
}
_REDUCED = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
    np.logical_and: np.all,
    np.logical_or: np.any,
}
_ANY_FUNCTION = "use one of dsmodel's atoms, wrap it in ds.function(f, x)"
_SPELLINGS = {
    "np.unique": "write ds.all_different(x), count the values in use with sum((x == k).any() for k in values)",
    **dict.fromkeys(("np.sort", "np.partition"), "write ds.sum_largest(x, k) or ds.sum_smallest(x, k)"),
    "np.linalg.matrix_rank": "write ds.rank(A, z) for the chosen columns of data",
    **dict.fromkeys(
        ("np.linalg.slogdet", "np.linalg.det"),
        "write ds.log_det_subset(L, z) for the log-determinant of the chosen rows and columns of data, or "
        "ds.log_det(X @ X.T, z) for that of I + X.T @ diag(z) @ X",
    ),
    "np.cbrt": "write x ** (1 / 3) for x >= 0",
    "np.hypot": "write ds.sqrt(a**2 + b**2)",
    "np.heaviside": "write the condition x > 0, whose value is 1 where it holds",
    "xlogy": "write -ds.entr(p) for xlogy(p, p), or x * ds.log(y) for y > 0",
    "np.einsum": "write it with @, or with * and .sum(axis) on axes lined up by None",
}


def dot(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    if a.ndim > 2 or b.ndim > 2:
        raise ModelTypeError("dot takes expressions of at most two axes: use @, or * and ds.sum")
    return a @ b if a.shape and b.shape else a * b


def as_type(x: Expression, dtype: Any) -> Expression:
    kind = np.dtype(dtype).kind
    if kind == "b":
        return logic.as_condition(x)
    if x.categories is not None or not (np.dtype(dtype) == np.float64 or (kind in "iuf" and facts_of(x).whole)):
        raise ModelTypeError(f"{x} cannot be converted to {np.dtype(dtype)}: write what is meant with ds.table")
    return 1 * x if isinstance(x, Constraint) else x


def _norm(x: Expression, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Expression:
    axes = tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    if ord is None or ord == "fro":
        result = losses.norm2(x, axis)
    elif len(axes) == 2 and ord in (1, np.inf):
        summed, other = axes if ord == 1 else axes[::-1]
        result = abs(x).sum(summed).max(other - (other > summed))
    elif len(axes) == 2 and ord != 2:
        raise ModelTypeError(f"np.linalg.norm has no matrix norm {ord!r} for expressions: choose 1, np.inf or 'fro'")
    else:
        result = losses.norm(x, ord, axes[0] if axis is not None and len(axes) == 1 else axis)
    return result.reshape([1 if a in axes else size for a, size in enumerate(x.shape)]) if keepdims else result


def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Expression:
    sides = ((elementwise.maximum, -np.inf, a_min, min), (elementwise.minimum, np.inf, a_max, max))
    for extreme, no_bound, *bounds in sides:
        for bound in bounds:
            if bound is not None and not (isinstance(bound, float) and bound == no_bound):
                a = extreme(a, bound)
    return a


def _spread(atom: Callable[..., Expression]) -> Callable[..., Expression]:
    return lambda a, axis=None, ddof=0, keepdims=False, correction=0: atom(a, axis, keepdims, ddof or correction)


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Expression:
    if n and (prepend is not None or append is not None):
        edge = list(as_expression(a).shape)
        edge[axis] = 1
        parts = [as_expression(part) for part in (prepend, a, append) if part is not None]
        a = structure.concatenate([p if p.shape else structure.broadcast_to(p, tuple(edge)) for p in parts], axis)
    return structure.diff(a, n, axis)


def _count_nonzero(a: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    return elementwise.nonzero(a).sum(axis, keepdims=True) if keepdims else losses.l0(a, axis)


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
        np.exp2: lambda x: 2**x,
        np.fmax: elementwise.maximum,
        np.fmin: elementwise.minimum,
        np.inner: lambda a, b: dot(a, as_expression(b).T if np.ndim(a) else b),
        np.average: recipes.average,
        np.sign: elementwise.sign,
        np.where: logic.where,
        np.var: _spread(statistics.var),
        np.std: _spread(statistics.std),
        np.diag: structure.diag,
        np.diff: _diff,
        np.reciprocal: lambda x: 1 / x,
        np.logaddexp: lambda a, b: reductions.log_sum_exp(structure.stack_broadcast("logaddexp", a, b), axis=-1),
        np.less_equal: lambda a, b: Constraint(a, "<=", b),
        np.greater_equal: lambda a, b: Constraint(a, ">=", b),
        np.equal: lambda a, b: Constraint(a, "==", b),
        np.less: lambda a, b: Constraint(a, "<", b),
        np.greater: lambda a, b: Constraint(a, ">", b),
        np.not_equal: lambda a, b: Constraint(a, "!=", b),
        np.bitwise_and: logic.both,
        np.bitwise_or: logic.either,
        np.bitwise_xor: logic.just_one,
        np.invert: logic.negation,
        np.logical_and: lambda a, b: logic.both(logic.as_condition(a), logic.as_condition(b)),
        np.logical_or: lambda a, b: logic.either(logic.as_condition(a), logic.as_condition(b)),
        np.logical_xor: lambda a, b: logic.just_one(logic.as_condition(a), logic.as_condition(b)),
        np.logical_not: lambda a: logic.negation(logic.as_condition(a)),
        np.all: lambda a, axis=None: logic.quantified("all", a, axis),
        np.any: lambda a, axis=None: logic.quantified("any", a, axis),
        np.isin: logic.is_in,
        np.triu: recipes.triangle(np.triu),
        np.tril: recipes.triangle(np.tril),
        np.remainder: lambda a, b: divide_whole(np.remainder, a, b),
        np.floor_divide: lambda a, b: divide_whole(np.floor_divide, a, b),
        np.ix_: lookups.open_mesh,
        np.amax: reductions.max,
        np.amin: reductions.min,
        np.ptp: lambda a, axis=None, keepdims=False: a.max(axis, keepdims) - a.min(axis, keepdims),
        np.count_nonzero: _count_nonzero,
        np.linalg.norm: _norm,
        np.clip: _clip,
        np.dot: dot,
        np.outer: lambda a, b: as_expression(a).reshape(-1, 1) * as_expression(b).reshape(1, -1),
        np.ravel: lambda a, order="C": a.ravel(order),
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, axis=None: np.size(np.broadcast_to(0, a.shape), axis),
    }
    same_names = {
        operators: "add subtract multiply divide matmul",
        elementwise: "abs square sqrt power exp log log1p sin cos tanh arctan maximum minimum",
        products: "kron convolve",
        rounding: "floor ceil",
        recipes: "bincount append take take_along_axis choose select array_equal",
        reductions: "sum mean max min prod trace cumsum",
        structure: "reshape hstack vstack stack concatenate transpose",
    }
    for module, names in same_names.items():
        table |= {getattr(np, name): getattr(module, name) for name in names.split()}
    for mover in (np.roll, np.flip, np.repeat, np.tile, np.squeeze, np.expand_dims, np.diagonal, np.broadcast_to):
        table[mover] = structure.moved_by(mover)
    return table


def call(function: Any, args: Any, options: dict[str, Any], method: str = "__call__") -> Any:
    name = _public_name(function) + ("" if method == "__call__" else f".{method}")
    counterpart = _counterparts().get(function) or _in_scipy(function) if method == "__call__" else None
    if method == "outer" and function in _counterparts():
        counterpart = recipes.outer(_counterparts()[function])
    if method == "reduce" and function in _REDUCED:
        options = options if len(args) > 1 else {"axis": 0} | options
        return call(_REDUCED[function], args, options)
    if counterpart is None:
        raise ModelTypeError(
            f"{name} does not apply to expressions: {_SPELLINGS.get(name, _ANY_FUNCTION)}, or apply it to .value "
            "after solving"
        )
    names = _PARAMETERS.get(function.__name__, "").split()
    if len(names) > 1:
        args, options = (), dict(zip(names, args)) | options
    options = {key: value for key, value in options.items() if not _changes_nothing(function, key, value)}
    if names and not args:
        args = (options.pop(names[0]),)
    if "newshape" in options:  # the name before NumPy 2.1
        options["shape"] = options.pop("newshape")
    if options or function is np.where or counterpart.__module__ == recipes.__name__:
        _require_accepted(name, counterpart, args, options)
    return counterpart(*args, **options)


def _in_scipy(function: Any) -> Callable[..., Expression] | None:
    is_special = getattr(sys.modules.get("scipy.special"), function.__name__, None) is function
    return _SPECIAL.get(function.__name__) if is_special else None


def _public_name(function: Any) -> str:
    """With its sub-package, as in np.linalg.det. A ufunc from another library has only its own name."""
    name = function.__name__
    if getattr(np, name, None) is function:
        return f"np.{name}"
    module = getattr(function, "__module__", None) or ""
    return f"np{module.removeprefix('numpy')}.{name}" if module.startswith("numpy.") else name


def reduce_by_method(function: Any, x: Expression, axis: Any, more: Any, options: dict[str, Any]) -> Expression:
    """`x.sum` and the like take NumPy's arguments, or `keepdims` straight after the axis."""
    if len(more) == 1 and isinstance(more[0], int | np.integer | np.bool_):
        more, options = (), {"keepdims": more[0], **options}
    if not more and options.keys() <= {"keepdims"}:
        return _counterparts()[function](x, axis, **options)
    return function(x, axis, *more, **options)


def _changes_nothing(function: Any, key: str, value: Any) -> bool:
    if value is vars(np)["_NoValue"] or key in _ABOUT_STORAGE:
        return True
    if key == "order":
        return isinstance(function, np.ufunc) or function is np.clip
    if key == "dtype":
        return value is None or np.dtype(value) == np.float64
    if key == "where":
        return value is True or value is np.True_
    return key in ("out", "initial") and value is None


def _require_accepted(name: str, counterpart: Any, args: Any, options: dict[str, Any]) -> None:
    for key in sorted(options.keys() & _INSTEAD.keys()):
        raise ModelTypeError(f"{name} cannot take this {key}= with an expression: {_INSTEAD[key]}")
    try:
        inspect.signature(counterpart).bind(*args, **options)
    except TypeError as error:
        raise ModelTypeError(
            f"{name} on an expression: {error}. Write the same with indexing and dsmodel's atoms, or use ds.function"
        ) from None
