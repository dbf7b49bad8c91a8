"""Converting to and from dimod's binary quadratic models."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.model import Terms
from dsmodel.canonical.pairs import tabulate_pairs
from dsmodel.canonical.unary import unary_table
from dsmodel.core.arrays import Floats, Sparse
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.atoms.losses import quad_form
from dsmodel.language.domains import Binary, Spin
from dsmodel.language.leaves import Constant, Variable
from dsmodel.problem import Minimize, Problem


def from_dimod(bqm: Any) -> tuple[Problem, Variable]:
    """The problem of minimising a `dimod.BinaryQuadraticModel`'s energy, and its variable.

    The entries follow `bqm.variables`, whose labels `result.to_series(x)` carries.

    >>> import dimod
    >>> problem, x = ds.from_dimod(dimod.BQM({"a": 1, "b": -2}, {("a", "b"): -3}, 0.5, "BINARY"))
    >>> problem.solve().value, x.value
    (-3.5, array([1., 1.]))
    """
    if not (hasattr(bqm, "to_numpy_vectors") and hasattr(bqm, "vartype")):
        raise ModelTypeError(
            f"from_dimod takes a dimod.BinaryQuadraticModel, but got a {type(bqm).__name__}: "
            "convert it first, as with dimod.BQM.from_qubo(Q)"
        )
    labels = list(bqm.variables)
    biases, (i, j, couplings), offset = bqm.to_numpy_vectors(labels)
    x = Variable(len(labels), domain=Spin if bqm.vartype.name == "SPIN" else Binary, name="x")
    linear = Constant(biases, "linear")
    linear.labels = (labels,)
    quadratic = Constant(sp.coo_array((np.asarray(couplings, float), (i, j)), shape=(x.size, x.size)), "quadratic")
    return Problem(Minimize(linear @ x + quad_form(x, quadratic) + float(offset))), x


@np.errstate(all="ignore")
def to_dimod(problem: Problem) -> Any:
    """A `dimod.BinaryQuadraticModel` whose energy is the objective, negated for `Maximize`.

    Its variables 0, 1, ... are the entries, by the variables' order of creation and then row-major.
    It is a spin model if every domain is {-1, 1}. Otherwise 0 and 1 stand for an entry's two values.

    >>> x = ds.Variable(2, domain=ds.Binary)
    >>> ds.to_dimod(ds.Problem(ds.Minimize(abs(x[0] - x[1])))).energy({0: 1, 1: 0}) == 1
    np.True_
    """
    try:
        import dimod
    except ImportError:
        raise ImportError("to_dimod needs dimod: pip install dimod") from None
    terms = _binary_quadratic_terms(problem)
    linear, quadratic, offset = _coefficients(terms)
    if not (np.isfinite(linear).all() and np.isfinite(quadratic.data).all() and np.isfinite(offset)):
        raise ModelError("a binary quadratic model cannot forbid a combination: put a large cost in place of inf")
    pairs = (quadratic.row, quadratic.col, quadratic.data)
    bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(linear, pairs, offset, "BINARY")
    if (terms.entries.lo == -1).all() and (terms.entries.hi == 1).all():
        bqm.change_vartype("SPIN")
    return bqm


def _binary_quadratic_terms(problem: Problem) -> Terms:
    if not isinstance(problem, Problem):
        raise ModelTypeError(
            f"to_dimod takes a problem, but got a {type(problem).__name__}: write ds.Problem(ds.Minimize(expr))"
        )
    if problem.constraints:
        raise ModelError(
            "a binary quadratic model has no constraints: add each to the objective as a penalty, "
            "such as 10 * ds.square(ds.sum(x) - 2)"
        )
    compiler = problem._plain_compiler
    terms = compiler.program().objective
    wide = np.flatnonzero(~terms.entries.listed | (terms.entries.grid.sizes > 2))
    if len(wide):
        raise ModelError(
            f"{compiler.layout.name(wide[0])} takes values in {terms.entries.describe(wide[0])}, but a "
            "binary quadratic model allows two for each entry: write it as a weighted sum of binary variables"
        )
    if len(terms.higher):
        raise ModelError(
            f"{problem.objective.expr} has a term that joins three or more entries, or too many pairs to "
            "list: a binary quadratic model needs terms on pairs, such as products or ds.table"
        )
    return terms


def _coefficients(terms: Terms) -> tuple[Floats, Sparse, float]:
    """The function as a polynomial in the entries' levels: linear and pair coefficients, and the constant."""
    grid, quadratic = terms.entries.grid, terms.quadratic
    step, unary = grid.hi - grid.lo, unary_table(terms.unary, grid)
    linear = unary[grid.ptr[1:] - 1] - unary[grid.ptr[:-1]]
    linear += step * (quadratic.gradient(grid.lo) + step * quadratic.diagonal / 2)
    pairs = sp.diags_array(step) @ sp.triu(sp.csr_array(quadratic.coupling)) @ sp.diags_array(step)
    for batch in tabulate_pairs(terms.pairs, grid)[0]:
        cost = batch.weight[:, None, None] * batch.values[batch.table]
        np.add.at(linear, batch.i, cost[:, 1, 0] - cost[:, 0, 0])
        np.add.at(linear, batch.j, cost[:, 0, 1] - cost[:, 0, 0])
        mixed = cost[:, 1, 1] - cost[:, 1, 0] - cost[:, 0, 1] + cost[:, 0, 0]
        pairs = pairs + sp.csr_array((mixed, (batch.i, batch.j)), shape=pairs.shape)
    return linear, sp.coo_array(pairs), terms.constant + terms.at(grid.lo)
