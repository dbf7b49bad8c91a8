"""The kernel of TRW-S, Kolmogorov's sequential tree-reweighted message passing, with one message for each edge.

When a pass comes to an entry, all its edges' messages point to it, and with its own costs they add up to its *belief*.
Each edge ahead gets a share of the belief, and its message is turned round, less a constant. Those constants, and the
least values of the shares that are left over, add up to a bound, whatever messages the pass began with.
"""

from typing import Any, NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel, record
from dsmodel.lattice.runtime.lanes import WIDTH, filled, least, lesser, load, store
from dsmodel.solvers.bounds.reweighted.priors import ANY, RAMP, Priors

# An edge as one of its entries sees it. `form` is the table from this entry to the other.
ARC = record(weight="f8", message="i8", other="i4", form="i4")
_ENTRY_WORK, _ARC_WORK = 15, 12  # and then about one unit for each step on a block of lanes


class Mesh(NamedTuple):
    """Entry i has `arcs[arc_ptr[2 * i]:arc_ptr[2 * i + 2]]`: first those to entries before it in `order`.

    Its `own` costs are padded with inf to whole blocks of lanes, and so are the tables' rows and the messages.
    """

    order: Ints
    slot_ptr: Ints
    own: Floats
    arc_ptr: Ints
    arcs: Any
    priors: Priors


@inline
def _through_rows(priors: Priors, arc: Any, offer: Floats, size: int, low: float, messages: Floats, others: int) -> int:
    form, weight, steps = priors.forms[arc.form], arc.weight, size
    ceiling = weight * form.ceiling
    for t in range(0, others, WIDTH):
        store(messages, arc.message + t, filled(ceiling))
    for a in range(size):
        given = offer[a] - low
        if given + weight * form.floor < ceiling:  # most rows of a truncated table cannot win
            row, steps = form.start + a * others, steps + 4 + others // WIDTH
            for t in range(0, others, WIDTH):
                cost = filled(given) + filled(weight) * load(priors.cells, row + t)
                store(messages, arc.message + t, lesser(cost, load(messages, arc.message + t)))
    return steps


@inline
def _through_profile(priors: Priors, arc: Any, padded: Floats, size: int, low: float, messages: Floats) -> int:
    """The offer is in the middle third of `padded`, whose first third is inf."""
    form, weight, middle = priors.forms[arc.form], arc.weight, len(padded) // 3
    reach, profile, start = 0 if form.kind == RAMP else form.reach, priors.cells[form.profile :], arc.message
    nearest, ceiling = filled(weight * profile[0]), filled(weight * form.ceiling)
    for t in range(0, reach, WIDTH):
        store(padded, middle + size + t, filled(np.inf))
    for t in range(0, size, WIDTH):
        best, d = load(padded, middle + t) + nearest, reach
        while d:
            nearer = lesser(load(padded, middle + t - d), load(padded, middle + t + d))
            best, d = lesser(best, nearer + filled(weight * profile[np.uint64(d)])), d - 1
        store(messages, start + t, lesser(best - filled(low), ceiling))
    if form.kind == RAMP:
        out, rising, falling = messages[arc.message :], np.inf, np.inf
        for t in range(size):
            out[t] = rising = min(out[t], rising + weight * form.slope)
            out[size - 1 - t] = falling = min(out[size - 1 - t], falling + weight * form.slope)
        return 3 * size
    return (1 + reach) * size // WIDTH


@inline
def _choose(
    mesh: Mesh, i: int, ahead: tuple[int, int], behind: tuple[int, int], messages: Floats, labels: Ints, score: Floats
) -> None:
    """Give the entry its best label beside those of the entries behind it."""
    arcs, start, size, lows = mesh.arcs, mesh.slot_ptr[i], mesh.slot_ptr[i + 1] - mesh.slot_ptr[i], filled(np.inf)
    for t in range(0, size, WIDTH):
        total = load(mesh.own, start + t)
        for k in range(*ahead):
            total = total + load(messages, arcs[k].message + t)
        for k in range(*behind):
            row = mesh.priors.forms[arcs[k].form ^ 1].start + size * labels[arcs[k].other]
            total = total + filled(arcs[k].weight) * load(mesh.priors.cells, row + t)
        store(score, t, total)
        lows = lesser(lows, total)
    best, low = 0, least(lows)
    while score[best] > low:
        best += 1
    labels[i] = best


@inline
def _range(mesh: Mesh, first: int, last: int) -> float:
    total = 0.0
    for arc in mesh.arcs[first:last]:
        total += arc.weight * (mesh.priors.forms[arc.form].ceiling - mesh.priors.forms[arc.form].floor)
    return total


@kernel
def extrapolate(at: int, end: int, thread: int, messages: Floats, before: Floats, momentum: float) -> tuple[int, int]:
    now, then = messages[at : min(at + SLICE, end)], before[at:]
    for t in range(len(now)):
        now[t], then[t] = now[t] + momentum * (now[t] - then[t]), now[t]
    return at + len(now), len(now)


@kernel
def pass_on(
    at: int,
    end: int,
    thread: int,
    mesh: Mesh,
    messages: Floats,
    backward: bool,
    taken: Floats,
    labels: Ints,
    plausible: Bools,
    leeway: float,
    scratch: Floats,
) -> tuple[int, int]:
    """Unless `labels` is empty, it chooses them, and marks the slots within `leeway` times their tables' range.

    Each thread has two rows of `scratch`, which start as inf and have room for three entries' labels.
    """
    belief, padded, arcs, work = scratch[thread, 0], scratch[thread, 1], mesh.arcs, 0
    offer = padded[len(padded) // 3 :]
    while at < end and work < SLICE:
        i, at = mesh.order[len(mesh.order) - 1 - at if backward else at], at + 1
        start, size = mesh.slot_ptr[i], mesh.slot_ptr[i + 1] - mesh.slot_ptr[i]
        first, middle, last = mesh.arc_ptr[2 * i], mesh.arc_ptr[2 * i + 1], mesh.arc_ptr[2 * i + 2]
        ahead, behind = ((first, middle), (middle, last)) if backward else ((middle, last), (first, middle))
        work += (_ENTRY_WORK + (1 + last - first) * size // WIDTH) * (3 if len(labels) else 1)
        if len(labels):
            _choose(mesh, i, ahead, behind, messages, labels, belief)
        chains, lows = max(middle - first, last - middle, 1), filled(np.inf)
        for t in range(0, size, WIDTH):
            total = load(mesh.own, start + t)
            for k in range(np.uint64(first), np.uint64(last)):
                total = total + load(messages, arcs[k].message + t)
            total = total * filled(1.0 / chains)
            store(belief, t, total)
            lows = lesser(lows, total)
        taken[i] = (chains - (ahead[1] - ahead[0])) * least(lows)
        if len(labels):
            marks, most = plausible[start:], least(lows) + leeway * _range(mesh, first, last) / chains
            for t in range(size):
                marks[t] = belief[t] <= most
        for k in range(*ahead):
            arc, lows = arcs[k], filled(np.inf)
            for t in range(0, size, WIDTH):
                given = load(belief, t) - load(messages, arc.message + t)
                store(offer, t, given)
                lows = lesser(lows, given)
            low = least(lows)
            if mesh.priors.forms[arc.form].kind == ANY:
                others = mesh.slot_ptr[arc.other + 1] - mesh.slot_ptr[arc.other]
                work += _ARC_WORK + _through_rows(mesh.priors, arc, offer, size, low, messages, others)
            else:
                work += _ARC_WORK + _through_profile(mesh.priors, arc, padded, size, low, messages)
            taken[i] += low
    return at, work
