"""A report on a model: each term's class and why, the split, and the plan."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np

from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.analysis.orientation import submodular_orientation
from dsmodel.analysis.split import Recipe
from dsmodel.compiler.compile import Compiler
from dsmodel.compiler.summands import Summand, like_terms, summands, total
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Parameter, Variable
from dsmodel.language.nodes import Lookup, Negate
from dsmodel.language.printing import Printer
from dsmodel.reports.advice import advice_on
from dsmodel.reports.decomposition import checked_recipe, constructions_in, is_all_in_h, split_of
from dsmodel.reports.verdicts import Kind, Verdict, verdict_of
from dsmodel.reports.vocabulary import OF_COSTS, OF_GAINS, Vocabulary

_MOST_ROWS, _MOST_LISTED = 10, 6  # a report should fit on a screen
_LINE_WIDTH, _WIDEST_TERM = 110, 44  # characters
_MOST_SPLIT_ENTRIES, _LONGEST_PART = 100, 90  # beyond these, G and H are described and not written out


class Line(NamedTuple):
    label: str
    text: str


class Row(NamedTuple):
    term: str
    kind: Kind
    why: str


@dataclass(frozen=True, repr=False)
class Explanation:
    """A report that prints as text, and shows as a table in a notebook.

    `model` and `findings` are (label, text) pairs, and `rows` has (term, kind, why) for each top-level term.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> for row in ds.explain(ds.max(x) + 2 * x[0] * x[1]).rows:
    ...     print(row.term, "is", row.kind)
    max(x) is submodular
    2 * x[0] * x[1] is supermodular
    """

    model: tuple[Line, ...]
    rows: tuple[Row, ...]
    findings: tuple[Line, ...]

    def __repr__(self) -> str:
        return "\n\n".join([_labelled_text(self.model), self._table_text(), _labelled_text(self.findings)])

    def _table_text(self) -> str:
        rows = [("term", "class", "why"), *self.rows]
        term_width = max(len(term) for term, _, _ in rows if len(term) <= _WIDEST_TERM)
        kind_width = max(len(kind) for _, kind, _ in rows)
        return "\n".join(_hanging(f"{term:{term_width}}  {kind:{kind_width}}  ", why) for term, kind, why in rows)

    def _repr_html_(self) -> str:
        def labelled(lines: Sequence[Line]) -> list[str]:
            return [_cell("th", label) + _cell("td", text, columns=2) for label, text in lines]

        header = "".join(_cell("th", title) for title in ("term", "class", "why"))
        terms = [_cell("td", term, code=True) + _cell("td", kind) + _cell("td", why) for term, kind, why in self.rows]
        rows = [*labelled(self.model), header, *terms, *labelled(self.findings)]
        # The classes keep MathJax from reading a $ in a name.
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def _cell(tag: str, text: str, columns: int = 1, code: bool = False) -> str:
    content = f"<code>{escape(text)}</code>" if code else escape(text)
    return f'<{tag} colspan="{columns}" style="text-align: left">{content}</{tag}>'


def _labelled_text(lines: Sequence[Line]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(_hanging(f"{label:{width}}  ", text) for label, text in lines)


def _hanging(start: str, text: str) -> str:
    """The text after `start`, wrapped so that it stays in its column."""
    indent = min(len(start), _LINE_WIDTH - 50)
    lines = textwrap.wrap(text, _LINE_WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return start + ("\n" + " " * indent).join(lines)


@np.errstate(all="ignore")
def explanation_of(
    compiler: Compiler, *, plan: str, maximize: bool = False, constraints: Sequence[Constraint] = ()
) -> Explanation:
    """The rows are about the objective as written; the split is of the function that is minimised."""
    compiler.program()  # a model's errors come before those of its parts
    objective = minimised = compiler.roots[0]
    if maximize:
        objective = minimised.args[0] if isinstance(minimised, Negate) else -minimised
    printer, words = Printer(compiler.roots), OF_GAINS if maximize else OF_COSTS
    model = [
        Line("maximize" if maximize else "minimize", printer.text(objective)),
        *_listed(
            "over", [_variable(v) for v in compiler.layout.variables[:_MOST_LISTED]], len(compiler.layout.variables)
        ),
        *_listed("subject to", [printer.constraint(c) for c in constraints[:_MOST_LISTED]], len(constraints)),
    ]
    whole = verdict_of(Compiler(objective) if maximize else compiler, printer, named=False, words=words)
    rows = _rows(objective, whole, printer, words)
    findings = [] if whole.kind == _suggested_kind(rows) else [Line("together", f"{whole.kind}: {whole.reason}")]
    findings += _split(compiler, maximize, rows, printer) + _orientation(compiler)
    if any(row.kind != Kind.MODULAR for row in rows):
        findings.append(Line("words", words.glossary))
    advice = _listed("advice", advice_on(compiler, printer))
    legend = _legend(printer, compiler.parameters)
    return Explanation((*model, *legend), tuple(rows), (*findings, Line("plan", plan), *advice))


def _listed(label: str, texts: list[str], count: int = 0) -> list[Line]:
    """The first few of `count` items, under one label."""
    if count > len(texts):
        texts = [*texts, f"and {count - len(texts):,} more"]
    return [Line("" if place else label, text) for place, text in enumerate(texts)]


def _dimensions(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{size:,}" for size in shape)


def _variable(variable: Variable) -> str:
    entries = variable.entries
    if not variable.shape:
        return f"{variable.name} in {variable.describe(0)}"
    count = f"{variable.name}: {_dimensions(variable.shape)} {'entry' if variable.size == 1 else 'entries'}"
    if not variable.size:
        return count
    gaps = np.zeros(1) if entries.gaps is None else np.nan_to_num(entries.gaps)
    if all((each == each[0]).all() for each in (entries.grid.signature, entries.kind, gaps)):
        return f"{count} in {variable.describe(0)}"
    return f"{count}, each with its own domain, such as {entries.describe(0)}"


def _legend(printer: Printer, parameters: list[Parameter]) -> list[Line]:
    def array(shape: tuple[int, ...]) -> str:
        return f"a vector of {shape[0]:,}" if len(shape) == 1 else f"{_article(shape[0])} {_dimensions(shape)} array"

    items = [
        f"{p.name} is a parameter, {array(p.shape)}" if p.shape else f"{p.name} = {p.value:.6g}"
        for p in parameters[:_MOST_LISTED]
    ]
    items += [f"{letter} is {array(shape)}" for letter, shape in dict(printer.letters.values()).items()]
    return [Line("where", "; ".join(items))] if items else []


def _rows(objective: Expression, whole: Verdict, printer: Printer, words: Vocabulary) -> list[Row]:
    parts = [part for part in summands(objective) if part.weight and not part.node.constant]
    if not parts:
        return [Row(printer.text(objective), whole.kind, "a constant")]
    groups = [[part] for part in parts] if len(parts) <= _MOST_ROWS else like_terms(parts)
    names = [_group_name(group, printer) for group in groups[:_MOST_ROWS]]
    if len(groups) > _MOST_ROWS:
        others = [part for group in groups[_MOST_ROWS - 1 :] for part in group]
        groups[_MOST_ROWS - 1 :], names[-1] = [others], f"{len(others):,} other terms"
    if len(groups) == 1:
        verdicts = [whole]
    else:
        verdicts = [verdict_of(Compiler(total(group)), printer, named=False, words=words) for group in groups]
    return [Row(name, verdict.kind, verdict.reason) for name, verdict in zip(names, verdicts)]


def _group_name(group: list[Summand], printer: Printer) -> str:
    first = printer.text(total(group[:1]))
    return f"{len(group):,} terms like {first}" if group[1:] else first


def _suggested_kind(rows: list[Row]) -> Kind:
    """The class that a reader would expect of the rows' sum."""
    kinds = {row.kind for row in rows} - {Kind.MODULAR}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else Kind.MODULAR
    return Kind.UNKNOWN if Kind.UNKNOWN in kinds else Kind.NEITHER


