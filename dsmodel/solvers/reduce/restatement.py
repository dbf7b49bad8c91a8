"""A program as it would best have been written: a norm as its square, and a few-valued entry as a list."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import FEW_ROUNDINGS, NOISE_MARGIN, Floats
from dsmodel.core.functions import LOG, LOG1P, POWER, SQRT
from dsmodel.solvers.claims import Claim
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.reduce.maxima import with_maxima_split
from dsmodel.solvers.reduce.scaling import unit_of
from dsmodel.solvers.reduce.single_entries import Leftovers
from dsmodel.solvers.search import Search

_SPARE = 0.999  # of a tolerance or a gap, so that round-off in carrying it inwards cannot widen it
_WIDEST_PROOF = 1e-6  # of the objective's size: a little more than any default proof leaves


class _Outer(NamedTuple):
    """The increasing function `weight * gate(sign(weight) * (v + constant))` of v, for a root or a logarithm."""

    gate: Apply
    weight: float
    constant: float

    def at(self, v: float) -> float:
        argument = np.maximum(np.sign(self.weight) * (v + self.constant), self.gate.floor)
        return v if v == np.inf else float(self.weight * self.gate.function.value(argument, self.gate.parameter))

    def inverse(self, u: float) -> float:
        function, level = self.gate.function, np.float64(u / self.weight)
        if function in (LOG, LOG1P):
            argument = np.exp(level) if function is LOG else np.expm1(level)
        else:
            argument = np.maximum(level, 0.0) ** (2 if function is SQRT else 1 / self.gate.parameter)
        return float(np.sign(self.weight) * argument - self.constant)


@dataclass(frozen=True)
class Restatement:
    """`program` has the same best points as the original, and its constraints row for row.

    Without their constants, the original's value is `outers`, innermost first, of this one's plus `shift`.
    """

    original: Program
    program: Program
    outers: tuple[_Outer, ...]
    shift: float

    @staticmethod
    def of(original: Program, options: Options) -> Restatement:
        terms, outers = original.objective, tuple[_Outer, ...]()
        # The paper's algorithms, and its bound on a grid's error, are for the objective as it is given.
        while not (options.is_dca or options.grid_error) and (found := _unwrapped(terms)):
            terms, outers = found[0], (found[1], *outers)
        constant, entries = terms.constant, terms.entries
        if len(original.constraints) and not entries.listed.all():
            listed = Leftovers(with_maxima_split(original.constraints, entries), entries).listed()
            if listed is not entries:
                terms = Terms.of(terms.total, constant, listed)
        program = original if terms is original.objective else Program(terms, original.constraints)
        return Restatement(original, program, outers, terms.constant - constant)

    def steps(self) -> list[str]:
        """In the words of a plan."""
        steps = [f"drop the outer {outer.gate.function.name}, which moves no optimum" for outer in self.outers[::-1]]
        if self.program.entries is not self.original.entries:
            steps.append("list the few values that the constraints leave to some entries")
        return steps

    def search(self, options: Options, observe: Observer | None) -> Search:
        """A search of this program, whose options and observer speak of the original's values."""
        if self.program is self.original:
            return Search(self.program, options, observe)

        def relay(record: Record, point: Floats | None, bound: float) -> bool:
            if point is not None and self.outers:
                self._carry_limits(search, options)
            return bool(observe and observe(self._record(record), point, self._outward(bound)))

        inner = options
        if options.start is not None:
            inner = replace(inner, start=self._start(options.start))
        if self.outers:  # searches of its parts and boxes see these options, and not the limits that are carried
            tol = 0.0 if options.tol == 0 else None
            inner = replace(inner, tol=tol, gap=options.gap if self._keeps_gaps else None)
        search = Search(self.program, inner, relay)
        search.wanted_gap = options.gap
        return search

    def restored(self, outcome: Outcome, options: Options) -> Outcome:
        if self.program is self.original:
            return outcome
        inner, history = outcome.claim, list(map(self._record, outcome.history))
        value, round_off = self._outward(inner.value), self._change(inner.value, outcome.round_off)
        bound, tolerance = min(self._outward(inner.bound), value), self._change(inner.value, inner.tolerance)
        if self.outers and options.tol is not None:
            tolerance = min(max(tolerance, options.tol), options.tol + NOISE_MARGIN * round_off)
        elif inner.is_proof and np.isfinite([value, bound]).all():
            tolerance = min(max(tolerance, value - bound), self._widest_proof(inner.value))
        stages = {name: stage | {"gain": 0.0} for name, stage in outcome.stats["stages"].items()}
        for before, after in zip(history, history[1:]):
            stages[after.stage]["gain"] += before.value - after.value
        claim = Claim(value, bound, tolerance)
        tol = tolerance if claim.is_proof else options.tol or self._change(inner.value, outcome.stats["tol"])
        return replace(
            outcome,
            claim=claim,
            finished=outcome.finished or inner.is_proof,  # where an outer is steep, a proof does not carry over
            round_off=round_off,
            step=self._change(inner.value, outcome.step),
            history=history,
            bounds=[record for record in map(self._record, outcome.bounds) if record.value > -np.inf],
            stats=outcome.stats | {"tol": tol, "stages": stages},
        )

    @property
    def _keeps_gaps(self) -> bool:
        """Whether a relative gap is no wider outside than inside, as under a root with no constant that cancels it."""
        outer, constant = self.outers[0], self.original.objective.constant
        return len(self.outers) == 1 and outer.gate.function in (SQRT, POWER) and outer.weight * constant >= 0

    def _start(self, start: Floats) -> Floats:
        return np.where(np.isnan(start), start, self.program.entries.rounded(np.nan_to_num(start)))

    def _outward(self, value: float) -> float:
        value += self.shift
        for outer in self.outers:
            value = outer.at(value)
        return value

    def _record(self, record: Record) -> Record:
        return record._replace(value=self._outward(record.value))

    def _change(self, value: float, inner: float) -> float:
        """What a change of that size comes to outside; 0 if it reaches a pole."""
        if not self.outers:
            return inner
        at = self._outward(value)
        changes = np.array([at - self._outward(value - inner), self._outward(value + inner) - at])
        return float(changes.max(initial=0.0, where=np.isfinite(changes)))

    def _widest_proof(self, value: float) -> float:
        """Near 0 a logarithm or a high root turns a negligible gap into a large one, which is no proof."""
        if not self.outers:
            return np.inf
        terms, at = self.program.objective, self._outward(value)
        doubled = value + abs(value + self.shift + self.outers[0].constant)
        sizes = np.abs([at, *(self._outward(other) - at for other in (doubled, terms.at(terms.entries.window.lo)))])
        return _WIDEST_PROOF * float(sizes.max(initial=0.0, where=np.isfinite(sizes)))

    def _carry_limits(self, search: Search, options: Options) -> None:
        """The user's tolerance and gap, as they come out inside at the best value."""
        value = self._outward(search.value)

        def inward(gap: float) -> float:
            floor = value - _SPARE * gap
            for outer in reversed(self.outers):
                floor = outer.inverse(floor)
            return float(np.nan_to_num(max(search.value + self.shift - floor - FEW_ROUNDINGS * abs(floor), 0.0)))

        if options.tol:
            search.precision.chosen = inward(options.tol)
        if options.gap and search.wanted_gap is not None:
            size = abs(search.value + self.program.objective.constant)
            search.wanted_gap = size and inward(options.gap * abs(value + self.original.objective.constant)) / size


def _unwrapped(terms: Terms) -> tuple[Terms, _Outer] | None:
    """The argument of an objective that is one root or logarithm, with the sign that makes it one to minimise."""
    if len(terms.unary) or len(terms.products) or len(terms.pairs) + len(terms.higher) != 1:
        return None
    circuit, weight = terms.total.circuit, float(terms.total.weights[0])
    layer = circuit.by_layer(terms.total.features)[0][0]
    gate, args, sign = layer.gate, layer.args, np.sign(weight)
    if not isinstance(gate, Apply):
        return None
    if not (gate.function in (SQRT, LOG, LOG1P) or (gate.function is POWER and 0 < gate.parameter < 1)):
        return None
    total = Weighted.summed(circuit, args.matrix.indices, sign * args.matrix.data)
    inner = Terms.of(total, float(sign * args.offset[0]), terms.entries)
    return None if circuit.forbids or unit_of(inner) > 1 else (inner, _Outer(gate, weight, inner.constant))
