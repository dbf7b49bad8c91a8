"""A model as a circuit of scalar features, in layers.

Features 0 to n - 1 are the entries. Each later one is a gate applied to affine functions of earlier features.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Gate, Table
from dsmodel.core.arrays import (
    EPS,
    EXACT_INTEGERS,
    READ_AS_ZERO,
    Bools,
    Floats,
    Ints,
    Sparse,
    absolute,
    are_whole,
    blank,
    csr,
    gather,
    is_increasing,
    largest,
    pointers,
    reduce_segments,
    with_data,
    zero_band,
)
from dsmodel.core.span import Span

MANY = 3  # entries: more than a pair
_MANY_COEFFICIENTS = 100_000  # worth a look for a way round a pass over them
_LONG_LAYER, _PIECES = 2**19, 16  # gates: from so many, fresh memory costs more than making the pieces
_FEW_USED = 1 / 10  # of a table's columns: gathering one costs about as much as a pass over ten


@dataclass(frozen=True, eq=False)
class Rows:
    """The affine functions `matrix @ features + offset`."""

    matrix: Sparse
    offset: Floats

    @staticmethod
    def single(features: Ints, weights: Floats, n_features: int, offset: float = 0.0) -> Rows:
        return Rows(csr(weights, features, np.array([0, len(features)]), n_features), np.array([offset]))

    @staticmethod
    def picking(features: Ints, n_features: int) -> Rows:
        count = len(features)
        return Rows(csr(np.ones(count), features, np.arange(count + 1), n_features), np.zeros(count))

    @staticmethod
    def stacked(parts: list[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        matrix = sp.vstack([part.matrix for part in parts], format="csr")
        return Rows(matrix, np.concatenate([part.offset for part in parts]))

    def __len__(self) -> int:
        return len(self.offset)

    def at(self, features: Floats) -> Floats:
        values = self.matrix @ features if (few := self._few_columns(features)) is None else few[0] @ few[1]
        np.add(values.T, self.offset, out=values.T)
        return values

    def magnitude(self, features: Floats) -> Floats:
        """The sum of the sizes of each row's parts, which sets its round-off."""
        sizes = self.carried(np.abs(features))
        np.add(sizes.T, np.abs(self.offset), out=sizes.T)
        return sizes

    def carried(self, errors: Floats) -> Floats:
        """The most that errors of those sizes in the features change each row."""
        if (few := self._few_columns(errors)) is None:
            return np.asarray(absolute(self.matrix) @ errors)
        return np.asarray(np.abs(few[0]) @ few[1])

    @cached_property
    def table(self) -> Floats | None:
        """The coefficients as a dense array, if they are many and every row reads the same run of features."""
        matrix = self.matrix
        if matrix.nnz <= _MANY_COEFFICIENTS or (width := int(matrix.indptr[1])) * len(self) != matrix.nnz:
            return None
        read = matrix.indices.reshape(len(self), width)
        is_full = (np.diff(matrix.indptr) == width).all() and (read[:, 0] == read[0, 0]).all()
        is_full = is_full and (read[:, -1] == read[0, 0] + width - 1).all() and matrix.has_canonical_format
        return matrix.data.reshape(read.shape) if is_full else None

    def _few_columns(self, features: Floats) -> tuple[Floats, Floats] | None:
        """The columns of a dense table whose features are not 0, with those features; None unless they are few."""
        if (table := self.table) is None:
            return None
        read = features[self.matrix.indices[0] :][: table.shape[1]]
        used = np.flatnonzero(read if read.ndim == 1 else read.any(axis=1))
        return (table[:, used], read[used]) if len(used) <= _FEW_USED * len(read) else None

    @cached_property
    def most_gain(self) -> float:
        """No row's coefficients add up to more in size."""
        return largest(self.matrix.data) * float(np.diff(self.matrix.indptr).max(initial=0))

    @property
    def worst_share(self) -> Floats:
        """Each row's worst round-off as a share of its magnitude, which grows with its length."""
        return EPS * (4 + np.diff(self.matrix.indptr) / 4)

    def worst_error(self, features: Floats) -> Floats:
        return (self.magnitude(features).T * self.worst_share).T

    def reads_whole(self, whole_features: Bools) -> Bools:
        """Which rows are whole numbers, but for their offsets."""
        if self.table is not None and not are_whole(self.table[:, 0]).any():
            return np.zeros(len(self), dtype=bool)
        whole = whole_features[self.matrix.indices] & are_whole(self.matrix.data)
        return reduce_segments(np.logical_and, whole, self.matrix.indptr, empty=True)

    def are_exact(self, features: Floats, noise: Floats) -> Bools:
        """Which rows add up whole numbers without any round-off, at these values of the features."""
        plain = self.reads_whole(np.ones(len(features), dtype=bool)) & are_whole(self.offset)
        doubts = self.carried(noise + ~are_whole(features))
        return (((doubts == 0) & (self.magnitude(features) < EXACT_INTEGERS)).T & plain).T

    def end_magnitudes(self, features: Span) -> Span:
        """`magnitude` where each row is least, and where it is greatest; infinite parts are left out."""
        rising = Rows(with_data(self.matrix, np.maximum(self.matrix.data, 0.0)), self.offset)
        falling = Rows(with_data(self.matrix, np.minimum(self.matrix.data, 0.0)), np.zeros(len(self)))
        lo, hi = (np.where(np.isfinite(end), end, 0.0) for end in (features.lo, features.hi))
        return Span(rising.magnitude(lo) + falling.magnitude(hi), rising.magnitude(hi) + falling.magnitude(lo))

    def span(self, box: Span) -> Span:
        """Each row's range on a box. An end that misses 0 by round-off is put on it, as evaluation would."""
        rising = Rows(with_data(self.matrix, np.maximum(self.matrix.data, 0.0)), self.offset)
        falling = with_data(self.matrix, np.minimum(self.matrix.data, 0.0))
        ends = rising.at(box.lo) + falling @ box.hi, rising.at(box.hi) + falling @ box.lo
        if not box.finite.all():
            ends = (enclosed := self.enclose(box)).lo, enclosed.hi
        sizes = self.end_magnitudes(box)
        near = (np.abs(end) <= zero_band(size, self.worst_share) for end, size in zip(ends, (sizes.lo, sizes.hi)))
        return Span(*(np.where(zero, 0.0, end) for zero, end in zip(near, ends)))

    def enclose(self, features: Span) -> Span:
        """As `span`, for ranges that may be infinite, and with the ends as they fall."""
        matrix, shape = self.matrix, (-1, *[1] * (features.lo.ndim - 1))
        if matrix.nnz > _MANY_COEFFICIENTS and features.lo.ndim == 1 and np.diff(matrix.indptr).all():
            read = features[: matrix.indices.max() + 1]
            if (read.lo == -np.inf).all() and (read.hi == np.inf).all():
                return Span.unbounded((len(self),))
        parts = features[matrix.indices].scaled(matrix.data.reshape(shape))
        return parts.segment_sums(matrix.indptr) + Span.exactly(self.offset.reshape(shape))

    def take(self, rows: Ints) -> Rows:
        if _is_all(rows, len(self)):
            return self
        if self.matrix.nnz > _MANY_COEFFICIENTS and rows.dtype != bool:
            if _is_run(rows):
                return self.between(rows[0], rows[-1] + 1)
            if not self.offset.any():
                return Rows(self.matrix[rows], blank(len(rows)))
        return Rows(self.matrix[rows], self.offset[rows])

    def between(self, first: int, end: int) -> Rows:
        """Those rows, which share this one's arrays if they are most of it."""
        matrix = self.matrix
        ptr = matrix.indptr[first : end + 1]
        run = slice(ptr[0], ptr[-1])
        data, indices = matrix.data[run], matrix.indices[run]
        if 2 * len(data) < matrix.nnz:
            data, indices = data.copy(), indices.copy()
        return Rows(csr(data, indices, ptr - ptr[0], matrix.shape[1]), self.offset[first:end])

    def renumbered(self, features: Ints, n_features: int) -> Rows:
        """With `features[k]` in place of the feature of the k-th stored coefficient."""
        return Rows(csr(self.matrix.data, features, self.matrix.indptr, n_features), self.offset)

    def widened(self, n_features: int) -> Rows:
        return self.renumbered(self.matrix.indices, n_features)

    def with_columns_scaled(self, factors: Floats) -> Rows:
        return Rows(with_data(self.matrix, self.matrix.data * factors[self.matrix.indices]), self.offset)


