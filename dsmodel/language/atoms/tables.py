"""Functions given as tables of values."""

import math
from typing import Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.grid import Grid
from dsmodel.language.data import as_array
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Variable, as_expression, variables_in
from dsmodel.language.nodes import Lookup, Rearrange, positions_of


def table(values: Any, *entries: Any) -> Expression:
    """Look values up by each entry's rank in its sorted domain.

    The last axes of `values` belong to the entries, one each. Any earlier axes broadcast with the entries.
    `+inf` forbids a combination.

    >>> x = ds.Variable(2, domain=[-5, 7])
    >>> x.value = [7, -5]
    >>> ds.table([[0, 1], [2, np.inf]], x[0], x[1]).value
    2.0
    """
    if isinstance(values, Expression):
        raise ModelTypeError("table takes an array of numbers first, then the entries; to scale it, multiply it")
    array = as_array(values, "the table", infinite=True)
    if np.isneginf(array).any():
        at = np.argwhere(np.isneginf(array))[0].tolist()
        raise ModelError(f"the table holds -inf at position {at}: only +inf forbids a combination")
    if not entries or array.ndim < len(entries):
        raise ModelError(
            f"a table of shape {array.shape} cannot be indexed by {len(entries)} entries: "
            "give one axis for each entry, as in ds.table(values, x[0], x[1])"
        )
    args = tuple(as_expression(entry, "an entry of table") for entry in entries)
    leading, widths = array.shape[: -len(args)], array.shape[-len(args) :]
    sources = [_source(arg, width) for arg, width in zip(args, widths)]
    shapes = [leading, *(arg.shape for arg in args)]
    try:
        shape = np.broadcast_shapes(*shapes) if any(shapes) else ()
    except ValueError:
        raise ModelError(
            f"the table's leading axes {leading} do not broadcast with entries of shapes {shapes[1:]}: "
            "give one table for all, or one for each element"
        ) from None
    starts = np.broadcast_to(positions_of(leading) * math.prod(widths), shape)
    return Lookup(array, starts, args, sources)


def _source(arg: Expression, width: int) -> tuple[Grid, Ints]:
    """The grid that the argument's elements come from, and their places in it."""
    nodes = in_order([arg])
    if not all(isinstance(node, Variable | Rearrange) for node in nodes):
        raise ModelError(
            f"table is indexed by entries of variables, such as x[0] or x[i], but got {arg}: "
            "index it by the entries themselves, or use ds.function"
        )
    variables = variables_in(nodes)
    starts = np.cumsum([0, *(variable.size for variable in variables)])
    numbering = {
        v: positions_of(v.shape) + start if start else positions_of(v.shape) for v, start in zip(variables, starts)
    }
    positions = np.asarray(evaluate([arg], numbering)[0])
    grid = Grid.joined([variable.entries.grid for variable in variables])
    listed = np.concatenate([v.entries.listed for v in variables]) if variables[1:] else variables[0].entries.listed
    if not listed[positions].all():
        raise ModelError(f"table needs a short, finite domain for {arg}: declare it with a list of values")
    sizes = np.ravel(grid.sizes[positions])
    # Entries with unequal domains may share a table as wide as the largest.
    if sizes.size and sizes.max() != width:
        raise ModelError(
            f"the table has {width} values along the axis for {arg}, whose domain has {sizes.max()}: "
            "give one value for each, in increasing order of the domain"
        )
    return grid, positions
