"""Terms in which a client pays for the cheapest of its open sites: facility location, and coverage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.core.arrays import Bools, Floats, Ints, owners, pointers, reduce_segments, segment_cumsum
from dsmodel.lattice.cuts.binary import BinaryForm
from dsmodel.lattice.nodes import Nodes
from dsmodel.solvers.bounds.splits.ridges import Ridges
from dsmodel.solvers.bounds.splits.thresholds import literals_of


class Clients(NamedTuple):
    """The terms add up to `constant + linear @ nodes` and what each client pays, which is at most its `ceiling`.

    For any price up to that, a client pays at least the price less `rate * max(price - cost, 0)` for each true
    literal. Either a client's rates are all 1, or its costs are all 0.
    """

    constant: float
    linear: Floats
    ceiling: Floats
    ptr: Ints
    literal: Ints
    cost: Floats
    rate: Floats

    @staticmethod
    def of_maxima(weight: Floats, args: Rows, ptr: Ints) -> Clients:
        """From maxima of negative weight, each of whose arguments only rises or only falls with one entry."""
        matrix, indptr, floors = args.matrix, args.matrix.indptr, args.offset
        item_ptr, rises, is_short = indptr[ptr].astype(np.int64), matrix.data, np.diff(indptr).max() <= 1
        heights = rises if is_short else segment_cumsum(rises, indptr)
        if rises.min(initial=0) < 0:
            heights, floors = heights - np.minimum(rises, 0.0), floors + np.minimum(matrix.sum(axis=1), 0.0)
        if args.offset.any():
            heights = heights + np.repeat(args.offset, np.diff(indptr))
        floor, counts = reduce_segments(np.maximum, floors, ptr), np.diff(item_ptr)
        top = np.maximum(reduce_segments(np.maximum, heights, item_ptr, -np.inf), floor)
        cost = np.repeat(top, counts)
        cost -= heights
        cost *= np.repeat(-weight, counts)
        items = item_ptr, literals_of(matrix), cost, np.ones(len(cost))
        return Clients(float(weight @ top), np.zeros(matrix.shape[1]), weight * (floor - top), *items)

    @staticmethod
    def of_hinges(ridges: Ridges, n_nodes: int) -> Clients:
        """From hinges of positive weight: each is a demand that literals meet, on whichever side it is smaller."""
        row, weight, low, high = owners(ridges.ptr), ridges.weight, ridges.low, ridges.high
        rising = -low < high  # pos(t) = t + pos(-t)
        demand = np.maximum(np.minimum(-low, high), 0.0)
        slopes, is_on = (weight * rising)[row] * ridges.size, ridges.literal & 1
        linear = np.bincount(ridges.literal >> 1, slopes * (2 * is_on - 1), n_nodes)
        constant = float((weight * rising) @ low + slopes @ (1 - is_on))
        rate = ridges.size / np.maximum(demand[row], ridges.size)
        items = ridges.ptr, ridges.literal ^ ~rising[row], np.zeros(len(rate)), np.nan_to_num(rate)
        return Clients(constant, linear, weight * demand, *items)

    @staticmethod
    def of_form(form: BinaryForm) -> Clients:
        """A product of positive weight is paid unless a node is off, and -a b = a (1 - b) - a."""
        count, attracts = len(form.weight), form.weight < 0
        linear = form.linear + np.bincount(form.a, form.weight * attracts, len(form.linear))
        literal = np.stack([2 * form.a, 2 * form.b + attracts], axis=1).ravel()
        items = 2 * np.arange(count + 1), literal, np.zeros(2 * count), np.ones(2 * count)
        return Clients(0.0, linear, np.abs(form.weight), *items)

    @staticmethod
    def joined(parts: list[Clients]) -> Clients:
        constant, linear = sum(part.constant for part in parts), sum(part.linear for part in parts)
        parts = [part for part in parts if len(part.ceiling)] or parts
        ptr = pointers(np.concatenate([np.diff(part.ptr) for part in parts]))
        ceiling, literal, cost, rate = (
            np.concatenate([getattr(part, name) for part in parts]) if parts[1:] else getattr(parts[0], name)
            for name in ("ceiling", "literal", "cost", "rate")
        )
        return Clients(constant, np.asarray(linear), ceiling, ptr, literal.astype(np.int32, copy=False), cost, rate)


def follow_one_entry(args: Rows, ptr: Ints, nodes: Nodes) -> Bools:
    """For each gate, whether each of its arguments only rises or only falls, with one entry."""
    matrix, indptr = args.matrix, args.matrix.indptr
    if np.diff(indptr).max() <= 1:
        return np.ones(len(ptr) - 1, dtype=bool)
    kinds = 2 * nodes.entry[matrix.indices] + (matrix.data > 0)
    return reduce_segments(np.logical_and, kinds == kinds[indptr[owners(indptr)]], indptr[ptr], True)
