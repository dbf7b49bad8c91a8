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
from dsmodel.compiler.naming import written_as
from dsmodel.core.arrays import groups_of, stored
from dsmodel.core.errors import ModelError
from dsmodel.language.atoms import losses, structure, tables
from dsmodel.language.categories import codes_of
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Negate
from dsmodel.language.operators import matmul
from dsmodel.reports.verdicts import infinite_signs

_MOST_SHARED_TABLES = 4  # that are written as a term each; more would make H unreadable
_CONSTRUCTIONS = {
    survey.BY_CLASS: "submodular terms to G, supermodular terms negated to H",
    survey.BY_SIGN: "quadratic pairs split by sign",
    survey.BY_TABLE: "pair tables split by their mixed differences",
    survey.CURVATURE: "curvature bounds on functions of a sum",
    survey.LIPSCHITZ: "slope bounds on kinked functions of a sum, valid on this grid",
    survey.SMOOTH: "the smooth construction, with interval bounds on each mixed partial",
    survey.GENERIC_EXACT: "the generic discrete construction, with the exact worst mixed differences",
    survey.GENERIC_RANGE: "the generic discrete construction, with a range bound",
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


def constructions_in(recipe: Recipe) -> list[str]:
    return [_CONSTRUCTIONS[construction] for construction in recipe.constructions]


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
        G, H = as_expression(0), expr.args[0] if isinstance(expr, Negate) else -expr
    else:
        H = _subtracted(compiler, recipe)
        G = expr + H
    return Split(G, H, tuple(constructions_in(recipe)))


def _subtracted(compiler: Compiler, recipe: Recipe) -> Expression:
    """H: the supermodular terms and what repels in the tables and products, all negated."""
    coupled, variables = Judge.of(compiler.program().objective).coupled, compiler.layout.variables
    flat = [codes_of(variable if variable.ndim == 1 else variable.ravel()) for variable in variables]
    x = structure.hstack(flat) if flat[1:] else flat[0]
    parts = _negated_terms(compiler, recipe.negated)
    for batch in coupled.tables:
        parts += _table_terms(batch.split()[1], x) if batch.repels.any() else []
    matrix = repulsion(coupled.coupling, recipe.bound)
    if stored(matrix).any():
        upper = sp.triu(matrix) if sp.issparse(matrix) else np.triu(matrix)
        parts.append(-losses.quad_form(x, Constant(upper, "repulsion")))
    return as_expression(sum(parts))


def _negated_terms(compiler: Compiler, terms: Weighted) -> list[Expression]:
    origins = compiler.lowered.origins
    batch, position = origins.of(terms.features)
    parts = []
    for rows in groups_of(batch):
        node, weights = origins.nodes[batch[rows[0]]], -terms.weights[rows]
        if len(rows) == node.size and (weights == weights[0]).all():
            whole = node.sum() if node.shape else node
            parts.append(-whole if weights[0] == -1 else weights[0] * whole)
        else:
            parts.append(weights @ node.ravel()[position[rows]])
    return parts


def _table_terms(batch: Tables, x: Expression) -> list[Expression]:
    if len(batch) == 1:
        return [tables.table(batch.weight[0] * batch.values[batch.table[0]], x[int(batch.i[0])], x[int(batch.j[0])])]
    if len(batch.values) > _MOST_SHARED_TABLES:
        return [matmul(batch.weight, tables.table(batch.values[batch.table], x[batch.i], x[batch.j]))]
    parts = []
    for edges in groups_of(batch.table):
        costs = tables.table(batch.values[batch.table[edges[0]]], x[batch.i[edges]], x[batch.j[edges]])
        parts.append(matmul(batch.weight[edges], costs))
    return parts
