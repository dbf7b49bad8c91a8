import networkx as nx
import numpy as np
import pytest
from support.instances import SIGNS, least_squares, regression_data, spin_grid

import dsmodel as ds
from dsmodel.solvers.routes import table


def test_the_report_gives_each_term_its_class_and_the_split():
    A, b = regression_data(30)
    x = ds.Variable(30, domain=SIGNS, name="x")
    objective = ds.sum_squares(A @ x - b) + ds.Parameter(value=0.1, name="lam") * ds.l0(x)
    for report in (ds.explain(objective), ds.Problem(ds.Minimize(objective)).explain()):
        lines = str(report).splitlines()
        assert any("sum_squares" in line and "neither" in line for line in lines)
        assert any("l0(x)" in line and "modular" in line for line in lines)
        assert "G" in str(report)
        assert "H" in str(report)
        assert "<table" in report._repr_html_()


def test_the_report_names_the_construction():
    model = least_squares(30)
    report = str(model.problem.explain())
    assert any(construction in report for construction in model.decompose().constructions)


def test_the_report_mentions_an_orientation():
    report = str(spin_grid(6, 0, disguised=True).problem.explain()).lower()
    assert "revers" in report or "orient" in report


def test_a_name_is_text_in_html():
    x = ds.Variable(3, domain=SIGNS, name="<b>x</b>")
    problem = ds.Problem(ds.Minimize(ds.sqrt(ds.l0(x)) + x[0] * x[1]))
    assert "&lt;b&gt;x" in problem.explain()._repr_html_()
    for shown in (problem.explain(), problem.solve()):
        assert "<b>x</b>" not in shown._repr_html_()


def test_a_name_is_text_in_latex():
    latex = ds.sum(ds.Variable(3, domain=SIGNS, name="a_b$"))._repr_latex_()
    assert "a_b$" not in latex
    assert r"\$" in latex


def test_interaction_graph_has_every_entry_and_the_signed_pairs():
    x = ds.Variable(6, domain=SIGNS, name="x")
    cancelled = x[0] * x[4] - x[4] * x[0]
    graph = ds.interaction_graph(3 * x[0] * x[1] - x[1] * x[2] + x[2] ** 2 * x[3] + cancelled + ds.l0(x))
    assert isinstance(graph, nx.Graph)
    assert set(graph) == {f"x[{i}]" for i in range(6)}
    assert {tuple(sorted(edge)): kind for *edge, kind in graph.edges(data="kind")} == {
        ("x[0]", "x[1]"): "supermodular",
        ("x[1]", "x[2]"): "submodular",
        ("x[2]", "x[3]"): "neither",
    }
    ratio = graph["x[0]"]["x[1]"]["weight"] / graph["x[1]"]["x[2]"]["weight"]
    assert abs(ratio) == pytest.approx(3)


def test_interaction_graph_of_an_image_is_its_grid():
    graph = ds.interaction_graph(ds.total_variation(ds.Variable((3, 4), domain=ds.Binary, name="X")))
    grid = nx.relabel_nodes(nx.grid_2d_graph(3, 4), lambda node: f"X[{node[0]}, {node[1]}]")
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, grid.edges))


def test_a_term_on_many_entries_joins_them_all():
    x = ds.Variable(25, domain=ds.Binary, name="x")
    graph = ds.interaction_graph(ds.sqrt(np.arange(25) @ x))
    assert graph.number_of_edges() == 24 * 23 // 2
    assert graph.degree["x[0]"] == 0


def test_a_loops_like_terms_share_a_row():
    x = ds.Variable(2001, domain=SIGNS, name="x")
    smooth = sum((1 + i) * abs(x[i] - x[i + 1]) for i in range(2000))
    rows = ds.explain(smooth + sum(x[i] * x[i + 2] for i in range(50)) + ds.l0(x)).rows
    assert [(row.term, row.kind) for row in rows] == [
        ("2,000 terms like 1 * abs(x[0] - x[1])", "submodular"),
        ("50 terms like x[0] * x[2]", "supermodular"),
        ("l0(x)", "modular"),
    ]


def test_the_report_says_when_terms_cancel():
    x = ds.Variable(2, domain=SIGNS, name="x")
    findings = dict(ds.explain(ds.square(x[0] + x[1]) - 2 * x[0] * x[1]).findings)
    assert findings["together"].startswith("modular")


def test_a_maximised_objective_is_reported_as_written():
    x = ds.Variable(30, domain=ds.Binary, name="x")
    report = ds.Problem(ds.Maximize(ds.sqrt(np.arange(30) @ x)), [ds.sum(x) <= 3]).explain()
    assert dict(report.model) == {
        "maximize": "sqrt(b @ x)",
        "over": "x: 30 entries in {0, 1}",
        "subject to": "sum(x) <= 3",
        "where": "b is a vector of 30",
    }
    assert report.rows[0].kind == "submodular"
    assert "negated objective, is supermodular" in dict(report.findings)["split"]


