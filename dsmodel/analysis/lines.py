"""How a function runs along single entries: whether it increases or decreases, and whether its returns diminish."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.analysis.bends import bends, can_bend, second_differences
from dsmodel.analysis.groups import MOST_BITS
from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.analysis.one_number import OneNumber
from dsmodel.analysis.ranges import Ranges
from dsmodel.analysis.subdivision import Subdivision
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import CHUNK_CELLS, EPS, NOISE_MARGIN, ROUND_OFF, Floats, Ints
from dsmodel.core.clock import checkpoint
from dsmodel.core.span import Span

BY_RULES, BY_CORNER, BY_ENUMERATION, BY_BOXES, BY_TWO_VALUES = "rules", "corner", "enumeration", "boxes", "two values"
_EXACT_STEPS, _SAMPLED_STEPS = 4e8, 2e7  # of arithmetic: for lines that prove, and for those that may refute
_MOST_SAMPLES, _POINTS_ON_A_RANGE = 2000, 9
_MARGIN = 16  # times what passes for round-off: a counterexample must survive the user's own arithmetic


class Finding(NamedTuple):
    """A proof, or `points` that refute: rows in increasing order that differ in one entry. Or neither."""

    proof: str | None = None
    points: Floats | None = None


class _Runs(NamedTuple):
    """Line k starts from `bases[:, k]`, and gives `entry[k]` the values `points[k]`, the last of which may repeat."""

    bases: Floats
    entry: Ints
    points: Floats
    values: Floats
    noise: Floats

    def excess(self, way: int, margin: float = 1.0) -> Floats:
        """Positive where a step goes against that way, or with 0 where the slope grows."""
        if not way:
            return second_differences(self.points, self.values, margin * self.noise)
        against = -way * np.diff(self.values)
        return np.where(against <= margin * NOISE_MARGIN * (self.noise[:, 1:] + self.noise[:, :-1]), 0.0, against)

    def holds(self, way: int) -> bool:
        return bool(np.isfinite(self.values).all() and (self.excess(way) <= 0).all())

    def counterexample(self, way: int) -> Floats | None:
        excess = np.nan_to_num(self.excess(way, _MARGIN), nan=0.0, posinf=0.0)
        if not excess.max(initial=0) > 0:
            return None
        line, at = np.unravel_index(np.argmax(excess), excess.shape)
        points = np.repeat(self.bases[None, :, line], 2 if way else 3, axis=0)
        points[:, self.entry[line]] = self.points[line, at : at + len(points)]
        return points


class Lines:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._entries, self._total = judge, judge.entries, judge.terms.total.pruned
        needed = self._total.circuit.needed_by(self._total.features)[: self._entries.n]
        self._read, self._moving = (
            np.flatnonzero(needed),
            np.flatnonzero(needed & (self._entries.lo < self._entries.hi)),
        )
        self._cost = 4 * (self._total.circuit.cost + self._entries.n)

    def monotone(self, way: int) -> Finding:
        """Whether no step up goes against that way: 1 for increasing, and -1 for decreasing."""
        if self._total.circuit.forbids:
            return Finding()
        if not len(self._moving) or (self._slopes.scaled(np.array(way)).lo >= 0).all():
            return Finding(BY_RULES)
        if (points := self._sampled.counterexample(way)) is not None:
            return Finding(points=points)
        if self._is_affordable:  # a submodular function's gains are least at the top, and greatest at the bottom
            for sign in (REPELS, ATTRACTS):
                if self._judge.proof(sign):
                    corner = self._entries.hi if sign * way == REPELS else self._entries.lo
                    return self._decided([self._through(corner)], way, BY_CORNER)
        if self._one_number.way == way:
            return Finding(BY_RULES)
        return self._exhaustive(way)

    def concave(self) -> Finding:
        """Whether no entry's gain for each unit grows as that entry itself does."""
        if not can_bend(self._entries)[self._moving].any():
            return Finding(BY_TWO_VALUES)
        if self._total.circuit.forbids:
            return Finding()
        if self._is_concave_by_rules():
            return Finding(BY_RULES)
        if (points := self._sampled.counterexample(0)) is not None:
            return Finding(points=points)
        terms = self._judge.terms
        if self._is_affordable and not len(terms.pairs) + len(terms.higher):  # each line bends alike everywhere
            return self._decided([self._through(self._entries.lo)], 0, BY_ENUMERATION)
        return Finding(BY_RULES) if self._one_number.is_concave else self._exhaustive(0)

    @cached_property
    def _one_number(self) -> OneNumber:
        return OneNumber(self._total, self._entries)

    @cached_property
    def _slopes(self) -> Span:
        total = self._total
        row = Rows.single(total.features, total.weights, total.circuit.size)
        return Ranges(total.circuit, self._entries).rows(row).slopes.span

    def _is_concave_by_rules(self) -> bool:
        terms = self._judge.terms
        if len(terms.products):
            diagonal = terms.quadratic.diagonal
            if (diagonal[can_bend(self._entries)] > ROUND_OFF * np.abs(diagonal).max()).any():
                return False
        rest = (terms.unary + terms.pairs + terms.higher).pruned
        signs = bends(rest.circuit, self._entries).take(rest.features)
        return not signs.times(Span.exactly(rest.weights)).repels.any()

    def _exhaustive(self, way: int) -> Finding:
        entries, boxes = self._entries, Subdivision(self._total, self._entries)
        if entries.listed[self._read].all() and entries.grid.log2_count(self._read) <= MOST_BITS:
            return self._decided(self._every_line(), way, BY_ENUMERATION)
        return Finding(BY_BOXES if (boxes.is_monotone(way) if way else boxes.is_concave_along_entries()) else None)

    def _decided(self, runs: list[_Runs], way: int, proof: str) -> Finding:
        if all(each.holds(way) for each in runs):
            return Finding(proof)
        return Finding(points=next((p for each in runs if (p := each.counterexample(way)) is not None), None))

    @property
    def _is_affordable(self) -> bool:
        entries = self._entries
        return (
            bool(entries.listed[self._moving].all())
            and len(self._moving) * entries.grid.width * self._cost <= _EXACT_STEPS
        )

    def _through(self, point: Floats) -> _Runs:
        grid, moving = self._entries.grid, self._moving
        return self._along(
            np.broadcast_to(point[:, None], (len(point), len(moving))), moving, grid.padded(moving, grid.width)
        )

    @cached_property
    def _sampled(self) -> _Runs:
        """Through the two corners, and through random points with few or many entries raised."""
        entries, random = self._entries.window, np.random.default_rng(0)
        width = min(entries.grid.width, _POINTS_ON_A_RANGE) if entries.listed.all() else _POINTS_ON_A_RANGE
        count = int(np.clip(_SAMPLED_STEPS / (width * self._cost), 4, min(_MOST_SAMPLES, 100 * len(self._moving))))
        fractions = random.random((entries.n, count)) ** (10 ** random.uniform(-1.5, 1.5, count))
        fractions[:, ::4], fractions[:, 1::4] = 0.0, 1.0
        entry, every = np.resize(np.repeat(random.permutation(self._moving), 4), count), np.arange(entries.n)[:, None]
        is_even = (np.arange(count) % 4 < 3) | (entries.listed.all() and width == entries.grid.width)
        along = np.linspace(0, 1, width) ** np.where(is_even, 1, 10 ** random.uniform(-1, 1, count))[:, None]
        bases, points = entries.spread(fractions, every), entries.spread(along, entry[:, None])
        return self._along(entries.out_of_gaps(bases, every), entry, entries.out_of_gaps(points, entry[:, None]))

    def _along(self, bases: Floats, entry: Ints, points: Floats) -> _Runs:
        total, (count, width) = self._total, points.shape
        values, noise = np.empty((2, count, width))
        step = max(CHUNK_CELLS // (width * total.circuit.size), 1)
        for first in range(0, count, step):
            checkpoint()
            some = slice(first, first + step)
            columns = np.repeat(bases[:, some], width, axis=1)
            columns[np.repeat(entry[some], width), np.arange(columns.shape[1])] = points[some].ravel()
            values[some], noise[some] = _changes(total, columns, width)
        return _Runs(bases, entry, points, values, noise)

    def _every_line(self) -> list[_Runs]:
        total, grid, read = self._total, self._entries.grid, self._read
        row = Rows.single(total.features, total.weights, total.circuit.size).matrix
        tables = [table[0] for table in tabulate(total.circuit, row, read[None], grid)]
        levels, runs = np.indices(tables[0].shape), []
        for axis, entry in enumerate(read):
            values, noise = (np.moveaxis(table, axis, -1).reshape(-1, table.shape[axis]) for table in tables)
            bases = np.repeat(self._entries.lo[:, None], len(values), axis=1)
            bases[read] = grid.at(np.take(levels, 0, axis + 1).reshape(len(read), -1), read[:, None])
            points = np.broadcast_to(grid.padded(np.array(entry), values.shape[1]), values.shape)
            runs.append(_Runs(bases, np.full(len(values), entry), points, values, noise))
        return runs


def _changes(total: Weighted, columns: Floats, width: int) -> tuple[Floats, Floats]:
    """The values on each line, and their round-off, from the terms that change along it."""
    features = total.circuit.evaluate(columns)
    parts, errors = (
        each[total.features].reshape(len(total), -1, width) for each in (features, total.circuit.noise(features))
    )
    changes = (parts != parts[:, :, :1]).any(axis=2, keepdims=True)
    sums = total.weights, np.abs(total.weights)
    values, noise = (
        np.tensordot(w, np.where(changes, each, 0.0), 1) for w, each in zip(sums, (parts, errors + EPS * np.abs(parts)))
    )
    return values, noise
