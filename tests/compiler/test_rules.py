"""Each rule and each trap, on 36 entries: far too many for enumeration of the whole model."""

import numpy as np
import pytest
import sympy
from support import plain
from support.instances import BINARY, SIGNS, random_adjacency, random_kernel, random_sets
from support.model import Model
from support.truth import Span

import dsmodel as ds

N = 36
COUNTS, POSITIVE, NEGATIVE, GAPPED = (0, 1, 2), (0.5, 1, 3), (-3, -1, -0.5), (-2, -0.5, 0, 3)
UNIT, BOX = Span(0, 1), Span(-1, 2)

data = np.random.default_rng(0)
w = data.uniform(0.5, 1.5, N)
signed = w * (-1) ** np.arange(N)
p = data.uniform(0.05, 0.3, N)
S = data.random((8, N))
GRAPH = random_adjacency(data, N)
SKEW = np.triu(GRAPH) - np.tril(GRAPH)
KERNEL = random_kernel(data, N)
SETS = random_sets(data, N, 30)
DENSE = data.normal(size=(50, N))
ORTHOGONAL = np.linalg.qr(DENSE)[0] * w
MONGE = -data.random((N - 1, 3, 3)).cumsum(axis=1).cumsum(axis=2)


def symbolic(write):
    """The sum, over disjoint pairs of entries, of a two-argument formula written in sympy."""
    u, v = sympy.symbols("u v")

    def formula(m, x):
        if m is plain:
            return np.sum(write(np, x[::2], x[1::2]))
        return sum(m.from_sympy(write(sympy, u, v), {u: x[i], v: x[i + 1]}) for i in range(0, N, 2))

    return formula


def root_of_count(m, x):
    return m.sqrt(m.l0(x))


def potts(m, x):
    return m.sum(m.nonzero(x[:-1] - x[1:]))


def square_times_entry(m, x):
    return m.sum(m.square(x[::2]) * x[1::2])


def product(m, x):
    return m.prod(x)


def euclidean_norm(m, x):
    return m.norm2(x)


def cube_of_sum(m, x):
    return m.power(m.sum(x), 3)


