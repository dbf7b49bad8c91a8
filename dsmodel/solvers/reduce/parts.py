"""Solving a model's independent parts one by one. A joint search would need luck in all of them at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Constraints, Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Floats, Ints, csr, pointers
from dsmodel.core.entries import Entries
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.discrete.policy import WORK_PER_SECOND, default_work
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.search import Search

_MOST_PARTS, _LEAST_ENTRIES, _LARGEST_SHARE, _MOST_COST = 32, 8, 0.6, 5e7
_ENUMERABLE_ENTRIES = 24  # a part this small may be proved once it is alone
_HURRY = 3  # the estimate of the time that is needed must pass what is left by this factor, since it is rough
PART_COST_ON_INTERVALS = 8  # the fixed cost of a search on intervals, in searches on lists


class Parts:
    """Groups of entries that no term or constraint joins. A group may split again when it is solved."""

    def __init__(self, program: Program, most: int) -> None:
        self.program, self.count, most = program, 1, min(most, _MOST_PARTS)
        if most < 2 or not (len(program.objective.joint) or len(program.constraints)):
            return
        pruned, n = program.objective.total.pruned, program.entries.n
        limits, self._movable = program.constraints, program.entries.grid.sizes > 1
        # A sum over every entry, as in dense least squares, settles it at once.
        lengths = [np.diff(limits.rows.matrix.indptr), *(np.diff(layer.reads) for layer in pruned.circuit.layers)]
        if pruned.circuit.cost > _MOST_COST or max(length.max(initial=0) for length in lengths) >= n:
            return
        component, self._of_feature, self._of_row = _components(pruned.circuit, limits, self._movable)
        sizes = np.bincount(component, self._movable, 1 + max(self._of_feature.max(), self._of_row.max(initial=0)))
        if sizes.max() <= max(_LARGEST_SHARE * sizes.sum(), _ENUMERABLE_ENTRIES):
            least = max(1 if program.entries.listed.all() else _LEAST_ENTRIES, sizes.sum() / most)
            batch = np.minimum((np.cumsum(sizes) - sizes / 2) // least, max(sizes.sum() // least - 1, 0))
            used = np.unique(batch[sizes > 0])
            self._part = np.minimum(np.searchsorted(used, batch), len(used) - 1)
            self._shares, self.count = np.bincount(self._part, sizes) / sizes.sum(), len(used)

    def solve(self, search: Search, start: Floats, size: float) -> None:
        """`size` is that of the whole model, for sharing out the effort."""
        from dsmodel.solvers.run import run

        options, x = search.options, (start if search.best is None else search.best).copy()
        outcomes, began = dict[int, Outcome](), search.seconds
        wanted = sum(default_work(search, size * share) for share in self._shares)
        effort = 1.0 if search.overtime else min(1.0, 2 * default_work(search, size) / wanted)
        tol, parts = options.tol and options.tol / self.count, options.parts // self.count
        options = replace(options, effort=effort * options.effort, tol=tol, parts=parts, fills_time=search.overtime)
        while True:
            waiting = [k for k in range(self.count) if k not in outcomes or not outcomes[k].claim.is_proof]
            for place, k in enumerate(waiting):
                with search.stage("independent parts"):
                    part, entries = self._program(k)
                    seconds, ahead = max(search.seconds_left, 0.0), self._shares[waiting[place:]].sum()
                    pace = (search.seconds - began) / (1 - ahead) if place else effort * wanted / WORK_PER_SECOND
                    # Each part gets its default effort, unless the last ones would clearly get no time at all.
                    if search.overtime or options.method == "exact" or pace * ahead > _HURRY * seconds:
                        seconds *= self._shares[k] / ahead
                    stream = int(search.random.integers(2**31))
                    outcomes[k] = run(part, replace(options, start=x[entries], time_limit=seconds, stream=stream))
                    self._absorb(search, outcomes, k, x, entries)
            if not (search.overtime and waiting):
                search.converged = all(outcome.status != "limit" for outcome in outcomes.values())
                return

    def _absorb(self, search: Search, outcomes: dict[int, Outcome], k: int, x: Floats, entries: Ints) -> None:
        found = outcomes[k]
        search.iterations += found.stats["iterations"]
        search.notes |= {name: found.stats[name] for name in ("warning",) if name in found.stats}
        search.precision.step = max(search.precision.step, found.step)
        search.work += found.work
        if found.status == "infeasible" and search.best is None:
            search.raise_bound(NO_POINT)
        if found.point is not None:
            x[entries] = found.point
        value = search.offer(x)
        if len(outcomes) == self.count and value < np.inf:
            # A part's tolerance suits that part. Whether its gap matters to the whole is judged afresh.
            claims = [each.claim for each in outcomes.values()]
            settled = sum(claim.gap for claim in claims if claim.is_proof)
            search.raise_bound(Bound(value - sum(claim.gap for claim in claims if not claim.is_proof), settled))
        if "interrupted" in found.stats:
            raise KeyboardInterrupt
        search.spend(0)

    def _program(self, k: int) -> tuple[Program, Ints]:
        """The part as a model of its own, and its entries, with the fixed ones that it reads."""
        whole, pruned = self.program.entries, self.program.objective.total.pruned
        terms = pruned[self._part[self._of_feature[pruned.features]] == k]
        limits = self.program.constraints.take(self._part[self._of_row] == k)
        read = pruned.circuit.needed_by(terms.features)[: whole.n]
        read |= limits.circuit.needed_by(limits.rows.matrix.indices)[: whole.n]
        chosen = np.flatnonzero(read | (self._movable & (self._part[self._of_feature[: whole.n]] == k)))
        entries = Entries(whole.grid.take(chosen), whole.kind[chosen], whole.points[chosen])
        circuit, number = pruned.circuit.restricted(terms.features, chosen)
        objective = Terms.of(Weighted(circuit, number[terms.features], terms.weights), 0.0, entries, merge=False)
        circuit, number = limits.circuit.restricted(limits.rows.matrix.indices, chosen)
        rows = limits.rows.renumbered(number[limits.rows.matrix.indices], circuit.size)
        return Program(objective, Constraints(circuit, rows, limits.equal, limits.tolerances)), chosen


def _components(circuit: Circuit, limits: Constraints, movable: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """The component of each entry, of each of the objective's features, and of each constraint row."""
    supports, n = limits.circuit.supports(limits.rows.matrix), circuit.n
    lengths = [np.zeros(n, np.int64), *(np.diff(layer.reads) for layer in circuit.layers), np.diff(supports.indptr)]
    read = np.concatenate([*(layer.args.matrix.indices for layer in circuit.layers), supports.indices])
    size = circuit.size + len(limits)
    graph: sp.csr_array = csr(np.ones(len(read)), read, pointers(np.concatenate(lengths)), size)
    if not movable.all():
        graph.data[:] = np.append(movable, True)[np.minimum(read, n)]
        graph.eliminate_zeros()
    component = connected_components(graph, directed=False)[1]
    return component[:n], component[: circuit.size], component[circuit.size :]
