"""Indexing by expressions, as in `Constant(D)[i, j]` and `x[t]`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelIndexError, ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.alignment import is_numbering
from dsmodel.language.atoms import logic, structure
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, Variable, as_expression
from dsmodel.language.operators import checked_size

_MOST_CHAINED = 16  # steps back from an index to its data, each of which is worked out again


class _Axis(NamedTuple):
    """Each element moves by `stride` times the element `picks` of `position`, which is below `width`."""

    position: Expression
    picks: Ints
    width: int
    stride: int

    @property
    def spread(self) -> Expression:
        return nodes.picked(self.position, self.picks)


class _Reading(NamedTuple):
    """Each element is the source's at the flat position `starts`, moved by all the axes."""

    source: Expression
    starts: Ints
    axes: list[_Axis]

    def at(self, positions: Any) -> _Reading:
        axes = [axis._replace(picks=np.asarray(axis.picks.flat[positions])) for axis in self.axes]
        return _Reading(self.source, np.asarray(self.starts.flat[positions]), axes)

    def stride_along(self, axis: int) -> int | None:
        """None unless a step along that axis is always the same step in the source."""
        steps = np.diff(self.starts, axis=axis)
        stride = int(steps.flat[0]) if steps.size else 0
        is_even = (steps == stride).all() and not any(np.diff(own.picks, axis=axis).any() for own in self.axes)
        return stride if is_even else None


def index(x: Expression, key: Any) -> Expression:
    parts = list(key) if isinstance(key, tuple) else [key]
    shown = [as_expression(part, "an index") for part in parts if nodes.holds_expression(part)]
    if not shown:
        return structure.index(x, key)
    plain, parts = _with_zeros(x, [nodes.Placeholder() if nodes.holds_expression(p) else p for p in parts], shown)
    reading = _read(x, plain, parts, shown)
    body = _from_data(reading) if reading.source.constant else _from_formula(reading)
    return nodes.Choice("index", (x, *shown), nodes.Recast(body, x.categories) if x.categories else body, (0,), parts)


def open_mesh(*indices: Any) -> tuple[Any, ...]:
    """`np.ix_`: each index runs along an axis of its own."""
    parts = [as_expression(part) if nodes.holds_expression(part) else np.ix_(part)[0] for part in indices]
    for part in parts:
        if part.ndim != 1:
            raise ModelIndexError(f"np.ix_ takes indices with one axis, and {part} has the shape {part.shape}")
    keys = [tuple(slice(None) if axis == own else None for axis in range(len(parts))) for own in range(len(parts))]
    return tuple(part[key] for part, key in zip(parts, keys))


def _with_zeros(x: Expression, parts: list[Any], shown: Sequence[Expression]) -> tuple[nodes.Rearrange, list[Any]]:
    """What the key picks where its expressions are 0; and a private copy of the key."""
    zeros = (np.zeros(part.shape, dtype=np.int64) for part in shown)
    plain = structure.index(x, tuple(next(zeros) if isinstance(part, nodes.Placeholder) else part for part in parts))
    assert isinstance(plain, nodes.Rearrange)
    return plain, [part if isinstance(part, nodes.Placeholder) else own for part, own in zip(parts, plain.text[1])]


def _read(
    x: Expression, plain: nodes.Rearrange, key: list[Any], shown: Sequence[Expression], depth: int = 0
) -> _Reading:
    """NumPy itself works out where each element goes, from arrays that stand in for the expressions."""
    parts, axes = list(plain.text[1]), []
    places = [place for place, part in enumerate(key) if isinstance(part, nodes.Placeholder)]
    along = [_axis_of(parts, place, x.ndim) for place in places]
    for place, part, axis in zip(places, shown, along):
        numbers = np.arange(part.size).reshape([-1 if a == axis else 1 for a in range(x.ndim)])
        stand_in = np.broadcast_to(numbers, (*x.shape[:axis], part.size, *x.shape[axis + 1 :]))
        picks = np.asarray(stand_in[(*parts[:place], nodes.positions_of(part.shape), *parts[place + 1 :])])
        axes.append(_Axis(_position(part, x, axis), picks, x.shape[axis], math.prod(x.shape[axis + 1 :])))
    if (earlier := _reading_of(x, depth + 1)) is not None and earlier.source.constant:
        # D[p][:, q] is one lookup in D, as D[p[:, None], q] is.
        strides = [stride for axis in along if (stride := earlier.stride_along(axis)) is not None]
        if len(strides) == len(axes):
            source, starts, first = earlier.at(plain.positions)
            both = first + [axis._replace(stride=stride) for axis, stride in zip(axes, strides)]
            return _Reading(source, starts, sorted(both, key=lambda axis: -axis.stride))
    return _Reading(categories.codes_of(x), np.asarray(plain.positions), axes)


