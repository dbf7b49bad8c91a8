"""Checking the class that a user promises with `modularity=`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.analysis.groups import bits_of, examine
from dsmodel.analysis.rules import Rules
from dsmodel.analysis.witnesses import Counterexample, WitnessSearch
from dsmodel.canonical.weighted import Weighted
from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.naming import written_as
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression

_MOST_CHECKED_CALLS, _MOST_ENUMERATED_BITS, _SEARCH_BUDGET = 4, 12, 4e6  # a spot check, on every compile


def check_promises(lowered: Lowered, roots: Sequence[Expression]) -> None:
    circuit = lowered.circuit
    for layer in circuit.layers:
        if not layer.gate.promise:
            continue
        for feature in range(layer.start, layer.features.stop)[:_MOST_CHECKED_CALLS]:
            if circuit.reach.count[feature] < 2:
                continue
            found = _counterexample(Weighted(circuit, np.array([feature]), np.ones(1)), lowered.layout.entries)
            if found is not None:
                x, y = (np.array2string(point, threshold=60, separator=", ") for point in (found.x, found.y))
                raise ModelError(
                    f"{written_as(lowered, feature, roots)} was promised to be {layer.gate.promise}, but "
                    f"here is a counterexample: with x = {x} and y = {y}, f(min(x, y)) + f(max(x, y)) - f(x) "
                    f"- f(y) is {found.excess:.6g}. Correct modularity=, or leave it out"
                )


def _counterexample(term: Weighted, entries: Entries) -> Counterexample | None:
    """A mixed difference of a sign that the rules, trusting the promise, exclude."""
    rules, search = Rules(term, entries), WitnessSearch(term, entries)
    excluded = [sign for sign, flags in zip((1, -1), rules.signs) if not flags[0]]
    if excluded and bits_of(term.supports, entries)[0] <= _MOST_ENUMERATED_BITS:
        search.try_squares(examine(term, entries, symbolic=False).squares)
    suspects = dict.fromkeys(excluded, np.zeros(1, dtype=np.int64))
    search.search(excluded, rules.ranges.slopes(rules.terms.features), suspects, _SEARCH_BUDGET)
    return next((search.found[sign] for sign in excluded if sign in search.found), None)
