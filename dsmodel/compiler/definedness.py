"""Checking that roots, logarithms and divisions are defined on all of a model's domain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.analysis.groups import MOST_BITS, bits_of
from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Gate
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.slopes import Analysed
from dsmodel.canonical.unary import argument_zeros
from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.naming import written_as
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, NOISE_MARGIN, Bools, Floats, Ints, owners
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.functions import EXP, LOG, LOGISTIC, SQUARE
from dsmodel.core.span import Span
from dsmodel.language.expression import Expression
from dsmodel.language.nodes import USE_ENTR

# The check runs on every compile, and what it misses is caught later, so its effort is small.
_MOST_ENUMERATED_ROWS, _MOST_BISECTED_ROWS, _SAMPLING_BUDGET = 64, 4, 4e6
_MOST_SAMPLES, _MOST_RANDOM_SAMPLES, _SAMPLES_PER_INTERVAL = 4096, 512, 65
_FAR_OUT = (2.0**6, 2.0**16)  # times the window, for more samples of unbounded entries
_BISECTIONS = 64  # more than float64 has digits


def check_defined(lowered: Lowered, roots: Sequence[Expression]) -> None:
    """Raise if an argument is shown to leave its function's domain. The rest is caught when it is met."""
    partial = [layer for layer in lowered.circuit.layers if layer.gate.floor > -np.inf or not np.isnan(layer.gate.pole)]
    partial = [layer for layer in partial if not _only_rises(layer, lowered.circuit, lowered.layout.entries)]
    if not partial:
        return
    circuit, number = lowered.circuit.restricted(np.concatenate([layer.args.matrix.indices for layer in partial]))
    ranges = Ranges(circuit, lowered.layout.entries)
    for layer in partial:
        floor, pole = layer.gate.floor, layer.gate.pole
        rows = layer.args.renumbered(number[layer.args.matrix.indices], circuit.size)
        args = ranges.rows(rows)
        suspect, at_an_end = _ends_outside(rows, args.values, ranges.values, floor, pole)
        proved = np.flatnonzero(args.attained & at_an_end)
        if len(proved):
            found: tuple[int, Span] | None = (int(proved[0]), args.values[proved[0]])
        else:
            found = _find_undefined(circuit, rows, args, np.flatnonzero(suspect), ranges.entries, floor, pole)
        if found is not None:
            node = written_as(lowered, layer.start + int(owners(layer.ptr)[found[0]]), roots)
            raise _undefined(node, found[1], layer.gate)


def _only_rises(layer: Layer, circuit: Circuit, entries: Entries) -> bool:
    """Whether each argument adds squares, or entries that are never negative, to an offset that is safe."""
    gate, matrix, least = layer.gate, layer.args.matrix, layer.args.offset.min(initial=np.inf)
    if matrix.data.min(initial=0) < 0 or least < gate.floor or least <= gate.pole:
        return False
    is_safe = circuit.made_by(Apply(SQUARE))
    is_safe[: circuit.n] = entries.lo >= 0
    return bool(is_safe[: layer.last_read + 1].all() or is_safe[matrix.indices].all())


def _ends_outside(rows: Rows, span: Span, features: Span, floor: float, pole: float) -> tuple[Bools, Bools]:
    """Which rows' ranges hold an undefined argument, and which have one at an end.

    Each end has its own round-off, so that log(1e-12 + x) stays defined however large x can be.
    """
    size = rows.end_magnitudes(features)
    below = span.lo < floor - rows.worst_share * size.lo
    lo_on_pole = np.abs(span.lo - pole) <= FEW_ROUNDINGS * size.lo
    hi_on_pole = np.abs(span.hi - pole) <= FEW_ROUNDINGS * size.hi
    at_an_end = below | lo_on_pole | hi_on_pole
    return at_an_end | ((span.lo < pole) & (pole < span.hi)), at_an_end


def _undefined(node: Expression, span: Span, gate: Gate) -> ModelError:
    floor, pole = gate.floor, gate.pole
    if floor == -np.inf:
        rule = f"denominator must be != {pole:g}"
    else:
        rule = f"argument must be {'>' if floor == pole else '>='} {floor:g}"
    how = "" if span.finite else " with nonneg=True or bounds=" if floor != pole else ", as with bounds=(1e-9, None)"
    return ModelError(
        f"{node} is undefined on part of the domain: its {rule}, but takes values from {span.lo:.6g} to "
        f"{span.hi:.6g}. Narrow the variables' domains{how}, or shift it, as in log(1 + x); a constraint does not "
        "narrow a domain" + USE_ENTR * bool(gate == Apply(LOG))
    )


