"""Whether an expression increases, decreases or has diminishing returns, in words and on the user's variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.analysis import lines
from dsmodel.analysis.judge import REPELS, Judge
from dsmodel.analysis.lines import Lines
from dsmodel.analysis.one_number import Reading
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import LimitError
from dsmodel.language.leaves import Variable

_DOUBT = "neither proved nor refuted"


@dataclass(frozen=True, eq=False)
class Trait:
    """`holds` is True with a proof, False with a counterexample in `points`, and otherwise None.

    The points are dicts of arrays. Two in increasing order refute a direction. Diminishing returns are refuted by
    three along one entry, or by the two points of a witness against submodularity.

    >>> k = ds.Variable(2, domain=range(3), name="k")
    >>> print(ds.classify(k[0] ** 2 - k[0] * k[1]).dr_submodular)
    not DR-submodular: as k[0] goes from 0 to 1 to 2, the gain for each unit grows from 1 to 3, ...
    """

    name: str
    holds: bool | None
    reason: str
    points: tuple[dict[Variable, Any], ...] = ()

    def __str__(self) -> str:
        return f"{'not ' * (self.holds is False)}{self.name}{'?' if self.holds is None else ':'} {self.reason}"

    def __bool__(self) -> bool:
        return self.holds is True


class Traits:
    """Each is worked out when it is first asked for."""

    def __init__(self, judge: Judge, layout: Layout) -> None:
        self._judge, self._layout = judge, layout

    @cached_property
    def _lines(self) -> Lines:
        return Lines(self._judge)

    @cached_property
    def increasing(self) -> Trait:
        return self._monotone("increasing", 1)

    @cached_property
    def decreasing(self) -> Trait:
        return self._monotone("decreasing", -1)

    def summary(self) -> list[str]:
        """A line that names those that are proved, if any is."""
        proved = [trait.name for trait in (self.increasing, self.decreasing, self.dr_submodular) if trait.holds]
        return [f"also proved: {', '.join(proved)}"] * bool(proved)

    def _doubt(self, name: str) -> Trait:
        forbids = self._judge.terms.total.pruned.circuit.forbids
        return Trait(name, None, _DOUBT + ", since a table holds inf" * forbids)

    @np.errstate(all="ignore")
    def _monotone(self, name: str, way: int) -> Trait:
        try:
            proof, points = self._lines.monotone(way)
        except LimitError:
            return self._doubt(name)
        if points is not None:
            change = self._values(points)[1]
            reason = f"as {self._path(points)}, the value {'falls' if way > 0 else 'rises'} by {abs(change):.6g}"
            return self._refuted(name, reason, points)
        if proof is None:
            return self._doubt(name)
        bad = "negative" if way > 0 else "positive"
        corner = "least" if way > 0 else "greatest"
        reasons = {
            lines.BY_RULES: f"by the slopes of its parts, no gain is {bad}",
            lines.BY_CORNER: f"by its class, each gain is {corner} at a corner of the domain, and none is {bad} there",
            lines.BY_ENUMERATION: f"by enumeration, no gain is {bad}",
            lines.BY_BOXES: f"by interval arithmetic, no slope is {bad}",
        }
        return Trait(name, True, reasons[proof])

    @cached_property
    @np.errstate(all="ignore")
    def dr_submodular(self) -> Trait:
        name, judge = "DR-submodular", self._judge
        if judge.terms.total.pruned.circuit.forbids:
            return self._doubt(name)
        if not judge.proof(REPELS) and (witness := judge.counterexample(REPELS)) is not None:
            points = tuple(map(self._layout.decoded, (witness.x, witness.y)))
            return Trait(name, False, "it is not even submodular: one entry's gain grows with another", points)
        try:
            proof, line = self._lines.concave()
        except LimitError:
            return self._doubt(name)
        if line is not None:
            first, second = np.diff(self._values(line)) / np.diff(line, axis=0).sum(axis=1)
            reason = f"as {self._path(line)}, the gain for each unit grows from {first + 0:.6g} to {second + 0:.6g}"
            return self._refuted(name, reason, line)
        if proof is None or not judge.proof(REPELS):
            return self._doubt(name)
        if proof == lines.BY_TWO_VALUES:
            return Trait(name, True, "it is submodular, which is the same on entries with two values")
        how = {lines.BY_RULES: "the curvature of its parts", lines.BY_BOXES: "interval arithmetic"}.get(proof, proof)
        return Trait(name, True, f"it is submodular and, by {how}, concave along each entry")

    def _values(self, points: Floats) -> Floats:
        """Less the first, term by term, so that what does not change adds no round-off."""
        parts = self._judge.terms.total.parts(points.T)
        return np.asarray((parts - parts[:, :1]).sum(axis=0))

    def _path(self, points: Floats) -> str:
        entry = int(np.argmax(points[0] != points[-1]))
        shown = (self._layout.shown(entry, value) for value in points[:, entry])
        return f"{self._layout.name(entry)} goes from {' to '.join(shown)}"

    def _refuted(self, name: str, reason: str, points: Floats) -> Trait:
        reason += ", with the other entries as in .points" * (points.shape[1] > 1)
        return Trait(name, False, reason, tuple(map(self._layout.decoded, points)))


def one_number_rule(reading: Reading) -> str:
    """Why a formula has a class as a whole."""
    (slope, curve), inner = reading.outline, reading.analysed
    shape = "a linear" if curve.size[0] == 0 else "a convex" if curve.lo[0] >= 0 else "a concave"
    shape = "a" if curve.lo[0] < 0 < curve.hi[0] else shape
    slopes = inner.slopes.span
    if reading.is_direct and inner.separable[0]:
        is_aligned = (slopes.lo >= 0).all() or (slopes.hi <= 0).all()
        number = "one aligned sum" if is_aligned else "the difference of two increasing functions, of one entry each"
        return f"as a whole it is {shape} function of {number}, over the values that it can take"
    trend = ", increasing" if slope.lo[0] >= 0 else ", decreasing" if slope.hi[0] <= 0 else ""
    return f"as a whole it is {shape}{trend * (shape != 'a')} function of one inner function of known class"
