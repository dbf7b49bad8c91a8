"""The split, as ordinary expressions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis import survey
from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.analysis.split import NoSplit, Recipe, recipe_for, repulsion
from dsmodel.canonical.pairs import Tables
from dsmodel.canonical.weighted import Weighted
from dsmodel.compiler.compile import Compiler
from dsmodel.compiler.layout import Layout
from dsmodel.compiler.naming import written_as
from dsmodel.compiler.summands import Summand, summands, total
from dsmodel.core.arrays import groups_of, stored
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.language.atoms import losses, structure, tables
from dsmodel.language.categories import codes_of
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.operators import matmul
from dsmodel.reports.terms import added, judged_terms
from dsmodel.reports.verdicts import infinite_signs

_MOST_SHARED_TABLES = 4  # that are written as a term each; more would make H unreadable
_MOST_WRITTEN_PAIRS = 6  # that are written out with their entries
_CONSTRUCTIONS = {
    survey.BY_CLASS: "submodular terms to G, supermodular terms negated to H",
    survey.BY_SIGN: "quadratic pairs split by sign",
    survey.BY_TABLE: "terms on two entries split by the signs of their mixed differences",
    survey.CURVATURE: "products that outweigh the curvature of a function of a sum",
    survey.LIPSCHITZ: "products that outweigh the kinks in a function of a sum, for steps of this size",
    survey.SMOOTH: "products that outweigh a bound on each mixed second derivative",
    survey.GENERIC_EXACT: "products that outweigh each pair's largest mixed difference, found by enumeration",
    survey.GENERIC_RANGE: "products that outweigh each pair's mixed differences, bounded by how far the term can move",
}


@dataclass(frozen=True, eq=False)
class Split:
    """Submodular expressions with `G - H` equal to the original, and the names of the constructions used.

    They are submodular for the parameters' values at the time of the call.

    >>> x = ds.Variable(3, domain=[0, 1, 2], name="x")
    >>> split = ds.decompose(x[0] * x[1] - x[1] * x[2])
    >>> split.G.is_submodular(), split.H.is_submodular(), split.constructions
    (True, True, ('quadratic pairs split by sign',))
    """

    G: Expression
    H: Expression
    constructions: tuple[str, ...]

    def __str__(self) -> str:
        return f"G = {self.G}\nH = {self.H}"


def checked_recipe(compiler: Compiler) -> Recipe:
    """The recipe, or an error in the user's terms."""
    judge = Judge.of(compiler.program().objective)
    if -1 in infinite_signs(compiler) or (judge.forbids and not _forbids_within_g(judge)):
        raise ModelError(
            f"there is no provable split of {compiler.roots[0]}: its forbidden combinations would make G - H "
            "read inf - inf. Put a large finite cost in their place to see one; solve() needs no such change"
        )
    if judge.survey is not None and is_all_in_h(compiler):
        return Recipe(judge.coupled.higher[:0], None, [survey.BY_CLASS])
    try:
        return recipe_for(judge)
    except NoSplit as error:
        culprit = written_as(compiler.lowered, error.term, compiler.roots)
        raise ModelError(f"there is no provable split: {culprit} {error}") from None


def constructions_in(recipe: Recipe, maximize: bool = False) -> list[str]:
    """With `maximize`, the recipe is for the negated objective, and the terms are named as they were written."""
    names = _CONSTRUCTIONS | (
        {survey.BY_CLASS: "supermodular terms negated to G, submodular terms to H"} if maximize else {}
    )
    return [names[construction] for construction in recipe.constructions]


def _forbids_within_g(judge: Judge) -> bool:
    """Whether every term that forbids a combination is submodular, so that H stays finite."""
    if judge.proof(REPELS):
        return True
    repelling = (batch.take(batch.repels) for batch in judge.coupled.tables if batch.repels.any())
    in_higher = judge.survey is not None and judge.coupled.higher.pruned.circuit.forbids
    return not (in_higher or any(batch.forbids for batch in repelling))


def is_all_in_h(compiler: Compiler) -> bool:
    """Whether the split is G = 0 and H = -F."""
    judge = Judge.of(compiler.program().objective)
    return bool(not judge.proof(REPELS) and judge.proof(ATTRACTS) and not infinite_signs(compiler))


def split_of(compiler: Compiler) -> Split:
    expr, recipe = compiler.roots[0], checked_recipe(compiler)
    if recipe.submodular:
        G, H = expr, as_expression(0)
    elif is_all_in_h(compiler):
        terms = judged_terms(expr)
        G = added([term for term in terms if term.is_modular])
        H = added([term for term in terms if not term.is_modular], -1)
    else:
        H = _subtracted(compiler, recipe)
        G, H = _by_whole_terms(compiler, H) or (_plus(expr, H), H)
    return Split(G, H, tuple(constructions_in(recipe)))


