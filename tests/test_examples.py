"""Every example runs, and shows what it is there to show."""

import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.py"))
INDEX = (EXAMPLES / "README.md").read_text(encoding="utf-8")


@pytest.fixture
def outcome(request, tmp_path, monkeypatch, capsys):
    """What `main` returns in the example that the test is named after."""
    name = request.node.name.removeprefix("test_")
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    returned = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()
    plt.close("all")
    assert "dsmodel" in capsys.readouterr().out
    promised = [f"{name}.png"] if f"({name}.py) ▣" in INDEX else []
    assert [path.name for path in tmp_path.iterdir()] == promised
    return returned


def baselines(scores):
    return [score for name, score in scores.items() if not name.startswith(("dsmodel", "unquantised"))]


@pytest.mark.parametrize("name", NAMES)
def test_each_example_is_listed_and_tested(name):
    assert f"({name}.py)" in INDEX
    assert f"test_{name}" in globals()


def test_demo(outcome):
    wrong, explained = outcome
    assert wrong == 0
    assert explained["dsmodel"] == pytest.approx(0.5149, abs=1e-4)
    assert explained["dsmodel"] > max(baselines(explained))


def test_compressed_sensing(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome))


def test_mimo_detection(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome)) / 4


def test_layer_quantisation(outcome):
    assert outcome["dsmodel"] < outcome["error feedback"] < outcome["nearest value"]


def test_best_subset(outcome):
    lead = np.array(outcome["dsmodel"]) - np.max(baselines(outcome), axis=0)
    assert lead.min() > -1e-9
    assert lead.max() > 0.005


def test_cross_validation(outcome):
    explained, columns = outcome["dsmodel"]
    assert all(explained > other - 0.05 and columns <= count for other, count in baselines(outcome))


def test_scorecard(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome))


def test_portfolio(outcome):
    assert outcome["dsmodel"] <= min(baselines(outcome)) + 1e-9


def test_change_points(outcome):
    status, errors = outcome
    assert status == "optimal"
    assert errors["dsmodel"] < min(baselines(errors))


def test_sparse_logistic(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome))


def test_segmentation(outcome):
    status, wrong = outcome
    assert status == "optimal"
    assert wrong["dsmodel"] < min(0.01, *baselines(wrong))


def test_denoising(outcome):
    status, errors = outcome
    assert status == "optimal"
    assert errors["dsmodel"] < min(baselines(errors))


def test_max_cut(outcome):
    status, weights = outcome
    assert status == "optimal"
    assert weights["dsmodel"] == 535 >= max(baselines(weights))


def test_communities(outcome):
    assert outcome["dsmodel"] == pytest.approx(0.4198, abs=1e-4)
    assert outcome["dsmodel"] > max(baselines(outcome)) - 1e-9


def test_sensor_placement(outcome):
    assert outcome["dsmodel"] > outcome["greedy"]


def test_depots(outcome):
    status, costs, clashing = outcome
    assert status == "optimal"
    assert costs["dsmodel"] < costs["greedy"]
    assert clashing == [1, 2, 3]


def test_teams(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome)) / 4


def test_layout(outcome):
    assert outcome["dsmodel"] < min(baselines(outcome))


def test_summarisation(outcome):
    assert outcome["dsmodel"] < outcome["greedy"] < outcome["random"]
