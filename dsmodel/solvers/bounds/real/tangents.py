"""A plane beside each gate, and how far the gate strays from it while its arguments stay in their ranges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.gates import Gate, Maximum, Product
from dsmodel.core.arrays import FEW_ROUNDINGS, Floats, Ints, owners, reduce_segments
from dsmodel.core.span import Span, times


class Plane(NamedTuple):
    """gate(t) - slopes @ t lies in `rest`. Where a range is infinite, either may be NaN."""

    slopes: Floats
    rest: Span


def tangent_plane(gate: Gate, args: Span, partials: Span, ptr: Ints) -> Plane | None:
    """At the middle of the ranges. None for a gate that is known by its range alone."""
    if not (gate.is_scalar_function or isinstance(gate, Product | Maximum)):
        return None
    middle = args.lo / 2 + args.hi / 2
    radius = np.maximum(args.hi - middle, middle - args.lo)
    value, slopes = gate.values(middle, ptr), gate.partials(middle, ptr)
    swing = summed(np.abs(slopes) * radius, ptr)
    if isinstance(gate, Product):
        beyond_linear = np.maximum(gate.values(np.abs(middle) + radius, ptr) - np.abs(value) - swing, 0.0)
        error = Span(-beyond_linear, beyond_linear)
    elif isinstance(gate, Maximum):
        error = Span(np.zeros_like(value), _rise_of_maximum(gate, args, slopes, radius, ptr))
    else:
        curves = gate.curves_on(args, ptr)
        by_slope = times((partials + Span.exactly(-slopes)).size, radius)
        bends = Span(np.minimum(curves.lo, 0.0), np.maximum(curves.hi, 0.0))
        by_curve = bends.scaled(radius).scaled(radius).scaled(np.array(0.5))  # the radius's square may underflow
        error = by_curve.meet(Span(-by_slope, by_slope))
    offset = value - summed(slopes * middle, ptr)
    size = np.abs(value) + summed(np.abs(slopes) * args.size, ptr) + error.size
    doubt = FEW_ROUNDINGS * np.diff(ptr)[:, None] * size
    return Plane(slopes, Span(offset + error.lo - doubt, offset + error.hi + doubt))


def summed(values: Floats, ptr: Ints) -> Floats:
    """Over each gate's arguments."""
    arity = np.diff(ptr)
    if (arity == arity[0]).all():  # many times as fast as `reduceat`
        return values if arity[0] == 1 else values.reshape(len(arity), arity[0], *values.shape[1:]).sum(axis=1)
    return reduce_segments(np.add, values, ptr)


def _rise_of_maximum(gate: Maximum, args: Span, shares: Floats, radius: Floats, ptr: Ints) -> Floats:
    if gate.soft:  # its curvature along a step is a variance of the step's entries
        return reduce_segments(np.maximum, radius, ptr) ** 2 / 2
    lead = args.hi - summed(shares * args.lo, ptr)[owners(ptr)]
    return reduce_segments(np.maximum, np.where(shares == 1, 0.0, np.maximum(lead, 0.0)), ptr)
