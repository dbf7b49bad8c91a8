"""Random whole models, down every route and at every scale: no status, bound, point or value may be false.

DSMODEL_RANDOM_MODELS=20000 is the long run. With DSMODEL_FIRST_MODEL=123 DSMODEL_RANDOM_MODELS=1 it is model 123 alone.
"""

import os
import warnings
from functools import cache
from typing import NamedTuple

import pytest
from support.claims import faults
from support.random_models import random_model
from support.routes import weak_search

import dsmodel as ds

DEFAULT_COUNT, BATCH = 300, 25
FIRST = int(os.environ.get("DSMODEL_FIRST_MODEL", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DSMODEL_RANDOM_MODELS", DEFAULT_COUNT)))
BATCHES = [SEEDS[first : first + BATCH] for first in range(0, len(SEEDS), BATCH)]
MAIN_STAGES = {
    *("enumeration", "presolve", "independent parts", "submodular minimisation", "bound", "linear relaxation", "milp"),
    *("greedy", "relaxation", "dca-ls", "dca-restart", "annealing", "switches", "polish"),
}


class Trial(NamedTuple):
    faults: list[str]
    stages: frozenset[str] = frozenset()


@cache
def trial(seed):
    model = random_model(seed)
    try:
        with weak_search(enumerates=model.enumeration), warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "method='exact' found no proof")
            problem, x = model.build()
            result = problem.solve(**model.options)
    except Exception as error:  # kept as a fault, so that the rest of the batch still runs
        refused = isinstance(error, ds.LimitError) and model.options["method"] == "exact"
        return Trial([] if refused else [f"raised: {error!r}"])
    return Trial(list(faults(model, result, x)), frozenset(result.stats["stages"]))


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_nothing_false_is_claimed(seeds):
    if failing := [seed for seed in seeds if trial(seed).faults]:
        reports = ["\n".join([f"model {seed}", *trial(seed).faults, str(random_model(seed))]) for seed in failing]
        pytest.fail("\n\n".join([f"models {failing} fail", *reports]), pytrace=False)


def test_a_point_that_the_tree_finds_late_is_a_local_optimum_too():
    assert not trial(16787).faults


@pytest.mark.skipif(len(SEEDS) < DEFAULT_COUNT, reason="too few models to reach every route")
def test_the_main_routes_are_reached():
    missing = set(MAIN_STAGES)
    for seed in SEEDS:
        missing -= trial(seed).stages
        if not missing:
            break
    assert not missing
