"""NumPy's functions that count, pick or mask, written with indexing and conditions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.atoms import logic, structure
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import as_expression
from dsmodel.language.operators import checked_size


def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Expression:
    """A count for every value up to the largest that x may take, since a shape cannot depend on the point."""
    x = as_expression(x, "the argument of np.bincount")
    facts = facts_of(x)
    if (
        x.categories is not None
        or x.ndim != 1
        or not (facts.whole and (facts.lo >= 0).all() and facts.span.finite.all())
    ):
        raise ModelTypeError(
            f"np.bincount takes a vector of bounded whole numbers from 0 up, and not {x}: count each value with "
            "(x == value).sum()"
        )
    count = max(int(facts.hi.max(initial=-1)) + 1, minlength)
    checked_size((count, x.size))
    takes = Constraint(x[None, :], "==", np.arange(count)[:, None])
    return takes.sum(axis=1) if weights is None else takes @ weights


def average(a: Any, axis: Any = None, weights: Any = None, keepdims: bool = False) -> Expression:
    a = as_expression(a, "the argument of np.average")
    if weights is None:
        return a.mean(axis, keepdims=keepdims)
    weights = as_expression(weights, "the weights of np.average")
    if weights.shape != a.shape:
        along = normalize_axis_index(int(axis), a.ndim) if isinstance(axis, int | np.integer) else None
        if along is None or weights.shape != (a.shape[along],):
            raise ModelError(
                f"np.average has values of shape {a.shape} and weights of shape {weights.shape}: give a weight for "
                "each value, or one axis and a weight for each place along it"
            )
        weights = structure.broadcast_to(weights.reshape([-1 if i == along else 1 for i in range(a.ndim)]), a.shape)
    return (weights * a).sum(axis, keepdims=keepdims) / weights.sum(axis, keepdims=keepdims)


def triangle(function: Any) -> Callable[..., Expression]:
    return lambda m, k=0: structure.where(function(np.ones(m.shape, dtype=bool), k), m, 0)


def append(arr: Any, values: Any, axis: int | None = None) -> Expression:
    return structure.concatenate([arr, values], axis)


def take(a: Expression, indices: Any, axis: int | None = None) -> Expression:
    return a.ravel()[indices] if axis is None else a[(*[slice(None)] * normalize_axis_index(axis, a.ndim), indices)]


def take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Expression:
    arr = as_expression(arr, "the data of np.take_along_axis")
    if axis is None:
        arr, axis = arr.ravel(), 0
    if np.ndim(indices) != arr.ndim:
        raise ModelError(f"np.take_along_axis needs indices with {arr.ndim} axes, as the data has: add one with None")
    key = list(np.ix_(*map(np.arange, arr.shape)))
    key[normalize_axis_index(axis, arr.ndim)] = indices
    return arr[tuple(key)]


def choose(a: Any, choices: Any) -> Expression:
    options = structure.stack_broadcast("choose", *choices)
    return options[(*np.ix_(*map(np.arange, options.shape[:-1])), a)]


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Expression:
    if len(condlist) != len(choicelist):
        raise ModelError(f"np.select has {len(condlist)} conditions and {len(choicelist)} choices: give one for each")
    for condition, choice in reversed(list(zip(condlist, choicelist))):
        default = logic.where(condition, choice, default)
    return default


def array_equal(a1: Any, a2: Any) -> Constraint:
    is_alike = np.shape(a1) == np.shape(a2)
    return Constraint(a1, "==", a2).all() if is_alike else Constraint(0, "==", 1)


def outer(function: Callable[..., Expression]) -> Callable[..., Expression]:
    """The `outer` method of a ufunc."""

    def on_all_pairs(a: Any, b: Any) -> Expression:
        a, b = (side if isinstance(side, Expression) else np.asarray(side) for side in (a, b))
        return function(a[(..., *[None] * b.ndim)], b[(None,) * a.ndim])

    return on_all_pairs
