"""Atoms that pick, join and reorder elements. NumPy itself works out where each one goes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelError, ModelIndexError, ModelTypeError
from dsmodel.language.alignment import broadcast_labels
from dsmodel.language.expression import Expression, Shape
from dsmodel.language.leaves import as_expression
from dsmodel.language.nodes import Named, Rearrange, joined, positions_of
from dsmodel.language.operators import broadcast_shape, checked_size


def index(x: Expression, key: Any) -> Expression:
    if type(key) is int and len(x.shape) == 1 and 0 <= key < x.shape[0]:
        return Rearrange((x,), key, ("index", key))
    key = tuple(_own_key(x, part) for part in key) if isinstance(key, tuple) else _own_key(x, key)
    try:
        picked = positions_of(x.shape)[key]
    except (IndexError, TypeError, ValueError) as error:
        raise ModelIndexError(f"cannot index {x}, of shape {x.shape}: {error}") from None
    return Rearrange((x,), picked if picked.ndim else int(picked), ("index", key))


def _own_key(x: Expression, key: Any) -> Any:
    if key is None or key is Ellipsis or isinstance(key, int | np.integer | slice):
        return key
    array = np.array(key)
    if array.dtype.kind == "U":
        raise ModelIndexError(
            f"cannot index {x} by the text {key!r}: give a position, or pick from the data before it is wrapped, as in "
            "ds.Constant(frame.loc[name])[entry]"
        )
    return array if array.size else array.astype(bool if array.dtype == bool else np.int64)


def _moved(x: Any, name: str, detail: str, move: Callable[[Ints], Ints]) -> Expression:
    x = as_expression(x, f"the argument of {name}")
    try:
        positions = move(positions_of(x.shape))
    except (ValueError, TypeError) as error:
        call = f"{name}({x}, {detail})" if detail else f"{name}({x})"
        raise ModelError(f"{call} does not apply to the shape {x.shape}: {error}") from None
    return Rearrange((x,), positions if positions.ndim else int(positions), (name, detail))


def moved_by(function: Any) -> Callable[..., Expression]:
    """The atom for a NumPy function that only moves its first argument's elements."""

    def atom(x: Any, *args: Any, **options: Any) -> Expression:
        detail = ", ".join([*map(str, args), *(f"{name}={value}" for name, value in options.items())])
        return _moved(x, function.__name__, detail, lambda positions: function(positions, *args, **options))

    return atom


def reshape(x: Any, shape: Any, order: Any = "C") -> Expression:
    """The same elements in a new shape, row-major as in NumPy.

    >>> ds.reshape([1, 2, 3, 4], (2, 2))[0].value
    array([1., 2.])
    """
    if order in ("A", "K") and isinstance(x, Expression) and x.args and x.ndim > 1:
        raise ModelError(f"order={order!r} follows the layout in memory, and {x} has none: choose 'C' or 'F'")
    detail = str(shape) + ("" if order == "C" else f", order={order!r}")
    return _moved(x, "reshape", detail, lambda positions: positions.reshape(shape, order=order))


def vec(x: Any, order: Any = "F") -> Expression:
    """A matrix's columns, one after another, as in CVXPY. With `order="C"`, its rows.

    >>> ds.vec([[1, 2], [3, 4]]).value
    array([1., 3., 2., 4.])
    """
    if order not in ("C", "F"):
        raise ModelError(f"order is {order!r} in vec: choose 'F' for columns or 'C' for rows")
    return _moved(x, "vec", "" if order == "F" else f"order={order!r}", lambda positions: positions.ravel(order))


def transpose(x: Any, axes: Any = None) -> Expression:
    name, detail = ("T", "") if axes is None else ("transpose", str(axes))
    node = _moved(x, name, detail, lambda positions: positions.transpose(axes))
    labels = node.args[0].labels
    node.labels = labels[::-1] if labels and axes is None else None
    return node


def broadcast_to(x: Expression, shape: Shape) -> Expression:
    return x if x.shape == shape else moved_by(np.broadcast_to)(x, shape)


