"""Which neighbourhood a search uses."""

from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.partition.search import BalancedPartition
from dsmodel.solvers.neighbourhoods.patches import Patches
from dsmodel.solvers.neighbourhoods.regions import Regions
from dsmodel.solvers.neighbourhoods.sites.search import SiteMoves
from dsmodel.solvers.neighbourhoods.swaps.search import Swaps
from dsmodel.solvers.neighbourhoods.swaps.tours import Tours

# The first that applies is used, so the narrowest come first.
NEIGHBOURHOODS: tuple[type[Neighbourhood], ...] = (Patches, SiteMoves, Tours, BalancedPartition, Swaps, Regions)


def neighbourhood_for(state: GridSearch, folded: LatticeFunction) -> Neighbourhood | None:
    return next((each for kind in NEIGHBOURHOODS if (each := kind(state, folded)).applies()), None)
