"""Checking that a model is defined on all of its domain, and that users' promises hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.naming import written_as
from dsmodel.core.arrays import Bools, Floats, Ints, owners
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.span import Span
from dsmodel.language.expression import Expression
from dsmodel.terms.circuit import EPS, Circuit, Layer, Rows
from dsmodel.terms.gates import Apply, LogDet, Oracle, Table
from dsmodel.terms.groups import MOST_BITS, bits_of, examine
from dsmodel.terms.isolation import tabulate
from dsmodel.terms.ranges import Analysed, Ranges
from dsmodel.terms.rules import Rules
from dsmodel.terms.weighted import Weighted
from dsmodel.terms.witnesses import WitnessSearch

_MOST_ENUMERATED_ROWS, _SAMPLING_BUDGET, _PROMISE_BUDGET = 64, 4e6, 4e6


def check_model(lowered: Lowered, roots: Sequence[Expression]) -> None:
    for layer in lowered.circuit.layers:
        if not (np.isfinite(layer.args.matrix.data.sum()) and np.isfinite(layer.args.offset).all()):
            raise ModelError(f"{written_as(lowered, layer.start, roots)} overflows float64: rescale the data")
    _check_defined(lowered, roots)
    _check_forbidding_tables(lowered, roots)
    _check_promises(lowered, roots)


def _limits(layer: Layer) -> tuple[float, float] | None:
    """The least argument and the pole of a gate that is not defined everywhere."""
    gate = layer.gate
    if isinstance(gate, Apply) and gate.function.is_partial(gate.parameter):
        return gate.function.floor(gate.parameter), gate.function.pole(gate.parameter)
    return (0.0, np.nan) if isinstance(gate, LogDet) else None


def _check_defined(lowered: Lowered, roots: Sequence[Expression]) -> None:
    """Raise if an argument is shown to leave its function's domain. What is not shown is caught when it is met."""
    partial = [layer for layer in lowered.circuit.layers if _limits(layer)]
    if not partial:
        return
    circuit, number = lowered.circuit.restricted(
        np.concatenate([layer.args.matrix.indices for layer in partial])
    )
    ranges = Ranges(circuit, lowered.layout.entries)
    for layer in partial:
        floor, pole = _limits(layer) or (0.0, 0.0)
        rows = layer.args.renumbered(number[layer.args.matrix.indices], circuit.size)
        args = ranges.rows(rows)
        slack = np.nan_to_num(4 * EPS * rows.magnitude(ranges.values.size), posinf=0.0)
        lo, hi = args.values.lo, args.values.hi
        suspect = (lo < floor - slack) | ((lo - slack <= pole) & (pole <= hi + slack))
        proved = args.attained & (
            (lo < floor - slack) | (np.abs(lo - pole) <= slack) | (np.abs(hi - pole) <= slack)
        )
        if proved.any():
            found: tuple[int, Span] | None = (int(np.argmax(proved)), args.values[np.argmax(proved)])
        else:
            found = _find_undefined(circuit, rows, args, np.flatnonzero(suspect), ranges.entries, floor, pole)
        if found is not None:
            row, span = found
            node = written_as(lowered, layer.start + int(owners(layer.ptr)[row]), roots)
            needs = f"!= {pole:g}" if floor == -np.inf else f"{'>' if floor == pole else '>='} {floor:g}"
            raise ModelError(
                f"{node} is undefined on part of the domain: its {'denominator' if floor == -np.inf else 'argument'} "
                f"must be {needs}, but takes values from {span.lo:.6g} to {span.hi:.6g}. Narrow the variables' "
                "domains, or shift it, as in log(1 + x); a constraint does not narrow a domain"
            )