def _joined(name: str, parts: Any, detail: str, join: Callable[[list[Ints]], Ints]) -> Expression:
    if not hasattr(parts, "__iter__"):
        raise ModelTypeError(f"{name} takes one list of expressions: write ds.{name}([a, b])")
    args = tuple(as_expression(part, f"an item of {name}") for part in parts)
    if not args:
        raise ModelError(f"{name} got an empty list: give at least one expression")
    return joined(name, args, detail, join)


def hstack(parts: Any) -> Expression:
    """Join side by side, as `numpy.hstack` does.

    >>> ds.hstack([[1, 2], 3]).value
    array([1., 2., 3.])
    """
    return _joined("hstack", parts, "", np.hstack)


def vstack(parts: Any) -> Expression:
    """Join as rows, as `numpy.vstack` does.

    >>> ds.vstack([[1, 2], [3, 4]]).shape
    (2, 2)
    """
    return _joined("vstack", parts, "", np.vstack)


def stack(parts: Any, axis: int = 0) -> Expression:
    return _joined("stack", parts, f"axis={axis}" if axis else "", lambda arrays: np.stack(arrays, axis))


def concatenate(parts: Any, axis: int | None = 0) -> Expression:
    detail = "" if axis == 0 else f"axis={axis}"
    return _joined("concatenate", parts, detail, lambda arrays: np.concatenate(arrays, axis))


def stack_broadcast(operation: str, *parts: Any) -> Expression:
    """The parts, broadcast together, along a new last axis."""
    args = [as_expression(part) for part in parts]
    if not any(arg.shape for arg in args):
        return stack(args)
    widest = args[0]
    for arg in args[1:]:
        widest = broadcast_to(widest, broadcast_shape(operation, widest, arg))
    return _joined("stack", args, "axis=-1", lambda arrays: np.stack(np.broadcast_arrays(*arrays), axis=-1))


def where(condition: Any, a: Any, b: Any) -> Expression:
    """For a condition on data. It picks elements, since a weight of 0 would not switch off a table's forbidden cell."""
    chosen, a, b = np.asarray(condition, dtype=bool), as_expression(a), as_expression(b)
    mask = as_expression(chosen)
    shape = broadcast_shape("where", broadcast_to(a, broadcast_shape("where", mask, a)), b)
    positions = np.where(chosen, positions_of(a.shape), a.size + positions_of(b.shape))
    picked = Rearrange((a, b), positions if shape else int(positions), ("concatenate", ""))
    picked.labels = broadcast_labels(a.labels, b.labels, shape) if a.labels or b.labels else None
    return Named("where", (mask, a, b), picked)


def diag(v: Any, k: int = 0) -> Expression:
    """A matrix's k-th diagonal, or the matrix with a vector on that diagonal, as `numpy.diag` gives them.

    >>> ds.diag([[1, 2], [3, 4]]).value
    array([1., 4.])
    """
    v = as_expression(v, "the argument of diag")
    if not isinstance(k, int | np.integer):
        raise ModelError(f"k is {k!r} in diag: give a whole number, which is 0 for the main diagonal")
    if v.ndim != 1:
        return moved_by(np.diag)(v, k)
    checked_size((v.size + abs(k),) * 2)
    picked = Rearrange((as_expression(0.0), v), np.diag(positions_of(v.shape) + 1, k), ("concatenate", ""))
    return Named("diag", (v,), picked, f"k={k}" if k else "")


def diff(x: Any, n: int = 1, axis: int = -1) -> Expression:
    """The n-th differences of neighbours along an axis, as `numpy.diff` gives them.

    >>> ds.diff([1, 4, 9]).value
    array([3., 5.])
    """
    body = x = as_expression(x, "the argument of diff")
    if not isinstance(axis, int | np.integer) or not -x.ndim <= axis < x.ndim:
        raise ModelError(f"diff along axis {axis!r} does not apply to {x}, of shape {x.shape}: choose one of its axes")
    if not isinstance(n, int | np.integer) or n < 0:
        raise ModelError(f"the order of diff is {n!r}: give a whole number of 0 or more")
    before = (slice(None),) * (axis % x.ndim)
    for _ in range(n):
        body = body[(*before, slice(1, None))] - body[(*before, slice(None, -1))]
    options = {f"n={n}": n != 1, f"axis={axis}": axis != -1}
    return Named("diff", (x,), body, ", ".join(text for text, given in options.items() if given))
