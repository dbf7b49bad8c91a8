import numpy as np
import pytest

pytest.register_assert_rewrite("support")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def past_few_subsets(monkeypatch):
    """Small sparse fits go on to the search over switches and to the tree, as large ones do."""
    monkeypatch.setattr("dsmodel.solvers.routes.subsets._MOST_ENTRIES", 0)