def _reading_of(x: Expression, depth: int) -> _Reading | None:
    """If x comes from indexing by expressions, perhaps with its elements moved since."""
    if x.constant or depth > _MOST_CHAINED:
        return None
    if isinstance(x, nodes.Rearrange) and len(x.args) == 1:
        reading = _reading_of(x.args[0], depth + 1)
        return None if reading is None else reading.at(x.positions)
    if isinstance(x, nodes.Choice) and x.key is not None:
        return _read(x.args[0], *_with_zeros(x.args[0], x.key, x.args[1:-1]), x.args[1:-1], depth)
    return None


def _labels_along(x: Expression, axis: int, depth: int = 0) -> Any:
    """The pandas labels of an axis, which it keeps through indexing, as the columns do in `Constant(frame)[0]`."""
    if x.labels and x.labels[axis] is not None:
        return x.labels[axis]
    if isinstance(x, nodes.Choice) and x.key is not None:
        x = _with_zeros(x.args[0], x.key, x.args[1:-1])[0]
    if not (isinstance(x, nodes.Rearrange) and len(x.args) == 1 and x.size > 1) or depth > _MOST_CHAINED:
        return None
    source, line = x.args[0], np.moveaxis(x.positions, axis, 0)[(slice(None), *[0] * (x.ndim - 1))]
    places = np.unravel_index(line, source.shape) if source.shape else ()
    moving = [own for own, at in enumerate(places) if (at != at[0]).any()]
    labels = _labels_along(source, moving[0], depth + 1) if len(moving) == 1 else None
    if labels is None:
        return None
    kept = labels[places[moving[0]]]
    return kept if is_numbering(kept) or not is_numbering(labels) else None  # a part of a numbering counts anew


def _axis_of(parts: list[Any], place: int, ndim: int) -> int:
    def width(part: Any) -> int:
        is_mask = isinstance(part, bool | np.ndarray) and np.asarray(part).dtype == bool
        return 0 if part is None else np.ndim(part) if is_mask else 1

    if any(part is Ellipsis for part in parts[:place]):
        return ndim - sum(map(width, parts[place:]))
    return sum(map(width, parts[:place]))


def _position(index: Expression, x: Expression, axis: int) -> Expression:
    """The index as a number from 0 up."""
    count, labels = x.shape[axis], _labels_along(x, axis)
    if index.categories is not None:
        places = index.categories.places_along(labels, count, f"axis {axis} of {x}")
        codes = categories.codes_of(index)
        return codes if (places == np.arange(len(places))).all() else nodes.Pick(Constant(places), codes)
    whole = index.args[0] if isinstance(index, nodes.Rearrange) and index.ndim > 1 and index.size == count else index
    is_mask = isinstance(whole, Variable) and whole.shape == (count,) and count > 2 and facts_of(index).binary
    if is_mask or logic.as_constraint(index) is not None:
        raise ModelTypeError(
            f"the condition {index} cannot pick elements of {x}, since their number would vary: multiply by it, as in "
            "ds.sum(x * condition), or use ds.where. For the index 0 or 1, write 1 * condition"
        )
    _require_positions(index, x, axis, labels)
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


def _require_positions(index: Expression, x: Expression, axis: int, labels: Any) -> None:
    """Refuse numbers that may as well be the labels of the axis, where those are not its positions."""
    if labels is None or is_numbering(labels) or labels.dtype.kind not in "iuf":
        return
    if not index.constant:
        facts = facts_of(index)
        if not (np.isin(facts.lo, labels) & np.isin(facts.hi, labels)).all():
            return
    raise ModelIndexError(
        f"the index {index} counts positions, but axis {axis} of {x} has other numbers as its pandas labels: to read "
        "by label, declare the variable with domain=ds.Categorical(labels), or use .sort_index() if the labels are "
        "0, 1, 2 and so on; to read by position, pass .to_numpy()"
    )


def _from_data(reading: _Reading) -> Expression:
    data, starts, axes = reading
    cell = as_expression(sum(axis.spread if axis.stride == 1 else axis.spread * axis.stride for axis in axes))
    return nodes.Pick(data, cell + starts if starts.any() else cell)


def _from_formula(reading: _Reading) -> Expression:
    """The sum over all that the indices could pick, each times whether they do."""
    x, starts, axes = reading
    checked_size((*starts.shape, *(axis.width for axis in axes)))
    cells = np.zeros(1, dtype=np.int64)
    chosen: Expression | None = None
    for axis in axes:
        position, count, stride = axis.spread, axis.width, axis.stride
        takes = Constraint(position[..., None], "==", np.arange(count).reshape((1,) * starts.ndim + (-1,)))
        earlier, own = np.divmod(np.arange(len(cells) * count), count)
        cells, chosen = (
            cells[earlier] + own * stride,
            takes if chosen is None else chosen[..., earlier] * takes[..., own],
        )
    return (nodes.picked(x, starts[..., None] + cells) * chosen).sum(axis=-1)
