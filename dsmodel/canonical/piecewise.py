"""The features of a circuit as piecewise polynomials, each of a single entry.

An entry has a few anchors: 0, and wherever a gate's argument is 0 or two arguments of a maximum cross. An anchor b has
three cells, `x = b + side * t` for the sides -1, 0 and 1, with t up to half way to the next anchor. Polynomials are in
t, so nothing cancels near an anchor, and a root on one is exact. Arrays run over (power, side, anchor, feature).
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Gate, Maximum, Product
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, owners, zero_band
from dsmodel.core.functions import ABS, NONZERO, POS, POWER, SQRT, SQUARE
from dsmodel.core.polynomials import multiplied, roots_within, trimmed, value_at

SIDES = np.array([-1.0, 0.0, 1.0])[:, None, None]
SAME_POINT = 2 * FEW_ROUNDINGS  # of their size: two roots this close are one, found in two ways
OVERLAP = 1 + 1e-12  # a root half way between two anchors must not slip between their cells
# These keep the arrays within a constant times the size of the circuit.
_MOST_DEGREE, _MOST_ARGUMENTS, _MOST_ANCHORS = 6, 6, 12
_FEW_CELLS = 2**18  # anchors times features: a small circuit may have more anchors
HELD, _MIXED = -1, -2


class Piecewise:
    """Functions of the `moving` entries, with the others held at their values in `at`."""

    def __init__(self, circuit: Circuit, moving: Ints, at: Floats) -> None:
        self._circuit, self._moving, self.held = circuit, moving, circuit.evaluate(at)
        self.owner = np.full(circuit.size, HELD)  # each feature's place in `moving`
        self.owner[moving] = np.arange(len(moving))
        for layer in circuit.layers:
            self.owner[layer.features] = self.owner_of(layer.args.matrix.indices, layer.reads)
        self.anchors = np.zeros((1, len(moving)))  # sorted, and padded with NaN
        self._crowded = np.zeros(len(moving), dtype=bool)
        for _ in range(len(circuit.layers)):  # each pass settles a layer at least
            if not self._add_anchors(self._expand()):
                return
        self._expand()

    def owner_of(self, read: Ints, ptr: Ints) -> Ints:
        """The moving entry that each segment of features depends on; negative unless there is just one."""
        found, segment, each = np.full(len(ptr) - 1, HELD), owners(ptr), self.owner[read]
        segment, each = segment[each != HELD], each[each != HELD]
        found[segment] = each
        found[segment[found[segment] != each]] = _MIXED
        return found

    def of(self, rows: Rows, chosen: Ints, owner: Ints) -> tuple[Floats, Bools]:
        """The polynomials of the chosen rows, which depend on `owner` alone, and which of them are unknown."""
        sums, sizes, unknown = self._summed(rows, chosen, owner)
        return trimmed(_settled(sums, sizes)), unknown

    def _summed(self, rows: Rows, chosen: Ints, owner: Ints) -> tuple[Floats, Floats, Bools]:
        """Also the sizes of the parts, which set the round-off."""
        matrix, offset = rows.matrix, rows.offset[chosen]
        starts, counts = matrix.indptr[chosen], matrix.indptr[chosen + 1] - matrix.indptr[chosen]
        lengths = np.maximum(counts, 1)  # an empty row reads something, with a weight of 0
        first = np.cumsum(lengths) - lengths
        stored = np.arange(lengths.sum()) + np.repeat(np.where(counts > 0, starts, matrix.nnz) - first, lengths)
        stored = np.minimum(stored, matrix.nnz)
        read, weights = np.append(matrix.indices, 0)[stored], np.append(matrix.data, 0.0)[stored]
        parts = self._polynomials.take(read, axis=-1) * weights
        sums, sizes, unknown = parts, np.abs(parts), self._unknown[read]
        if len(read) > len(chosen):
            sums, sizes = (np.add.reduceat(each, first, axis=-1) for each in (sums, sizes))
            unknown = np.logical_or.reduceat(unknown, first)
        sums[0] += offset
        # An anchor is itself rounded, which moves the value by that much times the slope.
        sizes[0] += np.abs(offset) + np.fmax(np.abs(self.anchors[:, owner]) * np.abs(sums[1]).max(axis=0), 0.0)
        return sums, sizes, unknown | self._crowded[owner] | ~np.isfinite(sizes).all(axis=(0, 1, 2))

    def _expand(self) -> list[tuple[Ints, Floats]]:
        """Every feature on the present cells. Returns the owners and places of the anchors that are missing."""
        anchors, circuit = self.anchors, self._circuit
        halves = np.diff(anchors, axis=0) / 2
        self.reach = np.full((3, *anchors.shape), np.inf)
        self.reach[0, 1:] = self.reach[2, :-1] = np.where(np.isnan(halves), np.inf, halves)
        self.reach[1], self.reach[:, np.isnan(anchors)] = 0.0, 0.0
        self._polynomials = np.zeros((2, 3, len(anchors), circuit.size))
        self._polynomials[0] = np.where(self.owner == HELD, self.held, 0.0)
        self._polynomials[0][..., self._moving] = np.where(np.isnan(anchors), 0.0, anchors)
        self._polynomials[1][..., self._moving] = SIDES
        self._unknown = self.owner == _MIXED
        missing = []
        for layer in circuit.layers:
            moves, arity = self.owner[layer.features] >= 0, np.diff(layer.ptr)
            self._unknown[layer.features] |= moves
            if _is_piecewise(layer.gate):
                for width in np.flatnonzero(np.bincount(arity[moves])[: _MOST_ARGUMENTS + 1]):
                    missing.append(self._expand_gates(layer, np.flatnonzero(moves & (arity == width)), int(width)))
        return missing

    def _expand_gates(self, layer: Layer, gates: Ints, arity: int) -> tuple[Ints, Floats]:
        features = layer.start + gates
        owner = self.owner[features]
        rows = (layer.ptr[gates] + np.arange(arity)[:, None]).ravel()
        args, sizes, unknown = self._summed(layer.args, rows, np.tile(owner, arity))
        args, unknown = trimmed(_settled(args, sizes)), np.logical_or.reduce(unknown.reshape(arity, -1))
        args, sizes = (each[: len(args)].reshape(*args.shape[:-1], arity, -1) for each in (args, sizes))
        crossing, reach = args, self.reach[..., owner]
        if isinstance(layer.gate, Maximum):
            first, second = np.triu_indices(arity, 1)
            leads = _settled(args[..., first, :] - args[..., second, :], sizes[..., first, :] + sizes[..., second, :])
            crossing = np.concatenate([args, leads], axis=-2)
        roots, doubtful = roots_within(crossing, np.broadcast_to(OVERLAP * reach[:, :, None], crossing.shape[1:]))
        inside = np.where(reach < np.inf, reach, 1.0 + np.abs(self.anchors[:, owner])) / 2
        values, inexact = _applied(layer.gate, args, inside)
        failed = np.asarray(inexact) | values[_MOST_DEGREE + 1 :].any(axis=0) | doubtful.any(axis=2)
        found = np.nonzero((roots > 0) & ~unknown)
        _, side, anchor, _, gate = found
        unknown[gate] = True  # until those roots are anchors
        self._unknown[features] = unknown = unknown | failed.any(axis=(0, 1))
        values = trimmed(np.where(unknown, 0.0, values[: _MOST_DEGREE + 1]))
        if (more := len(values) - len(self._polynomials)) > 0:
            self._polynomials = np.concatenate([self._polynomials, np.zeros((more, *self._polynomials.shape[1:]))])
        self._polynomials[: len(values), ..., features] = values
        return owner[gate], self.anchors[anchor, owner[gate]] + (side - 1) * roots[found]

    def _add_anchors(self, missing: list[tuple[Ints, Floats]]) -> bool:
        """Whether any was new. An entry that would have too many is given up."""
        if not any(len(owner) for owner, _ in missing):
            return False
        present = np.nonzero(~np.isnan(self.anchors))
        owner, places = map(np.concatenate, zip(*missing, (present[1], self.anchors[present])))
        _, owner, places = merged_points(owner, places)
        if len(owner) == len(present[0]):
            return False
        self._crowded |= np.bincount(owner) > max(_MOST_ANCHORS, _FEW_CELLS // self._circuit.size)
        kept = ~self._crowded[owner] | (places == 0)
        owner, places = owner[kept], places[kept]
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        self.anchors = np.full((rank.max() + 1, len(self._moving)), np.nan)
        self.anchors[rank, owner] = places
        return True


def merged_points(owner: Ints, places: Floats) -> tuple[Ints, Ints, Floats]:
    """Each point's number among the distinct ones, in order, and their owners and places. The later of two stands."""
    order = np.lexsort((places, owner))
    line, along = owner[order], places[order]
    near = np.diff(along) <= zero_band(np.minimum(np.abs(along[1:]), np.abs(along[:-1])), SAME_POINT)
    same = (near & np.isfinite(along[1:]) & np.isfinite(along[:-1])) | (along[1:] == along[:-1])
    is_first = np.append(True, ~same | (line[1:] != line[:-1]))
    number = np.empty(len(order), dtype=np.int64)
    number[order] = np.cumsum(is_first) - 1
    last = np.maximum.reduceat(order, np.flatnonzero(is_first))
    return number, owner[last], places[last] + 0.0


