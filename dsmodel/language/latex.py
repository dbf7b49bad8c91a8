"""Formulas as LaTeX, for notebooks."""

import re

from dsmodel.language.printing import ATOM, COMPARISON, POWER, PRODUCT, Piece, Printer

_SYMBOLS = {"*": r"\cdot", "@": r"\,", "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": r"\lt", ">": r"\gt"}
_SYMBOLS |= {"&": r"\land", "|": r"\lor", "^": r"\oplus", "~": r"\lnot ", "%": r"\bmod"}
_FORMS = {
    "abs": r"\left|%s\right|",
    "sqrt": r"\sqrt{%s}",
    "floor": r"\left\lfloor %s\right\rfloor",
    "ceil": r"\left\lceil %s\right\rceil",
    "norm1": r"\left\|%s\right\|_1",
    "norm2": r"\left\|%s\right\|_2",
    "l0": r"\left\|%s\right\|_0",
    "sum_squares": r"\left\|%s\right\|_2^2",
}
# Math-mode spellings, since MathJax ignores escapes inside \text. None holds a character that HTML reads.
_ESCAPES = {
    "\\": r"\backslash ",
    "^": r"\hat{}",
    "~": r"\sim ",
    "<": r"\lt ",
    ">": r"\gt ",
    " ": r"\ ",
    **{character: "\\" + character for character in "_$%#&{}"},
}


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


class LatexPrinter(Printer):
    ellipsis = r"\dots"

    def name(self, text: str) -> str:
        return text if re.fullmatch("[A-Za-z]", text) else rf"\mathrm{{{_escaped(text)}}}"

    def symbol(self, text: str) -> str:
        return _SYMBOLS[text]

    def bracket(self, piece: Piece, needed: int) -> str:
        return piece[0] if piece[1] >= needed else rf"\left({piece[0]}\right)"

    def call(self, name: str, args: list[str]) -> Piece:
        if name == "square":
            return rf"\left({args[0]}\right)^2", POWER
        if name == "implies":
            return rf"\left({args[0]}\right) \Rightarrow \left({args[1]}\right)", COMPARISON
        if name in _FORMS and len(args) == 1:
            return _FORMS[name] % args[0], POWER
        return rf"\operatorname{{{_escaped(name)}}}\left({', '.join(args)}\right)", ATOM

    def product(self, a: Piece, symbol: str, b: Piece) -> Piece:
        if symbol == "//":
            return rf"\left\lfloor {self.product(a, '/', b)[0]} \right\rfloor", ATOM
        return (rf"\frac{{{a[0]}}}{{{b[0]}}}", PRODUCT) if symbol == "/" else super().product(a, symbol, b)

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"{{{self.bracket(base, ATOM)}}}^{{{exponent[0]}}}", POWER

    def subscript(self, base: Piece, key: str) -> Piece:
        return f"{{{self.bracket(base, ATOM)}}}_{{{key}}}", ATOM

    def transpose(self, base: Piece) -> Piece:
        return rf"{{{self.bracket(base, ATOM)}}}^\top", POWER
