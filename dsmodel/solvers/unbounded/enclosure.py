"""A box that is proved to hold every feasible point at or below a value. A bound on it holds on the whole domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import HUGE, ROUND_OFF, Floats, Ints, dense_of, scale_rows
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.solvers.reduce.presolve import with_short_ranges_listed
from dsmodel.solvers.unbounded.minorants import MOST_DENSE, Minorant, ellipsoid, least_of, tails
from dsmodel.solvers.unbounded.polynomials import leading_powers
from dsmodel.solvers.unbounded.propagation import MARGIN, Forms, propagated
from dsmodel.solvers.unbounded.reach import MOST_WHOLE, scales_of

_MOST_ROUNDS = 30  # each closes at least one more end, as along a chain of differences
_MOST_CURVED_ROWS = 8  # of the constraints, that are looked at one by one
_MOST_CELLS = 2e7  # in the dense matrix of the forms
_MOST_RESIDUE = 0.5  # of an approximate inverse, beyond which it proves too little
_ROUND_OFFS = 1e3  # added to the value to beat
_PADDING, _LEAST_PADDING = 0.01, 1e-6  # of an entry's width and of its scale, so that no range is a mere point


def proved_box(program: Program, x: Floats, value: float) -> Entries | None:
    """Finite domains with x, and with a point as good as any that beats the value; None if none is found."""
    entries, total = program.entries, program.objective.total.pruned
    level = (
        value + MARGIN * abs(value) + _ROUND_OFFS * program.objective.round_off(x, value) if value < np.inf else value
    )
    box = _Enclosure(program, x, level).box()
    read = total.circuit.needed_by(total.features)[: entries.n]
    read |= program.constraints.circuit.needed_by(program.constraints.rows.matrix.indices)[: entries.n]
    lo, hi = np.where(read, np.minimum(box.lo, x), x), np.where(read, np.maximum(box.hi, x), x)
    if not (np.maximum(-lo, hi) < np.where(entries.continuous, HUGE, MOST_WHOLE))[entries.unbounded].all():
        return None
    padding = _PADDING * (hi - lo) + _LEAST_PADDING * (scales_of(program) + np.abs(x))
    return with_short_ranges_listed(entries.confined(lo - padding, hi + padding))


class _Enclosure:
    def __init__(self, program: Program, x: Floats, level: float) -> None:
        self._program, self._x, self._level, self._entries = program, x, level, program.entries
        self._box = Span(program.entries.lo.copy(), program.entries.hi.copy())
        self._forms: Forms = []

    @property
    def _open_ends(self) -> int:
        return int(np.isinf(self._box.lo).sum() + np.isinf(self._box.hi).sum())

    def box(self) -> Span:
        """The costly arguments have their turn only once the cheap one closes no more ends."""
        self._propagate_all()
        for _ in range(_MOST_ROUNDS):
            before = self._open_ends
            if before or not self._entries.continuous[self._entries.unbounded].all():  # whole entries gain by less
                for terms, level in self._limited_sums():
                    self._use_minorants(terms, level)
            if self._open_ends:
                self._invert_forms()
            if self._open_ends in (0, before):
                break
            self._propagate_all()
        return self._box

    def _meet(self, box: Span) -> None:
        """The box keeps x, so that it is never empty."""
        self._box = self._box.meet(Span(np.fmin(box.lo, self._x), np.fmax(box.hi, self._x)))

    def _propagate_all(self) -> None:
        constraints = self._program.constraints
        limits = Span(np.where(constraints.equal, 0.0, -np.inf), np.zeros(len(constraints)))
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            before, self._forms = self._open_ends, []
            self._propagate(self._program.objective.total, self._level)
            if len(constraints):
                self._meet(propagated(constraints.circuit, constraints.rows, limits, self._box, self._forms))
            if self._open_ends in (0, before):
                return

    def _propagate(self, terms: Weighted, level: float) -> None:
        if len(terms) and level < np.inf:
            terms, limit = terms.pruned, Span(np.array([-np.inf]), np.array([level]))
            row = Rows.single(terms.features, terms.weights, terms.circuit.size)
            self._meet(propagated(terms.circuit, row, limit, self._box, self._forms))

    def _limited_sums(self) -> Iterator[tuple[Weighted, float]]:
        constraints = self._program.constraints
        if self._level < np.inf:
            yield self._program.objective.total, self._level
        for place in np.flatnonzero(~constraints.linear)[:_MOST_CURVED_ROWS]:
            row = constraints.rows.take(np.array([place]))
            terms = Weighted.summed(constraints.circuit, row.matrix.indices, row.matrix.data)
            yield terms, -row.offset[0]
            if constraints.equal[place]:
                yield -terms, row.offset[0]

    def _use_minorants(self, terms: Weighted, level: float) -> None:
        self._use(terms, level, ellipsoid(terms, self._box, self._x, self._entries.unbounded))
        for kind in (ellipsoid, leading_powers, tails):
            is_open = ~self._box.finite
            is_tried = kind is ellipsoid and np.array_equal(is_open, self._entries.unbounded)
            if is_open.any() and not is_tried:
                checkpoint()
                self._use(terms, level, kind(terms, self._box, self._x, is_open))

    def _use(self, terms: Weighted, level: float, minorant: Minorant | None) -> None:
        if minorant is None or not np.isfinite(minorant.least):
            return
        rest = terms[~minorant.chosen]
        level = level - minorant.least + MARGIN * (abs(level) + abs(minorant.least))
        spare = level - least_of(rest, self._box)
        if spare < np.inf:
            self._narrow(minorant.entries, minorant.centre, minorant.radii(max(spare, 0.0)))
        self._propagate(rest, level)

    def _narrow(self, entries: Ints, centre: Floats, radii: Floats) -> None:
        box, radii = Span.unbounded((self._entries.n,)), radii + MARGIN * (radii + np.abs(centre))
        box[entries] = Span(centre - radii, centre + radii).without_nan()
        self._meet(box)

    def _invert_forms(self) -> None:
        """If P is nearly a left inverse of A, then x = P (A x) + (I - P A) x bounds x by the limits on A x."""
        if not self._forms:
            return
        box, is_open = self._box, ~self._box.finite
        rows, limits = Rows.stacked([rows for rows, _ in self._forms]), Span.joined([each for _, each in self._forms])
        held = Span(np.where(is_open, 0.0, box.lo), np.where(is_open, 0.0, box.hi))
        limits = limits.meet(rows.enclose(box))
        sums, matrix = limits + -rows.enclose(held), sp.csr_array(rows.matrix[:, np.flatnonzero(is_open)])
        kept = np.flatnonzero(sums.finite & (np.diff(matrix.indptr) > 0))
        columns = np.unique(matrix[kept].indices)
        if not 0 < len(columns) <= min(len(kept), MOST_DENSE) or len(columns) * len(kept) > _MOST_CELLS:
            return
        sums, matrix = sums[kept], matrix[kept][:, columns]
        radii = np.abs(sums.hi - sums.lo) / 2 + MARGIN * (limits.size + rows.magnitude(held.size))[kept]
        radii = np.maximum(radii, ROUND_OFF**0.25 * radii.max() or 1.0)  # equalities must not swamp the other rows
        scaled = dense_of(scale_rows(matrix, 1 / radii))
        unit = np.linalg.norm(scaled, axis=0)
        scaled /= unit
        try:
            inverse = np.linalg.solve(scaled.T @ scaled, scaled.T)
        except np.linalg.LinAlgError:
            return
        sizes, centres = np.abs(inverse), (sums.lo + sums.hi) / 2 / radii
        residue = np.abs(np.eye(len(columns)) - inverse @ scaled).sum(axis=1)
        residue += ROUND_OFF * sizes @ np.abs(scaled).sum(axis=1)
        if residue.max() < _MOST_RESIDUE:
            centre, spread = inverse @ centres, sizes @ (1 + MARGIN * (1 + np.abs(centres)))
            spread += residue * (np.abs(centre) + spread).max() / (1 - residue.max())
            self._narrow(np.flatnonzero(is_open)[columns], centre / unit, spread / unit)
