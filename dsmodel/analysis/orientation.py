"""Finding entries whose reversal makes a function submodular."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.judge import REPELS, Judge
from dsmodel.analysis.survey import Survey
from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import Bools, Ints, Matrix, owners

Edges = tuple[Ints, Ints, Bools]  # two ends, and whether exactly one of them must be reversed
_MOST_EXAMINED_COST = 1e5  # of a circuit: an orientation is a long shot, and must stay cheap
_CORNER = 40  # entries of a dense matrix, among which a frustrated triangle nearly always shows


def submodular_orientation(judge: Judge) -> tuple[Bools, Judge] | None:
    """The entries to reverse, and the judge of the reflected function, which has proved it submodular."""
    edges = pair_edges(judge.coupled.coupling, judge.coupled.tables)
    if edges is not None and judge.survey is not None:
        more = _term_edges(judge.survey)
        edges = None if more is None else [*edges, *more]
    reverse = None if edges is None else two_colouring(judge.entries.n, edges)
    if reverse is None or not reverse.any():
        return None
    mirrored = Judge(judge.terms.reflected(np.where(reverse, -1.0, 1.0)))
    return (reverse, mirrored) if mirrored.proof(REPELS) else None


def pair_edges(coupling: Matrix, tables: list[Tables]) -> list[Edges] | None:
    """The signed edges of products and tables, or None if no orientation can work."""
    if any((batch.repels & batch.attracts).any() for batch in tables):
        return None
    if not sp.issparse(coupling):
        corner = -np.sign(coupling[:_CORNER, :_CORNER])
        if (corner @ corner * corner).sum() < (np.abs(corner) @ np.abs(corner) * np.abs(corner)).sum():
            return None  # a frustrated triangle
    upper = sp.triu(coupling, format="coo")
    edges = [(upper.row, upper.col, upper.data > 0)]
    for batch in tables:
        joined = batch.repels | batch.attracts
        edges.append((batch.i[joined], batch.j[joined], batch.repels[joined]))
    return edges


def _term_edges(survey: Survey) -> list[Edges] | None:
    """A proposal for each term: keep it if submodular, flip a pair, and otherwise align all its slopes."""
    rules = survey.rules
    slopes = rules.ranges.slopes(rules.terms.features)
    term, counts = owners(slopes.ptr), np.diff(slopes.ptr)
    repels, attracts = rules.signs
    by_slopes = (repels & (attracts | (counts > 2)))[term]
    mixed = by_slopes & (slopes.span.lo < 0) & (slopes.span.hi > 0)
    if mixed.any():
        if survey.terms.pruned.circuit.cost > _MOST_EXAMINED_COST or not survey.groups.examined.all():
            return None
        i, j, bounds = survey.groups.pairs(np.ones(survey.open.sum(), dtype=bool))
        joined = bounds.size > 0
        examined, term_is_direct = [(i[joined], j[joined], bounds.hi[joined] > 0)], survey.open[term]
    else:
        examined, term_is_direct = [], np.zeros(len(term), dtype=bool)
    hub = slopes.ptr[term]
    falls = slopes.span.lo < 0
    opposed = np.where(by_slopes, falls != falls[hub], repels[term])
    spokes = (np.arange(len(term)) != hub) & (repels | attracts)[term] & ~term_is_direct
    return [(slopes.entry[hub][spokes], slopes.entry[spokes], opposed[spokes]), *examined]


def two_colouring(n: int, edges: list[Edges]) -> Bools | None:
    """Colours that differ across opposed edges alone, reversing the smaller side; None if there are none."""
    i, j, opposed = (np.concatenate([batch[part] for batch in edges]) for part in range(3))
    tails, heads = np.concatenate([i, i + n]), np.concatenate([j + n * opposed, j + n * ~opposed])
    doubled = sp.csr_array((np.ones(len(tails), dtype=np.int8), (tails, heads)), shape=(2 * n, 2 * n))
    count, component = sp.csgraph.connected_components(doubled, directed=False)
    direct, mirror = component[:n], component[n:]
    if (direct == mirror).any():
        return None
    size = np.bincount(direct, minlength=count)
    return (size[direct] < size[mirror]) | ((size[direct] == size[mirror]) & (direct > mirror))
