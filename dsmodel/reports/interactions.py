"""The signed interaction graph."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.compiler.compile import Compiler
from dsmodel.core.arrays import Matrix, dense_of, with_data
from dsmodel.core.memory import require_memory

_BYTES_PER_EDGE = 600  # networkx keeps a dict for each


def graph_of(compiler: Compiler) -> Any:
    import networkx as nx

    judge, layout = Judge.of(compiler.program().objective), compiler.layout
    pairs = judge.pair_count(REPELS) + judge.pair_count(ATTRACTS)
    if judge.survey is not None:
        pairs += int(judge.survey.pair_count(np.ones(len(judge.survey.terms), dtype=bool)) / 2)
    fix = "graph a part of the model, or read explain() for the counts"
    require_memory(_BYTES_PER_EDGE * float(pairs + layout.entries.n), f"a networkx graph of {pairs:,} edges", fix)
    (most, sure_most), (least, sure_least) = (_extremes(judge, sign) for sign in (REPELS, ATTRACTS))
    i, j = sp.triu(sp.csr_array(most > 0) + sp.csr_array(least > 0), k=1).nonzero()
    graph = nx.Graph()
    for entry in range(layout.entries.n):
        variable, position = layout.locate(entry)
        graph.add_node(
            layout.name(entry), variable=variable, index=tuple(map(int, np.unravel_index(position, variable.shape)))
        )
    names = list(graph)
    if not len(i):
        return graph
    columns = [np.ravel(dense_of(matrix[i, j])) for matrix in (most, least, sure_most, sure_least)]
    for a, b, up, down, sure_up, sure_down in zip(i, j, *columns):
        kind = _pair_kind(up, down, sure_up > 0 and sure_down > 0)
        graph.add_edge(names[a], names[b], kind=kind, weight=float(up if up >= down else -down))
    return graph


def _pair_kind(up: float, down: float, both_occur: bool) -> str:
    if up <= 0 or down <= 0:
        return "submodular" if up <= 0 else "supermodular"
    return "neither" if both_occur else "unknown"


def _extremes(judge: Judge, sign: int) -> tuple[Matrix, Matrix]:
    """For each pair: a bound on `sign` times its mixed differences per unit, and the same where exact."""
    exact = judge.pair_extremes(sign)
    if judge.survey is None:
        return exact, exact
    whole = judge.enumerated
    if whole is not None:
        exact = whole.upper(whole.examined, sign)
        return exact, exact
    if judge.proof(sign):
        return 0 * exact, 0 * exact
    shared = judge.survey.terms.supports
    shared = sp.csr_array(shared.T @ shared)
    untouched = sp.csr_array(exact) - with_data(shared, np.ones(shared.nnz)).multiply(exact)
    return exact + judge.survey.bound_all(sign), sp.csr_array(untouched)
