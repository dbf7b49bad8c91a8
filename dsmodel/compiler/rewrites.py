"""Spellings that are rewritten into simpler nodes before they are lowered."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dsmodel.compiler.cancellation import rough_size
from dsmodel.compiler.contractions import contracted
from dsmodel.core import functions
from dsmodel.core.arrays import dense_of
from dsmodel.core.errors import ModelError
from dsmodel.language import nodes
from dsmodel.language.atoms import elementwise, losses
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import Inspector
from dsmodel.language.leaves import Constant

_FARTHEST_CAP = 1e3  # times the size of what it caps: the hinge then loses three digits at most


def rewrite(
    node: Expression, is_summand: bool, value_of: Callable[[Expression], Any], sizes: dict[int, Any], facts: Inspector
) -> Expression | None:
    """An equal expression to lower in the node's place, if there is a better one. `sizes` is for `rough_size`."""
    if isinstance(node, nodes.Named):
        # A hinge of a sum has faster moves and a cut. Nested, it would only add round-off.
        hinge = _as_hinge(node, value_of, sizes, facts) if is_summand else None
        return _named(node, value_of) if hinge is None else hinge
    if isinstance(node, nodes.Elementwise):
        p = node.parameter(*map(value_of, node.args[1:]))
        if node.function is functions.SQUARE:
            return _simpler_square(node.args[0])
        return _power(node.args[0], p) if node.function is functions.POWER else None
    if isinstance(node, nodes.Divide) and not node.args[1].constant:
        return nodes.Multiply((node.args[0], elementwise.power(node.args[1], -1)), node.shape)
    if isinstance(node, nodes.MatMul) and not (node.args[0].constant or node.args[1].constant):
        a, b = node.args
        if b.ndim == 1:
            return (a * b if a.ndim == 1 else a * b[None, :]).sum(axis=-1)
        return (a[..., None] * (b if a.ndim == 1 else b[None])).sum(axis=-2)
    return contracted(node)


def _named(node: nodes.Named, value_of: Callable[[Expression], Any]) -> Expression:
    *shown, body = node.args
    if node.name == "lq":
        q = float(value_of(shown[1]))
        if not 0 <= q <= 1:
            raise ModelError(f"q is {q:g} in {node}: set it between 0 and 1")
        return losses.lq(shown[0], q).args[-1]
    return body


def _as_hinge(
    node: nodes.Named, value_of: Callable[[Expression], Any], sizes: dict[int, Any], facts: Inspector
) -> Expression | None:
    """A maximum or minimum with a constant as that constant and a hinge, unless the two would cancel."""
    if node.name not in ("maximum", "minimum") or len(node.args) != 3:
        return None
    a, b, _ = node.args
    limit, x = (a, b) if a.constant else (b, a)
    if not limit.constant:
        return None
    x = _without_idle_floor(x, value_of, facts)
    size = rough_size(x, sizes)
    if ((abs(dense_of(value_of(limit))) > _FARTHEST_CAP * size) & (size > 0)).any():
        return None
    if node.name == "maximum":
        return nodes.Add((limit, elementwise.pos(nodes.Subtract((x, limit), node.shape))), node.shape)
    return nodes.Subtract((limit, elementwise.pos(nodes.Subtract((limit, x), node.shape))), node.shape)


def _without_idle_floor(x: Expression, value_of: Callable[[Expression], Any], facts: Inspector) -> Expression:
    """A floor that is never passed, as in clip(A @ z, 0, 1), would hide that the cap around it is concave."""
    if not (isinstance(x, nodes.Named) and x.name == "maximum" and len(x.args) == 3):
        return x
    a, b, _ = x.args
    floor, inner = (a, b) if a.constant else (b, a)
    is_idle = floor.constant and inner.shape == x.shape and (facts(inner).lo >= dense_of(value_of(floor))).all()
    return inner if is_idle else x


def _power(x: Expression, p: float) -> Expression | None:
    if p == 0:
        return 0 * x + 1
    return x if p == 1 else elementwise.square(x) if p == 2 else elementwise.sqrt(x) if p == 0.5 else None


def _simpler_square(x: Expression) -> Expression | None:
    if isinstance(x, nodes.Elementwise) and x.function is functions.ABS:
        return elementwise.square(x.args[0])
    while isinstance(x, nodes.Named):
        x = x.args[-1]
    is_root = isinstance(x, nodes.Elementwise) and x.function is functions.SQRT
    return x.args[0] if is_root and _adds_up_squares(x.args[0]) else None


def _adds_up_squares(x: Expression) -> bool:
    """A root of anything else must stay, so that it is refused where it is undefined."""
    while isinstance(x, nodes.Named) or (isinstance(x, nodes.Reduce) and x.kind == "sum") or _is_moved(x):
        x = x.args[-1]
    if not isinstance(x, nodes.Elementwise):
        return False
    p = x.args[-1]
    return x.function is functions.SQUARE or (x.function is functions.POWER and isinstance(p, Constant) and p.data == 2)


def _is_moved(x: Expression) -> bool:
    return isinstance(x, nodes.Rearrange) and len(x.args) == 1