def _split(compiler: Compiler, maximize: bool, rows: list[Row], printer: Printer) -> list[Line]:
    try:
        recipe = checked_recipe(compiler)
    except ModelError as error:
        return [Line("split", str(error))]
    subject = "F, the negated objective" if maximize else "F, the objective"
    if recipe.submodular:
        return [Line("split", f"{subject}, is submodular as it stands: G = F and H = 0")]
    if is_all_in_h(compiler):
        if all(row.kind != Kind.MODULAR for row in rows):
            return [Line("split", f"{subject}, is supermodular: G = 0 and H = -F")]
        return [Line("split", f"{subject}, is supermodular: G holds its modular terms, and H the others, negated")]
    G, H = _written_split(compiler, printer) or _described_split(compiler, recipe, maximize)
    return [
        Line("split", f"{subject}, is G - H with G and H both submodular"),
        Line("", f"G = {G}"),
        Line("", f"H = {H}"),
        *_listed("by", constructions_in(recipe, maximize)),
    ]


def _written_split(compiler: Compiler, printer: Printer) -> tuple[str, str] | None:
    """G and H as formulas, if they are short and need no arrays but the user's."""
    if compiler.layout.entries.n > _MOST_SPLIT_ENTRIES:
        return None
    split, known = split_of(compiler), set(map(id, in_order(compiler.roots)))
    for node in in_order([split.H], descend=lambda node: id(node) not in known):
        if id(node) not in known and (isinstance(node, Lookup) or (node.constant and node.shape)):
            return None
    G, H = printer.text(split.G), printer.text(split.H)
    return (G, H) if max(len(G), len(H)) <= _LONGEST_PART and printer.ellipsis not in G + H else None


