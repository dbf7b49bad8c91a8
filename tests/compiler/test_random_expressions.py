"""Random nested expressions against their NumPy twins. DSMODEL_RANDOM_EXPRESSIONS sets how many.

Small models are checked by enumeration. The library may enumerate those too, so the interval and wide
flavours, checked by sampling, are what tests its rules.
"""

import os
from functools import cache

import pytest
from support import plain
from support.model import METHODS, Model
from support.random_expressions import random_case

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
    used = {part.name for seed in range(200) for part in random_case("small", seed)[0].walk()}
    atoms = {name for name, value in vars(plain).items() if callable(value)}
    assert atoms | {"from_sympy"} <= used
