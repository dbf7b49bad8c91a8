"""Every relaxation, on random models and random boxes: no bound passes the minimum, and no good point is lost.

DSMODEL_RELAXED_MODELS=200 is a longer run, for each family.
"""

import os
from functools import cache

import numpy as np
import pytest
from support.relaxed import families
from support.routes import patches_at_any_size

from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.linear import LinearProgram
from dsmodel.solvers.bounds.relaxation import Node
from dsmodel.solvers.bounds.reweighted.relaxation import Reweighted
from dsmodel.solvers.bounds.submodular import SubmodularMinimum
from dsmodel.solvers.bounds.table import AT_THE_ROOT, IN_THE_TREE
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import Bound
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.search import Search

FAMILIES = families()
SEEDS = range(int(os.environ.get("DSMODEL_RELAXED_MODELS", "6")))
KINDS = (*AT_THE_ROOT, SubmodularMinimum, LinearProgram, *IN_THE_TREE)
MOST_POINTS = 20_000
# Boxes, and visits in each. The tree's last relaxation applies to every model and is the slowest, so the short run
# gives it less where another comes first and the search would not use it.
THOROUGH = 3, 25
OUTRANKED = THOROUGH if "DSMODEL_RELAXED_MODELS" in os.environ else (1, 10)


class Watcher(Incumbent):
    """Its cutoff is set by the test, and offers do not lower it, so that a lucky point hides no lost one."""

    def __init__(self, search, cutoff, wants_all):
        super().__init__(search)
        self._cutoff, self.wants_all, self.offered = cutoff, wants_all, []

    closing = property(lambda self: Bound(self._cutoff))
    value = property(lambda self: self._cutoff)

    def offer(self, point):
        value = super().offer(point)
        self.offered.append((value, point.copy()))
        return value


def trial_points(entries, extra, rng):
    """All of them, if the entries are discrete and there are not too many."""
    axes = []
    for i in range(entries.n):
        lo, hi = entries.lo[i], entries.hi[i]
        if entries.continuous[i]:
            axes.append(np.unique([lo, hi, np.clip(0, lo, hi), *rng.uniform(lo, hi, 4 if entries.n > 2 else 60)]))
        elif entries.listed[i]:
            axes.append(entries.grid.values[entries.grid.ptr[i] : entries.grid.ptr[i + 1]])
        else:
            axes.append(np.unique(np.rint(np.linspace(lo, hi, 200))))
    if np.prod([float(len(axis)) for axis in axes]) <= MOST_POINTS:
        points = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(entries.n, -1)
    else:
        points = np.stack([rng.choice(axis, MOST_POINTS) for axis in axes])
    return points if extra is None else np.hstack([points, extra])


def random_box(entries, rng):
    box = Box.whole(entries)
    for i in rng.permutation(entries.n)[: rng.integers(entries.n) * (rng.random() < 0.7)]:
        if entries.listed[i]:
            smaller = box.keeping((entries.grid.entry != i) | (rng.random(len(box.allowed)) < 0.6))
        elif rng.random() < 0.3:
            smaller = box.within(*(np.where(np.arange(entries.n) == i, 0.0, end) for end in (box.lo, box.hi)))
        else:
            smaller = box.split(i, rng.uniform(box.lo[i], box.hi[i]))[rng.integers(2)]
        box = box if smaller.is_empty else smaller
    return box


