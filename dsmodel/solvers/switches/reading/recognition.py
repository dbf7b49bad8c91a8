"""Reading a program as a model with switches, whatever their spelling."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, are_whole, owners, reduce_segments
from dsmodel.core.entries import INTERVAL, Entries
from dsmodel.core.functions import ABS
from dsmodel.core.grid import Grid
from dsmodel.core.memory import fits
from dsmodel.solvers.bounds.losses.recognition import LossReader, UnsuitableError, require
from dsmodel.solvers.switches.model import Curve, Limits, Ranges, SwitchModel
from dsmodel.solvers.switches.reading.columns import Columns
from dsmodel.solvers.switches.reading.lifting import CONVEX, EXACT, KINKS, OTHER, Lifter
from dsmodel.solvers.switches.reading.links import implied_zeros, links_of
from dsmodel.solvers.switches.reading.products import idle_entries

_MOST_CURVED_ROWS = 6  # each is a loss of its own, with Python's overhead at every step
_BYTES_PER_COEFFICIENT = 40  # for the loss's columns, and the copies that a fit takes
_PATIENCE = 1e9  # the work that a Hessian's test for convexity may take


def switch_model(program: Program) -> SwitchModel | None:
    """None unless the entries are real or binary, and the objective is convex once the switches are set."""
    entries, circuit = program.entries, program.objective.total.circuit
    is_simple = entries.continuous | (entries.listed & (entries.grid.sizes <= 2))
    if not (is_simple.all() and entries.continuous.any()) or circuit.forbids or program.constraints.circuit.forbids:
        return None
    try:
        require(fits(_BYTES_PER_COEFFICIENT * circuit.cost))
        return _Reader(program).model()
    except UnsuitableError:
        return None


class _Reader:
    def __init__(self, program: Program) -> None:
        entries, self.objective = program.entries, program.objective.total
        links = links_of(program.constraints, entries)
        self.entries, self.constraints = entries, program.constraints.take(~links.absorbed)
        constraints = self.constraints
        self.costs = Lifter(self.objective.circuit, entries, self.objective.features)
        self.limits = Lifter(constraints.circuit, entries, constraints.rows.matrix.indices)
        implied, self.is_link = implied_zeros(constraints, entries)
        every = program.constraints
        idle = idle_entries(self.objective, every.circuit, every.rows, entries)
        circuits = self.objective.circuit, constraints.circuit
        room = 4 * sum(each.size + sum(len(layer.args) for layer in each.layers) for each in circuits)
        self.columns = Columns(entries, links, idle, implied, room)

    def model(self) -> SwitchModel:
        columns, constraints, objective = self.columns, self.constraints, self.objective
        kinds = self.costs.kinds[objective.features]
        require(not ((kinds == CONVEX) & (objective.weights < 0)).any())
        is_soft = self._soft_terms(kinds)
        linear, soft, smooth = objective[(kinds != OTHER) & ~is_soft], objective[is_soft], objective[kinds == OTHER]
        kept, is_curved = self._readable_rows()
        matrix = constraints.rows.matrix
        read = matrix.indices[kept[owners(matrix.indptr)]]
        self.costs.claim(columns, objective.features)
        self.limits.claim(columns, read)
        columns.settle()
        layers = [(layer, soft.weights[at]) for layer, at in soft.circuit.by_layer(soft.features)]
        self.costs.lift(np.concatenate([linear.features, *(layer.args.matrix.indices for layer, _ in layers)]))
        self.limits.lift(read[self.limits.kinds[read] != OTHER])
        cost = self.costs.rows(Rows.single(linear.features, linear.weights, linear.circuit.size))
        cost_size = self.costs.sizes(Rows.single(linear.features, linear.weights, linear.circuit.size))
        reader = self._read(self.costs.smooth(smooth))
        curves, rows = [self._curve(reader)], self.limits.rows(constraints.rows)
        for row in np.flatnonzero(is_curved).tolist():
            kept[row] = False
            with suppress(UnsuitableError):
                rows = self._with_curve(rows, row, curves)
                kept[row] = True
        parts = [self._hard(rows.take(np.flatnonzero(kept)), constraints.equal[kept], self._slack()[kept])]
        parts += [self._hard(rows, np.full(len(rows), equal), 0 * rows.offset) for rows, equal in columns.rows]
        for layer, weights in layers:
            least = -weights * (layer.gate.function is ABS)  # type: ignore[attr-defined]
            parts.append(self._limits(self.costs.rows(layer.args), least, weights, 0 * weights))
        limits = Limits(*(sp.vstack(p, "csr") if sp.issparse(p[0]) else np.concatenate(p) for p in zip(*parts)))
        is_curved = np.pad(is_curved[kept], (0, len(limits.offset) - kept.sum()))
        limits = limits._replace(discrete=limits.discrete & ~is_curved)
        left = ~self._absorb_bounds(limits, ~is_curved)
        return self._assembled(reader, cost, cost_size, curves, _rounded(limits.take(left)), is_curved[left], kept)

    def _soft_terms(self, kinds: Ints) -> Bools:
        """The kinks of longer sums, which need no epigraph at the top of the objective."""
        terms, found = self.objective, np.zeros(len(kinds), dtype=bool)
        chosen = np.flatnonzero((kinds == CONVEX) & terms.circuit.made_by(*KINKS)[terms.features])
        for layer, at in terms.circuit.by_layer(terms.features[chosen]):
            found[chosen[at]] = np.diff(layer.args.matrix.indptr) > 1
        return found

    def _readable_rows(self) -> tuple[Bools, Bools]:
        """The rows that are linear once lifted or that may have a smooth convex part, and the latter."""
        rows, equal, kinds = self.constraints.rows, self.constraints.equal, self.limits.kinds
        whole = self.limits.kinds_of(rows)
        is_falling = (kinds[rows.matrix.indices] == CONVEX) & (rows.matrix.data < 0)
        is_curved = (whole == OTHER) & ~equal & ~self.is_link
        is_curved &= ~reduce_segments(np.logical_or, is_falling, rows.matrix.indptr)
        is_curved &= is_curved.sum() <= _MOST_CURVED_ROWS
        return (whole == EXACT) | ((whole == CONVEX) & ~equal) | is_curved, is_curved

    def _read(self, terms: Weighted) -> LossReader:
        columns, n = self.columns, terms.circuit.n
        ends = np.minimum(columns.on.lo, columns.off.lo)[:n], np.maximum(columns.on.hi, columns.off.hi)[:n]
        require((ends[0] <= ends[1]).all())
        reader = LossReader(Entries.of(Grid.of_rows(np.stack(ends, axis=1)), INTERVAL), _PATIENCE)
        is_unary = terms.circuit.reach.count[terms.features] == 1
        reader.read(terms[is_unary], terms[~is_unary])
        require(not (reader.kinked or reader.own["price"].any() or reader.own["absolute"].any()))
        return reader

    def _padded(self, values: Floats) -> Floats:
        return np.pad(values, (0, self.columns.width - len(values)))

    def _curve(self, reader: LossReader) -> Curve:
        return Curve(reader.loss(), self._padded(reader.own["square"]))

    def _with_curve(self, rows: Rows, row: int, curves: list[Curve]) -> Rows:
        """The rows, with the linear part of that one's smooth terms. The rest of them joins the curves."""
        line = self.constraints.rows.matrix[[row]]
        terms = Weighted.summed(self.constraints.circuit, line.indices, line.data)
        reader = self._read(self.limits.smooth(terms[self.limits.kinds[terms.features] == OTHER]))
        constant_noise, linear_noise = reader.noises
        require(not linear_noise.any())
        curves.append(self._curve(reader))
        slopes = reader.own["linear"]
        used = np.flatnonzero(slopes)
        added = sp.csr_array((slopes[used], (np.full(len(used), row), used)), rows.matrix.shape)
        return Rows(
            rows.matrix + added, rows.offset + (reader.constant - constant_noise) * (np.arange(len(rows)) == row)
        )

    def _slack(self) -> Floats:
        """For rows that turn out to read flags alone."""
        rows = self.constraints.rows
        sizes = np.ones(self.constraints.circuit.size)
        sizes[: self.entries.n] = np.where(self.entries.listed, np.maximum(-self.entries.lo, self.entries.hi), 0.0)
        return self.constraints.tolerances.at(rows.magnitude(sizes))

    def _hard(self, rows: Rows, equal: Bools, slack: Floats) -> Limits:
        return self._limits(rows, np.where(equal, -np.inf, 0.0), np.full(len(rows), np.inf), slack)

    def _limits(self, rows: Rows, least: Floats, most: Floats, slack: Floats) -> Limits:
        columns, matrix = self.columns, rows.matrix
        is_flag = np.bincount(columns.flags, minlength=2 * columns.room) > 0
        discrete = ~reduce_segments(np.logical_or, ~is_flag[matrix.indices], matrix.indptr) & (most == np.inf)
        plain, kinked = matrix[:, : columns.width], matrix[:, columns.room : columns.room + columns.width]
        return Limits(plain, kinked, rows.offset, least, most, slack * discrete, discrete)

    def _absorb_bounds(self, limits: Limits, allowed: Bools) -> Bools:
        """Narrow the ranges of the model's own columns by the constraints on one alone. Returns those rows."""
        plain, columns = limits.plain, self.columns
        found = allowed & (np.diff(plain.indptr) == 1) & (np.diff(limits.kinked.indptr) == 0)
        found &= (limits.most == np.inf) & ~limits.discrete
        found[found] = plain.indices[plain.indptr[:-1][found]] >= self.entries.n
        column, weight = plain.indices[plain.indptr[:-1][found]], plain.data[plain.indptr[:-1][found]]
        end, equal = -limits.offset[found] / weight, limits.least[found] < 0
        for span in (columns.on, columns.off):
            np.minimum.at(span.hi, column[equal | (weight > 0)], end[equal | (weight > 0)])
            np.maximum.at(span.lo, column[equal | (weight < 0)], end[equal | (weight < 0)])
        return found

    def _wanted(self, slopes: Floats, limits: Limits) -> Bools:
        """The switches whose being on may lower the cost or help a row, by their flag or by a product with it."""
        columns, plain = self.columns, limits.plain
        helps = (plain.data < 0) | (limits.least < 0)[owners(plain.indptr)]
        is_helpful = (slopes[: columns.width] < 0) | (np.bincount(plain.indices, helps, columns.width) > 0)
        owned = np.bincount(columns.owner + 1, minlength=len(columns.flags) + 1)[1:]
        return is_helpful[columns.flags] | (owned > 2)  # more than its flag and its form

    def _assembled(
        self,
        reader: LossReader,
        cost: Rows,
        cost_size: Rows,
        curves: list[Curve],
        limits: Limits,
        is_curved: Bools,
        kept: Bools,
    ) -> SwitchModel:
        columns, entries, width = self.columns, self.entries, self.columns.width
        slopes, sizes = cost.matrix.toarray()[0], cost_size.matrix.toarray()[0]
        constant_noise, linear_noise = reader.noises
        columns.start_at_zero(self._wanted(slopes, limits))
        pieces, own = columns.pieces, self._padded(reader.own["linear"])
        gaps = np.stack([pieces[:, :-1, 1], pieces[:, 1:, 0]], axis=2)
        gaps = gaps[:, np.isfinite(gaps).all(axis=2).any(axis=0)]
        forms = [forms for forms, _ in columns.forms] or [Rows(sp.csr_array((0, entries.n)), np.zeros(0))]
        left_out = self.constraints.take(~kept)
        linear, constant = slopes[:width] + own, float(cost.offset[0]) + reader.constant
        return SwitchModel(
            entries=entries,
            origin=columns.origin,
            unit=columns.unit,
            ranges=Ranges(columns.on, columns.off),
            gaps=np.pad(gaps, ((0, width - entries.n), (0, 0), (0, 0)), constant_values=np.nan),
            owner=columns.owner,
            flags=columns.flags,
            centre=columns.centre,
            absolute=slopes[columns.room : columns.room + width],
            linear=linear,
            linear_noise=self._padded(linear_noise) + FEW_ROUNDINGS * (sizes[:width] + np.abs(own) - np.abs(linear)),
            constant=constant,
            constant_noise=constant_noise + FEW_ROUNDINGS * (float(cost_size.offset[0]) + abs(reader.constant)),
            curves=curves,
            limits=limits,
            curved=np.flatnonzero(is_curved),
            forms=Rows.stacked(forms),
            form_columns=np.concatenate([np.zeros(0, dtype=np.int64), *(added for _, added in columns.forms)]),
            is_complete=bool(kept.all() and columns.is_exact),
            left_out=left_out.take(left_out.circuit.supports(left_out.rows.matrix) @ (1.0 * entries.continuous) == 0),
        )


def _rounded(limits: Limits) -> Limits:
    """A limit on a count of whole numbers is rounded down, which leaves it no slack."""
    whole = limits.discrete & (limits.least == 0)
    whole &= ~reduce_segments(np.logical_or, ~are_whole(limits.plain.data), limits.plain.indptr)
    offset = np.where(whole, np.ceil(limits.offset - limits.slack), limits.offset)
    return limits._replace(offset=offset, slack=np.where(whole, 0.0, limits.slack))
