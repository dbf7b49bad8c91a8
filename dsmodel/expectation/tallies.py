"""Functions of one tally: a sum of coins with small whole weights, whose distribution is built a coin at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.isolation import tabulate
from dsmodel.core.arrays import (
    EPS,
    EXACT_INTEGERS,
    Bools,
    Floats,
    Ints,
    Sparse,
    distinct,
    groups_of,
    mix,
    owners,
    ranges,
    reduce_segments,
    row_keys,
    with_data,
)
from dsmodel.core.grid import Grid
from dsmodel.expectation.coins import Coins, Formula, Padded

_DENOMINATORS = (1.0, 1e6, 720_720.0)  # whole numbers, decimals, and fractions of every number up to 16
_ROUND_OFF = 8 * EPS
_MOST_VALUES, _MOST_TABULATED = 1e6, 3e7  # of one tally, and of all
_MOST_STEPS = 5e8  # coins times states, over all the tallies: a few seconds
_NONE, _SEVERAL = -1, -2  # in place of a tally's number


@dataclass
class Tallied:
    """Each feature is `line + tables[:, tally]`, with a line on the coins, and a table that is 0 beyond its end."""

    features: Ints
    line: Rows
    tables: Floats
    coin: Ints  # these three have a row for each step, and a column for each feature
    falls: Bools  # whether the coin counts when it is 0
    weight: Ints

    def _advanced(self, chances: Floats, up: Floats, step: int) -> Floats:
        """The distribution of the tallies after one more coin."""
        return chances + up[step, :, None] * (_shifted(chances, self.weight[step]) - chances)

    def _start(self, p: Floats) -> tuple[Floats, Floats]:
        chances = np.zeros_like(self.tables)
        chances[:, 0] = 1.0
        return chances, np.abs(self.falls - p[self.coin])

    def means(self, p: Floats) -> Floats:
        chances, up = self._start(p)
        for step in range(len(up)):
            chances = self._advanced(chances, up, step)
        return self.line.at(p) + (chances * self.tables).sum(axis=1)

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        """Pairs the distribution before each coin with the mean value after it. Few of the former are kept."""
        chances, up = self._start(p)
        stride, kept = math.isqrt(len(up)), {}
        for step in range(len(up)):
            if step % stride == 0:
                kept[step] = chances
            chances = self._advanced(chances, up, step)
        ahead, slopes = self.tables, np.empty(up.shape)
        for first in reversed(kept):
            steps, before = range(first, min(first + stride, len(up))), [kept[first]]
            for step in steps[:-1]:
                before.append(self._advanced(before[-1], up, step))
            for step in reversed(steps):
                rise = _shifted(ahead, -self.weight[step]) - ahead
                slopes[step] = (before.pop() * rise).sum(axis=1)
                ahead = ahead + up[step, :, None] * rise
        slopes *= weights * (1 - 2 * self.falls)
        return weights @ self.line.matrix + np.bincount(self.coin.ravel(), slopes.ravel(), len(p))


def _shifted(rows: Floats, by: Ints) -> Floats:
    """Each row moved to the right by its own amount, with zeros coming in."""
    moved, width = np.zeros_like(rows), rows.shape[1]
    for amount in np.unique(by[np.abs(by) < width]):
        some, right, left = by == amount, max(amount, 0), max(-amount, 0)
        moved[some, right : width - left] = rows[some, left : width - right]
    return moved


def read_tallies(coins: Coins, features: Ints) -> list[Formula]:
    """Formulas for those of the features that read the coins through one tally, as far as they are affordable."""
    if not len(features):
        return []
    circuit, tally_of, tallies = _on_tallies(coins, coins.circuit.needed_by(features))
    features = features[tally_of[features] >= 0]
    tops = abs(tallies).sum(axis=1).astype(np.int64)
    features = features[affordable(tops[tally_of[features]], _MOST_TABULATED)]
    formulas, budget = list[Formula](), _MOST_STEPS
    # Tables are as long as a power of two, so that batches are few. They repeat their last value.
    lengths = 2 ** np.frexp(tops[tally_of[features]])[1].astype(np.int64)
    for group in groups_of(lengths) if len(features) else ():
        some, length = features[group], int(lengths[group[0]])
        used, place = np.unique(tally_of[some], return_inverse=True)
        sizes = np.zeros(len(tops), dtype=np.int64)
        sizes[used] = length
        grid = Grid(1.0 * np.minimum(np.arange(length), tops[used, None]).ravel(), np.append(0, np.cumsum(sizes)))
        terms = Rows.picking(some + len(tops), circuit.size).matrix
        values = tabulate(circuit, terms, used[place, None], grid)[0]
        for formula in _without_tails(some, values, tallies[used[place]]):
            if (work := formula.tables.size * len(formula.coin)) <= budget:
                budget -= work
                formulas.append(formula)
    return formulas


def affordable(costs: Floats, budget: float) -> Bools:
    """The cheapest items that fit in a budget."""
    order, fits = np.argsort(costs, kind="stable"), np.zeros(len(costs), dtype=bool)
    fits[order] = np.cumsum(costs[order]) <= budget
    return fits


def _without_tails(features: Ints, values: Floats, tallies: Sparse) -> list[Tallied]:
    """A function that ends in a straight line, as coverage does, needs only the states before it."""
    rows, states = np.arange(len(values)), np.arange(values.shape[1])
    top = abs(tallies).sum(axis=1).astype(np.int64)
    values = np.where(np.isfinite(values), values, np.nan)
    slope = values[rows, top] - values[rows, top - 1]
    start = values[rows, top] - slope * top
    rest = values - start[:, None] - slope[:, None] * states
    bent = ~(np.abs(rest) <= _ROUND_OFF * np.abs(values)) & (states <= top[:, None])
    width = np.maximum((bent * (states + 1)).max(axis=1), 1)
    # Taking the line off a function that is curved throughout would only lose digits.
    is_curved = 2 * width > top
    slope[is_curved], start[is_curved], width[is_curved] = 0.0, 0.0, top[is_curved] + 1
    tables = np.where(is_curved[:, None], values, rest * bent)
    falling = with_data(tallies, np.minimum(tallies.data, 0.0)).sum(axis=1)
    line = Rows(with_data(tallies, tallies.data * slope[owners(tallies.indptr)]), start - slope * falling)
    # A function with a pole between two values that its tally can take is left out.
    is_finite = np.asarray(np.isfinite(tables).all(axis=1))
    formulas = []
    for batch in Padded.of(tallies.indptr, np.frexp(width)[1] * is_finite):
        some, weight = batch.segments, (tallies.data[batch.at] * batch.used).astype(np.int64)
        if is_finite[some[0]]:
            table, coin = tables[some, : width[some].max()], tallies.indices[batch.at]
            formulas.append(Tallied(features[some], line.take(some), table, coin, weight < 0, np.abs(weight)))
    return formulas


def _on_tallies(coins: Coins, needed: Bools) -> tuple[Circuit, Ints, Sparse]:
    """The circuit with tallies in front of its features, each feature's tally, and the tallies' signed weights.

    A tally counts from 0. Only the features that have one are right in the new circuit.
    """
    circuit, is_joint = coins.circuit, ~coins.is_single
    layers = [layer for layer in circuit.layers if (needed & is_joint)[layer.features].any()]
    args = Rows.stacked([layer.args for layer in layers])
    modular = coins.modular_part(args)
    weights, unit = _in_units(modular.matrix)
    first, tally = distinct(row_keys(weights.data, mix(weights.indices), weights.indptr))
    lowest = coins.settled(modular.offset + unit * with_data(weights, np.minimum(weights.data, 0)).sum(axis=1), args)
    of_row = np.where(np.diff(weights.indptr) == 0, _NONE, np.where(unit == 0, _SEVERAL, tally))
    to_tallies = sp.csr_array((unit, (np.arange(len(unit)), tally)), shape=(len(unit), len(first)))
    matrix = sp.hstack([to_tallies, args.with_columns_scaled(1.0 * is_joint).matrix], format="csr")
    matrix.eliminate_zeros()
    rewritten, tally_of, end, moved = Rows(matrix, lowest), np.full(circuit.size, _NONE), 0, []
    for layer in layers:
        start, end = end, end + len(layer.args)
        own, inherited = of_row[start:end], tally_of[layer.args.matrix.indices]
        both = np.stack([_common(own, layer.ptr), _common(inherited, layer.reads)], axis=1)
        common = _common(both.ravel(), 2 * np.arange(layer.count + 1))
        tally_of[layer.features] = np.where(is_joint[layer.features], np.where(common < 0, _SEVERAL, common), _NONE)
        moved.append(Layer(layer.gate, layer.start + len(first), rewritten.between(start, end), layer.ptr))
    return Circuit(len(first), moved), tally_of, weights[first]


def _common(tallies: Ints, ptr: Ints) -> Ints:
    """The one tally in each segment."""
    most = reduce_segments(np.maximum, tallies, ptr, empty=_NONE)
    least = reduce_segments(np.minimum, np.where(tallies == _NONE, most[owners(ptr)], tallies), ptr, empty=_NONE)
    return np.where(least == most, most, _SEVERAL)


def _in_units(matrix: Sparse) -> tuple[Sparse, Floats]:
    """Each row as a unit times whole weights, of which the first is positive. The unit is 0 if there is none."""
    ptr, owner, sizes = matrix.indptr, owners(matrix.indptr), np.abs(matrix.data)
    weights, unit = np.ones(len(sizes)), np.zeros(len(ptr) - 1)
    least = reduce_segments(np.minimum, sizes, ptr, empty=1)
    for scale in (_DENOMINATORS[-1] / least[owner], *_DENOMINATORS):
        scaled = sizes * scale
        is_whole = (np.abs(scaled - np.rint(scaled)) <= _ROUND_OFF * scaled) & (scaled < EXACT_INTEGERS)
        whole = np.where(is_whole, np.rint(scaled), 1).astype(np.int64)
        reduced = 1.0 * whole / reduce_segments(np.gcd, whole, ptr, empty=1)[owner]
        is_small = reduce_segments(np.add, reduced, ptr) <= _MOST_VALUES
        found = np.flatnonzero(reduce_segments(np.logical_and, is_whole, ptr) & is_small & (unit == 0))
        at = ranges(ptr[found], np.diff(ptr)[found])
        weights[at], unit[found] = reduced[at], matrix.data[ptr[found]] / reduced[ptr[found]]
    return with_data(matrix, weights * np.sign(matrix.data) * np.where(unit < 0, -1, 1)[owner]), unit
