"""Walking an expression graph without recursion, each shared node once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsmodel.language.expression import Expression


def in_order(roots: Iterable[Expression], descend: Callable[[Expression], bool] | None = None) -> list[Expression]:
    """Every node under the roots, arguments first. Where `descend` is false, a node counts as a leaf."""
    order: list[Expression] = []
    seen: set[int] = set()
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:  # marks a node whose arguments are done
            order.append(stack.pop())
        elif id(node) not in seen:
            seen.add(id(node))
            if node.args and (descend is None or descend(node)):
                stack += (node, None)
                stack += node.args[::-1]
            else:
                order.append(node)
    return order


def flatten(root: Expression) -> list[Any]:
    """The graph as a flat list, which pickles and copies at any depth. Leaves keep their identity."""
    nodes = in_order([root])
    place = {id(node): index for index, node in enumerate(nodes)}
    return [(type(node), [place[id(arg)] for arg in node.args], _fields(node)) if node.args else node for node in nodes]


def unflatten(records: list[Any]) -> Expression:
    nodes: list[Any] = []
    for record in records:
        if isinstance(record, tuple):
            kind, args, fields = record
            record = object.__new__(kind)
            record.args = tuple(nodes[index] for index in args)
            for name, value in fields.items():
                setattr(record, name, value)
        nodes.append(record)
    return nodes[-1]


def with_args(node: Expression, args: Iterable[Expression]) -> Expression:
    """A copy of the node that reads other arguments."""
    copy = object.__new__(type(node))
    for name, value in _fields(node).items():
        setattr(copy, name, value)
    copy.args = tuple(args)
    copy.constant = all(arg.constant for arg in copy.args)
    return copy


def _fields(node: Expression) -> dict[str, Any]:
    names = (name for kind in type(node).__mro__ for name in getattr(kind, "__slots__", ()))
    return {name: getattr(node, name) for name in names if name != "args"}
