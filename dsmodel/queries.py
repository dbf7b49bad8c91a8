"""Asking what an expression is, without solving it."""

from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.reports.decomposition import Split, split_of
from dsmodel.reports.explain import Explanation, explanation_of
from dsmodel.reports.interactions import graph_of
from dsmodel.reports.verdicts import Verdict, verdict_of


@np.errstate(all="ignore")
def classify(expr: Any) -> Verdict:
    """Whether a scalar expression is modular, submodular or supermodular, and why.

    Those three are proved, "neither" comes with two counterexamples, and anything else is "unknown".

    >>> x = ds.Variable(3, domain=[-1, 0, 1], name="x")
    >>> print(ds.classify(abs(x[0] - x[1])).kind, ds.classify(abs(x[0] + x[1] - x[2])).kind)
    submodular neither
    """
    return verdict_of(Compiler(as_scalar(expr, "the argument of classify")))


@np.errstate(all="ignore")
def decompose(expr: Any) -> Split:
    """Submodular expressions G and H with `G - H == expr` on the whole domain. H is 0 if expr is submodular.

    >>> x = ds.Variable(30, domain=ds.Binary, name="x")
    >>> print(ds.decompose(ds.max(x) + ds.exp(ds.sum(x) / 9)).H)
    -exp(sum(x) / 9)
    """
    return split_of(Compiler(as_scalar(expr, "the argument of decompose")))


@np.errstate(all="ignore")
def explain(expr: Any) -> Explanation:
    """A report on minimising a scalar expression: each term's class and why, the split, and the plan.

    >>> x = ds.Variable(4, domain=[0, 1, 2], name="x")
    >>> print(ds.explain(ds.sqrt(ds.sum(x)) + ds.l0(x)))
    minimize  sqrt(sum(x)) + l0(x)
    over      x: 4 entries in {0, 1, 2}
    <BLANKLINE>
    term          class       why
    sqrt(sum(x))  submodular  sqrt is concave on [0, 8], ...
    l0(x)         modular     a sum of functions of one entry each
    ...
    """
    from dsmodel.solvers.run import describe

    compiler = Compiler(as_scalar(expr, "the argument of explain"))
    return explanation_of(compiler, plan=describe(compiler.program()))


@np.errstate(all="ignore")
def interaction_graph(expr: Any) -> Any:
    """A `networkx.Graph` with a node for each scalar entry and an edge for each pair that may interact.

    An edge's `kind` is its pair's class, and its `weight` is the largest mixed difference for unit steps in
    both entries (a bound, where that cannot be computed): negative if they attract, positive if they repel.
    Each node has its `variable` and `index`.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> list(ds.interaction_graph(2 * x[0] * x[1] + x[2]).edges(data=True))
    [('x[0]', 'x[1]', {'kind': 'supermodular', 'weight': 2.0})]
    """
    return graph_of(Compiler(as_scalar(expr, "the argument of interaction_graph")))
