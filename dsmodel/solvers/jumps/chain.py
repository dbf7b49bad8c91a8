"""A program as a chain: a loss for each row's entries, and a price and a count for a jump into each row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.gates import Apply
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Bools, Floats, Ints, are_whole, groups_of, owners
from dsmodel.core.entries import Entries
from dsmodel.core.functions import NONZERO
from dsmodel.solvers.jumps.cells import CELL, Shape, losses_at
from dsmodel.solvers.jumps.links import Layout, Pairs, jump_pairs, laid_out
from dsmodel.solvers.jumps.losses import Losses, losses_of
from dsmodel.solvers.jumps.window import End, end_of

_NUDGE = 16 * EPS  # of a level: the least jump that is surely not read as round-off
_LEAST_NUDGE = 1e-30  # at level 0, where a norm must not underflow
_MOST_COUNT = 1000  # for one jump, since each unit takes a layer
_SURELY_MISSED = 1e-6  # a count that is this share beyond its limit is beyond any tolerance


class Limit(NamedTuple):
    """The counts of the jumps add up to at most `most` or, if `is_exact`, to just that."""

    most: int
    is_exact: bool


@dataclass(frozen=True, eq=False)
class Chain:
    """Independent chains follow one another, joined by jumps that are free. Costs leave out `constant`."""

    entries: Ints
    cells: Any
    terms: Any
    shape: Shape
    prices: Floats
    counts: Ints
    limit: Limit | None
    constant: float
    constant_size: float
    ends: tuple[End, End]

    def __len__(self) -> int:
        return len(self.cells)

    def jumps(self, levels: Floats) -> Bools:
        return np.append(False, (levels[1:] != levels[:-1]).any(axis=1))

    def losses(self, levels: Any) -> Floats:
        return losses_at(self.cells, self.terms, self.shape, levels)

    def cost(self, levels: Floats) -> float:
        return float(self.losses(levels)[0].sum() + self.prices[self.jumps(levels)].sum())

    def noise(self, levels: Floats, paid: float = 0.0) -> float:
        """The round-off of a sweep whose answer is about this, and which `paid` that much on top of the prices.

        Every row rounds the running cost, and every level is rounded to a float.
        """
        size = self.losses(levels)[2].sum() + self.prices[self.jumps(levels)].sum() + paid
        steps = self.cells.size + (self.cells["stop"] - self.cells["first"]).sum()
        rounded = (self.cells["square"] * (EPS * levels) ** 2).sum()
        tails = self.ends[0].tail + self.ends[1].tail
        return float(EPS * steps * size + 4 * FEW_ROUNDINGS * (size + self.constant_size) + rounded + tails)

    def runs_off(self, levels: Floats) -> bool:
        """Whether some level is where its loss has no least value, but only levels off."""
        return bool(-levels.min() > self.ends[0].flat or levels.max() > self.ends[1].flat)

    def write(self, levels: Floats, point: Floats) -> None:
        is_entry = self.entries >= 0
        point[self.entries[is_entry]] = levels[is_entry]

    def parted(self, levels: Floats, starts: Ints, entries: Entries) -> Floats:
        """With a jump that can only just be seen wherever a segment starts at about the level of the one before."""
        levels, is_entry = levels.copy(), self.entries >= 0
        lo, hi = (np.where(is_entry, end[self.entries], 0.0) for end in (entries.lo, entries.hi))
        for start, stop in zip(starts[1:], [*starts[2:], len(self)]):
            before = levels[start - 1]
            step = np.maximum(_NUDGE * np.abs(before), _LEAST_NUDGE)
            if self.counts[start] and (np.abs(levels[start] - before) < step).all():
                moved = np.where(before + step <= hi[start:stop].min(axis=0), before + step, before - step)
                levels[start:stop] = np.clip(moved, lo[start:stop].max(axis=0), hi[start:stop].min(axis=0))
        return levels


def chains_of(program: Program) -> list[Chain] | None:
    """One for each limit, and one for all that no limit reaches."""
    terms, constraints, entries = program.objective, program.constraints, program.entries
    joint = terms.joint
    if not (entries.continuous.any() and (entries.continuous | (entries.lo == entries.hi)).all()):
        return None
    if len(terms.products) or (joint.weights < 0).any():
        return None
    counted = constraints.rows.matrix.indices
    if not any(layer.gate == Apply(NONZERO) for each in (joint, constraints) for layer in each.circuit.layers):
        return None
    priced, limited = jump_pairs(joint.circuit, joint.features), jump_pairs(constraints.circuit, counted)
    if priced is None or limited is None or not len(joint) + len(counted):
        return None
    pairs = Pairs(*np.hstack([priced, limited._replace(term=limited.term + len(joint))]))
    layout = laid_out(pairs, entries.n, len(joint) + len(counted))
    losses = None if layout is None else losses_of(terms.unary, entries)
    if layout is None or losses is None:
        return None
    low, high = end_of(losses, -1), end_of(losses, 1)
    if low is None or high is None or (cells := _within(losses, -low.at, high.at)) is None:
        return None
    n_rows, counted_rows, matrix = len(layout.entries), layout.row[len(joint) :], constraints.rows.matrix
    if (owner := _owners(layout, counted_rows, matrix.indptr)) is None:
        return None
    cells = np.concatenate([cells, np.zeros(1, CELL)], dtype=CELL)
    prices = np.bincount(layout.row[: len(joint)], joint.weights, n_rows).astype(float)
    weights = np.bincount(counted_rows, matrix.data, n_rows)
    chains, constant = [], (losses.constant, losses.constant_size)
    for rows in groups_of(owner):
        k, at = owner[rows[0]], layout.entries[rows]
        no_limit = np.zeros(len(rows), dtype=np.int64), None
        limit = no_limit if k < 0 else _limit(weights[rows], -constraints.rows.offset[k], bool(constraints.equal[k]))
        if limit is None:
            return None
        counts, most = limit
        chains.append(
            Chain(at, cells[at], losses.terms, losses.shape, prices[rows], counts, most, *constant, (low, high))
        )
        constant = 0.0, 0.0
    return chains


def _owners(layout: Layout, counted_rows: Ints, ptr: Ints) -> Ints | None:
    """For each row, the limit on its chain, or -1. None if two limits share a chain."""
    is_head = np.ones(len(layout.entries), dtype=bool)
    is_head[layout.row] = False
    chain, owner, limit = np.cumsum(is_head) - 1, np.full(len(is_head), -1), owners(ptr)
    owner[chain[counted_rows]] = limit
    return owner[chain] if (owner[chain[counted_rows]] == limit).all() and np.diff(ptr).all() else None


def _limit(weights: Floats, allowed: float, is_exact: bool) -> tuple[Ints, Limit] | None:
    """In units of the least weight, of which the others must be multiples."""
    if is_exact and weights.sum() < 0:
        weights, allowed = -weights, -allowed
    if (weights < 0).any() or not weights.any():
        return None
    unit = weights[weights > 0].min()
    unit = np.gcd.reduce(weights.astype(np.int64)) if are_whole(weights).all() and weights.max() < 1 / EPS else unit
    counts, allowed = np.rint(weights / unit), allowed / unit
    if (np.abs(weights / unit - counts) > FEW_ROUNDINGS * counts).any() or counts.max() > _MOST_COUNT:
        return None
    nearest = np.rint(allowed)
    miss = abs(allowed - nearest) / max(nearest, 1.0)
    if miss <= FEW_ROUNDINGS:
        allowed = nearest
    elif is_exact or (allowed < nearest and miss < _SURELY_MISSED):
        return None
    if allowed < 0 or (is_exact and allowed > counts.sum()):
        return None
    return counts.astype(np.int64), Limit(int(min(allowed, counts.sum())), is_exact)


def _within(losses: Losses, lo: float, hi: float) -> Any:
    """The cells on a window, unless a loss overflows there."""
    cells = losses.cells.copy()
    lo, hi = min(lo, hi), max(lo, hi)
    cells["lo"], cells["hi"] = (np.clip(end, losses.cells["lo"], losses.cells["hi"]) for end in (lo, hi))
    sizes = [losses_at(cells, losses.terms, losses.shape, cells[end])[2].sum() for end in ("lo", "hi")]
    return cells if np.isfinite(sum(sizes) + losses.constant_size) else None
