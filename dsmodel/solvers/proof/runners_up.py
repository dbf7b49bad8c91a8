"""Filling the pool, once the search for the best point has ended."""

import numpy as np

from dsmodel.solvers import effort, trials
from dsmodel.solvers.bounds.table import tree_relaxation
from dsmodel.solvers.case import Case
from dsmodel.solvers.exact.enumeration import enumerate_points, enumeration_work, is_enumerable
from dsmodel.solvers.proof.prover import Prover

_TRIALS_PER_MEMBER = 400  # neighbours, exchanges and random points
_MOST_REFITS = 30  # for each member, since each takes a polish


def fill_pool(case: Case) -> None:
    """With the members' best neighbours, and then by the tree or by enumeration, which find the very best."""
    case = case.bounded()
    search, program, is_exact = case.search, case.program, case.options.method == "exact"
    search.pool.is_filling, search.overtime = True, False
    with search.stage("pool"):
        _add_neighbours(case)
    relaxation = tree_relaxation(case)
    if relaxation is not None and program.entries.continuous.any() and relaxation.is_general:
        return
    prover, work = Prover(case, relaxation), max(case.work, effort.POOL_WORK)
    if enumeration_work(program) <= effort.SURE_PROOF_WORK or (is_exact and is_enumerable(program, "exact")):
        prover.explore(min(work, enumeration_work(program) / 2))
        if prover.is_open or relaxation is None:
            with search.stage("pool"):
                enumerate_points(search, program)
    elif is_exact:
        prover.explore(min(search.seconds_left, effort.EXACT_SECONDS) * effort.WORK_PER_SECOND)
    else:
        prover.explore(work)
        prover.finish()


def _add_neighbours(case: Case) -> None:
    search, pool, done = case.search, case.search.pool, set[bytes]()
    end = search.work + case.work
    while fresh := [x for x in pool.points if x.tobytes() not in done][:1]:
        done.add(fresh[0].tobytes())
        (_add_discrete_neighbours if case.is_listed else _add_refitted_neighbours)(case, fresh[0])
        if search.work > end and pool.worst < np.inf or len(done) > 2 * pool.size:
            return


def _add_discrete_neighbours(case: Case, x: np.ndarray) -> None:
    search, program = case.search, case.program
    cost = program.objective.total.pruned.circuit.cost + program.constraints.circuit.cost
    count = int(np.clip(case.work / search.pool.size / cost, 2 * search.pool.size, _TRIALS_PER_MEMBER + 4 * len(x)))
    points = np.hstack(
        [trials.rivals(program.entries, x, count, search.random), trials.swaps(x, count // 2, search.random)]
    )
    points = program.entries.rounded(points, np.arange(len(x))[:, None])
    if len(program.constraints):
        points = points[:, ~program.constraints.violations(points).any(axis=0)]
    search.spend(count * cost)
    if points.size:
        points = np.unique(points, axis=1)
        for place in np.argsort(program.objective.total.at(points) + np.zeros(points.shape[1]))[: search.pool.size]:
            search.offer(points[:, place])


def _add_refitted_neighbours(case: Case, x: np.ndarray) -> None:
    """A discrete entry takes a step, or a real one that a term counts goes to 0 or leaves it."""
    entries, polish, random = case.program.entries, case.moves.polish, case.search.random
    switches = entries.continuous & (polish.hard_kinks == 0).any(axis=1) & (entries.lo <= 0) & (entries.hi >= 0)
    on, off = (random.permutation(np.flatnonzero(switches & side))[:_MOST_REFITS] for side in (x != 0, x == 0))
    small = np.where(entries.hi[off] > 0, entries.hi[off], entries.lo[off]) / 100
    entering = trials.with_entries_at(x, off, small)
    if len(on):
        entering[random.choice(on, len(off)), np.arange(len(off))] *= random.random(len(off)) < 0.5
    leaving = trials.with_entries_at(x, on, np.zeros(len(on)))
    for point in np.hstack([trials.steps(entries, x, _MOST_REFITS, random), leaving, entering]).T:
        polish(point)