def _described_split(compiler: Compiler, recipe: Recipe, maximize: bool) -> tuple[str, str]:
    """The terms are named by what they are in the objective as written, as the rows are."""
    judge, has_bound = Judge.of(compiler.program().objective), recipe.bound is not None
    pairs = ("pairs of complements", "pairs of substitutes") if maximize else ("attracting pairs", "repelling pairs")
    kinds = (Kind.SUPERMODULAR, Kind.SUBMODULAR) if maximize else (Kind.SUBMODULAR, Kind.SUPERMODULAR)
    in_g = {
        pairs[0]: judge.pair_count(ATTRACTS) > 0,
        f"{kinds[0]} terms": judge.survey is not None and not judge.survey.signs.repels.all(),
        "terms of neither class": has_bound,
        "modular terms": True,
    }
    in_h = {pairs[1]: judge.pair_count(REPELS) > 0, f"{kinds[1]} terms": len(recipe.negated) > 0}
    G, H = (" + ".join(words for words, present in side.items() if present) for side in (in_g, in_h))
    G, H = (f"-({G})", H) if maximize else (G, H and f"-({H})")
    if has_bound:
        G += " - P, where P adds up products of two entries, with weights large enough to make G submodular"
        H = f"{H} - P" if H else "-P"
    return G, H


def _orientation(compiler: Compiler) -> list[Line]:
    judge = Judge.of(compiler.program().objective)
    try:
        found = None if judge.proof(REPELS) else submodular_orientation(judge)
    except LimitError:
        return []
    if found is None:
        return []
    entries = np.flatnonzero(found[0])
    names = ", ".join(compiler.layout.name(entry) for entry in entries[:3])
    which = names if len(entries) <= 3 else f"{len(entries):,} entries ({names}, ...)"
    return [Line("orientation", f"reversing the order of the values of {which} makes F submodular")]


def _article(number: int) -> str:
    spoken_first = f"{number:,}".partition(",")[0]
    return "an" if spoken_first[0] == "8" or spoken_first in ("11", "18") else "a"
