"""Small polynomials whose highest powers outweigh the rest. They are multiplied out in fractions, so exactly."""

from __future__ import annotations

from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Apply, Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.span import Span
from dsmodel.solvers.unbounded.minorants import Minorant
from dsmodel.solvers.unbounded.propagation import MARGIN

_MOST_STEPS = 20_000  # products of fractions, each of some microseconds
_HIGHEST_POWER = 16  # a higher one soon overflows
Polynomial = dict[tuple[int, ...], Fraction]  # keyed by each monomial's sorted factors


class _TooLarge(Exception):
    """Multiplying out would take too long."""


class _Expansion:
    """Each feature as a polynomial, or None if it is none."""

    def __init__(self, circuit: Circuit) -> None:
        self._steps = 0
        self.features: list[Polynomial | None] = [{(entry,): Fraction(1)} for entry in range(circuit.n)]
        self.ceilings: dict[int, Polynomial] = {}  # of features that are at most the size of a polynomial
        for layer in circuit.layers:
            for first, last in zip(layer.ptr[:-1], layer.ptr[1:]):
                args = [self._row(layer.args, row) for row in range(first, last)]
                if layer.gate in (Apply(functions.ABS), Apply(functions.POS)) and args[0] is not None:
                    self.ceilings[len(self.features)] = args[0]
                self.features.append(self._product(args * _repeats(layer.gate)))

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise _TooLarge

    def _row(self, rows: Rows, row: int) -> Polynomial | None:
        total: Polynomial = defaultdict(Fraction, {(): Fraction(rows.offset[row])})
        stored = slice(*rows.matrix.indptr[row : row + 2])
        for feature, weight in zip(rows.matrix.indices[stored], rows.matrix.data[stored]):
            if (part := self.features[feature]) is None:
                return None
            self._spend(len(part))
            for monomial, coefficient in part.items():
                total[monomial] += Fraction(weight) * coefficient
        return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}

    def _product(self, factors: list[Polynomial | None]) -> Polynomial | None:
        result: Polynomial = {(): Fraction(1)}
        for factor in factors:
            if factor is None:
                return None
            self._spend(len(result) * len(factor))
            before, result = result, defaultdict(Fraction)
            for monomial, coefficient in before.items():
                for other, weight in factor.items():
                    result[tuple(sorted(monomial + other))] += coefficient * weight
        return result if factors else None


def _repeats(gate: object) -> int:
    """How many times a gate multiplies by its arguments; 0 if it does something else."""
    if isinstance(gate, Apply) and gate.function is functions.POWER and gate.parameter in range(_HIGHEST_POWER + 1):
        return int(gate.parameter)
    return 2 if gate == Apply(functions.SQUARE) else int(isinstance(gate, Product))


def leading_powers(terms: Weighted, box: Span, x: Floats, moving: Bools) -> Minorant | None:
    """Mixed monomials are charged to their entries' own powers, by the inequality of weighted means."""
    terms = terms.pruned
    if terms.circuit.cost > _MOST_STEPS:
        return None
    try:
        chosen, monomials = _monomials(terms, _Expansion(terms.circuit))
        constant, powers = _separated(monomials, box, moving)
        rising = {entry: _leading(own) for entry, own in powers.items()}
    except (_TooLarge, OverflowError):
        return None
    least = float(constant) - MARGIN * abs(float(constant)) + (1 + MARGIN) * sum(own[2] for own in rising.values())
    rising = {entry: own for entry, own in rising.items() if own[0] > 0}
    if not (rising and least > -np.inf):
        return None
    weight, degree, _ = np.array(list(rising.values())).T
    return Minorant(chosen, least, np.array(list(rising)), 0 * weight, lambda s: (s / weight) ** (1 / degree))


def _monomials(terms: Weighted, expansion: _Expansion) -> tuple[Bools, list[tuple[tuple[int, ...], Fraction, bool]]]:
    """Which terms are covered, and their monomials, each with whether it stands for minus its own size."""
    total: Polynomial = defaultdict(Fraction)
    chosen, sized = np.zeros(len(terms), dtype=bool), []
    for place, (feature, weight) in enumerate(zip(terms.features, map(Fraction, terms.weights))):
        if (part := expansion.features[feature]) is not None:
            chosen[place] = True
            for monomial, coefficient in part.items():
                total[monomial] += weight * coefficient
        elif weight < 0 and feature in expansion.ceilings:
            chosen[place] = True
            sized += [(monomial, weight * each, True) for monomial, each in expansion.ceilings[feature].items()]
    return chosen, [(monomial, each, False) for monomial, each in total.items() if each] + sized


def _separated(
    monomials: list[tuple[tuple[int, ...], Fraction, bool]], box: Span, moving: Bools
) -> tuple[Fraction, dict[int, dict[int, Fraction]]]:
    """A constant, and for each moving entry a polynomial in its size. Their sum is at most the monomials'."""
    constant, sizes = Fraction(0), box.size
    powers: dict[int, dict[int, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for monomial, coefficient, is_sized in monomials:
        counts = Counter(monomial)
        signs = [int(box.lo[k] >= 0) or -int(box.hi[k] <= 0) for k, count in counts.items() if count % 2]
        if not is_sized and coefficient * int(np.prod(signs)) > 0:
            if not monomial:
                constant += coefficient
            elif len(counts) == 1 and moving[monomial[0]]:
                powers[monomial[0]][len(monomial)] += abs(coefficient)
            continue
        size, degree = abs(coefficient), sum(bool(moving[entry]) for entry in monomial)
        for entry in monomial:
            size *= 1 if moving[entry] else Fraction(sizes[entry])
        constant -= 0 if degree else size
        for entry in filter(moving.__getitem__, monomial):
            powers[entry][degree] -= size / degree
    return constant, powers


def _leading(powers: dict[int, Fraction]) -> tuple[float, int, float]:
    """(a, d, c) such that the polynomial is at least a r^d + c for r >= 0. Half its top term pays for the others."""
    degree = max((k for k, weight in powers.items() if weight), default=0)
    top, falling = float(powers[degree]) / 2, {k: -float(weight) for k, weight in powers.items() if weight < 0}
    if top <= 0:
        return 0.0, degree, -np.inf if falling else 0.0
    least = 0.0
    for k, weight in falling.items():
        lowest = (weight * k * len(falling) / (top * degree)) ** (1 / (degree - k))
        least -= weight * lowest**k * (1 - k / degree)
    return top, degree, least
