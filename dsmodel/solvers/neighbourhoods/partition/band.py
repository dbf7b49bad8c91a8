"""Minimum cuts in a band along the boundary, which straighten stretches far too long for single moves."""

import numpy as np

from dsmodel.core.arrays import Ints, owners
from dsmodel.lattice.cuts.maxflow import FlowNetwork
from dsmodel.lattice.cuts.multiplier import Priced, bracket
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.neighbourhoods.partition.graph import Graph, Limits
from dsmodel.solvers.neighbourhoods.partition.moves import Halves, balanced

_PRICES = 14  # cuts in a search for the price of size
_PASSES = 4
_BUILDING = 4  # passes over the band


def recut(graph: Graph, side: Ints, band: Ints, limits: Limits, seed: Ints, spend: Spend) -> Ints:
    """New sides for the band: the cheapest cuts just below and above the limits, each brought to them by moves."""
    part = graph.among(band, spend, side)
    outside = float(graph.size @ side - part.size @ side[band])
    lo, hi = limits = Limits(limits.lo - outside, limits.hi - outside)
    tails = owners(part.ptr)
    edges = np.flatnonzero((tails < part.head) & (part.weight > 0))
    network = FlowNetwork(part.n, tails[edges], part.head[edges], part.weight[edges], part.weight[edges])
    spend(_BUILDING * part.pass_work)

    def priced(chosen: Ints) -> Priced:
        chosen = chosen.astype(np.int32)
        return Priced(chosen, part.cut(chosen, spend)[0] + part.bias @ chosen, float(part.size @ chosen))

    def minimise(price: float) -> Priced:
        spend(part.pass_work)
        return priced(network.min_cut(part.bias + price * part.size, spend))

    light = heavy = free = minimise(0.0)
    if free.load < lo:
        light, heavy = bracket(minimise, free, priced(np.ones(part.n)), lo, lo, _PRICES)
    elif free.load > hi:
        light, heavy = bracket(minimise, priced(np.zeros(part.n)), free, hi, hi, _PRICES)
    ends = [light] if light is heavy else [light, heavy]
    found: list[Halves] = [balanced(part, end.point, limits, _PASSES, seed, spend) for end in ends]
    side = side.copy()
    side[band] = min(found, key=lambda each: each.rank).side
    return side
