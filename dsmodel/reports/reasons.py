"""The rule behind a term's class, in words."""

import numpy as np

from dsmodel.analysis.extremes import MAXIMUM
from dsmodel.analysis.groups import ENUMERATION
from dsmodel.analysis.survey import Survey
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.core.arrays import ROUND_OFF
from dsmodel.core.functions import POS, POWER
from dsmodel.language.expression import Expression
from dsmodel.language.nodes import Choice, Condition, Lookup, Named, Pick
from dsmodel.reports.traits import one_number_rule

_NEGATED_ATOMS = ("min", "minimum", "coverage", "sum_smallest")  # each is minus a gate, of its arguments negated
_HINGES = {
    "maximum": "a maximum with a constant is convex",
    "minimum": "a minimum with a constant is concave",
    "coverage": "counting an element at most once is concave",
}
_OF_SETS = {  # for atoms whose gates say little, where each item follows an entry
    "rank": "a column that adds nothing to the rank of a set adds nothing to that of a larger one",
    "log_det_subset": "an item gains the log of its variance given the chosen ones, which shrinks as more are chosen",
    "mutual_information": "it is entropy(chosen) + entropy(others) - entropy(all), and entropy is submodular",
    "nearest": "each row costs its largest cost less the best saving that is chosen, and such a maximum is submodular",
}
_CLASSES = {-1: "submodular", 1: "supermodular"}
_SHAPES = {-1: "concave", 0: "linear", 1: "convex"}
_WAYS = {-1: "decreasing", 1: "increasing"}


def _atom_of(node: Expression) -> str:
    return node.name if isinstance(node, Named) else ""


def merged_sign(survey: Survey, term: int, node: Expression) -> int:
    """The sign of the node's weight once like terms are merged, if the node is just its gate."""
    return -1 if (survey.terms.weights[term] < 0) != (_atom_of(node) in _NEGATED_ATOMS) else 1


def rule_behind(survey: Survey, term: int, node: Expression, sign: int, flip: int) -> str:
    """`node` is what the user wrote, which may have been lowered to other gates, and `sign` is that of its weight.

    `flip` is -1 if the survey is of the negated formula.
    """
    if survey.open[term]:
        if (reading := survey.one_number.reasons.get(int(survey.rules.terms.features[term]))) is not None:
            return one_number_rule(reading.scaled(survey.terms.weights[term]))
        if survey.groups.by(ENUMERATION)[np.count_nonzero(survey.open[:term])]:
            return "every mixed difference was computed, and none has the other sign"
        return "its mixed second derivatives keep one sign, by interval arithmetic"
    written = _Written(survey, term, node, sign * flip)
    rule = written.rule()
    if sign > 0 or not written.kind:
        return rule
    return f"{rule}, which gives a {_CLASSES[written.kind]} function; the negative weight reverses that"


