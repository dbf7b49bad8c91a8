"""The one ordered table of routes, which `solve` runs and `explain` prints."""

from collections.abc import Iterator

from dsmodel.solvers.case import Case
from dsmodel.solvers.routes.dca import DcaAlone
from dsmodel.solvers.routes.enumeration import Enumeration, SmallParts
from dsmodel.solvers.routes.exact import Exact
from dsmodel.solvers.routes.greedy import GreedyAlone, LargeSelection
from dsmodel.solvers.routes.jumps import Jumps
from dsmodel.solvers.routes.linear import FirstPoint, LinearOnLists, LinearOnRanges
from dsmodel.solvers.routes.lists import SearchOnLists
from dsmodel.solvers.routes.parts import IndependentParts
from dsmodel.solvers.routes.ranges import Convex, FineGrid, SearchOnRanges
from dsmodel.solvers.routes.rewritten.assignments import SitesAlone
from dsmodel.solvers.routes.rewritten.differences import InDifferences
from dsmodel.solvers.routes.rewritten.one_hot import LinearOneHot, OneHot
from dsmodel.solvers.routes.rewritten.thresholds import Thresholds
from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.routes.scip import HandToScip
from dsmodel.solvers.routes.submodular import Submodular
from dsmodel.solvers.routes.subsets import FewSubsets
from dsmodel.solvers.routes.switches import ExactOnSwitches, PartsWithSwitches, Switches
from dsmodel.solvers.routes.unbounded import Unbounded

ROUTES: tuple[type[Route], ...] = (
    GreedyAlone,
    LargeSelection,
    FewSubsets,
    Jumps,
    InDifferences,
    SitesAlone,
    FirstPoint,
    PartsWithSwitches,
    Switches,
    ExactOnSwitches,
    Unbounded,
    HandToScip,
    Enumeration,
    OneHot,
    Submodular,
    FineGrid,
    LinearOnRanges,
    Convex,
    DcaAlone,
    SmallParts,
    IndependentParts,
    Exact,
    LinearOnLists,
    LinearOneHot,
    Thresholds,
    SearchOnLists,
    SearchOnRanges,
)


def plan(case: Case) -> Iterator[Route]:
    """The routes that apply, in order. Each is asked only once the one before has had its turn."""
    for route in (kind(case) for kind in ROUTES):
        if route.applies():
            yield route
            if (narrowed := route.narrowed()) is not None:
                yield from plan(narrowed)
            if route.is_last:
                return
