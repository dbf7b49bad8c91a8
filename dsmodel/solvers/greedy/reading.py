"""Recognising an objective on 0-1 entries as minus a sum of parts, with any cost on single entries."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.gates import Apply, LogDet, Maximum
from dsmodel.canonical.model import Terms
from dsmodel.core.arrays import Floats, Sparse, csr, reduce_segments
from dsmodel.core.span import Span
from dsmodel.solvers.greedy.parts import Determinant, Part, Ridges, maxima_of

_LARGEST = 1e100  # beyond this, sums of gains could overflow


class Reading(NamedTuple):
    """The terms on several entries gain `constant` and some parts, which the `builders` make on demand."""

    constant: float
    builders: list[Callable[[], Part]]


def reading_of(terms: Terms) -> Reading | None:
    """None unless every term on several entries is a maximum, a concave function of a sum or a log-determinant."""
    if Reading not in terms.findings:
        terms.findings[Reading] = _read(terms)
    return terms.findings[Reading]


def _read(terms: Terms) -> Reading | None:
    entries = terms.entries
    if len(terms.products) or entries.grid.width != 2 or not entries.listed.all():
        return None
    if not ((entries.grid.values == 0) | (entries.grid.values == 1)).all():
        return None
    joint, readings = terms.joint.pruned, list[Reading | None]()
    if not all(map(joint.circuit.reads_entries_only, joint.circuit.layers)):
        return None
    for layer, at in joint.circuit.by_layer(joint.features):
        reader = _READERS.get(type(layer.gate))
        readings.append(reader and reader(layer, -joint.weights[at], entries.n))
    found = [reading for reading in readings if reading is not None]
    if len(found) < len(readings):
        return None
    return Reading(sum(each.constant for each in found), [build for each in found for build in each.builders])


def _maxima(layer: Layer, weights: Floats, n: int) -> Reading | None:
    """Each argument reads one entry at most, and no entry has two of them."""
    args, matrix = layer.args, layer.args.matrix
    if layer.gate != Maximum() or weights.min() < 0 or not _reads_one_each(args):
        return None
    rises, floors, has_offsets = matrix.data, np.zeros(layer.count), args.offset.any()
    if has_offsets:
        floors = reduce_segments(np.maximum, args.offset, layer.ptr)
        rises = rises + args.offset[np.diff(matrix.indptr) > 0] - np.repeat(floors, np.diff(layer.reads))
    if matrix.data.min() < 0:  # an argument that falls does not matter, if another keeps the maximum from falling
        lows = args.offset.copy()
        lows[np.diff(matrix.indptr) > 0] += np.minimum(matrix.data, 0.0)
        if (reduce_segments(np.maximum, lows, layer.ptr) < floors).any():
            return None
    heights = _canonical(csr(rises, matrix.indices, layer.reads, n))
    if heights.nnz < matrix.nnz or not max(rises.max(), np.abs(floors).max()) * weights.sum() < _LARGEST:
        return None
    return Reading(float(weights @ floors), [partial(maxima_of, heights, weights)])


def _reads_one_each(args: Rows) -> bool:
    ptr = args.matrix.indptr
    if args.matrix.nnz == len(args):
        return bool((ptr[1:] > ptr[:-1]).all())
    return bool(np.diff(ptr).max() <= 1)


def _canonical(matrix: Sparse) -> Sparse:
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _ridges(layer: Layer, weights: Floats, n: int) -> Reading | None:
    """The sums all move one way as items are added, and each term is concave and gains along the way."""
    gate, matrix, offsets = layer.gate, layer.args.matrix, layer.args.offset
    assert isinstance(gate, Apply)
    way = 1.0 if matrix.data.min() >= 0 else -1.0 if matrix.data.max() <= 0 else 0.0
    if not way or (gate.is_sensitive_at_zero and (way < 0 or offsets.min() < 0)):  # no sum may cancel to 0
        return None
    ends = np.sort([offsets, offsets + reduce_segments(np.add, matrix.data, matrix.indptr)], axis=0)
    function, parameter, span = gate.function, gate.parameter, Span(*ends)
    if not (function.curves_on(span, parameter).scaled(weights).hi <= 0).all() or (ends[0] < gate.floor).any():
        return None
    if not (function.slopes_on(span, parameter).scaled(way * weights).lo >= 0).all():
        return None
    carried = np.nan_to_num(np.abs(function.slope(ends, parameter) * ends), posinf=0.0)
    size = float((np.abs(function.value(ends, parameter)) + carried).max(axis=0) @ np.abs(weights))
    if not size < _LARGEST:
        return None
    columns = _canonical(layer.args.widened(n).matrix)
    return Reading(0.0, [partial(Ridges, gate, columns, offsets, weights, size)])


def _determinants(layer: Layer, weights: Floats, n: int) -> Reading | None:
    """Each weight is a positive multiple of an entry of its own, or 0."""
    gate, builders = layer.gate, list[Callable[[], Part]]()
    assert isinstance(gate, LogDet)
    if weights.min() < 0 or layer.args.offset.any() or not _reads_one_each(layer.args):
        return None
    for number, weight in enumerate(weights):
        matrix = layer.take(np.array([number])).args.matrix
        rows, scales = np.zeros(n, np.int64), np.zeros(n)
        rows[matrix.indices], scales[matrix.indices] = np.flatnonzero(np.diff(matrix.indptr)), matrix.data
        if np.count_nonzero(scales > 0) < matrix.nnz:
            return None
        builders.append(partial(Determinant, gate.kernel, rows, scales, weight))
    return Reading(0.0, builders)


_READERS: dict[type, Callable[[Layer, Floats, int], Reading | None]] = {
    Maximum: _maxima,
    Apply: _ridges,
    LogDet: _determinants,
}
