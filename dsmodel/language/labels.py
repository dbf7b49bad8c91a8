"""Naming a variable's entries after the data that it meets."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from dsmodel.language import nodes
from dsmodel.language.alignment import Labels, require_same_order
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order

# For each axis of a node: the axis of the variable that it runs along, or None.
Axes: TypeAlias = tuple[int | None, ...]

_DATA_FIRST = {"cut", "directed_cut", "coverage", "facility_location", "nearest"}
_DATA_FIRST |= {"log_det", "log_det_subset", "mutual_information", "rank"}
_MOST_CHECKED = 20  # variables, since each takes a walk over the model


def labels_for(variable: Expression, roots: Sequence[Expression]) -> Labels:
    """For each axis, a pandas index, a list of graph nodes or None; None if no axis has labels."""
    declared = getattr(getattr(variable, "domain", None), "labels", None) or ()
    found: list[Any] = ([None] * variable.ndim + list(declared))[len(declared) :]
    found = [None if labels is None or len(labels) != size else labels for labels, size in zip(found, variable.shape)]
    along: dict[int, Axes] = {id(variable): tuple(range(variable.ndim))}
    for node in in_order(roots):
        if not any(id(arg) in along for arg in node.args):
            continue
        args = [along.get(id(arg), (None,) * arg.ndim) for arg in node.args]
        axes = _axes(node, args)
        if any(axis is not None for axis in axes):
            along[id(node)] = axes
        for axis, labels in (*zip(axes, node.labels or ()), *_contracted(node, args)):
            if axis is None or labels is None or len(labels) != variable.shape[axis]:
                continue
            if found[axis] is not None and found[axis] is not labels and set(found[axis]) == set(labels):
                require_same_order(found[axis], labels, f"the labels of the data that {variable} meets")
            if found[axis] is None or type(found[axis]).__name__ == "RangeIndex":  # mere numbering gives way
                found[axis] = labels
    return tuple(found) if any(labels is not None for labels in found) else None


def check_labels(variables: Sequence[Expression], order: Sequence[Expression], roots: Sequence[Expression]) -> None:
    """Refuse data that name one variable's entries in two orders, even if they never meet each other."""
    if any(node.labels for node in order):
        for variable in [variable for variable in variables if variable.size > 1][:_MOST_CHECKED]:
            labels_for(variable, roots)


def _axes(node: Expression, args: list[Axes]) -> Axes:
    if isinstance(node, nodes.Named):
        return args[-1]
    if isinstance(node, nodes.MatMul):
        return args[0][:-1] + args[1][1:]
    if isinstance(node, nodes.Rearrange):
        return _rearranged(node, args)
    if isinstance(node, nodes.Reduce):
        kept = node.args[0].shape[: node.ndim] == node.shape
        return args[0][: node.ndim] if kept else (None,) * node.ndim
    axes: list[int | None] = [None] * node.ndim
    for arg, arg_axes in zip(node.args, args):
        for place in range(-min(arg.ndim, node.ndim), 0):
            if axes[place] is None and arg.shape[place] == node.shape[place]:
                axes[place] = arg_axes[place]
    return tuple(axes)


def _rearranged(node: nodes.Rearrange, args: list[Axes]) -> Axes:
    """An axis is kept if the elements picked from an argument keep their places along it."""
    axes: list[int | None] = [None] * node.ndim
    start = 0
    for arg, arg_axes in zip(node.args, args):
        if node.shape and any(axis is not None for axis in arg_axes):
            target = np.nonzero((start <= node.positions) & (node.positions < start + arg.size))
            source = np.unravel_index(node.positions[target] - start, arg.shape)
            for new, old in np.ndindex(node.ndim, arg.ndim):
                if node.shape[new] == arg.shape[old] and np.array_equal(target[new], source[old]):
                    axes[new] = arg_axes[old]
        start += arg.size
    return tuple(axes)


def _contracted(node: Expression, args: list[Axes]) -> Iterator[tuple[int | None, Any]]:
    """The axes that a node sums over, with the labels that they meet there."""
    if isinstance(node, nodes.MatMul):
        left, right = (arg.labels or (None,) for arg in node.args)
        yield from ((args[1][0], left[-1]), (args[0][-1], right[0]))
    elif isinstance(node, nodes.Named) and node.name in _DATA_FIRST and len(args[1]) == 1:
        yield args[1][0], (node.args[0].labels or (None,))[-1]
