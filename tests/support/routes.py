"""The one place where tests of whole models reach into the solver's private settings."""

from contextlib import ExitStack, contextmanager, nullcontext
from unittest.mock import patch

from dsmodel.solvers import effort, range_moves
from dsmodel.solvers.discrete import dca
from dsmodel.solvers.exact import enumeration
from dsmodel.solvers.neighbourhoods import patches
from dsmodel.solvers.proof import tree
from dsmodel.solvers.routes import subsets

_LITTLE_EFFORT = [
    (effort, "LEAST_WORK", 1e6),
    (effort, "PASSES", 300),
    (effort, "CONSTRAINED_FACTOR", 1),
    (effort, "SUBMODULAR_WORK", 3e7),
    (dca, "_STEP_WORK", 1e6),
    (range_moves, "_MOST_ZOOMS", 3),
    (effort, "EXACT_SECONDS", 0.5),
    (effort, "PROOF_WORK", 2e7),
]
_NO_ENUMERATION = [
    (subsets, "_MOST_ENTRIES", 0),
    (tree, "_LISTING_WORK", 0),
    (enumeration, "_MOST_WORK", {"auto": 0, "exact": 0}),
    (enumeration, "_MOST_PART_BITS", 0),
]


@contextmanager
def weak_search(*, enumerates):
    """A lucky search would hide a false proof, and enumeration would keep small models from the other routes."""
    with ExitStack() as stack:
        for setting in _LITTLE_EFFORT + ([] if enumerates else _NO_ENUMERATION):
            stack.enter_context(patch.object(*setting))
        yield


def patches_at_any_size(wanted=True):
    """Small models then take the way of large, sparse ones."""
    small = {"_LEAST_ENTRIES": 0, "_LEAST_LABELLED": 0, "_LEAST_DEPTH": 0, "_BEYOND_PROOF": 0}
    return patch.multiple(patches, **small) if wanted else nullcontext()
