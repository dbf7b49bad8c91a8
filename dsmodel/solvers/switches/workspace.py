"""What all the fits of one model share: its rows by column, and the typical sizes that set every tolerance."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Ints, Matrix, owners, reduce_segments
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.bounds.losses.conditioning import MOST_INVERTED
from dsmodel.solvers.bounds.losses.loss import Multipliers, Plane
from dsmodel.solvers.switches.model import Curve, SwitchModel

NO_KINKS = Multipliers(np.zeros(0), np.zeros(0))
_LARGEST, _COLLINEAR = 64, 1e-8  # a group that is whitened, and the ridge that lets it have dependent columns
_PASSES = 3  # that carry sizes from rows to columns and back: the model's own columns nest about this deep


def curvatures(curve: Curve, plane: Plane) -> Floats:
    """About the diagonal of the Hessian, without a pass over the data."""
    loss, diagonal = curve.loss, 2 * curve.square
    for lengths, rows in zip(loss.lengths[:-1], loss.rows):
        diagonal[: curve.width] += lengths**2 * plane.curves[rows].mean()
    if loss.matrix is not None:
        diagonal[: curve.width] += loss.matrix.diagonal()
    return diagonal


class Workspace:
    """The rows are the model's limits, then the `links` that hold a column between its ranges as its flag moves."""

    def __init__(self, model: SwitchModel, spend: Spend) -> None:
        self.model, self.spend, limits = model, spend, model.limits
        links, offset, self.link_switch = self._links()
        self.height, none = len(limits.offset), np.zeros(len(offset))
        self.offset, self.least = np.append(limits.offset, offset), np.append(limits.least, none)
        self.most, self.is_real = np.append(limits.most, none + np.inf), np.append(~limits.discrete, none > 0)
        # A curved row has a place for every column, since its tangent moves.
        places = np.repeat(model.curved, model.width), np.tile(np.arange(model.width), len(model.curved))
        parts = [sp.coo_array(part) for part in (limits.plain, 1j * limits.kinked, links)]
        row = np.concatenate([parts[0].row, parts[1].row, self.height + parts[2].row, places[0]])
        column = np.concatenate([*(part.col for part in parts), places[1]])
        data = np.concatenate([*(part.data for part in parts), np.zeros(len(places[0]))])
        joint = sp.csc_array((data, (row, column)), (len(self.offset), model.width))
        self.ptr, self.row = joint.indptr.astype(np.int64), joint.indices.astype(np.int64)
        self.data = np.stack([joint.data.real, joint.data.imag])
        on, off = model.ranges
        self.rest = np.clip(0.0, np.minimum(on.lo, off.lo), np.maximum(on.hi, off.hi))
        self._measure()

    def _links(self) -> tuple[sp.csr_array, Floats, Ints]:
        model, (on, off) = self.model, self.model.ranges
        owned = np.flatnonzero((model.owner >= 0) & ~model.is_flag & (on.lo <= on.hi) & (off.lo <= off.hi))
        column, sign = np.tile(owned, 2), np.repeat([1.0, -1.0], len(owned))
        at_off, at_on = np.append(off.hi[owned], off.lo[owned]), np.append(on.hi[owned], on.lo[owned])
        kept = np.isfinite(at_on + at_off) & (at_on != at_off)
        column, sign, at_off, at_on = column[kept], sign[kept], at_off[kept], at_on[kept]
        row, switch = np.arange(len(column)), model.owner[column]
        places = np.tile(row, 2), np.append(column, model.flags[switch])
        matrix = sp.csr_array((np.append(sign, sign * (at_off - at_on)), places), (len(row), model.width))
        return matrix, -sign * at_off, switch

    def plane(self, curve: Curve, y: Floats) -> Plane:
        used = np.flatnonzero(y[: curve.width])
        return curve.loss.plane(used, curve.loss.columns[used], y[used], NO_KINKS)

    def gradient(self, curve: Curve, y: Floats, plane: Plane) -> Floats:
        loss, used, gradient = curve.loss, np.flatnonzero(y[: curve.width]), 2 * curve.square * y
        self.spend(20_000 + loss.columns.size * (3.0 if sp.issparse(loss.columns) else 0.6))
        gradient[: curve.width] += loss.gradient(np.arange(curve.width), loss.columns, used, y[used], plane)
        return gradient

    def hessian(self, curve: Curve, read: Ints, plane: Plane, block: Matrix | None = None) -> Floats:
        """Of the loss alone, on those of its columns. `block` has their data."""
        loss = curve.loss
        if loss.is_quadratic and curve.width <= MOST_INVERTED:
            return loss.steady_hessian[read][:, read]
        block = loss.columns[read] if block is None else block
        self.spend(block.size * (2 + len(read) / 30))
        return loss.hessian(read, block, plane.curves)

    def _measure(self) -> None:
        """`lengths` of the columns, `sizes` of the rows, and the `scale` of the objective."""
        model, (on, off) = self.model, self.model.ranges
        planes = [self.plane(curve, self.rest) for curve in model.curves]
        self.resting_value = model.constant + planes[0].value  # about, with every column as near to 0 as it can be
        bends = [curvatures(curve, plane) for curve, plane in zip(model.curves, planes)]
        levels = np.abs([plane.value for plane in planes]) + np.abs(np.append(0.0, self.offset[model.curved]))
        known = [np.maximum(on.hi, off.hi) - np.minimum(on.lo, off.lo)]
        known += [np.sqrt(2 * level / bend) for level, bend in zip(levels, bends)]
        known.append(np.where(levels[0] > 0, np.inf, np.abs(model.linear) / bends[0]))
        weights = np.abs(self.data).sum(axis=0) * self.is_real[self.row]
        lengths = np.min([np.where(each > 0, each, np.inf) for each in known], axis=0)
        sizes, column = np.abs(self.offset), owners(self.ptr)
        for turn in range(_PASSES):
            used = weights * (sizes[self.row] > 0)
            implied = np.bincount(column, sizes[self.row] * (used > 0), model.width) / np.bincount(
                column, used, model.width
            )
            lengths = np.where((implied > 0) & (np.isinf(lengths) | (turn == 0)), np.fmin(lengths, implied), lengths)
            if turn == _PASSES - 1:
                lengths[np.isinf(lengths)] = np.median(lengths[lengths < np.inf]) if lengths.min() < np.inf else 1.0
            lengths[model.flags] = 1.0
            parts = np.abs(self.data).sum(axis=0) * np.where(lengths < np.inf, lengths, 0.0)[column]
            mean = np.bincount(self.row, parts, len(sizes)) / np.maximum(
                np.bincount(self.row, parts > 0, len(sizes)), 1
            )
            sizes = np.maximum(np.abs(self.offset), mean)
        self.lengths, self.sizes = lengths, np.where(sizes > 0, sizes, 1.0)
        soft = reduce_segments(np.add, weights * np.where(self.most < np.inf, self.most, 0.0)[self.row], self.ptr)
        swings = lengths * (np.abs(model.linear) + model.absolute + soft + bends[0] * lengths / 2)
        real, flags = swings[~model.is_flag & (swings > 0)], swings[model.flags]
        self.scale = (
            max(float(np.median(real)) if len(real) else 0.0, float(flags.mean()) if len(flags) else 0.0) or 1.0
        )

    @cached_property
    def group_whiteners(self) -> list[tuple[Ints, Ints, Floats]]:
        """For each size of group: the switches, their columns, and what makes each one's data orthonormal.

        Empty unless the data are dense and some group has several columns.
        """
        model, curve = self.model, self.model.curves[0]
        owned = np.flatnonzero(model.is_pinned[: curve.width])
        owned, sizes = owned[np.argsort(model.owner[owned], kind="stable")], np.bincount(model.owner[owned])
        if sp.issparse(curve.loss.columns) or curve.loss.matrix is not None or not 1 < sizes.max(initial=0) <= _LARGEST:
            return []
        found, starts = [], np.cumsum(sizes) - sizes
        for size in np.unique(sizes[sizes > 0]):
            switches = np.flatnonzero(sizes == size)
            columns = owned[starts[switches, None] + np.arange(size)]
            data = curve.loss.columns[columns]
            self.spend(data.size * (1 + size / 4))
            gram = data @ data.transpose(0, 2, 1)
            unit = np.where((diagonal := np.diagonal(gram, 0, 1, 2)) > 0, diagonal, np.inf) ** -0.5
            lower = np.linalg.cholesky(gram * unit[:, :, None] * unit[:, None] + _COLLINEAR * np.eye(size))
            found.append((switches, columns, np.linalg.inv(lower) * unit[:, None]))
        return found

    @cached_property
    def always_free(self) -> Bools:
        """The columns that can move while their switch, if any, is off."""
        bounds = self.model.bounds(np.zeros(self.model.count, dtype=bool))
        return bounds.lo < bounds.hi
