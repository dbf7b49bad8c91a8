"""Eliminating just what the messages leave undecided, which is usually small and in many parts."""

from collections.abc import Iterator

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.slices import CALL_WORK
from dsmodel.solvers.bounds.graphical.dual import Coarsening, Dual
from dsmodel.solvers.bounds.graphical.elimination import eliminate, plan
from dsmodel.solvers.claims import Bound

_NEGLIGIBLE = 1e-3  # of the largest disappointment: smaller ones wait, since more sweeps may remove them


def refinements(dual: Dual, labels: Ints, costs: Floats, most_work: float) -> Iterator[tuple[Bound, Ints, Floats]]:
    """Ever higher bounds, each with labels and the regions' costs there, while one takes at most that much work.

    Each is the minimum of a coarsening that exposes more slots around the regions that the last labels disappoint.
    """
    field, exposed = dual.field, np.zeros(len(dual.prices), dtype=bool)
    (_, ptr, members), region, first = field.scopes, field.member_region, field.slot_ptr[:-1]
    while True:
        dual.spend(10 * CALL_WORK + 15 * (len(members) + len(exposed)))
        is_vague = ~exposed[first + labels]
        regret = np.where(np.logical_or.reduceat(is_vague[members], ptr[:-1]), costs - dual.least, 0.0)
        regret[regret <= _NEGLIGIBLE * regret[regret < np.inf].max(initial=0)] = 0.0
        if not regret.any():
            return
        local = np.bincount(members, regret[region])
        near = np.bincount(members, np.logical_or.reduceat(local[members] > 0, ptr[:-1])[region]) > 0
        exposed |= (dual.reduced_costs < local[field.variable]) & dual.alive
        exposed[(first + labels)[near]] = True
        coarse = Coarsening(dual, exposed)
        if (steps := plan(coarse.scopes, most_work, dual.spend)) is None or not dual.can_copy(
            coarse.scopes.cell_counts.sum()
        ):
            return
        bound, classes = eliminate(coarse.field, steps, dual.spend)
        labels, costs = coarse.decode(classes)
        yield bound, labels, costs