def _find_undefined(
    circuit: Circuit, rows: Rows, args: Analysed, suspects: Ints, entries: Entries, floor: float, pole: float
) -> tuple[int, Span] | None:
    if not len(suspects):
        return None
    rows = rows.take(suspects)
    supports = circuit.supports(rows.matrix)

    def undefined(values: Floats, noise: Floats) -> Bools:
        return ((values < floor - 4 * noise) | (np.abs(values - pole) <= 4 * noise)).any(axis=-1)

    features = circuit.evaluate(_samples(circuit, args, suspects, entries))
    values = rows.at(features)
    bad = undefined(values, np.nan_to_num(EPS * rows.magnitude(features), posinf=0.0))
    # On intervals alone, an argument without jumps that is on both sides of the pole passes through it.
    jumps = any(
        not isinstance(layer.gate, Apply) or layer.gate.function.at_zero == "jump"
        for layer in circuit.layers
        if isinstance(layer.gate, Apply | Oracle)
    )
    connected = (supports @ ~entries.continuous == 0) & (not jumps)
    bad |= connected & (values < pole).any(axis=1) & (values > pole).any(axis=1)
    if bad.any():
        return int(suspects[np.argmax(bad)]), Span.around(list(values[np.argmax(bad)]))
    small = np.flatnonzero((bits_of(supports, entries) <= MOST_BITS) & (np.diff(supports.indptr) > 1))
    for row in small[:_MOST_ENUMERATED_ROWS]:
        table, noise = tabulate(circuit, rows.matrix[[row]], supports[[row]].indices[None, :], entries.grid)
        table = table.ravel() + rows.offset[row]
        if undefined(table, noise.ravel() + EPS * abs(rows.offset[row])):
            return int(suspects[row]), Span(table.min(), table.max())
    return None


def _samples(circuit: Circuit, args: Analysed, suspects: Ints, entries: Entries) -> Floats:
    """Each level of all entries at once, zeros, the suspects' least and greatest corners, and random points."""
    every, random = np.arange(entries.n)[:, None], np.random.default_rng(0)
    count = int(np.clip(_SAMPLING_BUDGET / circuit.cost, 4, 4096))
    sweep = max(entries.grid.width, 2 if entries.listed.all() else 65)
    lo, hi, zero = entries.lo[:, None], entries.hi[:, None], entries.snap(np.zeros((entries.n, 1)), every)
    columns = [entries.spread(np.linspace(0, 1, min(sweep, count)) + 0 * lo, every), zero]
    for row in suspects[: 1 + count // 16]:
        own = slice(args.slopes.ptr[row], args.slopes.ptr[row + 1])
        rises = np.zeros((entries.n, 1), dtype=bool)
        rises[args.slopes.entry[own], 0] = args.slopes.span.hi[own] > -args.slopes.span.lo[own]
        columns += [np.where(rises, lo, hi), np.where(rises, hi, lo)]
    shape = (entries.n, min(count, 512))
    ground = np.where(
        np.arange(shape[1]) % 2, zero, np.where(random.random(shape) < random.random(shape[1]), lo, hi)
    )
    spread = entries.spread(random.random(shape), every)
    return np.hstack(
        [*columns, np.where(random.random(shape) < random.random(shape[1]) ** 2, spread, ground)]
    )


def forbidding_gates(circuit: Circuit, entries: Entries) -> Ints:
    """The table gates that can read an infinite cell."""
    if not circuit.forbids:
        return np.zeros(0, dtype=np.int64)
    tables = np.concatenate(
        [np.arange(l.start, l.features.stop) for l in circuit.layers if isinstance(l.gate, Table)]
    )
    own, number = circuit.restricted(tables)
    return tables[np.isinf(Ranges(own, entries).values.hi[number[tables]])]


def _check_forbidding_tables(lowered: Lowered, roots: Sequence[Expression]) -> None:
    circuit = lowered.circuit
    if not circuit.forbids or isinstance(circuit.layers[-1].gate, Table) and len(circuit.layers) == 1:
        return
    read = np.concatenate([layer.args.matrix.indices for layer in circuit.layers])
    nested = np.intersect1d(forbidding_gates(circuit, lowered.layout.entries), read)
    if len(nested):
        raise ModelError(
            f"{written_as(lowered, nested[0], roots)} holds +inf, so it can only be scaled and added, not passed to "
            "another atom: put the forbidden cells in a table of their own, of 0 and inf, and add that"
        )


def _check_promises(lowered: Lowered, roots: Sequence[Expression]) -> None:
    """Look for a counterexample to each `modularity=`, wherever the promise carries over to the entries."""
    circuit, layout = lowered.circuit, lowered.layout
    for layer in circuit.layers:
        if not (isinstance(layer.gate, Oracle) and layer.gate.promise):
            continue
        for feature in range(layer.start, min(layer.features.stop, layer.start + 4)):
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
                    f"{written_as(lowered, feature, roots)} was promised to be {layer.gate.promise}, but here is a "
                    f"counterexample: with x = {x} and y = {y}, f(min(x, y)) + f(max(x, y)) - f(x) - f(y) is "
                    f"{found.excess:.6g}. Correct modularity=, or leave it out"
                )
