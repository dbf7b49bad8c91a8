"""Models on which the bounds for tables and quadratics, or the tree, could lose the best point."""

import itertools

import numpy as np
import pytest
from support.cases import case_of

import dsmodel as ds
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.graphical.relaxation import MessagePassing
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.mirror_cut import MirrorCut
from dsmodel.solvers.bounds.quadratic.dense import DenseQuadratic
from dsmodel.solvers.bounds.quadratic.wide import WideQuadratic
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.proof import tree as trees

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def closed_tree(relaxation):
    """The bound that the tree alone ends with, and the best value that it finds."""
    case = relaxation.case
    tree, incumbent = trees.Tree(relaxation, [Node(Box.whole(case.program.entries))]), Incumbent(case.search)
    while len(tree):
        tree.visit(incumbent, np.inf, incumbent.offer)
    constant = case.program.objective.constant
    return tree.bound.floor + constant, case.search.value + constant


def points(values, n):
    return np.array(list(itertools.product(values, repeat=n)))


@pytest.fixture(autouse=True)
def without_listing(monkeypatch):
    monkeypatch.setattr(trees, "_LISTING_WORK", 0)


def test_a_cutoff_that_rises_as_the_value_falls():
    """It does so with a gap above 1."""

    class Prunes(Relaxation):
        def applies(self):
            return True

        def relax(self, node, incumbent, work):
            assert incumbent.cutoff < -5  # so the point -5 may be dropped
            incumbent.offer(np.array([1.0]))
            return Relaxed(NO_POINT, children=())

    case = case_of(ds.sum(ds.Variable(1, domain=[-5, 1, 10])), gap=2)
    case.search.offer(np.array([10.0]))
    assert closed_tree(Prunes(case))[0] <= -5


@pytest.mark.parametrize("spelling", ["single entries", "pairs", "triples"])
def test_a_row_that_holds_by_overflowing(spelling):
    rng, x, every = np.random.default_rng(0), ds.Variable(14, boolean=True), points([0, 1], 14)
    tables = rng.normal(size=(13, 2, 2))
    exponent = {
        "single entries": lambda x: x,
        "pairs": lambda x: x[:-1] + x[1:] - 1,
        "triples": lambda x: x[:-2] + x[1:-1] + x[2:] - 2,
    }[spelling]
    case = case_of(ds.sum(ds.table(tables, x[:-1], x[1:])) + 3 * ds.sum(x), [ds.sum(ds.exp(1000 * exponent(x))) >= 20])
    values = tables[np.arange(13), every[:, :-1], every[:, 1:]].sum(axis=1) + 3 * every.sum(axis=1)
    least = values[exponent(every.T).max(axis=0) > 0].min()
    assert closed_tree(MessagePassing(case)) == pytest.approx((least, least))


def test_a_budget_whose_decimals_cancel_at_inner_levels():
    x, best = ds.Variable(3, domain=range(6)), np.array([1.0, 2, 4])
    program = case_of(ds.sum(x), [ds.sum(ds.table(np.array([0, 0.1, 0.2, 0, -0.3, 0]), x)) == 0]).program
    assert not program.constraints.violations(best).any()
    assert not Box.whole(program.entries).within(best, best).within_budgets(program.budgets).is_empty


@pytest.mark.parametrize("kind", [MessagePassing, MirrorCut])
@pytest.mark.parametrize("large", [1e13, 1e17])
def test_a_product_that_is_lost_beside_two_that_cancel(kind, large):
    s = ds.Variable(2, domain=[-1, 1])
    case = case_of(large * (s[0] - s[1]) * (s[0] + s[1]) - 1.5 * s[0] * s[1] + 0.1 * ds.sum(s))
    case.state.keep(np.ones(2, np.int64))
    bound = kind(case).relax(Node(Box.whole(case.program.entries)), Incumbent(case.search), 1e9).bound
    assert min(bound.floor, case.search.value) <= -1.7


def test_many_mixed_differences_that_are_each_lost_in_an_offset():
    x, levels = ds.Variable(2, domain=range(60)), np.arange(60)
    table = 1e9 - 1e-6 * np.outer(levels, levels)
    case = case_of(ds.table(table, x[0], x[1]))
    case.state.keep(np.zeros(2, np.int64))
    assert (
        MirrorCut(case).relax(Node(Box.whole(case.program.entries)), Incumbent(case.search), 1e9).bound.floor
        <= table.min()
    )


def test_whole_numbers_far_from_0_that_are_nearly_evenly_spaced():
    x = ds.Variable(2, domain=4e15 + np.delete(np.arange(20), [3, 4]))
    assert not WideQuadratic(case_of(ds.sum_squares(np.tri(2) @ (x - 4e15))))._stepped.is_even


def test_nearly_symmetric_beside_a_large_penalty():
    rng, s, every = np.random.default_rng(0), ds.Variable(12, domain=[-1, 1]), points([-1, 1], 12)
    Q, c = rng.normal(size=(12, 12)), 1e-4 * rng.normal(size=12)
    for sign in 1, -1:
        least = (1e12 * (every[:, 0] - every[:, 1]) ** 2 + ((every @ Q) * every).sum(axis=1) + sign * every @ c).min()
        case = case_of(1e12 * (s[0] - s[1]) ** 2 + s @ Q @ s + sign * c @ s)
        assert closed_tree(DenseQuadratic(case)) == pytest.approx((least, least), rel=1e-9)


def test_few_wide_ranges_go_to_the_lattice_unless_they_form_a_band():
    x, rng = ds.Variable(8, domain=range(-100, 101)), np.random.default_rng(0)
    fit = ds.sum_squares(x - rng.normal(size=8))
    assert not MessagePassing(case_of(fit + ds.sum_squares(rng.normal(size=(8, 8)) @ x))).applies()
    assert MessagePassing(case_of(fit + ds.sum_squares(x[1:] - x[:-1]), [x[1:] >= x[:-1]])).applies()


def test_a_cut_counts_the_mixed_differences_that_it_reads_as_zero():
    x, levels = ds.Variable(40, domain=range(60)), np.arange(60)
    table = 1e9 - 1e-6 * np.outer(levels, levels)
    result = ds.Minimize(ds.sum(ds.table(table, x[:-1], x[1:])) + 1e-6 * ds.sum(x)).solve()
    least = 39 * table[-1, -1] + 1e-6 * 40 * 59
    assert result.bound is None or result.bound <= least + 1e-4
    assert result.status != "optimal" or result.value <= least + result.stats["tol"] + 1e-4
