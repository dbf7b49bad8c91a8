"""Monotonicity, diminishing returns and formulas in one number, against enumeration and their own counterexamples."""

import itertools
import os

import numpy as np
import pytest
from support.model import Model
from support.random_expressions import random_case
from support.truth import Span, excess, levels

import dsmodel as ds
from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.analysis.subdivision import Subdivision
from dsmodel.compiler.compile import Compiler

COUNT = int(os.environ.get("DSMODEL_RANDOM_EXPRESSIONS", "80")) // 8
z, u, k = ds.Variable(30, boolean=True), ds.Variable(30, bounds=(0, 1)), ds.Variable(30, domain=range(4))
ONE_NUMBER = {
    "saturation": (lambda s: s / (1 + s), "submodular"),
    "a hump": (lambda s: s * ds.exp(-s / 50), "submodular"),
    "a hump that turns up again": (lambda s: s * ds.exp(-s / 5), "neither"),
    "opposite curvatures": (lambda s: ds.sqrt(s + 1) - ds.log(s + 1) / 8, "submodular"),
    "a kink of the wrong sign": (lambda s: s / (1 + s) + ds.pos(s - 15) / 50, "neither"),
    "two kinks that cancel": (lambda s: ds.abs(s - 8) - 2 * ds.pos(s - 8) + ds.exp(s / 40), "supermodular"),
    "the square of a ratio": (lambda s: ((s + 1) / (s + 2)) ** 2, "submodular"),
}


@pytest.mark.parametrize("entries", [z, u, k], ids=["sets", "intervals", "counts"])
@pytest.mark.parametrize(("formula", "kind"), ONE_NUMBER.values(), ids=ONE_NUMBER)
def test_a_formula_in_one_sum_is_judged_as_a_whole(formula, kind, entries):
    assert ds.classify(formula(entries.sum())).kind == kind


def test_saturation_is_submodular_on_open_domains_and_row_by_row(rng):
    total, features = ds.Variable(30, nonneg=True).sum(), rng.random((50, 30)) @ u
    assert (total / (1 + total)).is_dr_submodular() and ds.sum(features / (1 + features)).is_submodular()
    assert ds.classify((u[:15].sum() - u[15:].sum()) / (16 + u[:15].sum() - u[15:].sum())).kind == "neither"


def test_submodular_is_diminishing_returns_only_on_two_values():
    rising = k[0] ** 2 + k[1] ** 2 - k[0] * k[1]
    assert rising.is_submodular() and ds.classify(rising).dr_submodular.holds is False
    assert ds.max(z).is_dr_submodular() and not ds.max(k).is_dr_submodular()
    assert ds.sqrt(k.sum()).is_dr_submodular() and (1 - ds.prod(1 - u / 2)).is_dr_submodular()


def test_the_last_gain_decides_whether_a_submodular_function_increases():
    last = np.sqrt(30) - np.sqrt(29)
    assert (ds.sqrt(z.sum()) - last * z.sum()).is_increasing() and (-ds.sqrt(z.sum())).is_decreasing()
    assert ds.classify(ds.sqrt(z.sum()) - 1.001 * last * z[7]).increasing.holds is False


@pytest.mark.parametrize("kinked", [lambda t: ds.pos(t) ** 2, lambda t: t * ds.abs(t), lambda t: ds.pos(t) ** 3])
def test_a_kink_that_leaves_the_slope_whole_has_a_split(kinked, rng):
    x = ds.Variable(4, bounds=(-1, 1))
    split = ds.decompose(ds.sum(kinked(rng.normal(size=(25, 4)) @ x - 0.3)))
    for part in (split.G, split.H):

        def value(point, part=part):
            x.value = point
            return float(part.value)

        assert max(excess(value, *rng.uniform(-1, 1, (2, 4))) for _ in range(60)) <= 1e-9


def test_a_steep_end_hides_no_kink_elsewhere():
    assert ds.classify(ds.log(u.sum() + 1e-7) + ds.pos(u.sum() - 13.3) / 2000).kind in ("neither", "unknown")


