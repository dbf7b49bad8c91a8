"""Maxima of maxima, as a loop over `maximum` builds them, read as single maxima."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Maximum
from dsmodel.core.arrays import Floats, Ints, gather, owners, pointers, scale_rows

_MOST_GROWTH = 4  # over the circuit's cost: maxima that share their arguments can flatten into far more


def flattened(circuit: Circuit, layer: Layer) -> Layer:
    """With each argument that is a positive multiple of a maximum, plus a number, replaced by that one's arguments."""
    is_maximum = circuit.made_by(Maximum())
    args, owner = layer.args, owners(layer.ptr)
    done: list[tuple[Rows, Ints]] = []
    while sum(len(rows) for rows, _ in done) + len(args) <= _MOST_GROWTH * circuit.cost:
        matrix = args.matrix
        read, factor = (np.append(array, 0)[matrix.indptr[:-1]] for array in (matrix.indices, matrix.data))
        is_nested = (np.diff(matrix.indptr) == 1) & is_maximum[read] & (factor > 0)
        done.append((args.take(np.flatnonzero(~is_nested)), owner[~is_nested]))
        if not is_nested.any():
            rows, owner = Rows.stacked([rows for rows, _ in done]), np.concatenate([owner for _, owner in done])
            return replace(layer, args=rows.take(np.argsort(owner, kind="stable")), ptr=pointers(np.bincount(owner)))
        args, owner = _opened(circuit, read[is_nested], factor[is_nested], args.offset[is_nested], owner[is_nested])
    return layer


def _opened(circuit: Circuit, features: Ints, factor: Floats, offset: Floats, owner: Ints) -> tuple[Rows, Ints]:
    """The arguments of those maxima, scaled and shifted, and the owner of each."""
    parts, sources = [], []
    for index in np.unique(circuit.layer_of[features]):
        layer, at = circuit.layers[index], np.flatnonzero(circuit.layer_of[features] == index)
        rows, ptr = gather(layer.ptr, features[at] - layer.start)
        args, source = layer.args.take(rows), at[owners(ptr)]
        parts.append(Rows(scale_rows(args.matrix, factor[source]), args.offset * factor[source] + offset[source]))
        sources.append(source)
    return Rows.stacked(parts), owner[np.concatenate(sources)]
