"""Messages on a field of pairs: the bound that they give, and the labels that they suggest."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, Bools, Ints, distinct, pointers, ranges
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.lattice.runtime.lanes import WIDTH
from dsmodel.lattice.runtime.slices import Threads
from dsmodel.solvers.bounds.graphical.dual import ROUNDINGS
from dsmodel.solvers.bounds.graphical.field import Field
from dsmodel.solvers.bounds.reweighted.passes import ARC, Mesh, extrapolate, pass_on
from dsmodel.solvers.bounds.reweighted.priors import RAMP, Priors
from dsmodel.solvers.claims import NO_BOUND, Bound

_MOMENTUM = 0.75  # the same bound then takes about a third of the passes
_APART = 24  # floats, so that no two threads write to one line of the processor's cache
_SWOLLEN = 8  # times its tables' largest cells: no belief at a minimiser is further from the entry's least cost


class Suggestion(NamedTuple):
    labels: Ints
    plausible: Bools  # the slots whose beliefs are near the best: within the leeway times the range of their tables


class Messages:
    """Every region beyond the variables' own is a pair with a finite table, and each variable has a finite cost."""

    def __init__(self, field: Field, threads: Threads, spend: Spend) -> None:
        self._field, self._threads, self._passes = field, threads, 0
        sizes, n = field.scopes.sizes, field.scopes.n
        ends, weight = field.scopes.members[n:].reshape(-1, 2), field.weight[n:]
        first, table = distinct(field.start[n:])
        priors = Priors.of(field.cells, field.start[n:][first], *sizes[ends[first].T])
        spend(20 * len(priors.cells))
        padded = sizes + -sizes % WIDTH
        own, slot_ptr = field.cells, pointers(padded)
        self._real = None if slot_ptr[-1] == field.slot_ptr[-1] else ranges(slot_ptr[:-1], sizes)
        if self._real is not None:
            own = np.full(slot_ptr[-1], np.inf)
            own[self._real] = field.cells[: len(self._real)]
        message_ptr = pointers(np.maximum(padded[ends[:, 0]], padded[ends[:, 1]]))
        arcs, (order, self._blocks) = np.empty(ends.shape, ARC), _in_blocks(ends, n, threads.count)
        arcs["weight"], arcs["message"], arcs["other"] = weight[:, None], message_ptr[:-1, None], ends[:, ::-1]
        arcs["form"] = 2 * table[:, None] + [0, 1]
        turns = ends if threads.count == 1 else np.argsort(order)[ends]
        keys = (2 * ends + (turns < turns[:, ::-1])).ravel()
        arcs, arc_ptr = arcs.ravel()[np.argsort(keys, kind="stable")], pointers(np.bincount(keys, minlength=2 * n))
        spend(200 * len(ends))
        self._mesh = Mesh(order, slot_ptr, own, arc_ptr, arcs, priors)
        self._values, self._before = np.zeros((2, message_ptr[-1]))
        self._taken, self._scratch = np.zeros(n), np.full((threads.count, 2, 3 * padded.max() + _APART), np.inf)

    def ascend(self, passes: int, leeway: float) -> tuple[Bound, Suggestion]:
        """That many times there and back. Coordinate ascent creeps, so each pass starts beyond the last one's end."""
        n, none = len(self._taken), Suggestion(np.zeros(0, np.int64), np.zeros(0, bool))
        found = Suggestion(np.zeros(n, np.int64), np.zeros(self._mesh.slot_ptr[-1], bool))
        for left in range(passes)[::-1]:
            momentum = _MOMENTUM * (self._passes > 1)
            shares = np.linspace(0, len(self._values), self._threads.count + 1).astype(int).tolist()
            self._threads.run(extrapolate, shares, self._values, self._before, momentum)
            self._pass(False, none, leeway)
            self._pass(True, none if left else found, leeway)
            self._passes += 1
        value = self._field.constant + float(self._taken.sum())
        noise = self._noise + EPS * np.log2(2 * n) * float(np.abs(self._taken).sum())
        bound = Bound(value, noise) if np.isfinite(value + noise) else NO_BOUND
        return bound, found if self._real is None else found._replace(plausible=found.plausible[self._real])

    def _pass(self, backward: bool, wanted: Suggestion, leeway: float) -> None:
        n, blocks = len(self._taken), self._blocks
        given = self._mesh, self._values, backward, self._taken, *wanted, leeway, self._scratch
        for ptr in ([0, n - blocks[-1]], [n - at for at in blocks[::-1]]) if backward else (blocks, [blocks[-1], n]):
            self._threads.run(pass_on, ptr, *given)

    @cached_property
    def _noise(self) -> float:
        """A pass rounds each cost once for each of the entry's edges, and a ramp once more for each label."""
        field, mesh, forms = self._field, self._mesh, self._mesh.priors.forms
        degree, sizes = np.diff(mesh.arc_ptr[::2]), np.maximum(np.abs(forms["floor"]), np.abs(forms["ceiling"]))
        roundings = ROUNDINGS + np.repeat(degree, degree) + 2 * field.scopes.sizes.max() * (forms["kind"] == RAMP).any()
        tables = _SWOLLEN * roundings @ (mesh.arcs["weight"] * sizes[mesh.arcs["form"]])
        own = (ROUNDINGS + degree) @ np.abs(field.floor[: len(degree)])
        return field.noise + EPS * float(tables + own + abs(field.constant))


def _in_blocks(ends: Ints, n: int, count: int) -> tuple[Ints, list[int]]:
    """An order that begins with blocks that no edge joins, and their pointers. The borders between them come last."""
    if count == 1:
        return np.arange(n), [0, n]
    block = np.arange(n) * count // n
    block[ends[block[ends[:, 0]] != block[ends[:, 1]], 1]] = count
    return np.argsort(block, kind="stable"), pointers(np.bincount(block, minlength=count + 1))[:-1].tolist()
