"""The base polytope of a submodular function on two or three elements."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import EPS, Floats
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import BLUE, GREY, RED, add_legend, as_text, one_panel
from dsmodel.plots.set_function import SetFunction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Table = dict[frozenset[int], float]

# Each order differs from the next by a swap of neighbours, so their vertices go round the polytope.
_ORDERS: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 1), (1, 0)],
    3: [(0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0), (2, 0, 1), (0, 2, 1)],
}
# Orthonormal columns, so lengths and angles are true. Three gains have a fixed sum, and so lie in a plane.
_VIEWS = {2: np.eye(2), 3: np.array([[-1, -1], [1, -1], [0, 2]]) / np.sqrt([2, 6])}
_ULPS = 64  # of the largest value: a smaller difference is round-off
_MARGIN = 0.42  # of the polytope's width, on each side, for the labels


def base_polytope(expr: Expression, *, ax: Axes | None = None) -> Axes:
    """The vectors s with s(A) <= F(A) for each set A, and equality for the whole set, where F is expr less its
    value on the empty set. It needs a submodular expression of two or three entries with two values each.

    Each vertex shows its gains, and the orders of the entries that give them. A star marks the point of least norm,
    whose negative entries are the smallest set that minimises expr. Three entries are drawn in the plane of their sum.

    >>> z = ds.Variable(2, boolean=True, name="z")
    >>> ds.plots.base_polytope(ds.max(z)).lines[0].get_xydata().tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    function = SetFunction.of(expr, "base_polytope")
    size = function.size
    if size not in _ORDERS:
        raise ModelError(
            f"base_polytope draws two or three entries, but the expression's variables have {size:,}: "
            "write it with a variable of that size"
        )
    sets = [chosen for count in range(size + 1) for chosen in combinations(range(size), count)]
    values, names = function.values(sets), [function.layout.name(entry) for entry in range(size)]
    table, noise = dict(zip(map(frozenset, sets), values - values[0])), _ULPS * EPS * np.abs(values).max()
    _require_submodular(table, names, noise)
    vertices = np.array([_gains(table, order) for order in _ORDERS[size]])
    least, view = _least_norm(table, vertices), _VIEWS[size]

    ax, corners = one_panel(ax, (4.8, 4.6)), vertices @ view
    handles = ax.plot(*corners.T, "o", color=BLUE, zorder=3, label="order: gains")
    ax.fill(*corners.T, facecolor="#9fd0f5", edgecolor=BLUE, linewidth=2)
    star: dict[str, Any] = {"color": RED, "markersize": 13, "markeredgecolor": "black", "zorder": 4}
    handles += ax.plot(*least @ view, "*", label=f"least norm: {_written(least, noise)}", **star)
    _label_vertices(ax, vertices, noise)
    _frame(ax, np.vstack([corners, np.zeros(2)]) if size == 2 else corners, noise)
    if size == 2:
        handles += _draw_quadrants(ax, corners, names)
    else:
        _draw_compass(ax, names)
    ax.set_title(f"base polytope: gains add up to {_number(vertices[0].sum(), noise)}")
    add_legend(ax, handles, loc="upper center", bbox_to_anchor=(0.5, -0.14 * (size == 2)), ncols=2, frameon=False)
    return ax


def _require_submodular(table: Table, names: list[str], noise: float) -> None:
    for first, second in combinations(table, 2):
        excess = table[first | second] + table[first & second] - table[first] - table[second]
        if len(first - second) == len(second - first) == 1 and excess > noise:
            raise ModelError(
                f"base_polytope needs a submodular expression, but {names[min(first - second)]} and "
                f"{names[min(second - first)]} raise each other's gains: if it is supermodular, draw its negative"
            )


def _gains(table: Table, order: tuple[int, ...]) -> Floats:
    along = np.diff([table[frozenset(order[:count])] for count in range(len(order) + 1)])
    return along[np.argsort(order)]


def _least_norm(table: Table, vertices: Floats) -> Floats:
    """Equal shares, if the polytope holds them; or else the nearest point of an edge."""
    size = vertices.shape[1]
    share = vertices[0].sum() / size
    if all(share * len(chosen) <= value for chosen, value in table.items() if 0 < len(chosen) < size):
        return np.full(size, share)
    edges = np.roll(vertices, -1, axis=0) - vertices
    lengths = np.sum(edges**2, axis=1)
    along = np.clip(-np.sum(vertices * edges, axis=1) / np.where(lengths > 0, lengths, 1), 0, 1)
    return min(vertices + along[:, None] * edges, key=lambda point: point @ point)


def _number(gain: float, noise: float) -> str:
    return f"{gain if abs(gain) > noise else 0:.3g}"


def _written(gains: Floats, noise: float) -> str:
    return f"({', '.join(_number(gain, noise) for gain in gains)})"


def _label_vertices(ax: Axes, vertices: Floats, noise: float) -> None:
    """Orders with the same gains share a label. It lies in a direction in which their vertex is the farthest."""
    size = vertices.shape[1]
    orders, view = np.array(_ORDERS[size]), _VIEWS[size]
    first_alike = (np.abs(vertices[:, None] - vertices).max(axis=2) <= noise).argmax(axis=1)
    for vertex in np.unique(first_alike):
        alike = orders[first_alike == vertex]
        outwards = np.sum(size - np.argsort(alike, axis=1), axis=0) @ view
        across, up = outwards / length if (length := np.hypot(*outwards)) > 0.5 else (0.0, 1.0)
        words = "any order" if len(alike) == len(orders) else "\n".join("→".join(map(str, order)) for order in alike)
        ax.annotate(
            f"{words}:\n{_written(vertices[vertex], noise)}",
            vertices[vertex] @ view,
            (7 * across, 7 * up),
            textcoords="offset points",
            ha=("right", "center", "left")[round(1.4 * across) + 1],
            va=("top", "center", "bottom")[round(1.4 * up) + 1],
            size=8,
        )


def _frame(ax: Axes, points: Floats, noise: float) -> None:
    middle, width = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0).max()
    reach = (0.5 + _MARGIN) * (width if width > noise else max(np.abs(middle).max(), 1.0))
    ax.set(xlim=middle[0] + [-reach, reach], ylim=middle[1] + [-reach, reach], aspect="equal")


def _draw_quadrants(ax: Axes, ends: Floats, names: list[str]) -> list[Any]:
    """The axes through 0, and the vectors that meet the inequalities alone."""
    left, bottom = ax.get_xlim()[0], ax.get_ylim()[0]
    outline = np.array([(left, bottom), (ends[0, 0], bottom), *ends, (left, ends[1, 1])])
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.set(xlabel=as_text(f"gain of {names[0]}"), ylabel=as_text(f"gain of {names[1]}"))
    return list(ax.fill(*outline.T, color="0.92", zorder=0, label="s(A) ≤ F(A) for each A"))


def _draw_compass(ax: Axes, names: list[str]) -> None:
    """The direction in which each entry's gain grows, in a strip of its own below the labels."""
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom - 0.2 * (top - bottom), top)
    centre, arrow = np.array([0.5, 0.06]), {"arrowstyle": "<-", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip(names, _VIEWS[3]):
        place = tuple(centre + [0.12, 0.1] * direction)
        ax.annotate(as_text(name), tuple(centre), place, "axes fraction", arrowprops=arrow, ha="center", size=8)
    ax.set_axis_off()
