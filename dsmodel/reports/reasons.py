"""The rule behind a term's class, in words."""

import numpy as np

from dsmodel.analysis.extremes import MAXIMUM
from dsmodel.analysis.groups import ENUMERATION
from dsmodel.analysis.survey import Survey
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.core.span import Span
from dsmodel.reports.traits import one_number_rule

_NEGATED_ATOMS = ("min", "minimum", "coverage")
_HINGES = {
    "maximum": "a maximum with a constant is convex",
    "minimum": "a minimum with a constant is concave",
    "coverage": "counting an element at most once is concave",
}


def rule_behind(survey: Survey, term: int, atom: str = "") -> str:
    """`atom` names what the user wrote, which may have been lowered to other gates."""
    if survey.open[term]:
        if (reading := survey.one_number.reasons.get(int(survey.rules.terms.features[term]))) is not None:
            return one_number_rule(reading.scaled(survey.terms.weights[term]))
        if survey.groups.by(ENUMERATION)[np.count_nonzero(survey.open[:term])]:
            return "every mixed difference was enumerated"
        return "sympy and interval arithmetic sign its mixed partial derivatives"
    rules = survey.rules
    feature = rules.terms.features[term]
    layer, features, args = next(batch for batch in rules.ranges.joint if feature in batch[1])
    gate, at = layer.gate, int(np.searchsorted(features, feature))
    rows = slice(layer.ptr[at], layer.ptr[at + 1])
    slopes = args.slopes.span[args.slopes.ptr[rows.start] : args.slopes.ptr[rows.stop]]
    aligned = bool((slopes.lo >= 0).all() or (slopes.hi <= 0).all())
    separable = bool(args.separable[rows].all())
    mirrored = atom in _NEGATED_ATOMS
    if rules.extremes[feature] and not separable:
        extreme = "maximum" if bool(rules.extremes[feature] & MAXIMUM) != mirrored else "minimum"
        rule = f"it equals a {extreme} of single-entry functions that move the same way"
    elif isinstance(gate, Apply):
        rule = _composition(gate, args.values[rows], aligned, separable, atom)
    elif gate.promise:
        rule = f"promised to be {gate.promise}"
    else:
        name = "a minimum" if mirrored and gate != Maximum(soft=True) else gate.noun
        way = "the same way in every entry" if aligned else "in known directions"
        rule = f"{name} of functions that move {way}"
    return rule + (", with a negative weight" if (rules.terms.weights[term] < 0) != mirrored else "")


def _composition(gate: Apply, values: Span, aligned: bool, separable: bool, atom: str) -> str:
    name, curve = gate.function.name, gate.function.curves_on(values, gate.parameter)
    if curve.lo[0] < 0 < curve.hi[0]:
        return f"the argument of {name} moves with at most one entry"
    shape = "linear" if curve.size[0] == 0 else "convex" if curve.lo[0] >= 0 else "concave"
    if not separable:
        inner = "a monotone function of known class" if aligned else "a function of known class"
    elif shape == "linear":
        inner = "a sum of single-entry functions"
    else:
        inner = f"a sum of single-entry functions that {'move the same way' if aligned else 'oppose each other'}"
    if atom in _HINGES and shape != "linear":
        return f"{_HINGES[atom]}, and is applied to {inner}"
    if atom in _HINGES:
        return f"its limit is never crossed, and it is applied to {inner}"
    return f"{name} is {shape} on [{values.lo[0]:.4g}, {values.hi[0]:.4g}], and is applied to {inner}"
