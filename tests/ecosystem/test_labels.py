"""pandas labels and networkx nodes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support.instances import SIGNS

import dsmodel as ds

FRAME = pd.DataFrame(
    [[1.0, 2, 0], [0, 1, 3], [4, 0, 1], [1, 1, 1]],
    index=["oslo", "lima", "rome", "kyiv"],
    columns=["size", "age", "rooms"],
)
COEFFICIENTS = pd.Series([1.0, 0, -1], index=FRAME.columns)
RESPONSE = FRAME @ COEFFICIENTS


@pytest.fixture
def x():
    return ds.Variable(3, domain=SIGNS)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: ds.sum_squares(FRAME @ x - RESPONSE),
        lambda x: ds.norm1(RESPONSE.to_numpy() - FRAME @ x),
        lambda x: ds.sum_squares(x - COEFFICIENTS),
        lambda x: ds.sum_squares(x) - 2 * COEFFICIENTS @ x,
    ],
)
def test_results_carry_the_labels_of_the_data(x, write):
    found = ds.Minimize(write(x)).solve().to_series(x)
    pd.testing.assert_series_equal(found, COEFFICIENTS, check_dtype=False, check_names=False)


def test_without_labels_a_series_is_numbered(x):
    assert ds.Minimize(ds.sum(x)).solve().to_series(x).to_dict() == {0: -1, 1: -1, 2: -1}


@pytest.mark.parametrize(
    "write",
    [
        lambda x, y: FRAME @ x - y,
        lambda x, y: y - FRAME @ x,
        lambda x, y: y * (2 * (FRAME @ x) + 1),
        lambda x, y: FRAME @ x <= y,
    ],
)
def test_rows_in_another_order_are_refused(x, write):
    with pytest.raises(ds.ModelError, match=r"oslo|kyiv"):
        write(x, RESPONSE[::-1])


def test_cut_takes_any_node_labels_in_the_graphs_order():
    graph = nx.Graph()
    graph.add_nodes_from(["z", (1, 2), 7, frozenset("a"), "alone"])
    graph.add_weighted_edges_from([(7, "z", 2.5), ((1, 2), frozenset("a"), 10), (7, 7, 100)])
    graph.add_edge("z", (1, 2))
    x = ds.Variable(5, boolean=True)
    values = []
    for point in np.eye(5):
        x.value = point
        values.append(ds.cut(graph, x).value)
    assert values == [3.5, 11, 2.5, 10, 0]


def test_a_parameter_keeps_its_labels(x):
    target = ds.Parameter(value=COEFFICIENTS)
    assert list(ds.Minimize(ds.sum_squares(x - target)).solve().to_series(x).index) == list(FRAME.columns)
    with pytest.raises(ds.ModelError, match="order"):
        target.value = COEFFICIENTS[::-1]


def test_results_carry_a_graphs_nodes():
    graph, x = nx.path_graph(["z", (1, 2), 7]), ds.Variable(3, boolean=True)
    found = ds.Maximize(ds.cut(graph, x) + x[1]).solve().to_series(x)
    assert found.to_dict() == {"z": 0, (1, 2): 1, 7: 0}


def test_labels_do_not_follow_a_reordering(x):
    assert list(ds.Minimize(ds.sum_squares(x[::-1] - COEFFICIENTS)).solve().to_series(x).index) == [0, 1, 2]


@pytest.mark.parametrize(
    "write",
    [
        lambda x, other: ds.Problem(ds.Minimize(COEFFICIENTS @ x), [other @ x <= 1]),
        lambda x, other: ds.Minimize(ds.sum_squares(FRAME @ x) + other @ x),
        lambda x, other: ds.Minimize(COEFFICIENTS @ ds.Variable(3, domain=ds.Integers(-2, other))),
        lambda x, other: ds.Minimize(ds.quad_form(x, pd.DataFrame(np.eye(3), other.index, FRAME.columns))),
    ],
)
def test_labels_that_meet_only_through_a_variable_must_agree(x, write):
    assert write(x, COEFFICIENTS).solve().status == "optimal"
    with pytest.raises(ds.ModelError, match="do not match in order"):
        write(x, COEFFICIENTS[::-1]).solve()
