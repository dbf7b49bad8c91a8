"""Real entries that are read through conditions alone, and so are as good as finite."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.unary import kinks
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.entries import LISTED, Entries
from dsmodel.core.grid import Grid
from dsmodel.core.span import Span

_MOST_KINKS = 8  # on one entry
_INSIDE = 1e-11  # of a kink's size: nearer to it than this, an entry is at it up to round-off


def as_steps(terms: Weighted, entries: Entries) -> Entries | None:
    """With a value at each kink and one between, for the real entries whose features are constant in between."""
    circuit, grid = terms.pruned.circuit, entries.grid
    is_joint, is_read = circuit.reach.count >= 2, np.zeros(circuit.size, dtype=bool)
    for layer, _ in circuit.by_layer(np.flatnonzero(is_joint)):
        is_read[layer.args.matrix.indices] = True
    is_step = entries.connected & ~entries.unbounded & ~is_read[: entries.n]
    features = np.flatnonzero(is_read & (circuit.reach.count == 1) & np.append(is_step, False)[circuit.reach.first])
    if not len(features) or entries.gaps is not None:
        return None
    part, number = circuit.restricted(features)
    found, lo, hi = kinks(part), entries.window.lo[:, None], entries.window.hi[:, None]
    if found.shape[1] > _MOST_KINKS:
        return None
    edges = np.sort(np.hstack([lo, np.clip(np.where(np.isnan(found), hi, found), lo, hi), hi]), axis=1)
    for start, end in zip(edges.T[:-1], edges.T[1:]):
        half = (end - start) / 2
        first, last = (
            np.minimum(_INSIDE * np.maximum(np.abs(edge), np.minimum(half, 1)), half) for edge in (start, end)
        )
        values = part.enclose(Span(start + first, end - last))[number[features]]
        varies = (values.lo != values.hi) & (start < end)[circuit.reach.first[features]]
        is_step[circuit.reach.first[features[varies]]] = False
    if not is_step.any():
        return None
    steps, kept = (
        np.hstack([edges, edges[:, :-1] / 2 + edges[:, 1:] / 2]),
        grid.padded(np.arange(entries.n), grid.width),
    )
    rows = np.hstack([np.where(is_step[:, None], steps, np.nan), np.where(is_step[:, None], np.nan, kept)])
    return replace(
        entries, grid=Grid.of_rows(rows), kind=np.where(is_step, LISTED, entries.kind).astype(entries.kind.dtype)
    )
