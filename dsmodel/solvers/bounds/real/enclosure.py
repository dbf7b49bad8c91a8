"""Interval and affine arithmetic through a circuit, rounded outwards. The last axis runs over boxes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Table
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, owners
from dsmodel.core.clock import checkpoint
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.real.tangents import summed, tangent_plane

_LARGEST = np.finfo(float).max / 2


class Forms(NamedTuple):
    """Each quantity lies in `span`, and also in `tilt @ e + rest`, where e in [-1, 1] is the place in the box.

    The tilts keep track of shared entries, so the second enclosure's excess shrinks with the square of the box.
    """

    span: Span
    tilt: Floats  # quantities by followed entries by boxes
    rest: Span

    @property
    def swing(self) -> Floats:
        return np.abs(self.tilt).sum(axis=1)


class Enclosed(NamedTuple):
    rows: Forms
    sizes: Floats  # of each row's parts
    forbidden: Bools  # the boxes in which some table has only infinite cells
    partials: list[Span]  # for each layer


def centre_and_radius(box: Span) -> tuple[Floats, Floats]:
    centre = box.lo / 2 + box.hi / 2
    return centre, np.maximum(box.hi - centre, centre - box.lo) * (1 + FEW_ROUNDINGS)


class _Outward:
    """Affine rows as a map between intervals. It acts on the lower ends stacked over the negated upper ones."""

    def __init__(self, rows: Rows) -> None:
        self.read = np.unique(rows.matrix.indices)
        self.matrix = sp.csr_array(rows.matrix[:, self.read])
        up, down = self.matrix.maximum(0), (-self.matrix).maximum(0)
        self._both = sp.csr_array(sp.block_array([[up, down], [down, up]]))
        self._both.eliminate_zeros()
        self._offset = np.append(rows.offset, -rows.offset)[:, None]
        self._share = np.tile(rows.worst_share, 2)[:, None]

    def __call__(self, features: Span, swing: Floats | None = None) -> Span:
        """`swing` is the size of other parts of those that it reads, whose round-off the result is to cover too."""
        ends = np.concatenate([features.lo[self.read], -features.hi[self.read]])
        sizes = np.abs(ends) if swing is None else np.abs(ends) + np.concatenate([swing, swing])
        ends = self._both @ ends + self._offset - self._share * (self._both @ sizes + np.abs(self._offset))
        ends = np.fmax(ends, -np.inf)  # in place of NaN
        return Span(ends[: len(ends) // 2], -ends[len(ends) // 2 :])

    def of_forms(self, features: Forms) -> Forms:
        read, (_, followed, count) = features.tilt[self.read], features.tilt.shape
        tilt = (self.matrix @ read.reshape(len(read), followed * count)).reshape(self.matrix.shape[0], followed, count)
        rows = Forms(self(features.span), tilt, self(features.rest, np.abs(read).sum(axis=1)))
        swing = rows.swing * (1 + FEW_ROUNDINGS * followed)
        return rows._replace(span=rows.span.meet(rows.rest + Span(-swing, swing)))


class Enclosure:
    """Of rows over a circuit's features. Tilts are kept for the `followed` entries alone."""

    def __init__(self, circuit: Circuit, rows: Rows, followed: Ints) -> None:
        self._circuit, self._rows, self._followed = circuit, rows, followed
        every = [*(layer.args for layer in circuit.layers), rows]
        self._maps = [_Outward(each) for each in every]
        self._transposes = [_Outward(Rows(sp.csr_array(m.matrix.T), np.zeros(len(m.read)))) for m in self._maps]

    def on(self, box: Span) -> Enclosed:
        circuit, followed, (n, count) = self._circuit, self._followed, box.lo.shape
        span, rest = (Span(*np.empty((2, circuit.size, count))) for _ in range(2))
        features = Forms(span, np.zeros((circuit.size, len(followed), count)), rest)
        centre, radius = centre_and_radius(box[followed])
        span[:n] = rest[:n] = box
        rest[followed], features.tilt[followed, np.arange(len(followed))] = Span.exactly(centre), radius
        forbidden, partials = np.zeros(count, bool), []
        for layer, arguments in zip(circuit.layers, self._maps):
            checkpoint()
            args, gate, at = arguments.of_forms(features), layer.gate, layer.features
            ranges = Span(np.maximum(args.span.lo, gate.floor), np.maximum(args.span.hi, gate.floor))
            values = gate.values_on(ranges, layer.ptr)
            if isinstance(gate, Table):
                forbidden |= (values.lo == np.inf).any(axis=0)
            partials.append(gate.partials_on(ranges, layer.ptr))
            span[at] = values = _widened(values, FEW_ROUNDINGS * np.diff(layer.ptr)[:, None])
            features.tilt[at], rest[at] = _through(layer, args._replace(span=ranges), partials[-1], values)
        sizes = self._rows.magnitude(np.where(span.finite, span.size, _LARGEST))
        return Enclosed(self._maps[-1].of_forms(features), sizes, forbidden, partials)

    def slopes(self, enclosed: Enclosed, weights: Floats) -> Span:
        """Bounds on the difference quotients of a weighted sum of the rows, by each entry."""
        circuit = self._circuit
        slopes = Span(*np.zeros((2, circuit.size, weights.shape[1])))
        slopes[self._maps[-1].read] = self._transposes[-1](Span.exactly(weights))
        for k, layer in reversed(list(enumerate(circuit.layers))):
            checkpoint()
            read, by_argument = self._maps[k].read, slopes[layer.start + owners(layer.ptr)] * enclosed.partials[k]
            slopes[read] = _widened(slopes[read] + self._transposes[k](by_argument), FEW_ROUNDINGS)
        return slopes[: circuit.n]


def _widened(span: Span, share: Any) -> Span:
    """An end that overflowed towards the inside is put back among the numbers."""
    lo, hi = np.minimum(span.lo, _LARGEST), np.maximum(span.hi, -_LARGEST)
    return Span(lo - share * np.abs(lo), hi + share * np.abs(hi))


def _through(layer: Layer, args: Forms, partials: Span, values: Span) -> tuple[Floats | float, Span]:
    """The gates' tilts and rests: by their tangent planes or, where those leave more doubt, by their ranges."""
    ptr = layer.ptr
    plane = tangent_plane(layer.gate, args.span, partials, ptr) if args.tilt.size else None
    if plane is None:
        return 0.0, values
    carried = args.rest.scaled(plane.slopes)
    size = summed(carried.size + np.abs(plane.slopes) * args.swing, ptr) + plane.rest.size
    doubt = FEW_ROUNDINGS * np.diff(ptr)[:, None] * size
    lo, hi = plane.rest.lo + summed(carried.lo, ptr) - doubt, plane.rest.hi + summed(carried.hi, ptr) + doubt
    tilted = hi - lo < values.hi - values.lo
    slopes = np.where(tilted[owners(ptr)], plane.slopes, 0.0)
    rest = Span(np.where(tilted, lo, values.lo), np.where(tilted, hi, values.hi))
    return summed(slopes[:, None] * args.tilt, ptr), rest
