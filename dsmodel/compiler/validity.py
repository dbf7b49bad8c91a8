"""Checking that a model has a value everywhere, and that users' promises hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.compiler.definedness import check_defined
from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.naming import written_as
from dsmodel.core.arrays import Ints
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.functions import EXP
from dsmodel.language.expression import Expression
from dsmodel.terms.circuit import Circuit
from dsmodel.terms.gates import Apply, Oracle
from dsmodel.terms.groups import bits_of, examine
from dsmodel.terms.ranges import Ranges
from dsmodel.terms.rules import Rules
from dsmodel.terms.weighted import Weighted
from dsmodel.terms.witnesses import WitnessSearch

_MOST_OVERFLOW_SUSPECTS, _MOST_CHECKED_CALLS, _PROMISE_BUDGET = 4, 4, 4e6


def check_model(lowered: Lowered, roots: Sequence[Expression]) -> None:
    for layer in lowered.circuit.layers:
        if not (np.isfinite(layer.args.matrix.data.sum()) and np.isfinite(layer.args.offset).all()):
            raise ModelError(f"{written_as(lowered, layer.start, roots)} overflows float64: rescale the data")
    check_defined(lowered, roots)
    _check_forbidding_tables(lowered, roots)
    _check_promises(lowered, roots)


def check_bounded_below(lowered: Lowered, total: Weighted, roots: Sequence[Expression]) -> None:
    """An overflow counts as a forbidden point, which is right only if it would make the objective huge."""
    circuit, entries = total.circuit, lowered.layout.entries
    if not any(layer.gate == Apply(EXP) for layer in circuit.layers):
        return
    own = total.alone
    ranges = Ranges(own.circuit, entries)
    falling = np.isneginf(ranges.values[own.features].scaled(own.weights).lo) & ~own.circuit.is_table(
        own.features
    )
    for term in np.flatnonzero(falling)[:_MOST_OVERFLOW_SUSPECTS]:
        slopes = ranges.slopes(own.features[[term]])
        rises = np.zeros(entries.n, dtype=bool)
        rises[slopes.entry] = slopes.span.hi >= -slopes.span.lo
        corners = np.where(np.stack([rises, ~rises], axis=1), entries.hi[:, None], entries.lo[:, None])
        if np.isneginf(own.weights[term] * own.circuit.evaluate(corners)[own.features[term]]).any():
            raise ModelError(
                f"{written_as(lowered, total.features[term], roots)} overflows float64 on part of the "
                "domain: rescale the data, or narrow the domain"
            )


def forbidding_gates(circuit: Circuit, entries: Entries) -> Ints:
    """The table gates that can read an infinite cell."""
    if not circuit.forbids:
        return np.zeros(0, dtype=np.int64)
    tables = np.flatnonzero(circuit.is_table(np.arange(circuit.size)))
    own, number = circuit.restricted(tables)
    return tables[np.isinf(Ranges(own, entries).values.hi[number[tables]])]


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


def _check_promises(lowered: Lowered, roots: Sequence[Expression]) -> None:
    """Look for a counterexample to each `modularity=`, wherever the promise carries over to the entries."""
    circuit, layout = lowered.circuit, lowered.layout
    for layer in circuit.layers:
        if not (isinstance(layer.gate, Oracle) and layer.gate.promise):
            continue
        for feature in range(layer.start, min(layer.features.stop, layer.start + _MOST_CHECKED_CALLS)):
            if circuit.reach.count[feature] < 2:
                continue
            term = Weighted(circuit, np.array([feature]), np.ones(1))
            rules = Rules(term, layout.entries)
            excluded = [sign for sign, flags in zip((1, -1), rules.signs) if not flags[0]]
            search = WitnessSearch(term, layout.entries)
            if excluded and bits_of(term.supports, layout.entries)[0] <= 12:
                search.try_squares(examine(term, layout.entries, symbolic=False).squares)
            slopes = rules.ranges.slopes(rules.terms.features)
            search.search(
                excluded, slopes, dict.fromkeys(excluded, np.zeros(1, dtype=np.int64)), _PROMISE_BUDGET
            )
            for sign in set(excluded) & set(search.found):
                found = search.found[sign]
                x, y = (np.array2string(point, threshold=60, separator=", ") for point in (found.x, found.y))
                raise ModelError(
                    f"{written_as(lowered, feature, roots)} was promised to be {layer.gate.promise}, but "
                    f"here is a counterexample: with x = {x} and y = {y}, f(min(x, y)) + f(max(x, y)) - f(x) "
                    f"- f(y) is {found.excess:.6g}. Correct modularity=, or leave it out"
                )
