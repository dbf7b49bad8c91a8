"""Affine rows, budgets and boxes in terms of the threshold nodes.

A *literal* is `2 * node + 1` for a node being on, and `2 * node` for its being off.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import Budgets
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, csr, reduce_segments
from dsmodel.lattice.nodes import Nodes
from dsmodel.solvers.bounds.box import Box


def literals_of(matrix: Sparse) -> Ints:
    """For each coefficient, the literal with which its row rises."""
    return (2 * matrix.indices + (matrix.data > 0)).astype(np.int32, copy=False)


def by_literal(on: Floats, off: Floats) -> Floats:
    return np.stack([off, on], axis=1).ravel()


def rounded(point: Floats) -> Bools:
    """As many nodes as a fractional point holds, which keeps a count."""
    chosen = np.zeros(len(point), dtype=bool)
    chosen[np.argsort(-point, kind="stable")[: round(float(np.nansum(point)))]] = True
    return chosen


def arguments_on(nodes: Nodes, circuit: Circuit, layer: Layer) -> Rows:
    """Arguments that add up functions of single entries, as affine functions of the nodes."""
    grid, matrix = nodes.grid, layer.args.matrix
    if not (circuit.reads_entries_only(layer) and (grid.sizes == 2).all()):
        return nodes.affine(circuit, layer.args)
    if not grid.lo.any() and (grid.hi == 1).all():
        return layer.args.widened(grid.n)
    rises = csr(matrix.data * nodes.step[matrix.indices], matrix.indices, matrix.indptr, grid.n)
    return Rows(rises, layer.args.widened(grid.n).at(grid.lo))


class Corners(NamedTuple):
    """The nodes of a box's lowest and highest points, as 0 and 1."""

    least: Floats
    most: Floats

    @staticmethod
    def of(box: Box, nodes: Nodes) -> Corners:
        values = nodes.grid.values[nodes.slot]
        return Corners(1.0 * (values <= box.lo[nodes.entry]), 1.0 * (values <= box.hi[nodes.entry]))

    @property
    def free(self) -> Bools:
        return self.least < self.most


class Limits(NamedTuple):
    """At a feasible point `usage @ nodes` is at most `most`, and at least `least`, which may be -inf."""

    usage: Sparse
    least: Floats
    most: Floats

    @staticmethod
    def of(budgets: Budgets, nodes: Nodes) -> Limits:
        by_slot = budgets.usage
        usage = sp.csr_array(by_slot[:, nodes.slot] - by_slot[:, nodes.slot - 1])
        usage.eliminate_zeros()
        limit, slack = budgets.limit - by_slot[:, nodes.grid.ptr[:-1]].sum(axis=1), 2 * budgets.slack
        kept = np.flatnonzero(np.isfinite(limit + slack + abs(usage).sum(axis=1)) & (np.diff(usage.indptr) > 0))
        return Limits(usage[kept], np.where(budgets.equal, limit - slack, -np.inf)[kept], (limit + slack)[kept])

    @property
    def largest(self) -> Floats:
        """Each row's largest coefficient."""
        return reduce_segments(np.maximum, np.abs(self.usage.data), self.usage.indptr)
