"""The constraints that read switches alone, as the search on a working set meets them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, owners, reduce_segments
from dsmodel.solvers.switches.model import SwitchModel


class Rules:
    """`usage @ state <= room`, an equality being two rows; and pairs where `needing` is on only if `needed` is."""

    def __init__(self, model: SwitchModel) -> None:
        limits = model.limits.take(model.limits.discrete)
        matrix, equal = sp.csr_array(limits.plain[:, model.flags]), limits.least < 0
        usage = sp.vstack([matrix, -matrix[equal]], format="csr")
        room = np.append(limits.slack - limits.offset, (limits.slack + limits.offset)[equal])
        unit = reduce_segments(np.maximum, np.abs(usage.data), usage.indptr, 1.0)
        usage.data /= unit[owners(usage.indptr)]
        room = (room + ROUND_OFF * (np.abs(room) + unit)) / unit
        is_pair = (np.diff(usage.indptr) == 2) & (reduce_segments(np.add, usage.data, usage.indptr) == 0)
        is_pair &= (room >= 0) & (room < 1)
        pairs = usage[is_pair]
        self.needing, self.needed = pairs.indices[pairs.data > 0], pairs.indices[pairs.data < 0]
        self.usage, self.room, self.every = usage[~is_pair], room[~is_pair], (usage, room)
        self.may_be_off, self.may_be_on = model.choices(model.ranges)

    def excess(self, state: Bools) -> float:
        usage, room = self.every
        return float(np.maximum(usage @ state - room, 0.0).sum())

    def with_needed(self, state: Bools) -> Bools:
        state = state.copy()
        while (missing := state[self.needing] & ~state[self.needed]).any():
            state[self.needed[missing]] = True
        return state

    def narrowed(self, may_be_off: Bools, may_be_on: Bools) -> tuple[Bools, Bools] | None:
        """Without the choices that break a rule even where the other switches do their best; None if none is left."""
        usage, room = self.every
        row, switch, rises = owners(usage.indptr), usage.indices, usage.data > 0
        may_be_off, may_be_on = may_be_off.copy(), may_be_on.copy()
        while (may_be_off | may_be_on).all():
            least = usage.data * np.where(rises, ~may_be_off[switch], may_be_on[switch])
            left = room - np.bincount(row, least, len(room))
            if (left < 0).any():
                return None
            barred = (np.abs(usage.data) > left[row]) & may_be_off[switch] & may_be_on[switch]
            if not barred.any():
                return may_be_off, may_be_on
            may_be_on[switch[barred & rises]], may_be_off[switch[barred & ~rises]] = False, False
        return None

    @cached_property
    def most_on(self) -> float:
        """About how many switches can be on, by the limits that no switch eases."""
        usage = self.usage
        least = reduce_segments(np.minimum, usage.data, usage.indptr, 0.0)
        counted = np.bincount(usage.indices[least[owners(usage.indptr)] > 0], minlength=usage.shape[1]) > 0
        return float((np.maximum(self.room, 0) // least)[least > 0].sum() + (~counted & self.may_be_on).sum())


class LocalRules:
    """On the chosen switches, the others staying in their state. A toggle takes with it those that it implies."""

    def __init__(self, rules: Rules, chosen: Ints, state: Bools) -> None:
        others = state.copy()
        others[chosen] = False
        usage, room = rules.usage[:, chosen], rules.room - rules.usage @ others
        kept = (np.diff(usage.indptr) > 0) | (room < 0)
        self.usage, self.room = np.ascontiguousarray(usage[kept].toarray().T), room[kept]
        self.is_open = (rules.may_be_off & rules.may_be_on)[chosen]
        number = np.full(len(state), -1)
        number[chosen] = np.arange(len(chosen))
        a, b = number[rules.needing], number[rules.needed]
        a, b = a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]
        graph = sp.csr_array((np.ones(len(a)), (a, b)), (len(chosen), len(chosen)))
        self.implies = np.isfinite(sp.csgraph.shortest_path(graph, unweighted=True)) if len(a) else None

    def excess(self, state: Bools) -> float:
        return float(np.maximum(state @ self.usage - self.room, 0.0).sum())

    def toggled(self, state: Bools, switch: int) -> Bools:
        if self.implies is None:
            state = state.copy()
            state[switch] ^= True
            return state
        return state & ~self.implies[:, switch] if state[switch] else state | self.implies[switch]

    def toggles(self, state: Bools, changes: Floats, is_held: Bools) -> tuple[Floats, Floats]:
        """For each toggle, the sum of the changes of its switches and the excess after it; inf if it moves one held."""
        way = 1.0 - 2 * state
        steps, barred = way[:, None] * self.usage, is_held | ~self.is_open
        if self.implies is not None:
            moved = np.where(state[:, None], self.implies.T & state, self.implies & ~state) * 1.0
            steps, changes, barred = moved @ steps, moved @ changes, moved @ barred > 0
        excess = np.maximum(steps + (state @ self.usage - self.room), 0.0).sum(axis=1)
        return np.where(barred, np.inf, changes), np.where(barred, np.inf, excess)
