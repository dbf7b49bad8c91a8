"""A convex or concave table of a sum, as hinges of that sum: they have a class, a cut and a linear form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsmodel.core.arrays import FEW_ROUNDINGS, Floats, are_whole
from dsmodel.language import nodes
from dsmodel.language.atoms.elementwise import pos
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import Inspector

_MOST_HINGES = 256  # each repeats the sum, and is read in every move
_MOST_CANCELLING = 1e6  # the hinges' total size over the table's smallest step, so that ten digits remain


def as_hinges(node: Expression, value_of: Callable[[Expression], Any], facts: Inspector) -> Expression | None:
    """For a lookup in one vector by a sum of many entries."""
    index = node.args[-1]
    if not index.size:
        return None
    if isinstance(node, nodes.Pick) and node.args[0].ndim == 1 and facts(index).is_long:
        values, first = np.asarray(value_of(node.args[0])), 0.0
    elif isinstance(node, nodes.Lookup) and node.values.ndim == 1 and facts(index).is_long:
        values, first = node.values, float(node.entries[0][0].lo[0])
    else:
        return None
    lo, hi = int(facts(index).lo.min() - first), int(facts(index).hi.max() - first)
    values = values[max(lo, 0) : hi + 1]
    if len(values) < 2 or not np.isfinite(values).all() or (bends := _bends(values)) is None:
        return None
    level, at = index - (first + max(lo, 0)), np.flatnonzero(bends)
    line = values[0] + (values[1] - values[0]) * level
    corners = (at + 1.0).reshape((1,) * index.ndim + (-1,))
    return line + pos(level[..., None] - corners) @ bends[at] if len(at) else line


def _bends(values: Floats) -> Floats | None:
    """The second differences, if they have one sign and hinges can add them up."""
    steps, bends = np.abs(np.diff(values)), np.diff(values, 2)
    if not are_whole(values).all():
        bends[np.abs(bends) <= FEW_ROUNDINGS * np.maximum(np.abs(values[2:]), np.abs(values[:-2]))] = 0.0
    cancels = steps.max() * len(values) > _MOST_CANCELLING * steps[steps > 0].min(initial=np.inf)
    return (
        None
        if cancels or np.count_nonzero(bends) > _MOST_HINGES or ((bends > 0).any() and (bends < 0).any())
        else bends
    )