def test_a_slope_on_a_small_part_of_a_wide_range_is_no_step():
    capped = ds.minimum(ds.Variable(3, bounds=(0, 1e12)), 1)
    wave = (ds.sin(4 * np.pi * capped[0]) + capped[0]) * capped[1] * capped[2]
    assert ds.classify(wave).kind in ("neither", "unknown")


ROOT = 0.1 * 2**0.5
NEAR_ZERO = (ROOT * z).sum() - sum([ROOT] * 6)
WITH_BOTH_SIGNS = {
    "a sum that is 0 up to round-off": NEAR_ZERO != 0,
    "the sign of such a sum": ds.sign(NEAR_ZERO) * ds.sign(NEAR_ZERO),
    "a large log-sum-exp": ds.log_sum_exp(np.random.default_rng(0).random((3, 30)) @ z + 400),
    "tiny exponentials": ds.log(ds.exp(-u.sum() - 400) + ds.exp(-1.1 * u.sum() - 400)) + ds.sin(u.sum()) / 10,
    "a pole between values": ds.exp(ds.Variable(bounds=(1, 2))) / ds.Variable(domain=[-1, -0.5, 0.5, 1]),
}


@pytest.mark.parametrize("formula", WITH_BOTH_SIGNS.values(), ids=WITH_BOTH_SIGNS)
@np.errstate(all="ignore")
def test_no_proof_relies_on_a_counterexample_being_found_first(formula):
    terms = Compiler(formula).program().objective
    judge, boxes = Judge(terms), Subdivision(terms.joint, terms.entries)
    assert ds.classify(formula).kind == "neither"
    assert judge.survey.signs.repels.any() and judge.survey.signs.attracts.any()
    assert not any(judge.reading(sign) or boxes.never_mixes(sign) for sign in (REPELS, ATTRACTS))


def lines_of(model, rng):
    """Some lines along single entries, as their points and the values there."""
    axes = [np.linspace(d.lo, d.hi, 7) if isinstance(d, Span) else levels(d) for d in model.domains]
    for _, (entry, axis) in itertools.product(range(4 if len(axes) < 5 else 1), enumerate(axes)):
        points = np.tile([rng.choice(each) for each in axes], (len(axis := np.unique(axis)), 1))
        points[:, entry] = axis
        yield axis, np.array([model.f(point) for point in points])


@pytest.mark.parametrize("seed", range(COUNT))
@pytest.mark.parametrize("flavour", ["small", "interval", "wide"])
def test_traits_of_random_expressions_are_true(flavour, seed, rng):
    model = Model(*random_case(flavour, seed))
    verdict, lines = ds.classify(model.expr), list(lines_of(model, rng))
    for trait, way in ((verdict.increasing, 1), (verdict.decreasing, -1)):
        assert flavour != "small" or trait.holds is not None
        if trait.holds:
            assert all((way * np.diff(values) >= -1e-9).all() for _, values in lines)
        elif trait.points:
            low, high = (point[model.x] for point in trait.points)
            assert (low <= high).all() and way * (model.f(high) - model.f(low)) < 0
    points = np.array([point[model.x] for point in verdict.dr_submodular.points])
    if verdict.dr_submodular.holds:
        assert verdict.kind in ("modular", "submodular")
        assert all((np.diff(np.diff(values) / np.diff(axis)) <= 1e-8).all() for axis, values in lines)
    elif len(points) == 3:
        assert np.diff(np.diff([model.f(point) for point in points]) / np.diff(points, axis=0).sum(axis=1)) > 0
    elif len(points):
        assert excess(model.f, *points) > 0


def test_parts_on_two_entries_are_enumerated_inside_a_wide_term():
    either = ds.where(k != np.roll(k, 1), k, k)  # which is k, though the rules cannot tell
    assert ds.classify(ds.max(np.arange(1, 31) * ds.exp(either))).kind == "submodular"


def test_a_counterexample_is_found_on_a_jump_that_random_points_miss():
    weights = np.random.default_rng(1).integers(-99, 99, 30)
    verdict = ds.classify(ds.nonzero(weights @ k - 7))
    assert verdict.kind == "neither"
    for witness in verdict.witnesses:
        assert excess(lambda point: 1.0 * (weights @ point != 7), witness.x[k], witness.y[k]) == witness.excess
