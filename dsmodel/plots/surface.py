"""The continuous extension over two entries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import BLUE, one_panel
from dsmodel.plots.heatmap import ticks_of
from dsmodel.plots.plane import Plane
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def extension(
    expr: Expression,
    first: Expression | None = None,
    second: Expression | None = None,
    *,
    at: Mapping[Any, Any] | Result | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The surface of `ds.extension(expr)` over two entries with finite domains, with a dot at each point.

    For two binary entries this is the whole extension, which is convex exactly when they do not repel. With
    more values it is the part where each row of X reads (1, ..., 1, t, 0, ..., 0), drawn over the row's sum.
    That part need not be convex, even for a submodular expression.

    `first`, `second` and `at` are as in `mixed_differences`. `ax` is made with projection="3d".

    >>> x = ds.Variable(2, domain=ds.Binary, name="x")
    >>> ds.plots.extension(ds.sqrt(ds.sum(x))).name
    '3d'
    """
    plane = Plane.of(expr, first, second, at, "extension")
    for side in (plane.across, plane.up):
        if side.count == np.inf:
            raise ModelError(
                f"the extension needs finite domains, and that of {side.name} is "
                f"{'unbounded' if side.is_unbounded else 'an interval'}: list its values"
            )
        if not side.is_complete:
            raise LimitError(
                f"{side.name} has {side.count:,.0f} values, and this surface can show {len(side.values)}: "
                "use a smaller domain"
            )
    table = plane.table(plane.expr)
    if not np.isfinite(table).all():
        raise ModelError("the extension needs finite values: put a large cost in place of each inf in a table")
    space = one_panel(ax, (4.8, 4.2), projection="3d")
    across, up = np.indices(table.shape).reshape(2, -1)
    facets = {"color": "#9fd0f5", "edgecolor": BLUE, "linewidth": 2.5 / max(table.shape), "alpha": 0.9}
    space.plot_trisurf(across, up, table.ravel(), triangles=_triangles(*table.shape), **facets)
    space.plot(across, up, table.ravel(), "o", color="black", markersize=min(5, 20 / max(table.shape)))
    space.set(xlabel=plane.across.label, ylabel=plane.up.label, title="continuous extension" + plane.note)
    space.set_xticks(*ticks_of(plane.across))
    space.set_yticks(*ticks_of(plane.up))
    space.view_init(elev=20, azim=-122)  # nearly along the diagonal, so that its crease shows
    space.set_box_aspect(None, zoom=0.88)
    return space


def _triangles(rows: int, columns: int) -> Ints:
    """The extension is linear on each side of a cell's rising diagonal, where X sorts in one order."""
    corner = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    return np.vstack([corner + [0, columns, columns + 1], corner + [0, columns + 1, 1]])
