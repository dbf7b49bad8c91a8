"""Estimating the work that a tree still needs, from the gaps of its open nodes."""

import numpy as np

from dsmodel.core.arrays import Floats

_NODE_WORK = 3e5  # for a node that has no gap left
_RATES = np.linspace(0.0, 40.0, 81)  # at the last, the tree is beyond any machine
_OPTIMISM = 6  # on best subsets and scorecards, the fitted rate falls short by about this factor
_MOST_NODES = 2000  # a sample of this many is enough


def work_to_close(gaps: Floats, spent: float) -> float:
    """`gaps` are shares of the root's.

    A node's work is taken to grow exponentially with its gap, at the rate at which the root's is the work `spent` plus
    that of the open nodes.
    """
    stride = 1 + len(gaps) // _MOST_NODES
    ahead = _NODE_WORK * stride * np.exp(np.outer(_RATES, np.sort(gaps)[::-stride])).sum(axis=1)
    is_enough = _NODE_WORK * np.exp(_RATES) >= spent + ahead
    return _OPTIMISM * float(ahead[np.argmax(is_enough)]) if is_enough.any() else np.inf