def _plus(first: Expression, second: Expression) -> Expression:
    return total([Summand(1.0, first), *summands(second)])


def _by_whole_terms(compiler: Compiler, tightest: Expression) -> tuple[Expression, Expression] | None:
    """The split that moves the user's supermodular terms to H as they stand, if its H has the same interactions."""
    if infinite_signs(compiler):
        return None
    terms = judged_terms(compiler.roots[0])
    moves = [term.never_attracts and not term.never_repels for term in terms]
    if not any(moves):
        return None
    G = added([term for term, moved in zip(terms, moves) if not moved])
    H = added([term for term, moved in zip(terms, moves) if moved], -1)
    try:
        recipe = checked_recipe(rest := Compiler(G))
        if not recipe.submodular:
            more = -G if is_all_in_h(rest) else _subtracted(rest, recipe)
            G, H = _plus(G, more), _plus(H, more)
        difference = Judge.of(Compiler(H - tightest).program().objective)
        return (G, H) if difference.proof(REPELS) and difference.proof(ATTRACTS) else None
    except (ModelError, LimitError):  # the terms that stay may have a split only together with those that go
        return None


def _subtracted(compiler: Compiler, recipe: Recipe) -> Expression:
    """H: the supermodular terms and what repels in the tables and products, all negated."""
    coupled, layout = Judge.of(compiler.program().objective).coupled, compiler.layout
    flat = [codes_of(variable if variable.ndim == 1 else variable.ravel()) for variable in layout.variables]
    x = structure.hstack(flat) if flat[1:] else flat[0]
    parts = _negated_terms(compiler, recipe.negated)
    for batch in (batch.split()[1] for batch in coupled.tables if batch.repels.any()):
        parts += _written_tables(batch, layout) if len(batch) <= _MOST_WRITTEN_PAIRS else _table_terms(batch, x)
    matrix = repulsion(coupled.coupling, recipe.bound)
    upper = sp.triu(matrix) if sp.issparse(matrix) else np.triu(matrix)
    if np.count_nonzero(stored(upper)) > _MOST_WRITTEN_PAIRS:
        parts.append(-losses.quad_form(x, Constant(upper, "repulsion")))
    else:
        parts += [-_product(weight, i, j, layout) for i, j, weight in sorted(zip(*sp.find(upper)))]
    return total([each for part in parts for each in summands(part)]) if parts else as_expression(0)


def _entry(entry: int, layout: Layout) -> Expression:
    variable, position = layout.locate(int(entry))
    index = tuple(map(int, np.unravel_index(position, variable.shape)))
    return codes_of(variable[index] if index else variable)


def _product(weight: float, i: int, j: int, layout: Layout) -> Expression:
    return (_entry(i, layout) if weight == 1 else float(weight) * _entry(i, layout)) * _entry(j, layout)


def _written_tables(batch: Tables, layout: Layout) -> list[Expression]:
    """A term for each pair. On binary entries, only the last cell is not 0, so the table is a product."""
    parts, grid = [], layout.entries.grid
    for i, j, weight, table in zip(batch.i, batch.j, batch.weight, batch.table):
        values = weight * batch.values[table] + 0.0
        if all(np.array_equal(grid.values_of(entry), [0, 1]) for entry in (i, j)):
            parts.append(-_product(-values[1, 1], i, j, layout))
        else:
            parts.append(tables.table(values, _entry(i, layout), _entry(j, layout)))
    return parts


def _negated_terms(compiler: Compiler, terms: Weighted) -> list[Expression]:
    origins = compiler.lowered.origins
    batch, position = origins.of(terms.features)
    parts = []
    for rows in groups_of(batch):
        node, weights = origins.nodes[batch[rows[0]]], -terms.weights[rows]
        if len(rows) == node.size and (weights == weights[0]).all():
            whole = node.sum() if node.shape else node
            parts.append(total([Summand(float(weights[0]), whole)]))
        else:
            parts.append(weights @ node.ravel()[position[rows]])
    return parts


def _table_terms(batch: Tables, x: Expression) -> list[Expression]:
    if len(batch.values) > _MOST_SHARED_TABLES:
        return [matmul(batch.weight, tables.table(batch.values[batch.table] + 0.0, x[batch.i], x[batch.j]))]
    parts = []
    for edges in groups_of(batch.table):
        costs = tables.table(batch.values[batch.table[edges[0]]] + 0.0, x[batch.i[edges]], x[batch.j[edges]])
        parts.append(matmul(batch.weight[edges], costs))
    return parts