class _Written:
    """One term's gate and arguments, seen as the node that the user wrote, without its weight."""

    def __init__(self, survey: Survey, term: int, node: Expression, sign: int) -> None:
        rules, self.entries, self.node, self.atom = survey.rules, survey.entries, node, _atom_of(node)
        feature = rules.terms.features[term]
        layer, features, args = next(batch for batch in rules.ranges.joint if feature in batch[1])
        self.gate, at = layer.gate, int(np.searchsorted(features, feature))
        rows = np.arange(layer.ptr[at], layer.ptr[at + 1])
        self.values, self.slopes, self.matrix = args.values[rows], args.slopes.take(rows), args.matrix[rows]
        self.is_modular, self.extremes = bool(args.separable[rows].all()), rules.extremes[feature]
        self.factor = sign * int(np.sign(rules.terms.weights[term]))  # of the gate within the node
        self.kind = sign * (int(rules.signs.repels[term]) - int(rules.signs.attracts[term]))
        self.is_mirrored = self.atom in _NEGATED_ATOMS and (self.gate == Apply(POS) or self.gate.is_symmetric)
        span = self.slopes.span
        way = 1 if (span.lo >= 0).all() else -1 if (span.hi <= 0).all() else 0
        self.way = -way if self.is_mirrored else way

    def rule(self) -> str:
        if self.extremes and not self.is_modular:
            extreme = "maximum" if bool(self.extremes & MAXIMUM) == (self.factor > 0) else "minimum"
            return f"it equals a {extreme} of single-entry functions that move the same way"
        if isinstance(self.gate, Apply):
            return self._composition(self.gate)
        if self.gate.promise:
            return f"promised to be {self.gate.promise}"
        name = self.gate.noun
        if self.is_mirrored:
            name = name.replace("maximum", "minimum").replace("largest", "smallest")
        is_spread = np.diff(self.slopes.ptr).max() > 1
        if self.atom in _OF_SETS and self.way and not is_spread:
            return _OF_SETS[self.atom]
        if self.gate == Maximum() and np.count_nonzero(np.diff(self.slopes.ptr)) == 1 and self.kind:
            hinge = _HINGES["minimum" if self.factor < 0 else "maximum"]
            if self.is_modular:
                return f"{hinge}, and is applied to {self._sum(self.way)}"
            return f"{hinge} and increasing, and is applied to {self._function(self.kind)}"
        if self.gate == Maximum() and self.is_modular and is_spread:
            shape = _SHAPES[self.factor]
            if self._reads_one_sum():
                return f"it is a {shape} function of {self._sum()}, as {name} of straight lines is {shape}"
            return f"{name} bends only where two of its arguments cross, as a {shape} function of their difference"
        verb = {1: "increase", -1: "decrease", 0: "increase or decrease"}[self.way]
        rule = f"{name} of functions that each {verb} with {'every' if is_spread else 'one'} entry"
        if self.gate == Product() and (self.values.lo >= 0).all():
            rule += " and never fall below 0"
        if not self.is_modular:
            rule += ", whose own classes agree with it"
        return rule + self._inner_minus

    @property
    def _inner_minus(self) -> str:
        return ", taken with a minus sign" * ((self.factor < 0) != self.is_mirrored)

    def _function(self, kind: int) -> str:
        return {1: "an increasing ", -1: "a decreasing ", 0: "a "}[self.way] + f"{_CLASSES[kind]} function"

    def _reads_one_sum(self) -> bool:
        """Whether the arguments are multiples of one sum, but for constants."""
        rows = self.matrix[np.diff(self.matrix.indptr) > 0]
        if np.ptp(np.diff(rows.indptr)) or np.ptp(rows.indices.reshape(rows.shape[0], -1), axis=0).any():
            return False
        weights = rows.data.reshape(rows.shape[0], -1)
        return bool(np.allclose(weights / weights[:, :1], weights[0] / weights[0, 0], rtol=ROUND_OFF, atol=0))

    def _sum(self, way: int = 0) -> str:
        """The longest argument, which is modular. `way` is given if the user wrote it that way up."""
        slopes = self.slopes.take(np.array([np.argmax(np.diff(self.slopes.ptr))]))
        span, entries = slopes.span, self.entries
        if not ((span.lo >= 0).all() or (span.hi <= 0).all()):
            return "a difference of two increasing functions, of one entry each"
        is_binary = (entries.listed & (entries.lo == 0) & (entries.hi == 1) & (entries.grid.sizes == 2))[slopes.entry]
        if is_binary.all() and np.ptp([span.lo, span.hi]) <= ROUND_OFF * span.size.max():
            is_plain = way > 0 and span.size.max() == 1 and (self.atom in _HINGES or not self.values.lo.any())
            return "a count" if is_plain or not way else "a linear function of a count"
        return f"{'an' if way > 0 else 'a'} {_WAYS[way]} modular function" if way else "an aligned sum"

    def _composition(self, gate: Apply) -> str:
        f, p, values = gate.function, gate.parameter, self.values
        name, curve = f.name if f is not POWER else "1 / t" if p == -1 else f"t ** {p:g}", f.curves_on(values, p)
        if curve.lo[0] < 0 < curve.hi[0]:
            return f"the argument of {name} moves with at most one entry"
        bend = 0 if curve.size[0] == 0 else 1 if curve.lo[0] >= 0 else -1
        slope = f.slopes_on(values, p)
        rise = 1 if slope.lo[0] >= 0 else -1 if slope.hi[0] <= 0 else 0
        is_hinge = self.atom in _HINGES and f is POS
        if f is POS and self.atom in ("sum_largest", "sum_smallest") and self.is_modular and bend:
            return f"it adds up {_SHAPES[self.factor]} functions, each of {self._sum()}, one for each weight"
        if isinstance(self.node, Condition | Choice | Lookup | Pick) and bend:  # the user wrote no such function
            inner = self._sum() if self.is_modular else "a function of known class"
            return f"on this domain it is a {_SHAPES[bend * self.factor]} function of {inner}"
        trend = ""
        if self.is_modular:
            inner = self._sum(self.way) if bend else "a modular function"
        elif rise and self.kind:
            # Its class was proved, so the argument's own interactions push the way that the curvature does.
            inner = self._function(self.kind * self.factor * rise * (-1 if self.is_mirrored else 1))
            trend = f" and {_WAYS[rise]}"
        else:
            inner = "a function of known class"
        if is_hinge and not bend:
            return f"its limit is never crossed, and it is applied to {inner}"
        outer = _HINGES[self.atom] + trend if is_hinge else f"{name} is {_SHAPES[bend]}{trend}"
        where = "" if is_hinge else f" on [{values.lo[0] + 0.0:.4g}, {values.hi[0] + 0.0:.4g}]"
        return f"{outer}{where}, and is applied to {inner}" + self._inner_minus
