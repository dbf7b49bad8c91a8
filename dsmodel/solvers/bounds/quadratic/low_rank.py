"""The semidefinite bound on a large quadratic in entries with two values each, by ascent on unit vectors."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import EPS, Floats, Ints, Sparse, stored
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.definite import is_semidefinite
from dsmodel.solvers.bounds.quadratic.form import Form, is_quadratic
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, Bound

_RANK = 16  # a higher one raises the bound by less than the shift below takes off
_LEAST_SWEEPS, _MOST_SWEEPS = 15, 150
_OVERSHOOT = 0.7  # as in successive over-relaxation, it makes the sweeps several times as effective
_SHIFTS = (0.004, 0.015, 0.05, 0.2)  # shares of the diagonal, tried in turn until the matrix is semidefinite
_MOST_ENTRIES = 20_000  # with more, even a sparse factorisation fills in too much
_WORK_PER_PAIR, _WORK_PER_ROW = 6, 40
_CHECK_SHARE = 1 / 2  # of the patience, for each factorisation


@kernel
def _ascend(
    ptr: Ints, others: Ints, weights: Floats, vectors: Floats, pull: Floats, norms: Floats, first: int, last: int
) -> None:
    """Turn each vector against the weighted sum of the others. `norms` gets the sums' lengths."""
    for i in range(first, last):
        pull[:] = 0.0
        for at in range(ptr[i], ptr[i + 1]):
            weight, other = weights[at], vectors[others[at]]
            for r in range(len(pull)):
                pull[r] -= weight * other[r]
        norms[i] = length = np.sqrt(_square(pull))
        if length > 0:
            for r in range(len(pull)):
                pull[r] = pull[r] * ((1 + _OVERSHOOT) / length) - _OVERSHOOT * vectors[i, r]
            scale = 1 / np.sqrt(_square(pull))
            for r in range(len(pull)):
                vectors[i, r] = pull[r] * scale


@inline
def _square(vector: Floats) -> float:
    total = 0.0
    for element in vector:
        total += element * element
    return total


class LowRank(Relaxation):
    """The bound holds whatever the ascent did, since a factorisation confirms it. Constraints are ignored."""

    name = "the semidefinite relaxation"

    def applies(self) -> bool:
        terms, grid = self.case.program.objective, self.case.program.entries.grid
        if grid.width != 2 or grid.n > _MOST_ENTRIES or not is_quadratic(terms):
            return False
        if self.case.is_listed and self.case.program.constraints and not self.case.folded.pairwise.repels:
            return False  # without the constraints, a cut is exact
        pairs = 2 * len(terms.pairs) + (stored(terms.quadratic.coupling).size if len(terms.products) else 0)
        return _LEAST_SWEEPS * _WORK_PER_PAIR * pairs <= _CHECK_SHARE * self.case.patience

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        form = Form.of(self.case.program.objective)
        if form is None or not (form := form.keeping(form.allowed)).n:
            return Relaxed(NO_BOUND)
        # An entry that is always 1 carries the linear terms.
        diagonal, column = form.matrix.diagonal(), form.linear + (form.costs[:, 1] - form.costs[:, 0]) / 2
        coupling = sp.csr_array(form.matrix) - sp.diags_array(diagonal)
        matrix = sp.block_array(
            [[coupling, sp.csr_array(column[:, None])], [sp.csr_array(column[None]), None]], format="csr"
        )
        constant = form.constant + (diagonal.sum() + form.costs.sum()) / 2
        if not matrix.count_nonzero():
            return Relaxed(Bound(constant, form.noise + form.sum_noise))
        norms = self._norms(matrix, incumbent, work)
        for shift in _SHIFTS:
            added = norms + shift * (norms + norms.mean()) / 2
            verdict = is_semidefinite(
                matrix + sp.diags_array(added), _CHECK_SHARE * self.case.patience, incumbent.spend
            )
            if verdict is None:
                break
            if verdict:
                return Relaxed(
                    Bound(constant - added.sum() / 2, form.noise + form.sum_noise + form.n * EPS * added.sum())
                )
        return Relaxed(NO_BOUND)

    def _norms(self, matrix: Sparse, incumbent: Incumbent, work: float) -> Floats:
        n, scale = matrix.shape[0], np.abs(matrix.data).max()
        vectors = np.random.default_rng(0).normal(size=(n, _RANK))
        vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), (matrix.data / scale).astype(np.float32)
        cost, norms, pull = _WORK_PER_PAIR * matrix.nnz + _WORK_PER_ROW * n, np.zeros(n), np.zeros(_RANK, np.float32)
        ends = np.linspace(0, n, 2 + cost // SLICE).astype(np.int64)
        for _ in range(int(np.clip(work / cost, _LEAST_SWEEPS, _MOST_SWEEPS))):
            for first, last in pairwise(ends):
                _ascend(*rows, vectors, pull, norms, first, last)
                incumbent.spend(cost / (len(ends) - 1))
        return scale * norms
