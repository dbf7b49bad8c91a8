"""Which relaxations a search uses."""

from dsmodel.solvers.bounds.graphical.relaxation import MessagePassing
from dsmodel.solvers.bounds.losses.dual import LossDual
from dsmodel.solvers.bounds.losses.leaps import Leaps
from dsmodel.solvers.bounds.mirror_cut import MirrorCut
from dsmodel.solvers.bounds.quadratic.dense import DenseQuadratic
from dsmodel.solvers.bounds.quadratic.low_rank import LowRank
from dsmodel.solvers.bounds.quadratic.wide import WideQuadratic
from dsmodel.solvers.bounds.real.box_quadratic import BoxQuadratic
from dsmodel.solvers.bounds.real.intervals import Intervals
from dsmodel.solvers.bounds.relaxation import Relaxation
from dsmodel.solvers.bounds.splits.location import Location
from dsmodel.solvers.bounds.splits.split import Split
from dsmodel.solvers.bounds.tangent import Tangent
from dsmodel.solvers.bounds.term_ranges import TermRanges
from dsmodel.solvers.case import Case
from dsmodel.solvers.effort import BOUND_SHARE

# Each of these that applies is tried once, on the whole domain.
AT_THE_ROOT: tuple[type[Relaxation], ...] = (TermRanges, Tangent, MirrorCut, LowRank)

# The first of these that applies drives the tree, so the specialists come first.
IN_THE_TREE: tuple[type[Relaxation], ...] = (
    # Pairwise and table models.
    MessagePassing,
    # Dense quadratics.
    WideQuadratic,
    DenseQuadratic,
    # Convex losses.
    Leaps,
    LossDual,
    # Submodular maximisation, and any split.
    Location,
    Split,
    # Real entries, and any formula.
    BoxQuadratic,
    Intervals,
)


def root_relaxations(case: Case) -> list[Relaxation]:
    return [relaxation for kind in AT_THE_ROOT if (relaxation := kind(case)).applies()]


def tree_relaxation(case: Case) -> Relaxation | None:
    return next((relaxation for kind in IN_THE_TREE if (relaxation := kind(case)).applies()), None)


def raise_bounds(case: Case) -> None:
    """A root relaxation that shares its name with the tree's is a cheaper form of it, and is left out."""
    in_tree = getattr(case.search.prover, "relaxation", None)
    with case.search.stage("bound"):
        for relaxation in root_relaxations(case):
            if in_tree is None or relaxation.name != in_tree.name:
                relaxation.tighten(BOUND_SHARE * case.work)
