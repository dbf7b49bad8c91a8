"""Functions given as tables of values."""

import math
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.grid import Grid
from dsmodel.language.alignment import is_numbering, labels_of
from dsmodel.language.data import as_array
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Variable, as_expression, variables_in
from dsmodel.language.nodes import Lookup, Rearrange, Recast, positions_of


def table(values: Any, *entries: Any) -> Expression:
    """Look values up by each entry's rank in its sorted domain.

    The last axes of `values` belong to the entries, one each. Any earlier axes broadcast with the entries.
    `+inf` forbids a combination. A dict is read by key. Labels rank as declared, unless `values` has pandas labels.
    Any other integer-valued expression takes a value for each whole number, from its least or else from 0.

    >>> x = ds.Variable(2, domain=[-5, 7])
    >>> x.value = [7, -5]
    >>> ds.table([[0, 1], [2, np.inf]], x[0], x[1]).value
    2.0
    """
    if isinstance(values, Expression):
        raise ModelTypeError("table takes an array of numbers first, then the entries; to scale it, multiply it")
    names, listed = _from_dict(values, len(entries)) if isinstance(values, Mapping) else (labels_of(values), values)
    array = as_array(listed, "the table", infinite=True)
    if array.min(initial=0) == -np.inf:
        at = np.argwhere(np.isneginf(array))[0].tolist()
        raise ModelError(f"the table holds -inf at position {at}: only +inf forbids a combination")
    if not entries or array.ndim < len(entries):
        raise ModelError(
            f"a table of shape {array.shape} cannot be indexed by {len(entries)} entries: "
            "give one axis for each entry, as in ds.table(values, x[0], x[1])"
        )
    args = tuple(as_expression(entry, "an entry of table") for entry in entries)
    for axis, arg in enumerate(args, array.ndim - len(args)):
        if arg.categories is not None:
            along = names[axis] if names and axis < len(names) else None
            array = array.take(arg.categories.places_along(along, array.shape[axis], "the table"), axis)
        elif isinstance(values, Mapping):
            array = array.take(_places_of_numbers(names[axis] if names and axis < len(names) else [], arg), axis)
    leading, widths = array.shape[: -len(args)], array.shape[-len(args) :]
    sources = [_source(arg, width) for arg, width in zip(args, widths)]
    for labels, arg, source in zip(names[len(leading) :] if names else (), args, sources):
        if arg.categories is None and not isinstance(values, Mapping) and _labels_disagree(labels, *source):
            warnings.warn(
                f"table reads its values by position, in increasing order of {arg}, but their pandas labels are values "
                f"of {arg} in other places: to read by label, pass values.sort_index() (for columns, with axis=1); to "
                "read by position, pass values.to_numpy()",
                stacklevel=2,
            )
    shapes = [leading, *(arg.shape for arg in args)]
    try:
        shape = np.broadcast_shapes(*shapes) if any(shapes) else ()
    except ValueError:
        raise ModelError(
            f"the table's leading axes {leading} do not broadcast with entries of shapes {shapes[1:]}: "
            "give one table for all, or one for each element"
        ) from None
    starts = np.broadcast_to(positions_of(leading) * math.prod(widths), shape)
    node = Lookup(array, starts, args, sources)
    if names and leading == shape != () and all(arg.categories for arg in args) and not isinstance(values, Mapping):
        node.labels = tuple(names[: len(leading)])
    return node


def _from_dict(values: Mapping[Any, Any], count: int) -> tuple[list[list[Any]], Any]:
    """The keys along each axis, and the values. For several entries, a key is a tuple with a part for each."""
    if count < 2 or not values or not all(isinstance(key, tuple) and len(key) == count for key in values):
        return [list(values)], list(values.values())
    names = [list(dict.fromkeys(parts)) for parts in zip(*values)]
    for key in product(*names):
        if key not in values:
            raise ModelError(f"the table has nothing for {key!r}: give a value for each, with np.inf to forbid one")
    cells = np.array([values[key] for key in product(*names)], dtype=object)
    return names, cells.reshape([len(keys) for keys in names])


