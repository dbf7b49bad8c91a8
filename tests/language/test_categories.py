"""Variables whose values are labels."""

import enum
import pickle

import numpy as np
import pandas as pd
import pytest

import dsmodel as ds

COLOURS = ["red", "green", "blue"]
Shift = enum.Enum("Shift", "early late")


@pytest.fixture
def colour():
    return ds.Variable(3, domain=COLOURS, name="colour")


@pytest.mark.parametrize(
    ("domain", "labels"),
    [
        (("b", "a"), ["b", "a"]),
        ({"b", "a"}, ["a", "b"]),
        (np.array(["b", "a", "b"]), ["b", "a"]),
        (Shift, list(Shift)),
        (ds.Categorical([(0, 1), None]), [(0, 1), None]),
        (ds.Categorical([20, 10]), [20, 10]),
    ],
)
def test_labels_of_any_kind_go_in_and_come_out(domain, labels):
    x = ds.Variable(2, domain=domain)
    x, problem = pickle.loads(pickle.dumps((x, ds.Problem(ds.Maximize(x[1] == labels[0]), [ds.all_different(x)]))))
    result = problem.solve(start={x: labels})
    assert list(result[x]) == list(x.value) == labels[::-1] and result[x[0]] == x[0].value == labels[1]
    assert (x == labels).value.tolist() == [0, 0]


def test_results_and_reports_speak_in_labels(colour):
    cost = ds.table({"blue": 1, "red": 2, "green": 4}, colour) @ [1, 3, 4]
    problem = ds.Problem(ds.Minimize(cost), [colour[0] != "blue"])
    result = problem.solve(solutions=2)
    assert [list(each[colour]) for each in result.pool] == [["red", "blue", "blue"], ["green", "blue", "blue"]]
    assert result.to_series(colour).tolist() == ["red", "blue", "blue"] and "blue" in result._repr_html_()
    assert list(problem.solve(start=result)[colour]) == ["red", "blue", "blue"]
    assert "{'red', 'green', 'blue'}" in str(problem.explain()) and "colour[0] != 'blue'" in str(problem.explain())


def test_witnesses_and_splits_hold_in_labels(colour):
    same = 1 * (colour[0] == colour[1])
    witness, split = ds.classify(same).witnesses[0], ds.decompose(same)
    assert "'red'" in str(witness)
    for point in (witness.x, witness.y):
        colour.value = point[colour]
        assert (split.G - split.H).value == same.value
    assert split.G.is_submodular() and split.H.is_submodular()


def test_different_lists_are_compared_by_label(colour):
    other = ds.Variable(3, domain=["pink", "blue", "red"])
    colour.value, other.value = ["red", "green", "blue"], ["red", "blue", "pink"]
    assert (colour == other).value.tolist() == (other == colour).value.tolist() == [1, 0, 0]
    assert list(ds.where(colour == "red", other, "grey").value) == ["red", "grey", "grey"]
    rules = [ds.all_different([colour[0], other[0], "red"]), colour[1] == other[1], other[1] != "red"]
    result = ds.Problem(ds.Maximize(2 * (colour[0] == "blue") + (other[0] == "blue")), rules).solve()
    assert (result.value, result[other[0]], result[colour[1]]) == (2, "pink", "blue")


def test_pandas_data_are_read_by_label(colour):
    colour.value = ["blue", "red", "green"]
    price = pd.Series({"green": 2, "pink": 9, "blue": 3, "red": 1})
    assert ds.table(price, colour).value.tolist() == ds.Constant(price)[colour].value.tolist() == [3, 1, 2]
    assert ds.Constant([1, 2, 3])[colour].value.tolist() == [3, 1, 2]
    clash = pd.DataFrame(np.outer(price, price + 1), price.index, price.index)
    assert ds.table(clash, colour[0], colour[1]).value == ds.Constant(clash)[colour[0], colour[1]].value == 6


def test_labels_indexed_by_an_entry_stay_labels(colour):
    t = ds.Variable(domain=range(3))
    result = ds.Problem(ds.Minimize(t), [colour == COLOURS, np.isin(colour[t], ["blue", "green"])]).solve()
    assert (result.value, result[colour[t]]) == (1, "green")


@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda c: c + 1, "arithmetic"),
        (lambda c: ds.sum(c[:2]), "arithmetic"),
        (lambda c: ds.Minimize(c[0]), "arithmetic"),
        (lambda c: c <= "red", "no order"),
        (lambda c: c == "rde", "'red', 'green', 'blue'"),
        (lambda c: c == 1, "'red', 'green', 'blue'"),
        (lambda c: setattr(c, "value", ["red", "red", "pink"]), "'red', 'green', 'blue'"),
        (lambda c: c == ds.Variable(3, domain=range(3)), "numbers"),
        (lambda c: c == ds.Variable(3, domain=["up", "down"]), "no label in common"),
        (lambda c: ds.hstack([c, ds.Variable(3, domain=COLOURS[::-1])]), "same labels"),
        (lambda c: ds.table({"red": 1}, c), "'green'"),
        (lambda c: ds.table([1, 2], c), "one for each"),
        (lambda c: ds.Variable(2, domain=["red", 1]), "Categorical"),
        (lambda c: ds.Categorical([["red"]]), "hashable"),
    ],
)
def test_misuse_of_labels_says_what_to_write(colour, write, hint):
    with pytest.raises(ds.ModelError, match=hint):
        write(colour)
