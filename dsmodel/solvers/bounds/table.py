"""The relaxations that accompany a search, cheapest first. The others are routes of their own."""

from dsmodel.solvers.bounds.mirror_cut import MirrorCut
from dsmodel.solvers.bounds.relaxation import Relaxation
from dsmodel.solvers.bounds.tangent import Tangent
from dsmodel.solvers.bounds.term_ranges import TermRanges
from dsmodel.solvers.case import Case
from dsmodel.solvers.effort import BOUND_SHARE

RELAXATIONS: tuple[type[Relaxation], ...] = (TermRanges, Tangent, MirrorCut)


def raise_bounds(case: Case) -> None:
    with case.search.stage("bound"):
        for relaxation in (kind(case) for kind in RELAXATIONS):
            if relaxation.applies():
                relaxation.tighten(BOUND_SHARE * case.work)
