"""Where to branch: on a variable whose best labels nearly tie, among many others that do."""

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.lattice.runtime.slices import CALL_WORK
from dsmodel.solvers.bounds.graphical.dual import Dual

_NEAR_TIE = 1 / 4  # of the median cost of a variable's second label
_CHEAP_SHARE = 1 / 4  # of the variable's labels go to the first branch, where the minimum is likely to be


def branches(dual: Dual) -> list[tuple[Ints, float]]:
    """For each of two branches, the slots that it removes and the least reduced cost that the variable has left."""
    field, live, costs = dual.field, dual.live_counts, np.where(dual.alive, dual.reduced_costs, np.inf)
    (_, ptr, members), first, is_open = field.scopes, field.slot_ptr[:-1], live > 1
    dual.spend(60 * CALL_WORK + 150 * len(costs) + 20 * len(members))
    ranked = np.lexsort((costs, ~dual.alive, field.variable))
    second = costs[ranked[first + is_open]]
    doubt = is_open / (1 + np.fmax(second / (_NEAR_TIE * np.median(second[is_open]) + dual.bound.noise), 0.0))
    around = np.bincount(members, np.add.reduceat(doubt[members], ptr[:-1])[field.member_region])
    chosen = int(np.argmax(doubt * around + is_open))
    cheap, dear = np.split(ranked[first[chosen] :][: live[chosen]], [int(np.ceil(_CHEAP_SHARE * live[chosen]))])
    return [(dear, float(costs[cheap[0]])), (cheap, float(costs[dear[0]]))]
