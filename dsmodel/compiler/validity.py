"""Checking that a model has a meaningful value at every point of its domain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.weighted import Weighted
from dsmodel.compiler.definedness import check_defined
from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.naming import written_as
from dsmodel.compiler.promises import check_promises
from dsmodel.core.arrays import Ints
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.functions import EXP
from dsmodel.language.expression import Expression

_MOST_OVERFLOW_SUSPECTS = 4  # each takes an evaluation of the whole circuit


def check_model(lowered: Lowered, roots: Sequence[Expression]) -> None:
    for layer in lowered.circuit.layers:
        if not (np.isfinite(layer.args.matrix.data.sum()) and np.isfinite(layer.args.offset).all()):
            raise ModelError(f"{written_as(lowered, layer.start, roots)} overflows float64: rescale the data")
    check_defined(lowered, roots)
    _check_forbidding_tables(lowered, roots)
    check_promises(lowered, roots)


def check_bounded_below(lowered: Lowered, total: Weighted, roots: Sequence[Expression]) -> None:
    """An overflow counts as a forbidden point, which is right only if it would make the objective huge."""
    circuit, entries = total.circuit, lowered.layout.entries
    if not any(layer.gate == Apply(EXP) for layer in circuit.layers):
        return
    pruned = total.pruned
    ranges = Ranges(pruned.circuit, entries)
    falling = np.isneginf(ranges.values[pruned.features].scaled(pruned.weights).lo) & ~pruned.circuit.is_table(
        pruned.features
    )
    if entries.unbounded.any():  # such a term may truly fall without end, which is for the search to say
        falling &= total.supports @ (1.0 * entries.unbounded) == 0
    for term in np.flatnonzero(falling)[:_MOST_OVERFLOW_SUSPECTS]:
        slopes = ranges.slopes(pruned.features[[term]])
        rises = np.zeros(entries.n, dtype=bool)
        rises[slopes.entry] = slopes.span.hi >= -slopes.span.lo
        corners = np.where(np.stack([rises, ~rises], axis=1), entries.window.hi[:, None], entries.window.lo[:, None])
        if np.isneginf(pruned.weights[term] * pruned.circuit.evaluate(corners)[pruned.features[term]]).any():
            raise ModelError(
                f"{written_as(lowered, total.features[term], roots)} overflows float64 on part of the "
                "domain: rescale the data, or narrow the domain"
            )


def forbidding_gates(circuit: Circuit, entries: Entries) -> Ints:
    """The table gates that can read an infinite cell."""
    if not circuit.forbids:
        return np.zeros(0, dtype=np.int64)
    tables = np.flatnonzero(circuit.is_table(np.arange(circuit.size)))
    needed, number = circuit.restricted(tables)
    return tables[np.isinf(Ranges(needed, entries).values.hi[number[tables]])]


def _check_forbidding_tables(lowered: Lowered, roots: Sequence[Expression]) -> None:
    circuit = lowered.circuit
    if not circuit.forbids or len(circuit.layers) == 1:
        return
    read = np.concatenate([layer.args.matrix.indices for layer in circuit.layers])
    nested = np.intersect1d(forbidding_gates(circuit, lowered.layout.entries), read)
    if len(nested):
        raise ModelError(
            f"{written_as(lowered, nested[0], roots)} holds +inf, so it can only be scaled and added, not "
            "passed to another atom: put the forbidden cells in a table of their own, of 0 and inf, and add "
            "that"
        )
