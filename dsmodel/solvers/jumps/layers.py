"""A limit on the jumps, by a sweep for each count of them.

A price on each count gives a lower bound on what the rest of the chain must cost. With it, a layer covers only the rows
at which its count can be part of a path below some cutoff, so the layers together take a few passes along the chain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.memory import require_memory
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.jumps.chain import Chain, Limit
from dsmodel.solvers.jumps.sweep import SMALLER_CHAIN, Sweep

_LAYER_WORK = 50_000  # in Python, around each sweep


class Path(NamedTuple):
    cost: float
    levels: Floats
    starts: Ints


class _Layer(NamedTuple):
    """For the rows from `first` on: the least cost with just this count, and the last segment of that path."""

    first: int
    least: Floats
    start: Ints
    levels: Floats


class Layers:
    def __init__(self, chain: Chain, limit: Limit, toll: float, spend: Spend) -> None:
        """`toll` is the price of a count. Any that is not negative gives the same answers."""
        self._chain, self._limit, self._toll, self._spend = chain, limit, toll, spend
        backwards = Sweep(chain, spend, backwards=True)
        backwards.run_priced(np.roll((chain.prices + toll * chain.counts)[::-1], 1))
        self._sweep = Sweep(chain, spend)
        tape = self._sweep.tape
        tape["ahead"], tape["price"] = backwards.tape["least"][::-1], np.where(chain.counts, np.inf, chain.prices)
        self._steps = np.unique(chain.counts[chain.counts > 0]).tolist()

    def best_below(self, cutoff: float) -> Path | None:
        """The best path, if that costs less than the cutoff. Otherwise some path or none."""
        sweep, layers, held = self._sweep, dict[int, _Layer](), 0
        given = sweep.tape["given"]
        given[:] = np.inf
        for count in range(self._limit.most + 1):
            cap = cutoff + self._toll * (self._limit.most - count)
            rows, costs = self._openings(layers, count, cap)
            self._spend(_LAYER_WORK)
            if not len(rows):
                continue
            first, given[rows] = int(rows.min()), costs
            sweep.run(first, int(rows.max()), cap)
            given[rows], span = np.inf, slice(first, sweep.reached)
            held += sweep.levels[span].nbytes + 16 * (sweep.reached - first)
            require_memory(held, "the layers for the limit on jumps", SMALLER_CHAIN)
            tape = sweep.tape[span]
            layers[count] = _Layer(first, tape["least"].copy(), tape["start"].copy(), sweep.levels[span].copy())
        ends = [
            (layer.least[-1], count)
            for count, layer in layers.items()
            if layer.first + len(layer.least) == len(self._chain)
            and (count == self._limit.most or not self._limit.is_exact)
        ]
        cost, count = min(ends, default=(np.inf, 0))
        return Path(float(cost), *self._traced(layers, count)) if cost < np.inf else None

    def _openings(self, layers: dict[int, _Layer], count: int, cap: float) -> tuple[Ints, Floats]:
        """The rows at which a jump from an earlier layer can stay below the cap, and the costs."""
        chain, found = self._chain, [(np.zeros(int(count == 0), dtype=np.int64), np.zeros(int(count == 0)))]
        for step in self._steps:
            if (layer := layers.get(count - step)) is not None:
                span = slice(layer.first + 1, min(layer.first + 1 + len(layer.least), len(chain)))
                costs = layer.least[: span.stop - span.start] + chain.prices[span]
                kept = np.flatnonzero((chain.counts[span] == step) & (costs < cap - self._sweep.tape["ahead"][span]))
                found.append((span.start + kept, costs[kept]))
        return np.concatenate([rows for rows, _ in found]), np.concatenate([costs for _, costs in found])

    def _traced(self, layers: dict[int, _Layer], count: int) -> tuple[Floats, Ints]:
        levels, starts, stop = np.empty(self._chain.cells.shape), [], len(self._chain)
        while stop > 0:
            layer = layers[count]
            start = int(layer.start[stop - 1 - layer.first])
            levels[start:stop] = layer.levels[stop - 1 - layer.first]
            starts.append(start)
            count, stop = count - int(self._chain.counts[start]), start
        return levels, np.array(starts[::-1])
