"""Indexing by expressions, as in `Constant(D)[i, j]` and `x[t]`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelIndexError, ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.atoms import logic, structure
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, Variable, as_expression
from dsmodel.language.operators import checked_size

_Axes = list[tuple[Expression, int, int]]  # for each expression among the indices: it, and its axis' size and stride


def index(x: Expression, key: Any) -> Expression:
    """NumPy itself works out where each element goes, from arrays that stand in for the expressions."""
    parts = list(key) if isinstance(key, tuple) else [key]
    places = [place for place, part in enumerate(parts) if nodes.holds_expression(part)]
    if not places:
        return structure.index(x, key)
    shown = [as_expression(parts[place], "an index") for place in places]
    for place, part in zip(places, shown):
        parts[place] = np.zeros(part.shape, dtype=np.int64)
    plain = structure.index(x, tuple(parts))
    assert isinstance(plain, nodes.Rearrange)
    parts, axes = list(plain.text[1]), _Axes()
    for place, part in zip(places, shown):
        axis = _axis_of(parts, place, x.ndim)
        numbers = np.arange(part.size).reshape([-1 if a == axis else 1 for a in range(x.ndim)])
        stand_in = np.broadcast_to(numbers, (*x.shape[:axis], part.size, *x.shape[axis + 1 :]))
        picks = stand_in[(*parts[:place], nodes.positions_of(part.shape), *parts[place + 1 :])]
        position = nodes.picked(_position(part, x, axis), picks)
        axes.append((position, x.shape[axis], math.prod(x.shape[axis + 1 :])))
    for place in places:
        parts[place] = nodes.Placeholder()
    starts, source = np.asarray(plain.positions), categories.codes_of(x)
    body = _from_data(source, starts, axes) if x.constant else _from_formula(source, starts, axes)
    return nodes.Choice("index", (x, *shown), nodes.Recast(body, x.categories) if x.categories else body, (0,), parts)


def _axis_of(parts: list[Any], place: int, ndim: int) -> int:
    def width(part: Any) -> int:
        is_mask = isinstance(part, bool | np.ndarray) and np.asarray(part).dtype == bool
        return 0 if part is None else np.ndim(part) if is_mask else 1

    if any(part is Ellipsis for part in parts[:place]):
        return ndim - sum(map(width, parts[place:]))
    return sum(map(width, parts[:place]))


def _position(index: Expression, x: Expression, axis: int) -> Expression:
    """The index as a number from 0 up."""
    count = x.shape[axis]
    if index.categories is not None:
        places = index.categories.places_along(x.labels and x.labels[axis], count, f"axis {axis} of {x}")
        codes = categories.codes_of(index)
        return codes if (places == np.arange(len(places))).all() else nodes.Pick(Constant(places), codes)
    is_mask = isinstance(index, Variable) and index.shape == (count,) and count > 2 and facts_of(index).binary
    if is_mask or logic.as_constraint(index) is not None:
        raise ModelTypeError(
            f"the condition {index} cannot pick elements of {x}, since their number would vary: multiply by it, as in "
            "ds.sum(x * condition), or use ds.where. For the index 0 or 1, write 1 * condition"
        )
    if index.constant:
        return nodes.Position(index, count)
    facts = facts_of(index)
    if not facts.whole:
        raise ModelIndexError(
            f"the index {index} into {x} is not known to be a whole number: build it from integer variables and whole "
            "data, or look values up by an entry's rank with ds.table(values, i)"
        )
    lo, hi = facts.lo.min(initial=np.inf), facts.hi.max(initial=-np.inf)
    if lo < -count or hi >= count:
        raise ModelIndexError(
            f"the index {index} may run from {lo:g} to {hi:g}, but axis {axis} of {x} has {count} elements: narrow the "
            f"domain, or write np.clip(index, 0, {count - 1}); a constraint does not narrow a domain"
        )
    return index if lo >= 0 else index + count if hi < 0 else index + count * Constraint(index, "<", 0)


def _from_data(data: Expression, starts: Ints, axes: _Axes) -> Expression:
    cell = as_expression(sum(position * stride if stride > 1 else position for position, _, stride in axes))
    return nodes.Pick(data, cell + starts if starts.any() else cell)


def _from_formula(x: Expression, starts: Ints, axes: _Axes) -> Expression:
    """The sum over all that the indices could pick, each times whether they do."""
    checked_size((*starts.shape, *(count for _, count, _ in axes)))
    cells = np.zeros(1, dtype=np.int64)
    chosen: Expression | None = None
    for position, count, stride in axes:
        takes = Constraint(position[..., None], "==", np.arange(count).reshape((1,) * starts.ndim + (-1,)))
        earlier, own = np.divmod(np.arange(len(cells) * count), count)
        cells, chosen = (
            cells[earlier] + own * stride,
            takes if chosen is None else chosen[..., earlier] * takes[..., own],
        )
    return (nodes.picked(x, starts[..., None] + cells) * chosen).sum(axis=-1)