MODULAR = {
    "penalties": (lambda m, x: m.l0(x) - m.lq(x, 0.5) + m.norm1(x - 1), GAPPED, BOX),
    "any function of one entry": (lambda m, x: w @ (m.sin(3 * x) * m.exp(x) - m.abs(x) * x), GAPPED, BOX),
    "diagonal quadratic": (lambda m, x: m.quad_form(x, np.diag(signed)), GAPPED, BOX),
    "skew quadratic": (lambda m, x: m.quad_form(x, SKEW), GAPPED, BOX),
    "cross terms cancel": (lambda m, x: m.sum(m.square(x[:-1] + x[1:]) - 2 * x[:-1] * x[1:]), GAPPED, BOX),
    "like terms cancel": (lambda m, x: m.sqrt(w @ x) + m.sum(x) - m.sqrt(w @ x), COUNTS, UNIT),
    "orthogonal columns": (lambda m, x: m.sum_squares(ORTHOGONAL @ x - 1), SIGNS, BOX),
    "large orthogonal columns": (lambda m, x: m.sum_squares(1e6 * ORTHOGONAL @ x), SIGNS),
    "kink out of range": (lambda m, x: m.abs(m.sum(x) + 1), COUNTS, UNIT),
    "zero weight": (lambda m, x: 0 * m.max(x) + m.sum(x), COUNTS),
    "one value each": (lambda m, x: m.sin(signed @ x), (2,)),
}
SUBMODULAR = {
    "attracting quadratic": (lambda m, x: m.quad_form(x, np.diag(w) - GRAPH), GAPPED, BOX),
    "asymmetric quadratic": (lambda m, x: x @ (5 * SKEW - GRAPH) @ x, GAPPED, BOX),
    "signs merge": (lambda m, x: m.quad_form(x, GRAPH) - m.square(m.sum(2 * x)), SIGNS, BOX),
    "opposed product": (lambda m, x: m.sum(m.exp(x[:-1]) * m.tanh(-x[1:])), GAPPED, BOX),
    "concave of a sum": (lambda m, x: m.sqrt(w @ x), COUNTS, UNIT),
    "concave of rising terms": (lambda m, x: m.log(w @ m.exp(x)), GAPPED, BOX),
    "concave of falling terms": (lambda m, x: m.log1p(w @ m.square(x)), NEGATIVE, Span(-2, 0)),
    "concave and not monotone": (lambda m, x: -m.abs(w @ x - 7), SIGNS, BOX),
    "capped sum": (lambda m, x: m.minimum(m.sum(x), 3), BINARY, UNIT),
    "concave on its range": (lambda m, x: m.tanh(w @ x / N), COUNTS, UNIT),
    "sine on its first arch": (lambda m, x: m.sin(m.sum(x) / N), COUNTS, UNIT),
    "cube of a negative sum": (cube_of_sum, NEGATIVE),
    "convex of a difference": (lambda m, x: m.sum(m.huber(m.exp(x[:-1]) - 2 * x[1:])), GAPPED, BOX),
    "absolute difference": (lambda m, x: m.sum(m.abs(x[:-1] - x[1:])), SIGNS, BOX),
    "total variation": (lambda m, x: m.total_variation(m.reshape(x, (6, 6))), GAPPED, BOX),
    "cut": (lambda m, x: m.cut(GRAPH, x), BINARY, GAPPED),
    "max": (lambda m, x: m.max(w * x), GAPPED, BOX),
    "max of falling terms": (lambda m, x: m.max(m.exp(-x)), GAPPED, BOX),
    "max along an axis": (lambda m, x: m.sum(m.max(m.reshape(x, (2, 18)), axis=1)), COUNTS),
    "convex of a max": (lambda m, x: m.exp(m.max(w * x)), GAPPED, BOX),
    "max of differences from one entry": (lambda m, x: m.sum(m.max(m.reshape(x, (9, 4)) - x[::4, None], axis=1)), BOX),
    "log-sum-exp": (lambda m, x: m.log_sum_exp(w * x), GAPPED, BOX),
    "concave of monotone submodular": (lambda m, x: m.sqrt(m.max(x) + m.sqrt(w @ x)), COUNTS, UNIT),
    "log-determinant": (lambda m, x: m.log_det(KERNEL, x), BINARY, COUNTS, UNIT),
    "coverage": (lambda m, x: m.coverage(SETS, x), BINARY),
    "root of coverage": (lambda m, x: m.sqrt(m.coverage(SETS, x)), BINARY),
    "facility location": (lambda m, x: m.facility_location(S, x), BINARY, COUNTS),
    "log of facility location": (lambda m, x: m.log1p(m.facility_location(S, x)), BINARY),
    "noisy or": (lambda m, x: 1 - m.prod(1 - p * x), BINARY, UNIT),
    "count times its complement": (lambda m, x: m.sum(x) * (N - m.sum(x)), BINARY, UNIT),
    "norm of positive entries": (euclidean_norm, POSITIVE, Span(0.5, 2)),
    "root of a binary count": (root_of_count, BINARY),
    "two-label Potts": (potts, BINARY),
    "tables": (lambda m, x: m.sum(m.table(MONGE, x[:-1], x[1:])), COUNTS),
    "root minus count": (lambda m, x: 3 * m.sqrt(m.sum(x)) - 2 * m.sum(x), BINARY),
    "mixed partial": (symbolic(lambda f, u, v: f.exp(-u * v)), Span(0, 0.9)),
    "mixed partial by subdivision": (symbolic(lambda f, u, v: u**2 * v**2 / 2 - u**2 * v - u * v / 2), UNIT),
}
SUPERMODULAR = {
    "repelling quadratic": (lambda m, x: m.quad_form(x, GRAPH - np.diag(w)), GAPPED, BOX),
    "rising product": (lambda m, x: m.sum(m.exp(x[:-1]) * m.tanh(x[1:])), GAPPED, BOX),
    "falling product": (lambda m, x: m.sum(m.exp(-x[:-1]) * m.tanh(-x[1:])), GAPPED, BOX),
    "convex of a sum": (lambda m, x: m.logistic(w @ x - 3), SIGNS, BOX),
    "convex and not monotone": (lambda m, x: m.power(m.sum(x), 4) / N**2, SIGNS, BOX),
    "reciprocal of a sum": (lambda m, x: 1 / (1 + w @ x), COUNTS, UNIT),
    "cube of a positive sum": (cube_of_sum, POSITIVE),
    "concave of a difference": (lambda m, x: m.sum(m.sqrt(x[:-1] - x[1:] + 6)), GAPPED, BOX),
    "absolute sum": (lambda m, x: m.sum(m.abs(x[:-1] + x[1:])), SIGNS, BOX),
    "min": (lambda m, x: m.min(w * x), GAPPED, BOX),
    "concave of a min": (lambda m, x: m.sqrt(m.min(w * x)), COUNTS, UNIT),
    "non-negative product": (product, BINARY, Span(0.9, 1.1)),
    "product of falling terms": (lambda m, x: m.prod(1 - p * x), COUNTS),
    "convex of monotone supermodular": (lambda m, x: m.exp(m.min(x) + m.square(w @ x / N)), COUNTS, UNIT),
    "square times a non-negative entry": (square_times_entry, COUNTS, Span(0, 2)),
    "negated submodular": (lambda m, x: -2 * m.log_det(KERNEL, x), BINARY),
    "divided by a negative": (lambda m, x: m.max(x) / -3, COUNTS),
    "mixed partial": (symbolic(lambda f, u, v: f.sin(u * v)), Span(0, 0.8)),
}
NEITHER = {
    "dense least squares": (lambda m, x: m.sum_squares(DENSE @ x - 1), SIGNS, BOX),
    "root of a signed count": (root_of_count, SIGNS),
    "three-label Potts": (potts, COUNTS),
    "three entries under abs": (lambda m, x: m.sum(m.abs(x[::3] + x[1::3] - x[2::3])), SIGNS, BOX),
    "square times a signed entry": (square_times_entry, SIGNS, BOX),
    "concave of a signed sum": (lambda m, x: m.sqrt(signed @ x + 2 * N), BINARY, UNIT),
    "convex of a signed sum": (lambda m, x: m.exp(signed @ x / 8), BINARY, UNIT),
    "inflection in range": (lambda m, x: m.tanh(m.sum(x) / 8), SIGNS, BOX),
    "cube of a signed sum": (cube_of_sum, SIGNS),
    "max of opposed terms": (lambda m, x: m.max(signed * x), SIGNS, BOX),
    "turning function of a max": (lambda m, x: m.square(m.max(x) - 1), COUNTS),
    "max of terms that turn": (lambda m, x: m.max(m.abs(x)), SIGNS, BOX),
    "signed product": (product, (-1, 1)),
    "norm of signed entries": (euclidean_norm, SIGNS, BOX),
    "concave of a cut": (lambda m, x: m.sqrt(m.cut(GRAPH, x)), BINARY),
    "convex of submodular": (lambda m, x: m.square(m.coverage(SETS, x)), BINARY),
    "one weak repelling pair": (lambda m, x: 1e-4 * x[3] * x[20] - x[:-1] @ x[1:], BINARY, UNIT),
    "mixed partial changes sign": (symbolic(lambda f, u, v: f.exp(-u * v)), Span(0, 1.5)),
}
RULES = {"modular": MODULAR, "submodular": SUBMODULAR, "supermodular": SUPERMODULAR, "neither": NEITHER}
CASES = [
    pytest.param(kind, formula, domain, id=f"{kind}: {name} on {domain}")
    for kind, rules in RULES.items()
    for name, (formula, *domains) in rules.items()
    for domain in domains
]


