"""Best subsets of a convex quadratic on real entries, by leaps and bounds (Furnival and Wilson).

The kernel's nodes are a thousand times cheaper than the dual bound's, and weaker, so the two take turns down the tree.
The kernel ignores the box and only sifts: the dual bound settles each support that passes, and every part of the tree
where round-off is too large for pivots or the box matters too much.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import lgamma
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Ints
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.losses.conditioning import MOST_DOUBT, MOST_INVERTED, safe_inverse
from dsmodel.solvers.bounds.losses.dual import LossDual, without_zero, zeroed
from dsmodel.solvers.bounds.losses.fit import Start
from dsmodel.solvers.bounds.losses.recognition import LossModel
from dsmodel.solvers.bounds.losses.sieve import Sieve, with_total
from dsmodel.solvers.bounds.relaxation import Node, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.effort import SURE_PROOF_WORK
from dsmodel.solvers.switches.model import SwitchModel

_MOST_COLUMNS = 2000  # of a Hessian that is only enumerated
_SUPPORT_WORK = 5  # for each one that is enumerated
_QUICK_LISTING, _LONGEST_LISTING = 5e8, 2e11  # enumeration's work: better than any bound, and better than none
_MOST_COUNTED = 200  # open nodes whose supports are counted for an estimate
_MOST_DEPENDENT = 12  # columns that others span: branching on each doubles the parts that go to the dual bound
_SET_UP_WORK, _CHILD_WORK = 300_000, 20_000  # Python's share of a node, and of each that it hands back
_TURN_WORK, _TURN_CUBES = 8e6, 4  # the kernel's turn: a few times what the nodes that it hands back then cost
_TRIAL_WORK = 2e7  # on supports that pass the kernel and then gain nothing, before the kernel is judged by them


class _Pivoting(NamedTuple):
    """The state of a node whose turn is the kernel's. With a plain `Start`, it is the dual bound's."""

    start: Start


class Leaps(LossDual):
    name = "the least-squares fit on the columns that are left (leaps and bounds)"
    _sifting = _wasted = 0.0  # the kernel's work, and that on supports which it should not have passed

    def applies(self) -> bool:
        entries = self.case.program.entries
        moving, n = entries.lo < entries.hi, entries.n
        if n > _MOST_COLUMNS or not entries.continuous[moving].all() or not super().applies():
            return False
        model, loss = self.space.model, self.space.model.loss
        if not loss.is_quadratic or model.own["absolute"].any() or not fits(8 * 12 * n * n):
            return False
        if n * n * (len(loss.offset) / 30 + min(n, MOST_INVERTED) / 3) > self.case.patience:
            return False
        is_tall = n <= MOST_INVERTED and (loss.matrix is not None or len(loss.offset) > moving.sum())
        longest = _LONGEST_LISTING if self.case.options.method == "exact" else SURE_PROOF_WORK
        longest = _QUICK_LISTING if model.own["square"].any() else longest
        return is_tall or self._listing_work(Box.whole(entries)) <= longest

    def _advance(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        if isinstance(node.state, Start) or self._is_misled:
            return self._by_dual(node, incumbent, work)
        if (narrowed := self.narrowed(node.box)) is None:
            return Relaxed(NO_POINT, children=())
        box, optional = narrowed
        is_open = optional & self.space.counted & (box.lo < box.hi)
        is_taken = ~box.entries.listed & ~(optional & self.space.counted)
        taken, columns = np.flatnonzero(is_taken), np.flatnonzero(is_open)
        used, matrix = np.append(taken, columns), self._sieve.expansion.matrix
        incumbent.spend(_SET_UP_WORK + 10 * len(used) ** 2 + min(len(used), MOST_INVERTED) ** 3 / 8)
        doubt = len(used) * self.space.model.loss.round_off
        inner = safe_inverse(matrix[taken][:, taken], doubt) if len(columns) else None
        if inner is None:
            return self._by_dual(node, incumbent, work)
        inverse = safe_inverse(matrix[used][:, used], doubt) if len(used) <= MOST_INVERTED else None
        if inverse is None and (listing := self._listing_work(box)) > SLICE:
            if node.state is not None and (entry := self._spanned(used, is_open, incumbent)) is not None:
                halves = zeroed(box, np.arange(len(is_open)) == entry), without_zero(box, entry)
                return Relaxed(node.bound, None, [node._replace(box=half) for half in halves])
            if node.state is None or listing > _LONGEST_LISTING:
                return self._by_dual(node, incumbent, work)
        self._sieve.set_out(optional, taken, columns, inner, inverse)
        incumbent.spend(0)
        end = incumbent.work + (work if inverse is None else min(work, _TURN_WORK + _TURN_CUBES * len(used) ** 3))
        start = self.space.cold if node.state is None else node.state.start
        children = list(self._walk(box, is_open, columns, incumbent, end))
        children = [child._replace(state=child.state or start, nbytes=node.nbytes) for child in children]
        return Relaxed(
            min((child.bound for child in children), key=lambda bound: bound.floor, default=NO_POINT), None, children
        )

    def _by_dual(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        start = node.state.start if isinstance(node.state, _Pivoting) else node.state
        bound, point, children = super()._advance(node._replace(state=start), incumbent, work)
        turned = [each if each.state.steps else each._replace(state=_Pivoting(each.state)) for each in children or ()]
        return Relaxed(bound, point, turned)

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        """On wide data the kernel can only enumerate, which takes a known time."""
        model, guess = self.space.model, super().work_ahead(nodes, incumbent)
        if model.loss.matrix is not None or len(model.loss.offset) >= model.entries.n or self._is_misled:
            return guess
        return sum(self._listing_work(node.box) for node in nodes) if len(nodes) <= _MOST_COUNTED else guess

    def _is_vacuous(self, model: LossModel) -> bool:
        return False  # enumeration needs no bound

    def _is_plainly_vacuous(self, switches: SwitchModel) -> bool:
        return False

    @property
    def _is_misled(self) -> bool:
        return self._wasted > _TRIAL_WORK + self._sifting

    def _listing_work(self, box: Box) -> float:
        model, optional = self.space.model, self.space.may_vanish(box)
        usage = model.usage[optional & self.space.counted & (box.lo < box.hi)]
        usage, room = with_total(usage, model.room - ~optional @ model.usage)
        count, least = len(usage), usage.min(axis=0, initial=np.inf)
        most = int(np.clip((room[least > 0] / least[least > 0]).min(initial=count), 0, count // 2))
        return _SUPPORT_WORK * float(np.exp(min(lgamma(count + 1) - lgamma(most + 1) - lgamma(count - most + 1), 100)))

    def _spanned(self, used: Ints, is_open: Bools, incumbent: Incumbent) -> int | None:
        """An open column that the others span, if there are few such."""
        loss = self.space.model.loss
        if len(used) > MOST_INVERTED or (loss.matrix is None and len(used) > len(loss.offset) + _MOST_DEPENDENT):
            return None
        incumbent.spend(200 * len(used) ** 2 + len(used) ** 3 / 2)
        sizes, directions = np.linalg.eigh(self._sieve.expansion.matrix[used][:, used])
        flat = sizes <= max(len(used) * loss.round_off / MOST_DOUBT, sizes[0])
        weights = np.where(is_open[used], np.square(directions[:, flat]).sum(axis=1), -1.0)
        return int(used[np.argmax(weights)]) if flat.sum() <= _MOST_DEPENDENT else None

    @cached_property
    def _sieve(self) -> Sieve:
        return Sieve(self.space.model, self.space.taken)

    def _walk(self, box: Box, is_open: Bools, columns: Ints, incumbent: Incumbent, end: float) -> Iterator[Node]:
        """Run the kernel until that much work is done. Yields all that is left of the box."""
        sieve = self._sieve
        (walks, levels, _, _, entries, _), floors = sieve.stack, sieve.floors
        walk = walks[0]

        def part(depth: int, also: Ints, left: Ints) -> Box:
            """With the entries taken above that level and `also`, and with those `left` still open."""
            incumbent.spend(_CHILD_WORK)
            chosen = columns[np.append(sieve.taken_above(depth), also)]
            dropped, nonzero = is_open.copy(), box.nonzero.copy()
            dropped[chosen], dropped[columns[left]], nonzero[chosen] = False, False, True
            return replace(zeroed(box, dropped), nonzero=nonzero)

        none = entries[0, :0]
        if (floor := sieve.first_floor) < incumbent.cutoff:
            yield from self._settle(part(0, none, none), floor, incumbent, end)
        while walk.depth >= 0:
            depth, spent = sieve.leap(incumbent.cutoff, SLICE)
            self._sifting += spent
            incumbent.spend(spent + _CHILD_WORK)
            if depth >= 0 and walk.stuck:
                yield Node(part(depth + 1, none, entries[depth, : levels[depth].width - 1]), Bound(levels[depth].bound))
            elif depth >= 0:
                last = levels[depth].width - 1
                for place in np.argsort(floors[: last + 1], kind="stable"):
                    if floors[place] >= incumbent.cutoff:
                        break
                    support = part(depth + 1, entries[depth, place : min(place + 1, last)], none)
                    yield from self._settle(support, floors[place], incumbent, end)
            if incumbent.work > end or self._is_misled:
                break
        for depth, level in enumerate(levels[: walk.depth + 1]):
            yield Node(part(depth, none, entries[depth, : level.width - level.has_taken]), Bound(level.bound))

    def _settle(self, support: Box, floor: float, incumbent: Incumbent, end: float) -> Iterator[Node]:
        """Fit one support now, since that may lower the cutoff; or leave it to the tree, if the work is used up."""
        node = Node(support, Bound(floor), self.space.cold)
        began, before = incumbent.work, incumbent.value
        if began > end + SLICE:
            yield node
            return
        bound, _, children = super()._advance(node, incumbent, SLICE)
        if incumbent.value == before < np.inf:
            self._wasted += incumbent.work - began
        if bound.floor < incumbent.cutoff:
            yield from (child._replace(bound=bound) for child in children or [node])