def _find_undefined(
    circuit: Circuit, rows: Rows, args: Analysed, suspects: Ints, entries: Entries, floor: float, pole: float
) -> tuple[int, Span] | None:
    if not len(suspects):
        return None
    rows = rows.take(suspects)
    supports = circuit.supports(rows.matrix)

    def undefined(values: Floats, noise: Floats, worst: Floats | float = 0.0) -> Bools:
        return (
            (values < floor - np.maximum(NOISE_MARGIN * noise, worst)) | (np.abs(values - pole) <= NOISE_MARGIN * noise)
        ).any(axis=-1)

    points = near = _samples(circuit, args, suspects, entries.window)
    if entries.unbounded.any():
        centre = np.clip(0.0, entries.lo, entries.hi)[:, None]
        is_open = np.isinf(np.where(near > centre, entries.hi[:, None], entries.lo[:, None]))
        points = np.hstack([near, *(np.where(is_open, centre + far * (near - centre), near) for far in _FAR_OUT)])
    features = circuit.evaluate(points)
    values = rows.at(features)
    finite = np.where(np.isfinite(features), features, 0.0)
    if entries.unbounded.any():  # an exponential underflows to 0 far out, and is not undefined there
        vanishing = circuit.made_by(Apply(EXP), Apply(LOGISTIC)) @ (features == 0) > 0
        values = np.where(np.isfinite(values) & ~(vanishing & (values == pole)), values, np.nan)
    bad = undefined(values, EPS * rows.magnitude(finite), rows.worst_error(finite))
    straddles = (values < pole).any(axis=1) & (values > pole).any(axis=1)
    # On intervals alone, an argument without jumps that is on both sides of the pole passes through it.
    bad |= straddles & (supports @ ~entries.connected == 0) & (not any(k.gate.may_jump for k in circuit.layers))
    for row in np.flatnonzero(straddles & ~bad & (supports @ ~entries.listed > 0))[:_MOST_BISECTED_ROWS]:
        ends = points[:, [np.nanargmin(values[row]), np.nanargmax(values[row])]]
        bad[row] = _meets_pole(circuit, rows.take(np.array([row])), entries, ends, pole)
    if bad.any():
        return int(suspects[np.argmax(bad)]), Span.around(list(values[np.argmax(bad)]))
    small = np.flatnonzero((bits_of(supports, entries) <= MOST_BITS) & (np.diff(supports.indptr) > 1))
    for row in small[:_MOST_ENUMERATED_ROWS]:
        table, noise = tabulate(circuit, rows.matrix[[row]], supports[[row]].indices[None, :], entries.grid)
        table = table.ravel() + rows.offset[row]
        if undefined(table, noise.ravel() + EPS * abs(rows.offset[row])):
            return int(suspects[row]), Span(table.min(), table.max())
    return None


def _meets_pole(circuit: Circuit, row: Rows, entries: Entries, ends: Floats, pole: float) -> bool:
    """Bisect between a point below the pole and one above it, through points of the domain."""
    below, above = ends.T
    for _ in range(_BISECTIONS):
        middle = entries.rounded((below + above) / 2)
        value = row.at(circuit.evaluate(middle))[0]
        if value == pole:
            return True
        below, above = (middle, above) if value < pole else (below, middle)
    return False


def _samples(circuit: Circuit, args: Analysed, suspects: Ints, entries: Entries) -> Floats:
    """Each level of all entries at once, zeros, the suspects' extreme corners, and random points."""
    every, random = np.arange(entries.n)[:, None], np.random.default_rng(0)
    count = int(np.clip(_SAMPLING_BUDGET / circuit.cost, 4, _MOST_SAMPLES))
    sweep = max(entries.grid.width, 2 if entries.listed.all() else _SAMPLES_PER_INTERVAL)
    lo, hi, zero = entries.lo[:, None], entries.hi[:, None], entries.rounded(np.zeros((entries.n, 1)), every)
    columns = [entries.spread(np.linspace(0, 1, min(sweep, count)) + 0 * lo, every), zero]
    centres = argument_zeros(circuit)[:, :4]  # where a distance such as square(x - c) is least
    columns.append(entries.rounded(np.nan_to_num(centres), every))
    for row in suspects[: 1 + count // 16]:
        span = slice(args.slopes.ptr[row], args.slopes.ptr[row + 1])
        rises = np.zeros((entries.n, 1), dtype=bool)
        rises[args.slopes.entry[span], 0] = args.slopes.span.hi[span] > -args.slopes.span.lo[span]
        columns += [np.where(rises, lo, hi), np.where(rises, hi, lo)]
    shape = (entries.n, min(count, _MOST_RANDOM_SAMPLES))
    ground = np.where(np.arange(shape[1]) % 2, zero, np.where(random.random(shape) < random.random(shape[1]), lo, hi))
    spread = entries.spread(random.random(shape), every)
    return np.hstack([*columns, np.where(random.random(shape) < random.random(shape[1]) ** 2, spread, ground)])