@pytest.mark.parametrize(("kind", "formula", "domain"), CASES)
def test_rule(kind, formula, domain):
    model = Model(formula, [domain] * N)
    assert model.classify().kind == kind
    assert model.expr.is_modular() == (kind == "modular")
    assert model.expr.is_submodular() == (kind in ("modular", "submodular"))
    assert model.expr.is_supermodular() == (kind in ("modular", "supermodular"))
    if kind != "neither" or not isinstance(domain, Span):
        split = model.decompose()
        if kind in ("modular", "submodular"):
            assert not model.values(model.evaluator(split.H)).any()


@pytest.mark.parametrize(
    "write",
    [
        lambda x, rng: 1 - ds.prod(1 - rng.uniform(0, 0.1, 3000) * x),
        lambda x, rng: ds.sum(x) * (3000 - ds.sum(x)),
        lambda x, rng: ds.norm2(x + 1),
        lambda x, rng: ds.log1p(ds.facility_location(rng.random((5, 3000)), x)),
    ],
)
def test_proofs_hold_at_any_size(write, rng):
    assert write(ds.Variable(3000, domain=ds.Binary), rng).is_submodular()


def test_ranges_are_judged_for_each_entry():
    assert Model(square_times_entry, [Span(0, 2), Span(-5, 5)] * 18).classify().kind == "supermodular"
    assert Model(square_times_entry, [Span(-2, 0), Span(-5, 5)] * 18).classify().kind == "submodular"


def test_a_fixed_entry_interacts_with_nothing():
    model = Model(lambda m, x: m.sum(m.sin(x[::2] * x[1::2])), [BOX, (3,)] * 18)
    assert model.classify().kind == "modular"


def test_sampling_is_not_proof():
    needle = (np.arange(N) % 3 == 0) * 1.0

    def formula(m, x):
        return m.sqrt(m.sum(x)) + m.pos(1 - m.norm1(x - needle))

    assert Model(formula, [BINARY] * N).classify().kind in ("neither", "unknown")


def test_a_narrow_bump_between_grid_points_is_not_missed():
    def formula(m, x):
        return m.exp(-1e6 * (m.square(x[0] - 0.3137) + m.square(x[1] - 0.7071))) - x[0] * x[1]

    assert Model(formula, [UNIT] * 2).classify().kind in ("neither", "unknown")


def test_a_tangled_formula_gets_a_verdict():
    def formula(m, x):
        total = x[0]
        for i in range(1, 30):
            total = m.sin(total * x[i % 6]) + m.tanh(total - x[(i + 1) % 6])
        return total

    assert Model(formula, [BOX] * 6).classify().kind in ("neither", "unknown")


def test_the_reason_names_the_subexpression():
    assert "sqrt" in Model(root_of_count, [BINARY] * N).classify().reason


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda x: ds.min(x), "min(x): a minimum of"),
        (lambda x: ds.minimum(ds.sum(x), 3), "minimum(sum(x), 3): a minimum with a constant is concave"),
        (lambda x: ds.sum(x[1:] / (1 + x[:-1])), "x[1:] / (1 + x[:-1]): a product"),
        (lambda x: ds.square(ds.max(x)), "it equals a maximum of single-entry functions"),
    ],
)
def test_the_reason_is_in_the_users_terms(write, words):
    reason = ds.classify(write(ds.Variable(N, bounds=(0, 1), name="x"))).reason
    assert words in reason
    assert "negative" not in reason