def test_the_report_says_why_there_is_no_split():
    report = ds.explain(ds.function(np.ptp, ds.Variable(30, domain=SIGNS)))
    assert "modularity=" in dict(report.findings)["split"]


@pytest.mark.parametrize(
    "model",
    [
        lambda: spin_grid(2, 0.5),
        lambda: spin_grid(6, 0),
        lambda: least_squares(25),
        lambda: least_squares(25, constraints=lambda m, x: [m.l0(x) <= 4]),
    ],
)
def test_solve_runs_the_routes_that_explain_names(model, monkeypatch):
    problem, ran = model().problem, []
    for route in table.ROUTES:
        monkeypatch.setattr(route, "run", lambda self, run=route.run: ran.append(self.describe()) or run(self))
    problem.solve()
    assert ", then ".join(filter(None, ran)) + ". Expect" in " ".join(str(problem.explain()).split())


z = ds.Variable(30, boolean=True, name="z")
w = ds.Variable(3, domain=range(4), name="w")
count, weights = ds.sum(z), ds.Constant(np.linspace(1, 2, 30), "c")
covered = ds.coverage([{j // 2, j // 3 + 20} for j in range(30)], z)


@pytest.mark.parametrize(
    ("expr", "start", "words"),
    [
        (1 - 1 / (1 + count), "submodular: -(1 / (1 + sum(z))): 1 / t is convex", "negative weight reverses"),
        (-2 * ds.min(weights * z), "submodular: -2 * min(c * z): a minimum of functions", "gives a supermodular"),
        (-3 * (ds.sqrt(count) - ds.exp(count / 9)), "supermodular: -sqrt(sum(z)): ", "; exp(sum(z) / 9): "),
        (ds.norm2(z) - 3 * ds.norm2(z), "supermodular: -norm2(z): sqrt is concave", "negative weight reverses"),
        (ds.minimum(count, 30 - count), "submodular: minimum(", "concave function of a count"),
        (count >= 1, "submodular: sum(z) >= 1: ", "concave function of a count"),
        (ds.table(np.sqrt(np.arange(31)), count), "submodular: table(", "it is a concave function of a count"),
        (ds.sum_largest(weights * z, 3), "submodular: sum_largest(", "concave functions, each of a count"),
        (ds.sum_smallest(weights * z, 3), "supermodular: sum_smallest(", "smallest of functions that each increase"),
        (-ds.rank(np.ones((2, 30)), z), "supermodular: -rank(", "a column that adds nothing"),
        (covered, "submodular: coverage(sets, z): counting an element", "applied to a count"),
        (ds.minimum(covered, 5), "submodular: minimum(", "applied to an increasing submodular function"),
        (ds.exp(-covered), "supermodular: exp(", "applied to a decreasing supermodular function"),
    ],
)
def test_a_verdict_names_the_signed_term_and_its_rule(expr, start, words):
    text = str(ds.classify(expr))
    assert text.startswith(start)
    assert words in text


def test_a_maximised_objective_has_substitutes_and_complements():
    objective = ds.cut(nx.path_graph(30), z) + count**2 / 10 + ds.sqrt(count)
    text = " ".join(str(ds.Maximize(objective).explain()).split())
    assert "29 pairs are substitutes, none are complements" in text
    assert "H = pairs of substitutes + submodular terms" in text
    assert not [word for word in ("attract", "repel", "cost", "table") if word in text]


@pytest.mark.parametrize(
    ("expr", "G", "H"),
    [
        (w[0] * w[1] + ds.l0(w) + 1, "l0(w) + 1", "-(w[0] * w[1])"),
        (2 * (ds.exp(ds.sum(w)) - w[0]), "-(2 * w[0])", "-(2 * exp(sum(w)))"),
        (w[0] ** 2 + 3 * w[0] * w[1] - 2 * w[1] * w[2], "w[0] ** 2 - 2 * w[1] * w[2]", "-(3 * w[0] * w[1])"),
        (ds.square(w[0] + w[1] - w[2]), "square(w[0] + w[1] - w[2]) - 2 * w[0] * w[1]", "-(2 * w[0] * w[1])"),
        (ds.minimum(w[0], w[1]) + ds.maximum(w[1], w[2]), "maximum(w[1], w[2])", "-minimum(w[0], w[1])"),
    ],
)
def test_a_small_split_is_in_the_users_terms(expr, G, H):
    assert str(ds.decompose(expr)) == f"G = {G}\nH = {H}"


def test_a_term_is_not_moved_whole_if_merging_gives_a_smaller_h():
    expr = 3 * w[0] * w[1] + ds.square(w[0] - w[1]) - w[1] * w[2]
    assert str(ds.decompose(expr).H) == "-(w[0] * w[1])"
    assert ("", "H = -(w[0] * w[1])") in ds.explain(expr).findings