def _is_run(chosen: Ints) -> bool:
    """Whether each is one more than the one before, and there are some."""
    return bool(len(chosen) and chosen[-1] - chosen[0] == len(chosen) - 1 and chosen[0] >= 0 and is_increasing(chosen))


def _is_all(chosen: Ints, count: int) -> bool:
    return len(chosen) == count and (not count or (chosen[0] == 0 and chosen.dtype != bool and _is_run(chosen)))


@dataclass(frozen=True, eq=False)
class Layer:
    """Gates of one kind: feature `start + g` is `gate` on the rows `ptr[g]` to `ptr[g + 1]` of `args`."""

    gate: Gate
    start: int
    args: Rows
    ptr: Ints

    @property
    def count(self) -> int:
        return len(self.ptr) - 1

    @property
    def features(self) -> slice:
        return slice(self.start, self.start + self.count)

    @cached_property
    def reads(self) -> Ints:
        """Pointers to each gate's stored coefficients, over all of its arguments."""
        indptr = self.args.matrix.indptr
        return indptr if len(self.args) == self.count and is_increasing(self.ptr) else indptr[self.ptr]

    @cached_property
    def last_read(self) -> int:
        """The highest feature that any gate reads."""
        return int(self.args.matrix.indices.max(initial=-1))

    def take(self, gates: Ints) -> Layer:
        """The chosen gates, counted from the layer's start."""
        if _is_all(gates, self.count):
            return self
        if len(gates) > _MANY_COEFFICIENTS and _is_run(gates):
            return replace(self._between(gates[0], gates[-1] + 1), start=self.start)
        rows, ptr = gather(self.ptr, gates)
        return Layer(self.gate, self.start, self.args.take(rows), ptr)

    @cached_property
    def may_misread_zero(self) -> bool:
        """Whether the gates are sensitive at 0, and some argument has parts that could cancel."""
        if not self.gate.is_sensitive_at_zero:
            return False
        matrix = self.args.matrix
        return bool(matrix.nnz != len(self.args) or self.args.offset.any() or not is_increasing(matrix.indptr))

    def arguments(self, features: Floats) -> Floats:
        args = self.args.at(features)
        if self.may_misread_zero:
            if self._is_near_zero(args, features):
                args[(np.abs(args) <= zero_band(self.args.magnitude(features))) & np.isfinite(args)] = 0.0
            if self.gate.floor == 0 and (args < 0).any():
                args[(args < 0) & (-args <= self.args.worst_error(features))] = 0.0
        return args

    def _is_near_zero(self, args: Floats, features: Floats) -> bool:
        """A test against twice the largest band of any row, which is quicker than finding each row's own."""
        size = self.args.most_gain * largest(features[: self.last_read + 1]) + largest(self.args.offset)
        return bool(np.count_nonzero(np.abs(args) > 2 * READ_AS_ZERO * size) < np.count_nonzero(args))

    def pieces(self) -> Iterable[Layer]:
        """The layer in runs of gates, so that evaluating a long one takes little memory."""
        if self.count < _LONG_LAYER:
            return (self,)
        return starmap(self._between, pairwise(np.linspace(0, self.count, _PIECES + 1).astype(int).tolist()))

    def _between(self, first: int, end: int) -> Layer:
        ptr = self.ptr[first : end + 1]
        return Layer(self.gate, self.start + first, self.args.between(ptr[0], ptr[-1]), ptr - ptr[0])


