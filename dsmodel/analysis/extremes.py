"""Recognising features that are a maximum or a minimum of single-entry functions.

A rising function of a maximum is the maximum of that function, whatever its curvature, so the form survives
where the rules on curvature give up.
"""

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Layer
from dsmodel.canonical.gates import Maximum
from dsmodel.canonical.slopes import Analysed
from dsmodel.core.arrays import Ints, reduce_segments

MAXIMUM, MINIMUM = 1, 2  # bits; a function of one entry is both
_BOTH = MAXIMUM | MINIMUM


def extreme_forms(ranges: Ranges) -> Ints:
    """For each feature that moves the same way in every entry, the forms that it is known to have; else 0."""
    forms = np.zeros(ranges.circuit.size, dtype=np.int8)
    if len(ranges.joint) < 2 or not any(layer.gate == Maximum() for layer, _, _ in ranges.joint):
        return forms
    for layer, features, args in ranges.joint:
        if layer.gate == Maximum():
            forms[features] = reduce_segments(np.bitwise_and, _of_arguments(layer, args, forms), layer.ptr) & MAXIMUM
        elif layer.gate.is_scalar_function:
            inner, slope = _of_arguments(layer, args, forms), layer.gate.partials_on(args.values, layer.ptr)
            forms[features] = np.where(slope.lo >= 0, inner, np.where(slope.hi <= 0, _swapped(inner), 0))
    found = np.flatnonzero(forms)
    slopes = ranges.slopes(found)
    falls, rises = (reduce_segments(np.logical_or, way, slopes.ptr) for way in (slopes.span.lo < 0, slopes.span.hi > 0))
    forms[found[falls & rises]] = 0
    return forms


def _of_arguments(layer: Layer, args: Analysed, forms: Ints) -> Ints:
    matrix = layer.args.matrix
    result = np.zeros(len(layer.args), dtype=np.int8)
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    read, weight = forms[matrix.indices[matrix.indptr[rows]]], matrix.data[matrix.indptr[rows]]
    result[rows] = np.where(weight > 0, read, _swapped(read))
    result[np.diff(args.slopes.ptr) <= 1] = _BOTH
    return result


def _swapped(forms: Ints) -> Ints:
    return np.array([0, MINIMUM, MAXIMUM, _BOTH], dtype=np.int8)[forms]
