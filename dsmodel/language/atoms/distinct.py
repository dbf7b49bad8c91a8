"""The condition that no two elements are equal."""

from __future__ import annotations

from collections.abc import Sequence, ValuesView
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.atoms import logic, structure
from dsmodel.language.constraints import Compound, Constraint
from dsmodel.language.evaluation import Evaluator
from dsmodel.language.expression import Axis, Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Constant, Parameter, Variable, as_expression, variables_in
from dsmodel.language.operators import checked_size

# With more values than both of these, a comparison for each pair of elements is the smaller model.
_FEW_VALUES, _VALUES_PER_ELEMENT = 32, 4
_CLEARLY_APART = 1e-9  # of the values' size: two that are closer may be one but for round-off


def all_different(x: Any, axis: Axis = None, *more: Any) -> Constraint:
    """The condition that no two elements are equal, overall or along an axis.

    >>> p = ds.Variable(3, domain=range(3))
    >>> ds.Problem(ds.Minimize([1, 3, 2] @ p), [ds.all_different(p)]).solve()[p]
    array([2., 0., 1.])
    """
    if more or isinstance(axis, Expression):
        raise ModelTypeError("all_different takes one array or list: write ds.all_different([a, b, c])")
    x = list(x) if hasattr(x, "__next__") or isinstance(x, ValuesView) else x
    if isinstance(x, list | tuple) and x and nodes.holds_expression(x):
        x = _joined(x, flat=axis is None)
    x = as_expression(x, "the argument of all_different")
    groups = logic.in_groups(categories.codes_of(x), axis)
    values = _possible_values(groups)
    rows = _by_pairs(groups) if values is None else _by_values(groups, values)
    return Compound("all_different", (x,), logic.quantified("all", rows, -1), "" if axis is None else f"axis={axis}")


def _joined(items: Sequence[Any], flat: bool) -> Expression:
    """Without an axis, the items may differ in shape."""
    labels, shown, parts = None, None, list(items)
    if any(map(categories.holds_labels, items)):
        labels, shown, parts = categories.in_common(items)
    parts = [as_expression(part, "an item of all_different") for part in parts]
    is_ragged = flat and len({part.shape for part in parts}) > 1
    joined = structure.concatenate(parts, None) if is_ragged else structure.stack(parts)
    return joined if shown is None else nodes.Named("stack", shown, nodes.Recast(joined, labels))


def _by_pairs(groups: Expression) -> Constraint:
    checked_size((*groups.shape, groups.shape[-1] // 2))
    first, second = np.triu_indices(groups.shape[-1], 1)
    return Constraint(groups[..., first], "!=", groups[..., second])


def _by_values(groups: Expression, values: Floats) -> Constraint:
    """In each group, each value that two or more elements can take is taken at most once."""
    distinct, value = np.unique(values, return_inverse=True)
    element, value = np.divmod(
        np.unique(np.arange(groups.size) * len(distinct) + value.reshape(-1, groups.size)), len(distinct)
    )
    row = element // groups.shape[-1] * len(distinct) + value
    is_shared = np.bincount(row)[row] > 1
    element, value, row = element[is_shared], value[is_shared], row[is_shared]
    # Each group gets as many rows as the one that needs most, so that they form an array.
    used, row = np.unique(row, return_inverse=True)
    group = used // len(distinct)
    rank = np.arange(len(used)) - np.searchsorted(group, group)
    shape = (*groups.shape[:-1], int(rank.max(initial=-1)) + 1)
    places = (group * shape[-1] + rank)[row], np.arange(len(row))
    adding = sp.csr_array((np.ones(len(row)), places), shape=(int(np.prod(shape)), len(row)))
    takes = Constraint(groups.ravel()[element], "==", distinct[value])
    return Constraint((Constant(adding) @ takes).reshape(shape), "<=", 1)


def _possible_values(groups: Expression) -> Floats | None:
    """Along a new first axis, if each element is a function of one listed entry, and there are few of them."""
    order = in_order([groups])
    variables = variables_in(order)
    width = max((variable.entries.grid.width for variable in variables), default=0)
    most = max(_FEW_VALUES, _VALUES_PER_ELEMENT * groups.shape[-1])
    if not (groups.size and 0 < width <= most and all(map(_keeps_entries_apart, order))):
        return None
    checked_size((width, groups.size))
    evaluate = Evaluator([groups])
    grids = {variable: variable.entries.grid.padded(np.arange(variable.size), width) for variable in variables}
    points = ({v: grid[:, level].reshape(v.shape) for v, grid in grids.items()} for level in range(width))
    values = np.stack([evaluate(point)[0] for point in points])
    distinct = np.unique(values)
    is_clear = (distinct % 1 == 0).all() or (np.diff(distinct) > _CLEARLY_APART * np.abs(distinct).max()).all()
    return values if is_clear else None


def _keeps_entries_apart(node: Expression) -> bool:
    """Whether each element reads one element of one argument that holds variables, and no parameter."""
    if not node.args:
        return bool(node.entries.listed.all()) if isinstance(node, Variable) else not isinstance(node, Parameter)
    if node.constant or isinstance(node, nodes.Rearrange | nodes.Named):
        return True
    mixes = isinstance(node, nodes.MatMul | nodes.Reduce | nodes.Call)
    return not mixes and len({arg for arg in node.args if not arg.constant}) == 1
