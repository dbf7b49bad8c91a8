"""One minimum cut of a large graph, found a region at a time, so that no network holds the whole graph.

Let L minimise a submodular f over one region with every other node at 0. Then f(z | L) <= f(z) + f(L) - f(z & L), which
is at most f(z): switching L on harms no point. In the same way it does no harm to switch off the nodes that stay off
with every other node at 1. That decides all but those near a region's border, and one more cut decides the rest.
"""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, blocks
from dsmodel.lattice.cuts.binary import BinaryForm, Cut
from dsmodel.lattice.runtime.jit import Spend

_REGIONS = 12  # runs of consecutive nodes: with more, the borders take more than the smaller networks save
_LEAST_NODES = 400_000  # a smaller network is small beside the interpreter
_MOST_CROSSING = 0.1  # the share of a region's edges that may leave it
_MOST_UNDECIDED = 0.5  # beyond this share of the nodes so far, the costs are too weak for regions to pay


def minimise_once(form: BinaryForm, spend: Spend) -> tuple[Bools, float]:
    """The minimiser of a form without positive weights, and by how much round-off may let another point beat it."""
    n = len(form.linear)
    if n < _LEAST_NODES or len(form.above):
        cut = Cut(form, spend)
        return cut.minimise(), cut.noise
    chosen, undecided, noise = _decided_by_regions(form, spend)
    cut = Cut(form if undecided.all() else _left_over(form, chosen, undecided), spend)
    chosen[undecided] = cut.minimise()
    return chosen, noise + cut.noise


def _decided_by_regions(form: BinaryForm, spend: Spend) -> tuple[Bools, Bools, float]:
    """The nodes that are on, those that are undecided, and the sum of the cuts' round-off."""
    n, noise = len(form.linear), 0.0
    size, chosen, undecided = -(-n // _REGIONS), np.zeros(n, dtype=bool), np.ones(n, dtype=bool)
    regions = np.empty((2, len(form.weight)), dtype=np.int8)
    for block in blocks(len(form.weight)):
        regions[0, block], regions[1, block] = form.a[block] // size, form.b[block] // size
    for number, first in enumerate(range(0, n, size)):
        nodes, (has_a, has_b) = slice(first, first + size), regions == number
        inner, crossing = np.flatnonzero(has_a & has_b), np.flatnonzero(has_a ^ has_b)
        if len(crossing) > _MOST_CROSSING * len(inner) or np.count_nonzero(undecided[:first]) > _MOST_UNDECIDED * first:
            break
        region = _form(form.linear[nodes], form.a[inner] - first, form.b[inner] - first, form.weight[inner])
        inside = np.where(has_a[crossing], form.a[crossing], form.b[crossing]) - first
        low, high, lost = _extremes(region, np.bincount(inside, form.weight[crossing], len(region.linear)), spend)
        chosen[nodes], undecided[nodes], noise = low & high, high & ~low, noise + lost
    return chosen, undecided, noise


def _extremes(region: BinaryForm, pull: Floats, spend: Spend) -> tuple[Bools, Bools, float]:
    """The region's minimisers with the other nodes at 0, and at 1, where they add `pull`; and their round-off."""
    cut = Cut(region, spend)
    return cut.minimise(), cut.minimise(pull), cut.noise + cut.noise_with(pull)


def _left_over(form: BinaryForm, chosen: Bools, undecided: Bools) -> BinaryForm:
    """The form as a function of the undecided nodes."""
    touching = np.zeros(len(form.weight), dtype=bool)
    for block in blocks(len(touching)):
        touching[block] = undecided.take(form.a[block]) | undecided.take(form.b[block])
    edges, number = np.flatnonzero(touching), np.cumsum(undecided, dtype=np.int32) - 1
    a, b, weight, linear = form.a[edges], form.b[edges], form.weight[edges], form.linear[undecided]
    for end, other in ((a, b), (b, a)):
        pulled = chosen[other]
        linear += np.bincount(number[end[pulled]], weight[pulled], len(linear))
    inner = undecided[a] & undecided[b]
    return _form(linear, number[a[inner]], number[b[inner]], weight[inner])


def _form(linear: Floats, a: Ints, b: Ints, weight: Floats) -> BinaryForm:
    return BinaryForm(linear, a, b, weight, a[:0], a[:0])
