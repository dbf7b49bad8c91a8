"""The box relaxation of a model on a grid. Single-entry terms become their convex envelope, so l0 becomes l1."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.model import Terms
from dsmodel.canonical.unary import unary_table
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.functions import POS
from dsmodel.lattice.evaluation.moves import Landscape
from dsmodel.lattice.evaluation.neighbours import add_to_fields
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.runtime.jit import kernel
from dsmodel.solvers.continuous.smooth import Smooth, softened

_SWEEPS, _ITERATIONS = (3, 2000), (5, 200)  # the fewest and the most, whatever the work allows
_SETTLED, _SOFTNESS = 1e-4, 0.05  # in grid steps, a last move and a kink's width: the point is only to be rounded
_FORBIDDEN = 1e100  # in place of an infinite cost, so that differences of costs stay finite


def relax(terms: Terms, function: LatticeFunction, work: float) -> Floats | None:
    """A minimiser over the box, or a local one; None if the terms mean nothing between the grid's values."""
    return _by_gradients(terms, function, work) if len(function.higher) else _by_coordinates(terms, function, work)


def _envelope_slopes(nodes: Nodes, by_slot: Floats) -> Floats:
    return -nodes.decreasing(-nodes.rises(by_slot) / nodes.step, nodes.step)


def _by_coordinates(terms: Terms, function: LatticeFunction, work: float) -> Floats:
    pairs, grid, centre = function.landscape.pairs, function.grid, function.pairwise.centre
    curve = np.maximum(terms.quadratic.diagonal, 0.0) if len(terms.products) else np.zeros(grid.n)
    slopes = _envelope_slopes(function.nodes, pairs.unary - curve[grid.entry] * pairs.offsets**2 / 2)
    function.place(function.landscape.nearest_zero)
    offsets = pairs.offsets[grid.ptr[:-1] + function.landscape.nearest_zero]
    sweeps_left = np.array([int(np.clip(work / (function.size / 4 + 20 * grid.n), *_SWEEPS))])
    while sweeps_left[0]:
        function.run(_sweep, curve, slopes, offsets, sweeps_left)
    return np.clip(offsets + centre, grid.lo, grid.hi)


@kernel
def _sweep(landscape: Landscape, curve: Floats, slopes: Floats, u: Floats, sweeps_left: Ints, limit: int) -> None:
    """Coordinate descent. Along one entry the function is a parabola plus a convex broken line."""
    pairs = landscape.pairs
    while sweeps_left[0] and landscape.work[0] < limit:
        moved = 0.0
        for i in range(len(u)):
            first, last = pairs.ptr[i], pairs.ptr[i + 1] - 1
            best = pairs.offsets[first]
            for slot in range(first, last):
                slope = pairs.field[i] + slopes[slot - i]
                if slope + curve[i] * best >= 0:
                    break
                best = pairs.offsets[slot + 1]
                if slope + curve[i] * best > 0:
                    best = -slope / curve[i]
                    break
            landscape.work[0] += 8 + last - first
            if best != u[i]:
                moved = max(moved, abs(best - u[i]) * (last - first) / (pairs.offsets[last] - pairs.offsets[first]))
                landscape.work[0] += add_to_fields(pairs, i, best - u[i])
                u[i] = best
        sweeps_left[0] = sweeps_left[0] - 1 if moved > _SETTLED else 0


def _by_gradients(terms: Terms, function: LatticeFunction, work: float) -> Floats | None:
    from scipy.optimize import Bounds, minimize

    grid, nodes = function.grid, function.nodes
    start = np.clip(0.0, grid.lo, grid.hi)
    joint = Smooth(terms.joint, terms.entries)
    if len(joint.nested):
        return None
    joint.set_widths(start)
    slopes = _envelope_slopes(nodes, np.minimum(unary_table(terms.unary, grid), _FORBIDDEN))
    lowest, corners = nodes.level == 1, grid.values[nodes.slot - 1]
    linear = np.bincount(nodes.entry[lowest], slopes[lowest], grid.n)
    bends, width = np.where(lowest, 0.0, np.diff(slopes, prepend=0.0)), grid.hi - grid.lo + (grid.sizes == 1)

    def relaxed(x: Floats) -> tuple[float, Floats]:
        function.spend(joint.cost)
        value, gradient = joint.at(x, _SOFTNESS)
        hinge, slope, _ = softened(POS, 0.0, x[nodes.entry] - corners, _SOFTNESS * nodes.step)
        return value + linear @ x + bends @ hinge, gradient + linear + np.bincount(nodes.entry, bends * slope, grid.n)

    unit = np.abs(relaxed(start)[1] * width).max()
    if not 0 < unit < np.inf:
        return None

    def in_units(z: Floats) -> tuple[float, Floats]:
        value, gradient = relaxed(z * width)
        return value / unit, gradient * width / unit

    box = Bounds(grid.lo / width, grid.hi / width)
    limits = {"maxiter": int(np.clip(work / joint.cost, *_ITERATIONS))}
    found = minimize(in_units, start / width, jac=True, method="L-BFGS-B", bounds=box, options=limits).x
    return np.clip(found * width, grid.lo, grid.hi)
