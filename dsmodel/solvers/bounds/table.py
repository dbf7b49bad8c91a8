"""Which relaxations a search uses."""

from collections.abc import Iterator

from dsmodel.solvers.bounds.assignment import GilmoreLawler
from dsmodel.solvers.bounds.averages import Averages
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
from dsmodel.solvers.bounds.reweighted.relaxation import Reweighted
from dsmodel.solvers.bounds.splits.location import Location
from dsmodel.solvers.bounds.splits.split import Split
from dsmodel.solvers.bounds.switches.perspective import Perspective
from dsmodel.solvers.bounds.tangent import Tangent
from dsmodel.solvers.bounds.term_ranges import TermRanges
from dsmodel.solvers.case import Case
from dsmodel.solvers.effort import BOUND_SHARE

# Each of these that applies is tried once, on the whole domain.
AT_THE_ROOT: tuple[type[Relaxation], ...] = (TermRanges, Averages, Tangent, Reweighted, MirrorCut, LowRank)

# The first of these that applies drives the tree, so the specialists come first.
IN_THE_TREE: tuple[type[Relaxation], ...] = (
    # Pairwise and table models.
    GilmoreLawler,
    MessagePassing,
    # Dense quadratics.
    WideQuadratic,
    DenseQuadratic,
    # Convex losses.
    Leaps,
    LossDual,
    Perspective,
    # Submodular maximisation, and any split.
    Location,
    Split,
    # Real entries, and any formula.
    BoxQuadratic,
    Intervals,
)


def _applying(kinds: tuple[type[Relaxation], ...], case: Case) -> Iterator[Relaxation]:
    is_bounded = not case.program.entries.unbounded.any()
    return (each for kind in kinds if (is_bounded or kind.takes_unbounded) and (each := kind(case)).applies())


def root_relaxations(case: Case) -> list[Relaxation]:
    return list(_applying(AT_THE_ROOT, case))


def tree_relaxation(case: Case) -> Relaxation | None:
    return next(_applying(IN_THE_TREE, case), None)


def raise_bounds(case: Case) -> None:
    """A root relaxation that shares its name with the tree's is a cheaper form of it, and is left out."""
    in_tree = getattr(case.search.prover, "relaxation", None)
    with case.search.stage("bound"):
        for relaxation in root_relaxations(case):
            if in_tree is None or relaxation.name != in_tree.name:
                relaxation.tighten(BOUND_SHARE * case.work)
