"""Trials for a counterexample with one corner exactly on a jump, where random points never land."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsmodel.canonical.circuit import Circuit
from dsmodel.core.arrays import Bools, Floats, Ints, with_data
from dsmodel.core.entries import Entries

_MOST_ROWS, _ROOTS, _SQUARES = 6, 8, 24  # sums under a jump; points at which each is 0; and squares at each of those
_MOST_CHANGES = 300  # of listed entries, since all pairs of them are tried
_ROUND = 2.0**-24  # multiples of this add up exactly
_EIGHTHS = 8  # real entries start at multiples of this share of their range, so that sums come out exact


def squares_on_jumps(
    circuit: Circuit, entries: Entries, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Two incomparable points in each column. The domains must be bounded."""
    moving = np.flatnonzero(
        circuit.needed_by(np.arange(circuit.n, circuit.size))[: circuit.n] & (entries.lo < entries.hi)
    )
    sums = []
    for layer in (layer for layer in circuit.layers if layer.gate.may_jump and len(moving) > 1):
        for row in random.permutation(len(layer.args))[:_MOST_ROWS]:
            args = layer.args.take(np.array([row]))
            if args.matrix.nnz > 1 and args.matrix.indices.max() < circuit.n:
                sums.append((args.matrix.indices.astype(np.int64), args.matrix.data, float(args.offset[0])))
    for read, weights, offset in sums[:_MOST_ROWS]:
        roots = np.repeat([_root(entries, read, weights, offset, random) for _ in range(_ROOTS)], _SQUARES, axis=0).T
        column, pair = np.arange(roots.shape[1]), random.choice(moving, (2, roots.shape[1]))
        other = roots.copy()
        other[pair, column] = entries.spread(random.integers(_EIGHTHS + 1, size=pair.shape) / _EIGHTHS, pair)
        x, y = np.minimum(roots, other), np.maximum(roots, other)
        x[pair[0], column], y[pair[0], column] = y[pair[0], column], x[pair[0], column]
        yield x, y


def on_jumps_by_luck(circuit: Circuit, features: Floats) -> Bools:
    """At which points a sum of unround numbers, beyond x - y, is read as 0, which a user's arithmetic may miss."""
    lucky = np.zeros(features.shape[1], dtype=bool)
    for layer in (layer for layer in circuit.layers if layer.gate.may_jump):
        read = with_data(layer.args.matrix, np.ones(layer.args.matrix.nnz))
        is_long = (read @ (1.0 * (features != 0)) + (layer.args.offset != 0)[:, None]) > 2
        is_weighted = with_data(read, 1.0 * (np.abs(layer.args.matrix.data) != 1)) @ (1.0 * (features != 0)) > 0
        lucky |= ((is_long | is_weighted) & (layer.arguments(features) == 0) & (read @ (features % _ROUND) > 0)).any(
            axis=0
        )
    return lucky


def _root(entries: Entries, read: Ints, weights: Floats, offset: float, random: np.random.Generator) -> Floats:
    """A point at which the sum is 0, or else near it."""
    x = entries.spread(random.integers(_EIGHTHS + 1, size=entries.n) / _EIGHTHS, np.arange(entries.n))
    for at in random.permutation(len(read))[:_MOST_CHANGES]:
        x[read[at]] = entries.rounded(x[read[[at]]] - (weights @ x[read] + offset) / weights[at], read[[at]])[0]
    listed = np.flatnonzero(entries.listed[read])
    if not len(listed) or (miss := weights @ x[read] + offset) == 0:
        return x
    at = random.choice(listed, _MOST_CHANGES)
    values = entries.spread(random.random(len(at)), read[at])
    changes = weights[at] * (values - x[read[at]])
    left = np.where(at[:, None] == at, np.inf, np.abs(miss + changes[:, None] + changes))
    both = list(np.unravel_index(np.argmin(left), left.shape))
    x[read[at[both]]] = values[both]
    return x
