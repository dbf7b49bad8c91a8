"""Short, correctly bracketed formulas."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Constant

if TYPE_CHECKING:
    from dsmodel.language.constraints import Constraint

COMPARISON, LOGIC, SUM, PRODUCT, SIGN, POWER, ATOM = range(7)
Piece = tuple[str, int]  # text, and how tightly it binds

_SYMBOLS = {nodes.Multiply: "*", nodes.Divide: "/", nodes.MatMul: "@"}
_COMPARISONS = ("<=", ">=", "==", "<", ">", "!=")
# The cap on depth also bounds the recursion here.
_MOST_NODES, _DEEPEST, _LONGEST_LIST, _LONGEST_LITERAL = 60, 16, 6, 4


class Printer:
    """Prints expressions. Unnamed arrays get letters, the same in all that one printer prints."""

    ellipsis = "..."

    def __init__(self, roots: Sequence[Expression]) -> None:
        self._taken = {getattr(node, "name", None) for node in in_order(roots) if not node.args}
        self.letters: dict[int, tuple[str, tuple[int, ...]]] = {}
        self._by_content: dict[tuple[Any, ...], str] = {}
        self._left = 0

    def text(self, node: Expression) -> str:
        self._left = _MOST_NODES
        return self._piece(node, 0)[0]

    def constraint(self, constraint: Constraint) -> str:
        return self.text(constraint)

    def name(self, text: str) -> str:
        return text

    def symbol(self, text: str) -> str:
        return text

    def bracket(self, piece: Piece, needed: int) -> str:
        return piece[0] if piece[1] >= needed else f"({piece[0]})"

    def call(self, name: str, args: list[str]) -> Piece:
        return f"{name}({', '.join(args)})", ATOM

    def product(self, a: Piece, symbol: str, b: Piece) -> Piece:
        return f"{self.bracket(a, PRODUCT)} {self.symbol(symbol)} {self.bracket(b, SIGN)}", PRODUCT

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"{self.bracket(base, ATOM)} ** {self.bracket(exponent, SIGN)}", POWER

    def subscript(self, base: Piece, key: str) -> Piece:
        return f"{self.bracket(base, ATOM)}[{key}]", ATOM

    def transpose(self, base: Piece) -> Piece:
        return f"{self.bracket(base, ATOM)}.T", ATOM

    def _piece(self, node: Expression, depth: int) -> Piece:
        if not node.args:
            return self._leaf(node)
        if isinstance(node, nodes.Named) and not node.name:
            return self._piece(node.args[0], depth)
        self._left -= 1
        if self._left < 0 or depth > _DEEPEST:
            return self.ellipsis, ATOM
        if isinstance(node, nodes.Add | nodes.Subtract):
            return self._sum(node, depth)
        if isinstance(node, nodes.Rearrange):
            return self._rearranged(node, depth)
        if isinstance(node, nodes.Condition):
            return self._condition(node, depth)
        if isinstance(node, nodes.Choice) and node.key is not None:
            base, *indices = (self._piece(arg, depth + 1) for arg in node.args[:-1])
            keys = (indices.pop(0)[0] if isinstance(key, nodes.Placeholder) else self._key(key) for key in node.key)
            return self.subscript(base, ", ".join(keys))
        shown = node.args[:-1] if isinstance(node, nodes.Named) else node.args
        args = self._pieces(shown, depth)
        if type(node) in _SYMBOLS:
            return self.product(args[0], _SYMBOLS[type(node)], args[1])
        if isinstance(node, nodes.Negate):
            return f"-{self.bracket(args[0], POWER)}", SIGN
        name, before, after = self._signature(node)
        if name in ("/", "%", "//"):
            return self.product(args[0], name, args[1])
        if name == "power":
            return self.power(*args)
        texts = [text for text, _ in args]
        return self.call(name, [*before, *([f"[{', '.join(texts)}]"] if name == "stack" else texts), *after])

    def _condition(self, node: nodes.Condition, depth: int) -> Piece:
        operator = node.operator
        if operator in _COMPARISONS:
            left, right = (self.bracket(self._piece(side, depth + 1), SUM) for side in node.args[:2])
            return f"{left} {self.symbol(operator)} {right}", COMPARISON
        args = self._pieces(node.args[:1] if operator in ("all", "any") else node.args[:-1], depth)
        if operator == "~":
            return self.symbol(operator) + self.bracket(args[0], POWER), SIGN
        if operator in ("&", "|", "^"):
            is_chain = getattr(node.args[0], "operator", None) == operator
            left, right = self.bracket(args[0], LOGIC if is_chain else SIGN), self.bracket(args[1], SIGN)
            return f"{left} {self.symbol(operator)} {right}", LOGIC
        return self.call(operator, [text for text, _ in args] + [self.name(node.options)] * bool(node.options))

    def _pieces(self, args: Sequence[Expression], depth: int) -> list[Piece]:
        if len(args) <= _LONGEST_LIST:
            return [self._piece(arg, depth + 1) for arg in args]
        return [*self._pieces(args[:2], depth), (self.ellipsis, ATOM), self._piece(args[-1], depth + 1)]

    def _signature(self, node: Expression) -> tuple[str, list[str], list[str]]:
        """A call's name, and what stands before and after its expression arguments."""
        if isinstance(node, nodes.Named):
            return node.name, [], [self.name(node.options)] if node.options else []
        if isinstance(node, nodes.Indicator) and node.one_sided:
            return "is_positive", [], []
        if isinstance(node, nodes.Elementwise):
            return node.function.name, [], []
        if isinstance(node, nodes.Lookup):
            return "table", [self._array(node.values)], []
        if isinstance(node, nodes.Call):
            return node.name, [self._array(data) for data in node.data], []
        if isinstance(node, nodes.Reduce) and node.count > 1:
            return node.kind, [], [str(node.count)]
        return node.kind if isinstance(node, nodes.Reduce) else type(node).__name__.lower(), [], []

    def _sum(self, node: Expression, depth: int) -> Piece:
        terms = []
        while isinstance(node, nodes.Add | nodes.Subtract):
            term, minus = node.args[1], isinstance(node, nodes.Subtract)
            if isinstance(term, nodes.Negate) and not minus:
                term, minus = term.args[0], True
            terms.append((" - " if minus else " + ", term))
            node = node.args[0]
        terms.reverse()
        text = self.bracket(self._piece(node, depth + 1), SUM)
        for place, (sign, term) in enumerate(terms):
            if self._left < 0 or (len(terms) > 2 * _LONGEST_LIST and 2 <= place < len(terms) - 1):
                text += "" if text.endswith(self.ellipsis) else f" + {self.ellipsis}"
            else:
                text += sign + self.bracket(self._piece(term, depth + 1), PRODUCT)
        return text, SUM

    def _rearranged(self, node: nodes.Rearrange, depth: int) -> Piece:
        kind, detail = node.text
        args = self._pieces(node.args, depth)
        if kind == "index":
            return self.subscript(args[0], ", ".join(map(self._key, detail if isinstance(detail, tuple) else [detail])))
        if kind == "T":
            return self.transpose(args[0])
        texts = [text for text, _ in args]
        if kind in ("hstack", "vstack", "stack", "concatenate"):
            texts = [f"[{', '.join(texts)}]"]
        return self.call(kind, texts + ([self.name(detail)] if detail else []))

    def _key(self, key: Any) -> str:
        if isinstance(key, slice):
            parts = [key.start, key.stop] + ([] if key.step is None else [key.step])
            return ":".join("" if part is None else str(part) for part in parts)
        if isinstance(key, np.ndarray) and key.ndim:
            return str(key.tolist()) if key.size <= _LONGEST_LITERAL else self._letter(key, "ijkl")
        return self.ellipsis if key is Ellipsis else str(key)

    def _leaf(self, node: Any) -> Piece:
        if not isinstance(node, Constant) or node.name:
            return self.name(node.name), ATOM
        if node.categories is not None and node.size <= _LONGEST_LITERAL:
            labels = node.categories.decoded(node.data)
            return self.name(repr(labels.tolist() if node.shape else labels)), ATOM
        if node.shape:
            return self._array(node.data), ATOM
        return _number(node.data), SIGN if np.signbit(node.data) else ATOM

    def _array(self, data: Any) -> str:
        if isinstance(data, np.ndarray) and data.size <= _LONGEST_LITERAL:
            formats: Any = {"float_kind": _number}
            return " ".join(np.array2string(data, separator=", ", formatter=formats).split())
        return self._letter(data, "bcdefgh" if data.ndim == 1 else "ABCDEFJ")

    def _letter(self, data: Any, alphabet: str) -> str:
        if id(data) not in self.letters:
            content = (data.shape, hash(data.tobytes()) if isinstance(data, np.ndarray) else id(data))
            if content not in self._by_content:
                names = (f"{letter}{turn or ''}" for turn in itertools.count() for letter in alphabet)
                self._by_content[content] = next(name for name in names if name not in self._taken)
                self._taken.add(self._by_content[content])
            self.letters[id(data)] = self._by_content[content], data.shape
        return self.name(self.letters[id(data)][0])


def _number(value: Any) -> str:
    return f"{float(value):.6g}"
