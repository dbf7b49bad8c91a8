"""The one place where the test of whole models reaches into the solver's private settings."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from dsmodel.solvers import effort, range_moves
from dsmodel.solvers.discrete import dca
from dsmodel.solvers.exact import enumeration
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
    with ExitStack() as patches:
        for setting in _LITTLE_EFFORT + ([] if enumerates else _NO_ENUMERATION):
            patches.enter_context(patch.object(*setting))
        yield