def _settled(sums: Floats, sizes: Floats) -> Floats:
    return np.where(np.abs(sums) <= zero_band(sizes, FEW_ROUNDINGS), 0.0, sums)


def _is_piecewise(gate: Gate) -> bool:
    if isinstance(gate, Apply):
        if gate.function is POWER:
            return gate.parameter in range(1, _MOST_DEGREE + 1)
        return gate.function in (ABS, POS, NONZERO, SQUARE, SQRT)
    return gate in (Product(), Maximum())


def _applied(gate: Gate, args: Floats, inside: Floats) -> tuple[Floats, Bools | bool]:
    """The gates on cells in which no argument changes sign or rank, and where they are no polynomials."""
    first = args[..., 0, :]
    if isinstance(gate, Maximum):
        for other in np.moveaxis(args, -2, 0)[1:]:
            first = np.where(value_at(other - first, inside) > 0, other, first)
        return first, False
    if not isinstance(gate, Apply):
        return reduce(multiplied, np.moveaxis(args, -2, 0)), False
    if gate.function in (SQUARE, POWER):
        return reduce(multiplied, [first] * (2 if gate.function is SQUARE else int(gate.parameter))), False
    if gate.function is SQRT:  # of a constant, or the square of a line
        start, slope = np.sqrt(first[0]), np.copysign(np.sqrt(first[2]) if len(first) > 2 else 0.0, first[1])
        is_square = np.abs(2 * start * slope - first[1]) <= FEW_ROUNDINGS * np.abs(first[1])
        return np.array([start, slope]), ~is_square | first[3:].any(axis=0)
    if gate.function is NONZERO:
        return np.array([first.any(axis=0), np.zeros(first.shape[1:])]), False
    sign = np.sign(value_at(first, inside))
    return first * (sign if gate.function is ABS else sign > 0), False
