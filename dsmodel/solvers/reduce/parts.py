"""A model's independent parts, each as a program of its own."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Ints, csr, pointers
from dsmodel.core.entries import Entries
from dsmodel.solvers.reduce.reduction import Reduced

_MOST_PARTS = 32  # at one level; more are solved in batches, since each search has a fixed cost
_LEAST_ENTRIES = 8  # in a part with intervals, where that cost is higher
_LARGEST_SHARE = 0.6  # of the entries: a larger part is about as hard as the whole
_MOST_COST = 5e7  # of a circuit that is worth taking apart
_ENUMERABLE_ENTRIES = 24  # a part this small may be proved once it is alone


class Parts:
    """Groups of entries that no term or constraint joins. A group may split again when it is solved."""

    def __init__(self, program: Program, most: int) -> None:
        self.program, self.count, most = program, 1, min(most, _MOST_PARTS)
        if most < 2 or not (len(program.objective.joint) or len(program.constraints)):
            return
        if program.entries.n > _ENUMERABLE_ENTRIES and program.objective.is_plainly_connected:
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
            self.shares, self.count = np.bincount(self._part, sizes) / sizes.sum(), len(used)

    def __getitem__(self, k: int) -> Reduced:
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
        return Reduced(Program(objective, Constraints(circuit, rows, limits.equal, limits.tolerances)), chosen)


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
    component = sp.csgraph.connected_components(graph, directed=False)[1]
    return component[:n], component[: circuit.size], component[circuit.size :]