@dataclass(frozen=True, eq=False)
class Reach:
    """For each feature: how many entries it depends on (MANY beyond two), and the first and last of them."""

    count: Ints
    first: Ints
    last: Ints


@dataclass(frozen=True, eq=False)
class Circuit:
    n: int
    layers: list[Layer]

    @property
    def size(self) -> int:
        return self.layers[-1].features.stop if self.layers else self.n

    @cached_property
    def cost(self) -> int:
        """Roughly how many arithmetic steps one evaluation takes."""
        gates = sum(k.gate.call_cost * k.count + k.gate.argument_cost * len(k.args) for k in self.layers)
        return self.n + gates + sum(layer.args.matrix.nnz for layer in self.layers)

    @cached_property
    def layer_of(self) -> Ints:
        """The layer of each feature; -1 for an entry."""
        counts = [self.n, *(layer.count for layer in self.layers)]
        return np.repeat(np.arange(-1, len(self.layers), dtype=np.int32), counts)

    def layers_of(self, features: Ints) -> Ints:
        """`layer_of[features]`, for a few features of a circuit that may be large."""
        return np.searchsorted(self._starts[:-1], features, side="right") - 1

    def layer_ends(self, features: Ints) -> Ints:
        """Among sorted features: where those of each layer begin, and where the last end."""
        return np.searchsorted(features, self._starts.astype(features.dtype))  # or NumPy would widen them all

    @cached_property
    def _starts(self) -> Ints:
        return np.array([*(layer.start for layer in self.layers), self.size])

    @cached_property
    def forbids(self) -> bool:
        """Whether a table has an infinite cell."""
        return any(isinstance(layer.gate, Table) and np.isinf(layer.gate.cells).any() for layer in self.layers)

    def is_table(self, features: Ints) -> Bools:
        flags = np.array([*(isinstance(layer.gate, Table) for layer in self.layers), False])
        return flags[self.layer_of[features]]

    def by_layer(self, features: Ints) -> list[tuple[Layer, Ints]]:
        """Sorted gates as batches: each a layer of just those gates, with their positions in `features`."""
        starts = self.layer_ends(features)
        batches = [(self.layers[k], np.arange(starts[k], starts[k + 1])) for k in np.flatnonzero(np.diff(starts))]
        return [(layer.take(features[at[0] : at[-1] + 1] - layer.start), at) for layer, at in batches]

    def evaluate(self, points: Floats) -> Floats:
        """Every feature's value. `points` is one point, or a matrix with a column for each."""
        features = np.zeros((self.size, *points.shape[1:]))
        features[: self.n] = points
        for layer in self.layers:
            for piece in layer.pieces():
                features[piece.features] = piece.gate.values(piece.arguments(features), piece.ptr)
        return features

    def streamed(self, point: Floats) -> Iterator[tuple[int, Floats]]:
        """Runs of features at one point, each as its start and its values. Only those that gates read are stored."""
        features, last_read = blank(self.size), max((layer.last_read for layer in self.layers), default=-1)
        features[: self.n] = point
        yield 0, point
        for layer in self.layers:
            for piece in layer.pieces():
                values = piece.gate.values(piece.arguments(features), piece.ptr)
                if piece.start <= last_read:
                    features[piece.features] = values
                yield piece.start, values

    def enclose(self, box: Span) -> Span:
        """Every feature's range on a box, by interval arithmetic. An argument that may be read as 0 includes 0."""
        features = Span(*np.zeros((2, self.size)))
        features[: self.n] = box
        for layer in self.layers:
            args = layer.args.enclose(features)
            if layer.may_misread_zero:
                sizes, share = layer.args.end_magnitudes(features), 2 * layer.args.worst_share
                args = Span(
                    np.where(args.lo <= zero_band(sizes.lo, share), np.minimum(args.lo, 0.0), args.lo),
                    np.where(-args.hi <= zero_band(sizes.hi, share), np.maximum(args.hi, 0.0), args.hi),
                )
            features[layer.features] = layer.gate.values_on(args, layer.ptr)
        return features

    def noise(self, features: Floats) -> Floats:
        """A running estimate of the round-off in evaluated features."""
        noise, carried = np.zeros_like(features), np.abs(features)  # what each passes on to the gates that read it
        carried[~np.isfinite(carried)] = 0.0
        carried *= EPS
        for layer in self.layers:
            for piece in (layer,) if layer.gate.is_steep_yet_small else layer.pieces():
                args, at = piece.args, piece.features
                errors = args.carried(carried)
                np.add(errors.T, EPS * np.abs(args.offset), out=errors.T)
                if layer.gate.is_steep_yet_small:
                    errors[args.are_exact(features, noise)] = 0.0
                passed = layer.gate.round_off(piece.arguments(features), errors, features[at], piece.ptr)
                noise[at] = passed + carried[at]
                carried[at] += noise[at]
        return noise

    def most_noise(self, size: float) -> float:
        """A ceiling on any feature's round-off where no entry is larger than `size`, without evaluating one."""
        noise = EPS * size
        for layer in self.layers:
            if not layer.gate.is_non_expansive:
                return np.inf
            gain = layer.args.most_gain
            size = max(size, gain * size + largest(layer.args.offset), 1.0)
            noise = max(gain, 1.0) * noise + EPS * size
        return noise

    def whole(self, whole_entries: Bools) -> Bools:
        """Which features take whole numbers alone."""
        whole = np.zeros(self.size, dtype=bool)
        whole[: self.n] = whole_entries
        for layer in self.layers:
            args = layer.args.reads_whole(whole) & are_whole(layer.args.offset)
            whole[layer.features] = layer.gate.is_whole(reduce_segments(np.logical_and, args, layer.ptr, empty=True))
        return whole

    def depending_on(self, entries: Bools) -> Bools:
        """Which features read one of those entries, however indirectly."""
        found = np.zeros(self.size, dtype=bool)
        found[: self.n] = entries
        for layer in self.layers:
            found[layer.features] = reduce_segments(np.logical_or, found[layer.args.matrix.indices], layer.reads)
        return found

    def made_by(self, *gates: Gate) -> Bools:
        """Which features come from one of those gates."""
        found = np.zeros(self.size, dtype=bool)
        for layer in self.layers:
            found[layer.features] = layer.gate in gates
        return found

    def reads_entries_only(self, layer: Layer) -> bool:
        return layer.last_read < self.n

    @cached_property
    def reach(self) -> Reach:
        reach = Reach(np.ones(self.size, dtype=np.int8), np.arange(self.size), np.arange(self.size))
        for layer in self.layers:
            found = self._direct_reach(layer) or self._inherited_reach(layer, reach)
            at = layer.features
            reach.count[at], reach.first[at], reach.last[at] = found.count, found.first, found.last
        return reach

    @cached_property
    def reach_counts(self) -> Ints:
        """`reach.count`, without the cost of the rest where each gate reads entries alone, or one feature."""
        count = np.ones(self.size, dtype=np.int8)
        for layer in self.layers:
            if self._reads_entries_in_order(layer):
                np.minimum(np.diff(layer.reads), MANY, out=count[layer.features], casting="unsafe")
            elif layer.args.matrix.nnz == layer.count and is_increasing(layer.reads):
                count[layer.features] = count[layer.args.matrix.indices]
            else:
                return self.reach.count
        return count

    def _direct_reach(self, layer: Layer) -> Reach | None:
        """A shortcut for gates that read entries alone, in increasing order."""
        if not self._reads_entries_in_order(layer):
            return None
        read, ptr = layer.args.matrix.indices, layer.reads
        return Reach(np.minimum(np.diff(ptr), MANY), read[ptr[:-1]], read[ptr[1:] - 1])

    def _reads_entries_in_order(self, layer: Layer) -> bool:
        read, ptr = layer.args.matrix.indices, layer.reads
        if not (self.reads_entries_only(layer) and is_increasing(ptr)):
            return False
        if len(layer.args) == layer.count:  # a single argument is sorted already
            return True
        rises = read[1:] > read[:-1]
        rises[ptr[1:-1] - 1] = True
        return bool(rises.all())

    def _inherited_reach(self, layer: Layer, known: Reach) -> Reach:
        read, ptr = layer.args.matrix.indices, layer.reads
        firsts, lasts = known.first[read], known.last[read]
        first = reduce_segments(np.minimum, firsts, ptr, empty=self.n)
        last = reduce_segments(np.maximum, lasts, ptr, empty=-1)
        lo, hi = np.repeat(first, np.diff(ptr)), np.repeat(last, np.diff(ptr))
        third = (known.count[read] == MANY) | ((lo < firsts) & (firsts < hi)) | ((lo < lasts) & (lasts < hi))
        count = np.where(reduce_segments(np.logical_or, third, ptr), MANY, np.sign(last - first) + 1)
        return Reach(count, first, last)

    def needed_by(self, features: Ints | slice, entries: bool = False) -> Bools:
        """What those features read, however indirectly; with `entries`, every entry too."""
        needed = np.zeros(self.size, dtype=bool)
        needed[: self.n], needed[features] = entries, True
        for layer in reversed(self.layers):
            wanted, read = needed[layer.features], layer.args.matrix.indices
            if wanted.any() and not (entries and self.reads_entries_only(layer)):
                needed[read if wanted.all() else read[np.repeat(wanted, np.diff(layer.reads))]] = True
        return needed

    def restricted(self, features: Ints, entries: Ints | None = None) -> tuple[Circuit, Ints]:
        """What those features need, on all entries or those given, and each feature's new number (-1 if dropped)."""
        needed = self.needed_by(features, entries=True)
        if entries is not None:
            needed[: self.n] = np.isin(np.arange(self.n), entries)
        return self.kept(needed)

    def kept(self, needed: Bools) -> tuple[Circuit, Ints]:
        """As `restricted`, for features that include all that they read."""
        n = int(np.count_nonzero(needed[: self.n]))
        if needed.all():
            return self, np.arange(self.size)
        kept = np.flatnonzero(needed)
        number = np.full(self.size, -1)
        number[kept] = np.arange(len(kept))
        layers = []
        for part, at in self.by_layer(kept):
            read = part.args.matrix.indices
            unchanged = n == self.n and self.reads_entries_only(part)
            args = part.args.renumbered(read if unchanged else number[read], len(kept))
            layers.append(Layer(part.gate, int(at[0]), args, part.ptr))
        return Circuit(n, layers), number

    def extended(self, gate: Gate, args: Rows, ptr: Ints) -> Circuit:
        """With one more layer on top."""
        size = self.size + len(ptr) - 1
        layers = [*self.layers, Layer(gate, self.size, args, ptr)]
        return Circuit(self.n, [replace(layer, args=layer.args.widened(size)) for layer in layers])

    def reflected(self, signs: Floats) -> Circuit:
        """The same gates as functions of `signs * entries`."""
        factors = np.concatenate([signs, np.ones(self.size - self.n)])
        return Circuit(self.n, [replace(layer, args=layer.args.with_columns_scaled(factors)) for layer in self.layers])

    def supports(self, rows: Sparse) -> Sparse:
        """Which entries each row depends on, as a matrix of ones with sorted indices."""
        rows = with_data(rows, np.ones(rows.nnz))
        if rows.nnz and rows.indices.max() >= self.n:
            lengths = np.concatenate(
                [np.ones(self.n, dtype=np.int64), *(np.diff(layer.reads) for layer in self.layers)]
            )
            read = np.concatenate([np.arange(self.n), *(layer.args.matrix.indices for layer in self.layers)])
            step = csr(np.ones(len(read)), read, pointers(lengths), self.size)
            while rows.nnz and rows.indices.max() >= self.n:
                rows = rows @ step
                rows.data[:] = 1.0
        support = csr(rows.data, rows.indices.copy(), rows.indptr.copy(), self.n)
        support.sum_duplicates()
        return with_data(support, np.ones(support.nnz))
