"""The maps and the surface hold the numbers that NumPy gives."""

import numpy as np
import pytest

import dsmodel as ds

VALUES = np.array([-2.0, 0.0, 0.5, 3.0])


def cells(ax):
    """A row for each value of the horizontal entry."""
    return ax.images[0].get_array().filled(np.nan).T


def mixed(table):
    return table[1:, 1:] - table[1:, :-1] - table[:-1, 1:] + table[:-1, :-1]


def test_mixed_differences_of_two_variables_in_the_order_asked():
    a, b = ds.Variable(domain=VALUES, name="a"), ds.Variable(domain=[1, 2, 4], name="b")
    ax = ds.plots.mixed_differences(ds.sin(a * b) + a**2, b, a)
    assert cells(ax) == pytest.approx(mixed(np.sin(np.outer([1, 2, 4], VALUES))))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "a")
    assert [float(label.get_text()) for label in ax.get_yticklabels()] == VALUES.tolist()
    assert ax.images[0].norm(0.0) == 0.5


def test_other_entries_are_at_the_given_then_the_current_then_the_zero_point():
    X = ds.Variable((2, 2), domain=VALUES, name="X")
    expr, unit = X[0, 1] * X[1, 0] * (X[1, 1] + 1), np.outer(np.diff(VALUES), np.diff(VALUES))

    def drawn(**at):
        return cells(ds.plots.mixed_differences(expr, X[0, 1], X.T[0][1], **at))

    assert drawn() == pytest.approx(unit)
    solved = ds.Minimize(ds.sum_squares(X - 0.5)).solve()
    X.value = np.full((2, 2), 3.0)
    assert drawn() == pytest.approx(4 * unit)
    assert drawn(at={X: np.full((2, 2), -2)}) == pytest.approx(-unit)
    assert drawn(at=solved) == pytest.approx(1.5 * unit)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_round_off_is_not_painted_as_a_sign(scale):
    x = ds.Variable(2, domain=np.linspace(-1, 1, 21))
    assert not cells(ds.plots.mixed_differences(scale * (ds.square(x[0] + x[1]) - 2 * x[0] * x[1]))).any()
    assert (cells(ds.plots.mixed_differences(scale * (x[0] * x[1] + 1e9))) > 0).all()


def test_cells_beside_a_forbidden_pair_are_blank():
    x, costs = ds.Variable(2, domain=range(3)), np.array([[np.inf, 1, 2], [0, 4, 1], [3, 0, 0]])
    drawn = cells(ds.plots.mixed_differences(ds.table(costs, x[0], x[1])))
    np.testing.assert_array_equal(drawn, [[np.nan, -4], [-7, 3]])


@pytest.mark.parametrize(
    "domain, width, words",
    [
        (ds.Interval(0, 2), 2, "41 points of an interval"),
        (ds.Integers(0, 10**9), 10**9, "41 of 1,000,000,001 values"),
        (range(201), 200, "41 of 201 values"),
    ],
)
def test_long_domains_are_sampled_and_say_so(domain, width, words):
    x = ds.Variable(2, domain=domain)
    ax = ds.plots.mixed_differences(x[0] * x[1])
    assert words in ax.get_xlabel()
    assert cells(ax) == pytest.approx(np.full((40, 40), (width / 40) ** 2))


def test_a_large_model_gets_fewer_cells():
    x = ds.Variable(200_000, domain=ds.Interval(0, 1))
    drawn = cells(ds.plots.mixed_differences(ds.sum_squares(ds.diff(x)), x[5], x[6]))
    assert len(drawn) < 40
    assert drawn.sum() == pytest.approx(-2)


def test_split_shows_two_submodular_tables_whose_difference_is_the_formula():
    x = ds.Variable(3, domain=VALUES)
    figure = ds.plots.split(ds.sin(x[0] * x[2]) + x[1] * x[2], x[0], x[2], at={x: [0, 3, 0]})
    F, G, H = map(cells, figure.axes[:3])
    assert np.allclose(F, np.sin(np.outer(VALUES, VALUES)) + 3 * VALUES)
    assert np.allclose(G - H, F)
    assert max(mixed(G).max(), mixed(H).max()) < 1e-12
    assert "held fixed" in figure.axes[0].get_title()
    assert {ax.images[0].get_clim() for ax in figure.axes[:3]} == {(np.min([F, G, H]), np.max([F, G, H]))}


@pytest.mark.parametrize("sign, limit, arrow", [(1, 5, "neither"), (1, 2, "max"), (-1, 2, "min")])
def test_a_limit_fixes_the_colours_and_an_arrow_shows_cells_beyond_it(sign, limit, arrow):
    x = ds.Variable(2, domain=[0, 1, 3])
    image = ds.plots.mixed_differences(sign * x[0] * x[1], limit=limit).images[0]
    assert (image.get_clim(), image.colorbar.extend) == ((-limit, limit), arrow)


def test_split_of_a_submodular_formula_has_no_h():
    x = ds.Variable(2, domain=ds.Interval(0, 1))
    assert not cells(ds.plots.split(abs(x[0] - x[1])).axes[2]).any()


def test_each_facet_of_the_surface_lies_on_the_extension(plt, rng, monkeypatch):
    a, b = ds.Variable(domain=VALUES), ds.Variable(domain=[1, 2, 4])
    costs, ax, drawn = rng.normal(size=(4, 3)), plt.figure().add_subplot(projection="3d"), []

    def record(*coordinates, triangles, **style):
        drawn.extend(np.column_stack(coordinates)[triangles])

    monkeypatch.setattr(ax, "plot_trisurf", record)
    ds.plots.extension(ds.table(costs, a, b), ax=ax)
    extension = ds.extension(ds.table(costs, a, b))
    assert len({facet.tobytes() for facet in drawn}) == 2 * 3 * 2
    for facet in drawn:
        assert facet[:, 2] == pytest.approx(costs[tuple(facet[:, :2].T.astype(int))])
        *sums, height = rng.dirichlet(np.ones(3)) @ facet
        assert height == pytest.approx(extension(np.clip(np.array(sums)[:, None] - np.arange(3), 0, 1)))
