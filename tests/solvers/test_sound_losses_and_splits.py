"""Models on which round-off could lift the bounds of losses and splits above the minimum."""

import itertools
from functools import partial

import numpy as np
import pytest
from support import cases

import dsmodel as ds
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.losses.dual import LossDual
from dsmodel.solvers.bounds.relaxation import Node
from dsmodel.solvers.bounds.splits.minorants import Spot, Tangents
from dsmodel.solvers.bounds.splits.pieces import Pieces
from dsmodel.solvers.bounds.splits.remainder import Remainder
from dsmodel.solvers.bounds.splits.split import Split
from dsmodel.solvers.bounds.splits.thresholds import Corners
from dsmodel.solvers.claims import Bound

pytestmark = [pytest.mark.filterwarnings("ignore::RuntimeWarning"), pytest.mark.usefixtures("past_few_subsets")]


class Listener(Incumbent):
    """Its cutoff stays where it is put."""

    closing = property(lambda self: Bound(self.level))
    value = property(lambda self: self.level)

    def __init__(self, case, level=np.inf):
        super().__init__(case.search)
        self.level, self.offered = level, set()

    def offer(self, point):
        self.offered.add(tuple(point))
        return np.inf


case_of = partial(cases.case_of, method="exact")


def assert_below_the_minimum(relaxation, box):
    case = relaxation.case
    least = case.program.objective.total.at(box.points()).min()
    assert relaxation.relax(Node(box), Listener(case), 1e7).bound.floor <= least + 1e-12 * abs(least)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_range_of_a_count_reads_round_off_as_zero(sign):
    x = ds.Variable(6, boolean=True)
    case = case_of(ds.l0(sign * np.kron(np.eye(2), [0.1, 0.2, -0.3]) @ x) + (ds.sum(x) - 5.5) ** 2)
    assert Split(case).applies()
    assert_below_the_minimum(Split(case), Box.whole(case.program.entries).within(1.0 * (np.arange(6) < 5), np.ones(6)))


@pytest.mark.parametrize(
    "term", [lambda t: (1e-12 + t) ** -1, lambda t: -ds.tanh(1e12 * t)], ids=["reciprocal", "tanh"]
)
def test_a_tangent_lies_below_a_term_that_is_steep_at_its_low_end(term):
    x, points = ds.Variable(3, boolean=True), np.array(list(itertools.product([0.0, 1.0], repeat=3)))
    truths = np.stack([1 - points, points], axis=2).reshape(8, 6)
    for sizes in np.random.default_rng(0).random((8, 3)) * [1, 1e-12, 1e-12]:
        terms = case_of(term(sizes @ x)).program.objective
        pieces, spot = Pieces.of(terms), Spot.of(np.ones(3), Corners(np.zeros(3), np.ones(3)), 0)
        family = Tangents(*pieces.convex)
        ((constant, slope),) = family.minorants(spot)
        assert (constant + truths[:, family.literal] @ slope - pieces.noise <= terms.total.at(points.T)).all()


def test_listing_by_gains_allows_for_a_huge_term_that_vanishes_at_the_corners():
    x = ds.Variable(6, boolean=True)
    for prices in np.random.default_rng(0).random((12, 6)):
        case = case_of(-1e12 * (x[0] - x[1]) ** 2 - prices @ x, [x[0] == x[1]])
        listener = Listener(case, 1e-7 - prices.sum())
        assert Split(case)._gains.closes(Box.whole(case.program.entries), listener, 1e9)
        assert (1,) * 6 in listener.offered


@pytest.mark.parametrize("far", [1e6, 1e8])
@pytest.mark.parametrize("curved", [0, 1e-7, 1e-2])
def test_squares_that_cancel_far_from_zero(far, curved):
    x = ds.Variable(3, domain=far + np.arange(4.0))
    t = x[0] + x[1] - 2 * far
    case = case_of((1 + curved) * (t - 0.3) ** 2 - (t - 0.7) ** 2 + ds.abs(x[0] - x[2] + 0.3))
    if (dual := LossDual(case)).applies():
        assert_below_the_minimum(dual, Box.whole(case.program.entries))


@pytest.mark.parametrize(
    ("start", "own"),
    [
        (10**6, lambda w: (w - 1e6 - 0.3) ** 2 - (w - 1e6 - 0.7) ** 2),
        (-20_000, lambda w: 1e12 * ds.pos(w) + 0.019 * w),
    ],
    ids=["squares", "hinge"],
)
def test_an_entrys_own_terms_that_cancel(start, own):
    w, x = ds.Variable(domain=range(start, start + 20_001)), ds.Variable(2, domain=range(3))
    case = case_of(own(w) + ds.exp(x[0] - x[1]))
    assert LossDual(case).applies()
    assert_below_the_minimum(LossDual(case), Box.whole(case.program.entries))


@pytest.mark.parametrize(
    "term",
    [
        lambda t: ds.nonzero(t - 0.2),
        lambda t: -ds.nonzero(t - 0.2),
        lambda t: -ds.sqrt(ds.minimum(t, 2)),
        lambda t: ds.tanh(t - 1),
    ],
    ids=["count", "negative count", "root", "tanh"],
)
def test_small_parts_of_a_sum_are_not_lost_beside_a_huge_one(term):
    rng, x = np.random.default_rng(0), ds.Variable(6, boolean=True)
    for _ in range(5):
        A = rng.uniform(0.1, 1, (2, 6)) * [1, 1, 1e12, 1, 1, 1]
        case = case_of(ds.sum(term(A @ x)) + (rng.random(6) @ x - 1) ** 2)
        split, box = Split(case), Box.whole(case.program.entries)
        assert split.applies()
        points = box.points()
        (remainder,) = (each for each in split._prepared[0].families if isinstance(each, Remainder))
        values = remainder.terms.total.at(points) + split._prepared[2].noise
        for turn in range(6):
            for constant, slope in remainder.minorants(Spot.of(rng.random(6), Corners(box.lo, box.hi), turn)):
                assert (constant + slope @ points <= values).all()


@pytest.mark.parametrize("atom, plain", [(ds.sqrt, np.sqrt), (ds.nonzero, lambda t: t != 0)])
def test_a_submodular_proof_sees_small_weights_beside_a_huge_one(atom, plain):
    rng, x = np.random.default_rng(1), ds.Variable(18, boolean=True)
    weights = rng.uniform(0, 1, (6, 18)) * (rng.random((6, 18)) < 0.5)
    weights[:, 0], gains = 1e12, np.append(0, rng.uniform(0, 0.9, 18)[1:])
    every = np.array(list(itertools.product([0, 1], repeat=18)))
    least = (plain(every @ weights.T).sum(axis=1) - every @ gains).min()
    result = ds.Minimize(ds.sum(atom(weights @ x)) - gains @ x).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(least))
