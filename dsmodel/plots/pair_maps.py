"""Maps of an expression over two of its entries."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import EPS, Floats
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import figure_of, one_panel, panels
from dsmodel.plots.heatmap import draw_table
from dsmodel.plots.plane import Plane
from dsmodel.queries import decompose
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def mixed_differences(
    expr: Expression,
    first: Expression | None = None,
    second: Expression | None = None,
    *,
    at: Mapping[Any, Any] | Result | None = None,
    limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of F(a', b') - F(a', b) - F(a, b') + F(a, b) for two entries' adjacent values a < a', b < b'.

    Blue cells attract and red cells repel. One red cell shows that the expression is not submodular. A cell
    with an infinite corner is grey.

    first, second: two entries, such as x[0] and x[3]; not needed if there are only two. An interval or a long
        domain is sampled, and the axis says so.
    at: where the other entries are held, as {variable: array} or a Result. By default a variable is at its
        current value, or nearest to 0 if it has none.
    limit: the colours run from -limit to limit; by default, as far as the cells do. Give the same one to maps
        that are to be compared.

    >>> x = ds.Variable(2, domain=[0, 1, 2], name="x")
    >>> ax = ds.plots.mixed_differences(ds.nonzero(x[0] - x[1]))
    >>> ax.images[0].get_array().tolist()
    [[-2.0, 1.0], [1.0, -2.0]]
    """
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < np.inf):
        raise ModelError(f"limit is {limit!r}: give a positive number, or leave it out")
    plane = Plane.of(expr, first, second, at, "mixed_differences")
    differences = _mixed(plane.table(plane.expr))
    reach = limit or np.abs(differences[np.isfinite(differences)]).max(initial=0) or 1.0
    ax, title = one_panel(ax, (4.4, 3.6)), "mixed differences" + plane.note
    bar = draw_table(ax, differences, plane.across, plane.up, title, cmap="RdBu_r", vmin=-reach, vmax=reach)
    bar.set_label("attract (< 0)      repel (> 0)")
    return ax


def split(
    expr: Expression,
    first: Expression | None = None,
    second: Expression | None = None,
    *,
    at: Mapping[Any, Any] | Result | None = None,
    axes: Any = None,
) -> Figure:
    """F, G and H side by side over two entries, where F = G - H is the split that `ds.decompose` gives.

    They share a colour scale. `first`, `second` and `at` are as in `mixed_differences`. `axes` are three Axes.

    >>> x = ds.Variable(2, domain=range(4), name="x")
    >>> figure = ds.plots.split(ds.sin(x[0] * x[1]))
    >>> [ax.get_title() for ax in figure.axes[:3]]
    ['F = G - H', 'G, submodular', 'H, submodular']
    """
    plane = Plane.of(expr, first, second, at, "split")
    parts = decompose(plane.expr)
    tables = [plane.table(part) for part in (plane.expr, parts.G, parts.H)]
    finite = np.ma.masked_invalid(tables)
    scale = {"vmin": finite.min(), "vmax": finite.max()} if finite.count() else {}
    axes = panels(axes, 3, (10.2, 3.1))
    for ax, table, title in zip(axes, tables, ("F = G - H", "G, submodular", "H, submodular")):
        draw_table(ax, table, plane.across, plane.up, title + plane.note, cmap="viridis", **scale)
    return figure_of(axes[0])


def _mixed(table: Floats) -> Floats:
    """Round-off becomes 0, since the colour scale would otherwise paint it as a sign."""
    table = np.where(np.isfinite(table), table, np.nan)
    differences, sizes = np.diff(np.diff(table, axis=0), axis=1), np.abs(table)
    corners = sizes[1:, 1:] + sizes[1:, :-1] + sizes[:-1, 1:] + sizes[:-1, :-1]
    noise = 4 * EPS * (corners + np.nan_to_num(sizes).mean())
    return np.where(np.abs(differences) <= noise, 0.0, differences)
