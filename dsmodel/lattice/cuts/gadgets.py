"""Terms on many entries that are cuts too, given helper nodes: maxima, and concave hinges of a sum."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.gates import Apply, Gate, Maximum
from dsmodel.core.arrays import Bools, Floats, Ints, owners, reduce_segments, segment_cumsum
from dsmodel.core.functions import ABS, POS
from dsmodel.lattice.cuts.binary import BinaryForm, joined
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.nodes import Nodes, separable


def may_be_cut(function: LatticeFunction) -> bool:
    """Whether each term beyond the pairwise part has the gate and the sign of a gadget."""
    higher = function.higher
    for layer, at in higher.circuit.by_layer(higher.features):
        signed = layer.gate in _GADGETS and (_GADGETS[layer.gate][0] * higher.weights[at] > 0).all()
        if not (signed and separable(higher.circuit, layer.args).all()):
            return False
    return True


def cut_form(function: LatticeFunction) -> BinaryForm | None:
    """A form without positive weights whose minimum over its last nodes is the function, if one is known."""
    if function.pairwise.repels or not may_be_cut(function):
        return None
    higher, nodes = function.higher, function.nodes
    form: BinaryForm | None = BinaryForm.of(function.pairwise, nodes)
    for layer, at in higher.circuit.by_layer(higher.features):
        if form is not None:
            _, add = _GADGETS[layer.gate]
            form = add(form, nodes.affine(higher.circuit, layer.args), layer.ptr, higher.weights[at], nodes)
    return form


def _falling(args: Rows, ptr: Ints) -> Bools | None:
    """Which groups of rows fall with the nodes; None if one both rises and falls."""
    rises, falls = (reduce_segments(np.logical_or, s * args.matrix.data > 0, args.matrix.indptr[ptr]) for s in (1, -1))
    return None if (rises & falls).any() else falls


def _with_hinges(
    absolute: bool, form: BinaryForm, args: Rows, ptr: Ints, weights: Floats, nodes: Nodes
) -> BinaryForm | None:
    """For w < 0 and a rising sum t, w * pos(t) is the least of w * y * t over a binary y."""
    falls = _falling(args, ptr)
    if falls is None:
        return None
    matrix, row, signs = args.matrix, owners(args.matrix.indptr), 1.0 - 2 * falls
    # pos(t) = t + pos(-t), and abs(t) = 2 pos(t) - t.
    slope, hinge = (-signs * weights, 2 * weights) if absolute else (falls * weights, weights)
    linear = np.concatenate([form.linear, hinge * signs * args.offset])
    linear[: matrix.shape[1]] += slope @ matrix
    products = (len(form.linear) + row, matrix.indices, (hinge * signs)[row] * matrix.data)
    return BinaryForm(linear, *joined([(form.a, form.b, form.weight), products]), form.above, form.below)


def _with_maxima(form: BinaryForm, args: Rows, ptr: Ints, weights: Floats, nodes: Nodes) -> BinaryForm | None:
    """A ladder of helpers for each maximum: a rung is on if any argument reaches its height."""
    matrix, falls = args.matrix, _falling(args, ptr)
    row, node = owners(matrix.indptr), matrix.indices
    if falls is None or (nodes.entry[node] != nodes.entry[node[matrix.indptr[row]]]).any():
        return None
    gate = owners(ptr)[row]
    after = args.offset[row] + segment_cumsum(matrix.data, matrix.indptr)
    height = np.where(falls[gate], after - matrix.data, after)
    floor = reduce_segments(np.maximum, args.offset + np.bincount(row, np.minimum(matrix.data, 0), len(args)), ptr)
    rungs = np.flatnonzero(height > floor[gate])
    rungs = rungs[np.lexsort((height[rungs], gate[rungs]))]
    gate, node, height = gate[rungs], node[rungs], height[rungs]
    stacked = np.diff(gate, prepend=-1) == 0
    costs = weights[gate] * (height - np.where(stacked, np.roll(height, 1), floor[gate]))
    helper = len(form.linear) + np.arange(len(rungs))
    above, below = np.concatenate([node, helper[stacked]]), np.concatenate([helper, helper[stacked] - 1])
    # For a falling maximum, a helper stands for the rung being off.
    flip = np.concatenate([falls[gate], falls[gate][stacked]])
    return BinaryForm(
        np.concatenate([form.linear, np.where(falls[gate], -costs, costs)]),
        form.a,
        form.b,
        form.weight,
        np.concatenate([form.above, np.where(flip, below, above)]),
        np.concatenate([form.below, np.where(flip, above, below)]),
    )


# For each gate that is a cut: the sign that its weight needs, and what adds it to a form.
_GADGETS: dict[Gate, tuple[int, Callable[..., BinaryForm | None]]] = {
    Apply(POS): (-1, partial(_with_hinges, False)),
    Apply(ABS): (-1, partial(_with_hinges, True)),
    Maximum(): (1, _with_maxima),
}
