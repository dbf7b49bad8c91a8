"""A change of variables that makes switched differences entries, as a trend filter becomes a regression on knots."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import ROUND_OFF, Floats, Sparse, are_whole, owners, reduce_segments
from dsmodel.core.functions import ABS, NONZERO
from dsmodel.core.grid import Grid

_MOST_ENTRIES = 3000  # the change is a dense matrix
_LONGEST_FORM = 6  # entries: a difference of the fifth order
_LEAST_SHARE = 1 / 2  # of the real entries that it must replace, or the forms are not what the model is about
_MOST_GROWTH = 1e10  # of a recurrence, beyond which the new columns are all but parallel


class Differences:
    """Each form replaces its last entry, whose bounds are dropped. So if it `is_exact`, it gives a relaxation."""

    def __init__(self, original: Program, forms: Sparse) -> None:
        self._original, self._forms = original, forms
        self._moved = forms.indices[forms.indptr[1:] - 1]
        self._forward = np.eye(original.entries.n)
        self._forward[self._moved] = forms.toarray()
        backward = scipy.linalg.solve_triangular(
            self._forward, np.eye(len(self._forward)), lower=True, check_finite=False
        )
        self._is_stable = bool(np.abs(backward).max() < _MOST_GROWTH)
        self._backward, self.is_exact = sp.csr_array(backward), bool(are_whole(backward).all())
        self.is_exact &= bool(are_whole(forms.data).all())

    @staticmethod
    def of(original: Program) -> Differences | None:
        entries, limits = original.entries, original.constraints
        if entries.n > _MOST_ENTRIES or entries.gaps is not None or not entries.continuous.any():
            return None
        parts = _arguments(original.objective.total.pruned.circuit, NONZERO) + _arguments(limits.circuit, NONZERO)
        if entries.listed.any():  # a binary may bound a form
            parts += [*_arguments(limits.circuit, ABS), limits.rows.matrix[limits.linear][:, : entries.n]]
        forms = _distinct_forms(parts, entries.continuous)
        if forms is None or forms.shape[0] < _LEAST_SHARE * entries.continuous.sum():
            return None
        found = Differences(original, forms)
        return found if found._is_stable and found._keeps_switches_simple() else None

    def inward(self, x: Floats) -> Floats:
        point = self._forward @ x
        return np.where(np.abs(point) <= ROUND_OFF * np.abs(self._forward) @ np.abs(x), 0.0, point)

    def outward(self, point: Floats) -> Floats:
        """One form at a time, so that each that should be 0 misses it by no more than its own last digit."""
        x, forms = point.copy(), self._forms
        for entry, first, last in zip(self._moved, forms.indptr, forms.indptr[1:] - 1):
            x[entry] -= forms.data[first:last] @ x[forms.indices[first:last]]
        return x

    def _rows(self, rows: Rows, size: int) -> Rows:
        n, matrix = len(self._forward), rows.matrix
        read = matrix[:, :n]
        through, sizes = read @ self._backward, abs(read) @ abs(self._backward)
        through = sp.csr_array(through.multiply(abs(through) > ROUND_OFF * sizes))
        is_moved = reduce_segments(np.logical_or, np.isin(read.indices, self._moved), read.indptr)
        is_whole = ~reduce_segments(np.logical_or, ~are_whole(read.data), read.indptr)
        self.is_exact &= bool(
            (~is_moved | is_whole | (np.diff(read.indptr) == 1)).all() and sizes.sum() < 1 / ROUND_OFF
        )
        whole = sp.hstack([through, matrix[:, n:]], format="csr")
        whole.eliminate_zeros()
        return Rows(whole.sorted_indices(), rows.offset).widened(size)

    def _circuit(self, circuit: Circuit) -> Circuit:
        return Circuit(circuit.n, [replace(each, args=self._rows(each.args, circuit.size)) for each in circuit.layers])

    @cached_property
    def program(self) -> Program:
        terms, limits, entries = self._original.objective, self._original.constraints, self._original.entries
        total, values = terms.total.pruned, entries.grid.values.copy()
        values[entries.grid.ptr[self._moved, None] + np.arange(2)] = -np.inf, np.inf
        entries = replace(entries, grid=Grid(values, entries.grid.ptr))
        top = self._rows(Rows.single(total.features, total.weights, total.circuit.size), total.circuit.size).matrix
        total = Weighted.summed(self._circuit(total.circuit), top.indices.astype(np.int64), top.data)
        limits = replace(
            limits, circuit=self._circuit(limits.circuit), rows=self._rows(limits.rows, limits.circuit.size)
        )
        return Program(Terms.of(total, terms.constant, entries), limits)

    def _keeps_switches_simple(self) -> bool:
        new, old = self.program.constraints, self._original.constraints
        switched = _arguments(self.program.objective.total.circuit, NONZERO) + _arguments(new.circuit, NONZERO)
        is_sparser = new.circuit.cost + new.rows.matrix.nnz <= old.circuit.cost + old.rows.matrix.nnz
        return is_sparser and all(np.diff(part.indptr).max(initial=0) <= 1 for part in switched)


def _arguments(circuit: Circuit, function: object) -> list[Sparse]:
    layers = [layer for layer in circuit.layers if isinstance(layer.gate, Apply) and layer.gate.function is function]
    return [layer.args.matrix[:, : circuit.n] for layer in layers if circuit.reads_entries_only(layer)]


def _distinct_forms(parts: list[Sparse], is_real: np.ndarray) -> Sparse | None:
    """The short sums of real entries, by their last entry, whose coefficient is 1. None if two end in the same one."""
    if not parts:
        return None
    forms = sp.csr_array(sp.vstack(parts).multiply(is_real))
    forms.eliminate_zeros()
    forms = forms[(np.diff(forms.indptr) > 1) & (np.diff(forms.indptr) <= _LONGEST_FORM)].sorted_indices()
    ends = forms.indptr[1:] - 1
    forms.data /= forms.data[ends][owners(forms.indptr)]
    _, first, kind = np.unique(forms.indices[ends], return_index=True, return_inverse=True)
    return forms[first] if len(first) and not (forms - forms[first[kind]]).count_nonzero() else None
