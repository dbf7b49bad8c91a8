"""The composition rules for curvature along one entry, which diminishing returns need beside submodularity."""

from __future__ import annotations

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.slopes import Signs, Slopes
from dsmodel.core.arrays import NOISE_MARGIN, Bools, Floats, owners
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

_MOST_CELLS = 4e6  # of single-entry features, tabulated at all their entries' values


def can_bend(entries: Entries) -> Bools:
    """Which entries have three values or more."""
    return ~entries.listed | (entries.grid.sizes > 2)


def second_differences(points: Floats, values: Floats, noise: Floats) -> Floats:
    """Along the last axis, the change in slope; 0 within round-off, and where a point is repeated."""
    steps = np.diff(points)
    slopes, errors = np.diff(values) / steps, (noise[..., 1:] + noise[..., :-1]) / steps
    change, is_step = np.diff(slopes), (steps[..., 1:] > 0) & (steps[..., :-1] > 0)
    return np.where(is_step & ~(np.abs(change) <= NOISE_MARGIN * (errors[..., 1:] + errors[..., :-1])), change, 0.0)


def bends(circuit: Circuit, entries: Entries) -> Signs:
    """For each feature, whether it may bend up (as `repels`) and whether it may bend down, along some entry."""
    ranges, signs = Ranges(circuit, entries), Signs(*np.zeros((2, circuit.size), dtype=bool))
    moves, (is_known, tabulated) = circuit.depending_on(can_bend(entries)), _of_single_entries(circuit, entries)
    for layer in circuit.layers:
        matrix, args, at = layer.args.matrix, ranges.arguments(layer), layer.features
        inner = signs.take(matrix.indices).times(Span.exactly(matrix.data)).any(matrix.indptr)
        inherited = inner.times(layer.gate.partials_on(args.values, layer.ptr)).any(layer.ptr)
        total = inherited.either(_own(layer, args.values, args.slopes, can_bend(entries)))
        for flags, by_rules, exact in zip(signs, total, tabulated):
            flags[at] = np.where(is_known[at], exact[at], by_rules & moves[at])
    return signs


def _own(layer: Layer, values: Span, slopes: Slopes, wide: Bools) -> Signs:
    """What the gate itself adds."""
    gate, yes = layer.gate, np.ones(layer.count, dtype=bool)
    if gate.is_scalar_function:
        curve = gate.curves_on(values, layer.ptr)
        return Signs(curve.hi > 0, curve.lo < 0)
    if not gate.is_multilinear:
        return Signs(yes & (not gate.is_concave), yes & (not gate.is_convex))
    # Factors that share an entry bend by the product of their slopes, and of the other factors.
    owner, keep = owners(layer.ptr)[owners(slopes.ptr)], wide[slopes.entry]
    keys, group = np.unique((owner * len(wide) + slopes.entry)[keep], return_inverse=True)
    count, rises, falls = (
        np.bincount(group, flags[keep], len(keys)) for flags in (keep, slopes.span.hi > 0, slopes.span.lo < 0)
    )
    is_pair = np.diff(layer.ptr)[keys // len(wide)] == 2
    up, down = ~is_pair | (rises > 1) | (falls > 1), ~is_pair | (rises * falls > 0)
    return Signs(*(np.bincount(keys // len(wide), (count > 1) & way, layer.count) > 0 for way in (up, down)))


def _of_single_entries(circuit: Circuit, entries: Entries) -> tuple[Bools, Signs]:
    """Which features read one listed entry, and their exact signs."""
    first, grid = circuit.reach.first, entries.grid
    is_known = (circuit.reach.count == 1) & np.append(entries.listed, False)[first]
    signs, features = Signs(*np.zeros((2, circuit.size), dtype=bool)), np.flatnonzero(is_known)
    if not len(features) or (circuit.n + len(features)) * grid.width > _MOST_CELLS:
        return np.zeros_like(is_known), signs
    (part, number), points = circuit.restricted(features), grid.padded(np.arange(entries.n), grid.width)
    values = part.evaluate(points)
    change = second_differences(points[first[features]], values[number[features]], part.noise(values)[number[features]])
    signs.repels[features], signs.attracts[features] = ~(change <= 0).all(axis=1), ~(change >= 0).all(axis=1)
    return is_known, signs
