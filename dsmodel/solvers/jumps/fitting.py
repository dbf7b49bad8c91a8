"""The whole search on a chain: one sweep for a price, and for a limit a search over its toll and then the layers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.jumps.chain import Chain, Limit
from dsmodel.solvers.jumps.layers import Layers
from dsmodel.solvers.jumps.sweep import Sweep

_MOST_TOLLS = 60  # a dozen are usual, and the layers are exact whatever the last one is
_MOST_TOLLED = 10  # times a fit's cost: larger tolls blur its proof with their round-off, and the layers pay none
_GAP_SHARES = (1 / 256, 1 / 32, 1 / 4, 1.0)  # the optimum is usually near the toll's bound, where the layers are thin


class _Fit(NamedTuple):
    cost: float
    jumps: int  # as the limit counts them


class Fitting:
    """`levels` and `bound` are the best so far, even if `spend` raises. The bound leaves out the chain's constant."""

    def __init__(self, chain: Chain, entries: Entries, spend: Spend) -> None:
        self.chain, self._entries, self._spend = chain, entries, spend
        self.bound, self._sweep = NO_BOUND, Sweep(chain, spend)
        self._cost, self._levels = np.inf, np.zeros(0)

    @property
    def levels(self) -> Floats:
        if self._cost == np.inf and self.chain.limit is not None:
            self._flat()
        return self._topped_up(self._levels if self._cost < np.inf else self._sweep.traced())

    def _topped_up(self, levels: Floats) -> Floats:
        """A fit that was cut short gets the jumps that an exact count still lacks, each too small to matter."""
        chain, limit, jumps = self.chain, self.chain.limit, self.chain.jumps(levels)
        if limit is None or not limit.is_exact or (lacking := limit.most - chain.counts[jumps].sum()) <= 0:
            return levels
        jumps[np.flatnonzero(~jumps & (chain.counts == 1))[:lacking]] = jumps[0] = True
        return chain.parted(levels, np.flatnonzero(jumps), self._entries)

    def run(self) -> None:
        chain, limit = self.chain, self.chain.limit
        cost = self._sweep.run_priced(chain.prices)
        levels = self._sweep.traced()
        fit, self.bound = self._measured(levels), Bound(cost, chain.noise(levels))
        if limit is not None and fit.jumps > limit.most:
            self._by_tolls(limit, fit)
        elif limit is not None and fit.jumps < limit.most and limit.is_exact:
            self._by_layers(limit, 0.0, abs(cost) + chain.prices.max())

    def _measured(self, levels: Floats) -> _Fit:
        chain = self.chain
        fit = _Fit(chain.cost(levels), int(chain.counts[chain.jumps(levels)].sum()))
        if (chain.limit is None or fit.jumps <= chain.limit.most) and fit.cost < self._cost:
            self._cost, self._levels = fit.cost, levels
        return fit

    def _by_tolls(self, limit: Limit, many: _Fit) -> None:
        """Each toll makes a fit with too many jumps tie with one that has few enough, until none lies between them."""
        chain, few, best_toll = self.chain, self._flat(), 0.0
        for _ in range(_MOST_TOLLS):
            toll = max(few.cost - many.cost, 0.0) / (many.jumps - few.jumps)
            cost = self._sweep.run_priced(chain.prices + toll * chain.counts)
            levels = self._sweep.traced()
            fit = self._measured(levels)
            found = Bound(cost - toll * limit.most, chain.noise(levels, toll * max(fit.jumps, limit.most)))
            if found.floor > self.bound.floor:
                self.bound, best_toll = found, toll
            if fit.jumps == limit.most and toll * limit.most <= _MOST_TOLLED * abs(fit.cost):
                self.bound, self._cost, self._levels = found, fit.cost, levels
                return
            if cost >= many.cost + toll * many.jumps - found.noise:
                break
            few, many = (few, fit) if fit.jumps > limit.most else (fit, many)
        self._by_layers(limit, best_toll, max(few.cost - self.bound.value, 0.0))

    def _flat(self) -> _Fit:
        """A fit with no jump or, if the bounds allow none, a cost that no fit exceeds."""
        chain, cells = self.chain, self.chain.cells
        lo, hi = cells["lo"].max(axis=0), cells["hi"].min(axis=0)
        if (lo <= hi).all():
            return self._measured(np.clip(np.median(self._sweep.traced(), axis=0), lo, hi) + np.zeros(cells.shape))
        dearest = np.maximum(chain.losses(cells["lo"])[0], chain.losses(cells["hi"])[0])
        return _Fit(dearest.sum() + chain.prices.sum(), 0)

    def _by_layers(self, limit: Limit, toll: float, gap: float) -> None:
        """The cutoff rises from the bound until a path lies below it."""
        chain, layers = self.chain, Layers(self.chain, limit, toll, self._spend)
        (floor, noise), known = self.bound, np.inf if limit.is_exact else self._cost
        for above in (*(share * gap for share in _GAP_SHARES), np.inf):
            cutoff = min(floor + above, known)
            # The margin covers the round-off of the sweeps each way, so no path below cutoff + 2 * noise is lost.
            path = layers.best_below(float(np.nextafter(cutoff + 4 * noise, np.inf)))
            if path is None:
                self.bound = Bound(cutoff, noise) if cutoff < np.inf else NO_POINT
                continue
            if path.cost < known or path.cost <= cutoff + 2 * noise:
                parted = chain.parted(path.levels, path.starts, self._entries) if limit.is_exact else path.levels
                known, self._cost, self._levels = path.cost, path.cost, parted
            if path.cost <= cutoff + 2 * noise:
                self.bound = Bound(path.cost, chain.noise(path.levels))
                return
            self.bound = Bound(cutoff, noise)
