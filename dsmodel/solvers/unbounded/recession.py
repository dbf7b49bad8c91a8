"""Whether an answer could be improved for ever: by moving so that some losses fade, and nothing else changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import indicated
from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Apply, Product
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import (
    ROUND_OFF,
    Bools,
    Floats,
    Sparse,
    dense_of,
    owners,
    reduce_segments,
    scale_rows,
    sparse_of,
)
from dsmodel.solvers.continuous.smooth import faster_form

_FADING = (Apply(functions.LOGISTIC), Apply(functions.EXP))  # they fall with their arguments, and never reach 0
_SWITCHING = (Apply(functions.NONZERO), Product())  # their rates depend on the point
_MOST_COEFFICIENTS, _MOST_PIVOTS = 1e6, 20_000  # of the linear program, which then takes a second or so
_MOST_DENSE = 2000  # entries in a Newton step
_WELL_POSED = 1e-10  # the least eigenvalue of a scaled Hessian whose Newton step is believed
_LEEWAY = 1e-9  # of the largest fall in an argument: a rise below it is round-off


class Recession(NamedTuple):
    way: Floats
    is_logistic: bool  # whether a logistic loss is among those that fade
    is_general: bool  # whether it leads down from every point, and not just from those with the same switches


def recession_from(program: Program, x: Floats) -> Recession | None:
    """A direction from x in which the objective falls for ever, with the same zeros and the constraints kept."""
    entries, constraints, total = program.entries, program.constraints, program.objective.total.pruned
    circuit = total.circuit
    if not entries.unbounded.any() or not circuit.made_by(*_FADING)[total.features[total.weights > 0]].any():
        return None
    limited = indicated(constraints.circuit)[constraints.rows.matrix.indices]
    counted = np.append(indicated(circuit)[total.features], limited)
    is_held = (np.bincount(counted[counted >= 0], minlength=entries.n) > 0) & (x == 0)
    objective, limits = (_Rates(each, x, entries.unbounded, is_held) for each in (circuit, constraints.circuit))
    fading = (total.weights > 0) & circuit.made_by(*_FADING)[total.features]
    hinges = (total.weights > 0) & circuit.made_by(Apply(functions.POS))[total.features]
    rest = total[~fading & ~hinges]
    falling, level = objective.arguments(total[fading]), objective.arguments(total[hinges])
    others = objective.of(Rows.single(rest.features, rest.weights, circuit.size))
    rows = limits.of(constraints.rows)
    kept = sp.vstack([objective.kept(), limits.kept(), rows[constraints.equal]], format="csr")
    is_read = abs(falling).sum(axis=0) + abs(kept).sum(axis=0) + abs(rows).sum(axis=0) > 0
    moving = entries.unbounded & ~is_held & is_read
    while (alone := (kept != 0) @ (1.0 * moving) == 1).any():  # a ridge, or a count of zeros, holds its entry
        moving &= abs(kept[alone]).sum(axis=0) == 0
    columns = np.flatnonzero(moving)
    falling, others, terms = falling[:, columns], others[:, columns], total[fading]
    if not falling.nnz:
        return None
    is_logistic, args = circuit.made_by(_FADING[0])[terms.features], objective.levels(terms)
    if others.nnz:  # logistic(t) - y * t fades as t rises, where y is 1
        falling, others, args = _turned(falling, others, args, terms.weights * (is_logistic & (args > 0)))
    slopes = terms.weights * np.where(is_logistic, functions.LOGISTIC.slope(args, 0.0), np.exp(args))
    if _is_balanced(sp.vstack([falling, others], format="csr"), np.append(slopes, 1.0)):
        return None
    capped = sp.vstack([level[:, columns], others, rows[~constraints.equal][:, columns]], format="csr")
    ends = np.stack([entries.lo, entries.hi], axis=1)[columns]
    found = _direction(falling, capped, kept[:, columns], np.where(np.isinf(ends), ends, 0.0), x[columns])
    if found is None:
        return None
    way = np.zeros(entries.n)
    way[columns] = found
    has_switches = any(layer.gate in _SWITCHING for layer in circuit.layers + constraints.circuit.layers)
    return Recession(way, bool((is_logistic & (falling @ found < 0)).any()), not has_switches)


def _turned(falling: Sparse, line: Sparse, args: Floats, weights: Floats) -> tuple[Sparse, Sparse, Floats]:
    """With t + logistic(-t) in place of each logistic(t) that has a weight. What cancels to round-off is 0."""
    signs, before = np.where(weights > 0, -1.0, 1.0), dense_of(line)
    after = before + weights @ falling
    after[np.abs(after) <= ROUND_OFF * (np.abs(before) + weights @ abs(falling))] = 0.0
    return sp.csr_array(scale_rows(falling, signs)), sp.csr_array(after), signs * args


class _Rates:
    """Rows as linear functions of a direction. They are exact so long as the direction leaves `kept` at 0.

    They leave out the entries that are `held` in place, which in a sparse fit are nearly all.
    """

    def __init__(self, circuit: Circuit, x: Floats, moving: Bools, held: Bools) -> None:
        self._circuit, self._values = circuit, circuit.evaluate(x)
        self._read = np.zeros(circuit.size, dtype=bool)
        self._linear = np.arange(circuit.size) < circuit.n
        free = np.flatnonzero(~held)
        self._matrix = sp.csr_array((np.ones(len(free)), (free, free)), (circuit.size, circuit.n))
        for layer in circuit.layers:  # a product with a switch is linear in its other factor
            if isinstance(layer.gate, Product) and circuit.reads_entries_only(layer):
                args, owner = layer.args.widened(circuit.n).matrix, owners(layer.ptr)
                linear = reduce_segments(np.add, 1.0 * (abs(args) @ (1.0 * moving) > 0), layer.ptr) <= 1
                partials = layer.gate.partials(layer.arguments(self._values), layer.ptr) * linear[owner]
                adder = sp.csr_array(
                    (partials, (layer.start + owner, np.arange(len(owner)))), (circuit.size, len(owner))
                )
                self._matrix, self._linear[layer.features] = self._matrix + adder @ args, linear

    def of(self, rows: Rows) -> Sparse:
        if (table := rows.table) is None:
            self._read[rows.matrix.indices] = True
            return sp.csr_array(rows.matrix @ self._matrix)
        read = rows.matrix.indices[: table.shape[1]]
        self._read[read], used = True, np.flatnonzero(np.diff(self._matrix.indptr)[read])
        return sp.csr_array(sparse_of(table[:, used]) @ self._matrix[read[used]])

    def arguments(self, terms: Weighted) -> Sparse:
        return self._stacked([self.of(layer.args) for layer, _ in self._circuit.by_layer(terms.features)])

    def levels(self, terms: Weighted) -> Floats:
        """The values of their arguments."""
        return np.concatenate([layer.arguments(self._values) for layer, _ in self._circuit.by_layer(terms.features)])

    def kept(self) -> Sparse:
        """The arguments of the gates that those rows read. What is counted as non-zero may move, and stays so."""
        parts = []
        for layer in reversed(self._circuit.layers):
            at = layer.features
            is_counted = (self._values[at] != 0) & (layer.gate == Apply(functions.NONZERO))
            if len(gates := np.flatnonzero(self._read[at] & ~self._linear[at] & ~is_counted)):
                parts.append(self.of(layer.take(gates).args))
        return self._stacked(parts)

    def _stacked(self, parts: list[Sparse]) -> Sparse:
        return sp.vstack([sp.csr_array((0, self._circuit.n)), *parts], format="csr")


def _is_balanced(falling: Sparse, slopes: Floats) -> bool:
    """Whether a Newton step turns the slopes into positive weights under which the rows add up to 0.

    Then none can fall unless another rises. It spares most fits the linear program.
    """
    if falling.shape[1] > _MOST_DENSE:
        return False
    matrix = faster_form(falling[:, np.flatnonzero(abs(falling).sum(axis=0))])
    hessian = dense_of(matrix.T @ scale_rows(matrix, slopes))
    unit = hessian.diagonal() ** -0.5
    hessian = hessian * unit * unit[:, None]
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] < _WELL_POSED:
        return False
    return bool((matrix @ (unit * np.linalg.solve(hessian, unit * (slopes @ matrix))) < 0.5).all())


def _direction(falling: Sparse, capped: Sparse, kept: Sparse, ends: Floats, x: Floats) -> Floats | None:
    """Within the ends: no row of `falling` or `capped` rises, some of the first fall, and those of `kept` stay."""
    from scipy.optimize import linprog  # slow to import

    def holds(way: Floats) -> bool:
        noise = [_LEEWAY * (abs(matrix) @ np.abs(way)) for matrix in (falling, capped, kept)]
        rises = falling @ way > noise[0], capped @ way > noise[1], np.abs(kept @ way) > noise[2]
        return bool((falling @ way < -noise[0]).any() and not any(each.any() for each in rises))

    if holds(way := np.clip(x, *ends.T)):
        return way
    if falling.nnz + capped.nnz + kept.nnz > _MOST_COEFFICIENTS:
        return None
    unit = dense_of(abs(falling).max(axis=0)).ravel()
    unit = 1 / np.where(unit > 0, unit, 1.0)
    upper, equal = (_normalised(m @ sp.diags_array(unit)) for m in (sp.vstack([falling, capped], format="csr"), kept))
    costs, zeros = upper[: falling.shape[0]].sum(axis=0), (np.zeros(m.shape[0]) for m in (upper, equal))
    found = linprog(costs, upper, next(zeros), equal, next(zeros), ends.clip(-1, 1), options={"maxiter": _MOST_PIVOTS})
    if found.x is None:
        return None
    way = np.where(np.abs(found.x) > _LEEWAY, found.x, 0.0) * unit
    return way if holds(way) else None


def _normalised(matrix: Sparse) -> Sparse:
    sizes = abs(matrix).sum(axis=1)
    return sp.csr_array(scale_rows(sp.csr_array(matrix), 1 / np.where(sizes > 0, sizes, 1.0)))
