"""The edges that are drawn are the signs of the quadratic's matrix."""

import numpy as np

import dsmodel as ds


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_edges_join_the_named_entries_in_the_colour_of_their_sign(rng):
    Q = np.triu(rng.integers(-2, 3, (7, 7)), 1)
    ax = ds.plots.interaction_graph(ds.quad_form(ds.Variable(7, domain=ds.Binary, name="x"), Q))
    entry = {tuple(text.get_position()): int(text.get_text()[2]) for text in ax.texts}
    signs, widths = np.zeros((7, 7)), np.zeros((7, 7))
    for lines in ax.collections[:2]:
        red, _, blue, _ = lines.get_color()[0]
        for segment, width in zip(lines.get_segments(), lines.get_linewidths()):
            pair = tuple(sorted(entry[tuple(end)] for end in segment))
            signs[pair], widths[pair] = np.sign(red - blue), width
    assert (signs == np.sign(Q)).all()
    assert widths[abs(Q) == 2].min() > widths[abs(Q) == 1].max()


def test_a_dense_graph_becomes_a_matrix(rng):
    Q = np.triu(rng.normal(size=(40, 40)), 1)
    ax = ds.plots.interaction_graph(ds.quad_form(ds.Variable(40, domain=ds.Spin), Q))
    pixels = ax.images[0].get_array()
    assert (np.sign(pixels[..., 0] - pixels[..., 2]) == np.sign(Q + Q.T)).all()
    assert legend(ax) == [f"attract ({(Q < 0).sum()})", f"repel ({(Q > 0).sum()})"]


def test_an_image_keeps_its_grid():
    ax = ds.plots.interaction_graph(ds.total_variation(ds.Variable((6, 8), domain=range(3))))
    lengths = [np.linalg.norm(a - b) for a, b in ax.collections[0].get_segments()]
    assert lengths == [1] * (5 * 8 + 6 * 7)


def test_a_long_path_a_pair_of_both_signs_and_no_pairs():
    x = ds.Variable(600, domain=range(3))
    assert legend(ds.plots.interaction_graph(ds.total_variation(x))) == ["attract (599)"]
    y = ds.Variable(2, domain=range(3))
    assert legend(ds.plots.interaction_graph(ds.nonzero(y[0] - y[1]))) == ["both (1)"]
    assert ds.plots.interaction_graph(ds.l0(y)).get_title() == "no pair interacts"
