"""Random nested expressions against their NumPy twins. DSMODEL_RANDOM_EXPRESSIONS sets how many.

Small models are checked by enumeration. The library may enumerate those too, so the interval and wide
flavours, checked by sampling, are what tests its rules.
"""

import os
from functools import cache, partial

import numpy as np
import pytest
from support import plain
from support.model import METHODS, Model
from support.random_expressions import random_case
from support.truth import Span, excess, sample_pairs

import dsmodel as ds

COUNT = int(os.environ.get("DSMODEL_RANDOM_EXPRESSIONS", "80"))
SEEDS = {"small": range(COUNT), "interval": range(-(-COUNT // 4)), "wide": range(-(-COUNT // 4))}
CASES = [(flavour, seed) for flavour, seeds in SEEDS.items() for seed in seeds]


def random_model(flavour, seed):
    formula, domains = random_case(flavour, seed)
    print(f"{formula} on {domains}")  # pytest shows this when the test fails
    return Model(formula, domains, maximize=seed % 3 == 0)


@cache
def checked_kind(flavour, seed):
    return random_model(flavour, seed).classify().kind


@pytest.mark.parametrize(("flavour", "seed"), CASES)
def test_value_and_verdict_are_true(flavour, seed):
    random_model(flavour, seed).check_value()
    checked_kind(flavour, seed)


@pytest.mark.parametrize(("flavour", "seed"), CASES)
def test_split_is_valid(flavour, seed):
    model = random_model(flavour, seed)
    try:
        model.decompose()
    except ds.ModelError:
        if flavour != "interval" or model.formula.smooth:
            raise


@pytest.mark.parametrize("seed", SEEDS["small"])
def test_every_method_keeps_its_promises(seed):
    model = random_model("small", seed)
    for method in METHODS:
        model.solve(method=method)
    model.solve_to_optimum(["optimal"], method="exact")


@pytest.mark.parametrize("seed", SEEDS["wide"][::5])
def test_wide_models_end_at_a_local_optimum(seed):
    random_model("wide", seed).solve()


def test_few_verdicts_are_unknown(capsys):
    shares = {
        flavour: sum(checked_kind(flavour, seed) == "unknown" for seed in seeds) / len(seeds)
        for flavour, seeds in SEEDS.items()
    }
    with capsys.disabled():
        for flavour, share in shares.items():
            print(f"\nunknown: {share:.1%} of {len(SEEDS[flavour])} {flavour} expressions", end=" ")
    assert shares["small"] < 0.02


def test_the_generator_uses_every_atom():
    used = {part.name for seed in range(400) for part in random_case("small", seed)[0].walk()}
    atoms = {name for name, value in vars(plain).items() if callable(value)}
    assert atoms | {"from_sympy"} <= used


@pytest.mark.parametrize("seed", range(COUNT // 2))
def test_verdicts_on_unbounded_entries_hold_far_out(seed):
    formula, domains = random_case("interval", seed)
    x = ds.Variable(len(domains), bounds=(domains[0].lo, None) if seed % 2 else None, integer=seed % 4 == 0)
    try:
        verdict = ds.classify(formula(ds, x))
    except ds.ModelError as error:
        if "undefined" not in str(error) and "too far" not in str(error):
            raise
        return
    f = partial(formula, plain)
    assert all(np.isfinite([w.x[x], w.y[x]]).all() and np.isfinite(w.excess) for w in verdict.witnesses)
    signs = {"modular": (1, -1), "submodular": (1,), "supermodular": (-1,)}.get(verdict.kind, ())
    for reach in (8, 64, 4096):
        far = [Span(domains[0].lo if seed % 2 else -reach, reach)] * len(domains)
        for a, b in sample_pairs(far, 20 * len(signs)):
            with np.errstate(all="ignore"):
                found, size = excess(f, a, b), 1 + abs(f(a)) + abs(f(b)) + abs(f(np.maximum(a, b)))
            assert not np.isfinite(found) or all(sign * found <= 1e-7 * size for sign in signs), verdict.reason