def check(relaxation, points, values, rng, visits):
    search, entries = relaxation.case.search, relaxation.case.program.entries
    box = random_box(entries, rng) if type(relaxation) in (*IN_THE_TREE, Reweighted) else Box.whole(entries)
    inside = box.contains(points) & (values < np.inf)
    points, values = points[:, inside], values[inside]
    doubt = 1e-12 * np.abs(values).max(initial=0)
    cutoff = np.sort(values)[rng.integers(min(len(values), 30))] if len(values) and rng.random() < 0.8 else np.inf
    watcher = Watcher(search, cutoff, wants_all=type(relaxation) in IN_THE_TREE and rng.random() < 0.5)
    nodes, kept, seen, matched = [Node(box)], np.inf, 0, np.zeros(len(values), bool)
    for _ in range(visits):
        node = nodes.pop(rng.integers(len(nodes)))
        bound, point, children = relaxation.relax(node, watcher, 10 ** rng.uniform(3, 7))
        assert point is None or np.array_equal(entries.rounded(point), point)
        if children is None:
            children = [Node(half) for half in node.box.halves() or ()]
        floor = max(bound.floor, node.bound.floor)
        kept = kept if children else min(kept, floor)
        nodes += [child._replace(bound=Bound(max(child.bound.floor, floor))) for child in children]
        nodes = [node for node in nodes if not node.box.is_empty and node.bound.floor < cutoff]
        for value, offered in watcher.offered[seen:]:
            same = np.where(
                entries.continuous[:, None], (points != 0) == (offered != 0)[:, None], points == offered[:, None]
            )
            matched |= (values >= value - doubt) & (same.all(axis=0) | (not watcher.wants_all))
        seen, covered = len(watcher.offered), matched | (values >= cutoff - doubt) | (values >= kept - doubt)
        for node in nodes:
            left = np.flatnonzero(~covered)
            covered[left] = node.box.contains(points[:, left]) & (values[left] >= node.bound.floor - doubt)
        # Unless all points are wanted, one may be dropped for another that is as good.
        lost = ~covered if watcher.wants_all else ~covered & (values < values[covered].min(initial=np.inf) - doubt)
        if entries.continuous.any() and not watcher.wants_all:  # and that one may lie between the trial points
            lost &= values < min((node.bound.floor for node in nodes), default=np.inf) - doubt
        assert not lost.any() or _is_beaten(values[lost].min(), watcher, doubt), (points[:, lost].T[0], values[lost][0])
        if not nodes or type(relaxation) not in IN_THE_TREE:
            return


def _is_beaten(value, watcher, doubt):
    return not watcher.wants_all and any(offered <= value + doubt for offered, _ in watcher.offered)


@cache
@np.errstate(all="ignore")
def checked_kinds(family, seed):
    rng = np.random.default_rng(seed)
    problem, extra = FAMILIES[family](rng)
    reduced = presolved(problem._plain_compiler.program())
    if reduced is None:
        return set()
    program, kinds = reduced.program, set()
    points = trial_points(program.entries, extra, rng)
    values = program.objective.total.at(points) + np.zeros(points.shape[1])
    if len(program.constraints):
        values[program.constraints.round_off_only().violations(points).any(axis=0)] = np.inf
    for kind in KINDS:
        search = Search(program, Options(method="exact"))
        search.precision.by_value = not program.entries.listed.all()
        case = Case(search, program, point_nearest_zero(program.entries), None)
        with patches_at_any_size(kind is Reweighted):
            applies = program.entries.grid.width > 1 and (relaxation := kind(case)).applies()
        if applies:
            is_outranked = kind is IN_THE_TREE[-1] and not kinds.isdisjoint(IN_THE_TREE)
            boxes, visits = OUTRANKED if is_outranked else THOROUGH
            kinds.add(kind)
            if kind not in IN_THE_TREE:
                _prepare(case, points[:, np.argmax(values < np.inf)])
            for _ in range(boxes if kind in IN_THE_TREE else 1):
                check(relaxation, points, values, rng, visits)
    return kinds


def _prepare(case, point):
    """The bounds that accompany a search are taken at its points."""
    case.improve(point)
    if case.is_listed:
        case.state.relaxed = point


@pytest.mark.parametrize("family", FAMILIES)
def test_no_bound_passes_the_minimum_and_no_good_point_is_lost(family):
    for seed in SEEDS:
        print("seed", seed)
        checked_kinds(family, seed)


def test_every_relaxation_is_held_to_that():
    missing = set(KINDS)
    for seed, family in ((seed, family) for seed in SEEDS for family in FAMILIES):
        missing -= checked_kinds(family, seed) if missing else set()
    assert not missing
