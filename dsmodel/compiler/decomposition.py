"""The split, as ordinary expressions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.compiler.compile import Compiler
from dsmodel.compiler.naming import written_as
from dsmodel.compiler.verdicts import infinite_signs
from dsmodel.core.arrays import groups_of
from dsmodel.core.errors import ModelError
from dsmodel.language.atoms import losses, structure, tables
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.terms.judge import ATTRACTS
from dsmodel.terms.pairs import Tables
from dsmodel.terms.split import BY_CLASS, NoSplit, Recipe, recipe_for, repulsion
from dsmodel.terms.weighted import Weighted

_MOST_SHARED_TABLES = 4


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
    judge = compiler.program().judge
    try:
        recipe = recipe_for(judge)
    except NoSplit as error:
        raise ModelError(
            f"there is no provable split: {written_as(compiler.lowered, error.term, compiler.roots)} {error}"
        ) from None
    return recipe


def split_of(compiler: Compiler) -> Split:
    expr, judge = compiler.roots[0], compiler.program().judge
    recipe = checked_recipe(compiler)
    repelling = any(
        batch.forbids and batch.take(batch.repels).forbids
        for batch in judge.coupled.tables
        if batch.repels.any()
    )
    if (
        -1 in infinite_signs(compiler)
        or repelling
        or (
            judge.forbids
            and judge.survey
            and not recipe.submodular
            and judge.coupled.rest.alone.circuit.forbids
        )
    ):
        raise ModelError(
            f"there is no provable split of {expr}: its forbidden combinations would make G - H read inf - inf. "
            "Put a large finite cost in their place to see one; solve() needs no such change"
        )
    zero = as_expression(0)
    if recipe.submodular:
        return Split(expr, zero, tuple(recipe.constructions))
    if judge.proof(ATTRACTS):
        return Split(
            zero, -expr, tuple(recipe.constructions or [BY_CLASS]) if judge.survey is None else (BY_CLASS,)
        )
    variables = compiler.layout.variables
    x = (
        variables[0]
        if len(variables) == 1 and variables[0].ndim == 1
        else structure.hstack([v.ravel() for v in variables])
    )
    parts = _negated_terms(compiler, recipe.negated)
    for batch in judge.coupled.tables:
        parts += _table_terms(batch.split()[1], x) if batch.repels.any() else []
    matrix = repulsion(judge.coupled.coupling, recipe.bound)
    if matrix.nnz if sp.issparse(matrix) else matrix.any():
        parts.append(
            -losses.quad_form(
                x, Constant(sp.triu(matrix) if sp.issparse(matrix) else np.triu(matrix), "repulsion")
            )
        )
    H = as_expression(sum(parts))
    return Split(expr + H, H, tuple(recipe.constructions))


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
    if len(batch.values) > _MOST_SHARED_TABLES:
        return [batch.weight @ tables.table(batch.values[batch.table], x[batch.i], x[batch.j])]
    return [
        batch.weight[edges]
        @ tables.table(batch.values[batch.table[edges[0]]], x[batch.i[edges]], x[batch.j[edges]])
        for edges in groups_of(batch.table)
    ]
