"""Which relaxations a search uses."""

from dsmodel.solvers.bounds.mirror_cut import MirrorCut
from dsmodel.solvers.bounds.real.box_quadratic import BoxQuadratic
from dsmodel.solvers.bounds.real.intervals import Intervals
from dsmodel.solvers.bounds.relaxation import Relaxation
from dsmodel.solvers.bounds.tangent import Tangent
from dsmodel.solvers.bounds.term_ranges import TermRanges
from dsmodel.solvers.case import Case
from dsmodel.solvers.effort import BOUND_SHARE

# Each of these that applies is tried once, on the whole domain.
AT_THE_ROOT: tuple[type[Relaxation], ...] = (TermRanges, Tangent, MirrorCut)

# The first of these that applies drives the tree, so the specialists come first.
IN_THE_TREE: tuple[type[Relaxation], ...] = (
    # Pairwise and table models.
    # Dense quadratics.
    # Convex losses.
    # Submodular maximisation, and any split.
    # Real entries, and any formula.
    BoxQuadratic,
    Intervals,
)


def root_relaxations(case: Case) -> list[Relaxation]:
    return [relaxation for kind in AT_THE_ROOT if (relaxation := kind(case)).applies()]


def tree_relaxation(case: Case) -> Relaxation | None:
    return next((relaxation for kind in IN_THE_TREE if (relaxation := kind(case)).applies()), None)


def raise_bounds(case: Case) -> None:
    with case.search.stage("bound"):
        for relaxation in root_relaxations(case):
            relaxation.tighten(BOUND_SHARE * case.work)