def _places_of_numbers(keys: list[Any], arg: Expression) -> list[int]:
    """Where a dict has each value of the entries' domain, in increasing order."""
    nodes = in_order([arg])
    variables = variables_in(nodes)
    is_listed = all(isinstance(node, Variable | Rearrange) for node in nodes) and variables
    if is_listed and all(variable.entries.listed.all() for variable in variables):
        grid = Grid.joined([variable.entries.grid for variable in variables])
        domain, place = np.unique(grid.values).tolist(), {key: at for at, key in enumerate(keys)}
        if (grid.sizes == len(domain)).all() and all(value in place for value in domain):
            return [place[value] for value in domain]
    raise ModelTypeError(
        f"a dict is a table for labels, or for entries that share one domain, with a key for each of its values, and "
        f"{arg} holds other numbers: give a list, in their order"
    )


def _labels_disagree(labels: Any, grid: Grid, positions: Ints) -> bool:
    """Whether all of an entry's values are among the labels, and some label is not at its value's rank."""
    if labels.dtype.kind not in "iuf" or is_numbering(labels):
        return False
    numbers, entries = labels.to_numpy(dtype=float, na_value=np.nan), np.unique(positions)[:, None]
    numbers, entries = np.broadcast_arrays(np.nan_to_num(numbers), entries)
    ranks = grid.nearest(numbers, entries)
    is_value = grid.values[grid.ptr[entries] + ranks] == numbers
    is_covered = is_value.sum(axis=1) >= grid.sizes[entries[:, 0]]
    return bool((is_value & (ranks != np.arange(len(labels))))[is_covered].any())


def _source(arg: Expression, width: int) -> tuple[Grid, Ints]:
    """The grid that the argument's elements come from, and their places in it."""
    nodes = in_order([arg])
    if not all(isinstance(node, Variable | Rearrange) or _only_recasts(node) for node in nodes):
        return _whole_numbers(arg, width)
    variables = variables_in(nodes)
    starts = np.cumsum([0, *(variable.size for variable in variables)])
    numbering = {
        v: positions_of(v.shape) + start if start else positions_of(v.shape) for v, start in zip(variables, starts)
    }
    positions = np.asarray(evaluate([arg], numbering)[0])
    grid = Grid.joined([variable.entries.grid for variable in variables])
    listed = np.concatenate([v.entries.listed for v in variables]) if variables[1:] else variables[0].entries.listed
    if not listed[positions].all():
        if facts_of(arg).whole:
            return _whole_numbers(arg, width)
        raise ModelError(f"table needs a short, finite domain for {arg}: declare it with a list of values")
    sizes = np.ravel(grid.sizes[positions])
    # Entries with unequal domains may share a table as wide as the largest.
    if sizes.size and sizes.max() != width:
        raise ModelError(
            f"the table has {width} values along the axis for {arg}, whose domain has {sizes.max()}: "
            "give one value for each, in increasing order of the domain"
        )
    return grid, positions


def _only_recasts(node: Expression) -> bool:
    return isinstance(node, Recast) and node.args[0] is node.args[1]


def _whole_numbers(arg: Expression, width: int) -> tuple[Grid, Ints]:
    """As `_source`, for a formula."""
    facts = facts_of(arg)
    if not facts.whole:
        raise ModelError(
            f"table is indexed by entries of variables, such as x[0] or x[i], or by whole numbers, such as sum(z), but "
            f"got {arg}: index it by the entries themselves, or use ds.function"
        )
    lo, hi = (facts.lo.min(), facts.hi.max()) if arg.size else (0, 0)
    if not (hi - lo + 1 == width or 0 <= lo <= hi < width):
        raise ModelError(
            f"the table has {width} values along the axis for {arg}, which may run from {lo:g} to {hi:g}: give one "
            f"value for each whole number, or write np.clip(index, 0, {width - 1})"
        )
    first = lo if hi - lo + 1 == width else 0.0
    return Grid.shared(first + np.arange(width, dtype=float), 1), np.zeros(arg.shape, dtype=np.int64)
