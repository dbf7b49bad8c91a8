"""The step that is drawn is a DCA step by its definition, and is the one that the solver takes."""

import numpy as np
import pytest

import dsmodel as ds


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


@pytest.mark.parametrize("seed", range(6))
def test_maps_match_a_step_worked_out_in_numpy(seed):
    rng, x = np.random.default_rng(seed), ds.Variable(2, domain=range(7))
    F, start = rng.normal(size=(7, 7)), rng.integers(0, 7, 2)
    expr = ds.table(F, x[0], x[1])
    axes = ds.plots.dca_step(expr, {x: start}).axes[:3]
    objective, majoriser, gap = (np.array(ax.images[0].get_array()).T for ax in axes)
    chain = drawn(axes[0], "chain").astype(int)
    neighbour, following = (drawn(axes[0], name)[0].astype(int) for name in ("best neighbour", "next point"))

    moves = np.diff(chain, axis=0)
    assert chain[0].tolist() == [0, 0] and chain[-1].tolist() == [6, 6]
    assert (np.sort(moves, axis=1) == [0, 1]).all()
    assert start.tolist() in chain.tolist() and neighbour.tolist() in chain.tolist()
    assert F[tuple(neighbour)] == F[np.abs(np.indices((7, 7)).T - start).sum(axis=-1).T == 1].min()

    H = np.pad(-np.maximum(np.diff(np.diff(F, axis=0), axis=1), 0).cumsum(0).cumsum(1), (1, 0))
    gains = np.diff(H[tuple(chain.T)])
    across, up = (np.append(0, gains[moves[:, entry] == 1].cumsum()) for entry in (0, 1))
    assert np.allclose(objective, F)
    assert np.allclose(majoriser, F + H - across[:, None] - up)
    assert np.allclose(gap, majoriser - F) and gap.min() == 0
    assert majoriser[tuple(following)] == pytest.approx(majoriser.min())
    assert (following == ds.Minimize(expr).solve("dca-ls", start={x: start}, max_iter=1)[x]).all()


@pytest.mark.parametrize("loss", [ds.square, ds.logistic, ds.abs])
@pytest.mark.parametrize("n", [4, 14])
def test_graphs_end_where_the_solver_does_and_the_majoriser_stays_above(loss, n, rng):
    x, A = ds.Variable(n, domain=[-1, 0, 2]), rng.normal(size=(2 * n, n))
    expr, start = ds.sum(loss(A @ x - rng.normal(size=2 * n))), {x: np.full(n, 2)}
    on_chain, on_walk = ds.plots.dca_step(expr, start).axes
    result = ds.Minimize(expr).solve("dca-ls", start=start, max_iter=1)
    assert drawn(on_walk, "next point")[0, 1] == pytest.approx(result.value)
    assert len(drawn(on_chain, "F")) == 2 * n + 1
    for ax in (on_chain, on_walk):
        F, majoriser = drawn(ax, "F")[:, 1], drawn(ax, "majoriser")[:, 1]
        assert (majoriser >= F - 1e-9).all()
        at, value = drawn(ax, "start")[0]
        assert [F[int(at)], majoriser[int(at)]] == pytest.approx([value, value])


def test_a_point_that_cannot_be_improved_stays():
    x = ds.Variable(3, domain=range(3))
    assert ds.plots.dca_step(ds.sum_squares(x - 1) + 5, {x: [1, 1, 1]}).axes[1].get_title() == "F: stays at 5"
