"""The signed interaction graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from dsmodel import queries
from dsmodel.compiler.compile import as_scalar
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import BLUE, GREY, PURPLE, RED, add_legend, as_text, one_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ENTRIES, _MOST_NAMED, _MOST_ON_A_CIRCLE = 1024, 30, 12  # nodes that stay legible: at all, named, on a ring
_READABLE_EDGES, _READABLE_EDGES_PER_NODE = 150, 4  # a graph beyond both is drawn as a matrix
_STYLES = {
    "submodular": ("attract", BLUE, "solid"),
    "supermodular": ("repel", RED, "dashed"),
    "neither": ("both", PURPLE, "dashdot"),
    "unknown": ("unknown", GREY, "dotted"),
}


def interaction_graph(expr: Expression, *, ax: Axes | None = None) -> Axes:
    """A node for each entry, a blue edge for each pair that attracts and a red one for each that repels.

    Wider edges are stronger. The entries of a single matrix variable sit on their grid. A graph that is too
    dense to read is drawn as a matrix in the same colours, and one of more than 1,024 entries is refused.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> ax = ds.plots.interaction_graph(x[0] * x[1] - 2 * x[1] * x[2])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['attract (1)', 'repel (1)']
    """
    expr = as_scalar(expr, "the expression in interaction_graph")
    variables = expr.variables()
    n = sum(variable.size for variable in variables)
    if not n:
        raise ModelError(f"{expr} has no entries to draw: give an expression that holds a variable")
    if n > _MOST_ENTRIES:
        raise LimitError(
            f"the expression has {n:,} entries, and a picture can show {_MOST_ENTRIES:,}: draw a smaller "
            "instance of the model, or read explain() for the counts"
        )
    graph = queries.interaction_graph(expr)
    names, graph = list(graph), nx.convert_node_labels_to_integers(graph)
    ax = one_panel(ax, (5.4, 4.0))
    if graph.number_of_edges() > max(_READABLE_EDGES, _READABLE_EDGES_PER_NODE * n):
        handles = _draw_matrix(ax, graph, names)
    else:
        positions = _positions(graph, variables[0].shape if len(variables) == 1 else ())
        handles = _draw_edges(ax, graph, positions)
        _draw_nodes(ax, names, positions)
    ax.set_title("interacting pairs" if handles else "no pair interacts")
    if handles:
        add_legend(ax, handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _edges_by_kind(graph: Any) -> dict[str, Floats]:
    """Rows (one end, other end, strength from 0 to 1)."""
    rows: dict[str, list[tuple[int, int, float]]] = {kind: [] for kind in _STYLES}
    sizes = np.abs([weight for *_, weight in graph.edges(data="weight")])
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    for (a, b, kind), strength in zip(graph.edges(data="kind"), np.fmin(sizes / largest, 1)):
        rows[kind].append((a, b, strength))
    return {kind: np.array(edges) for kind, edges in rows.items() if edges}


def _positions(graph: Any, shape: tuple[int, ...]) -> Floats:
    if len(shape) == 2 and min(shape) > 1:
        rows, columns = np.indices(shape).reshape(2, -1)
        # On the grid, an edge between distant entries would hide behind the entries that lie between them.
        if all(max(abs(rows[a] - rows[b]), abs(columns[a] - columns[b])) <= 1 for a, b in graph.edges):
            return np.column_stack([columns, -rows]).astype(float)
    if len(graph) <= _MOST_ON_A_CIRCLE or not graph.number_of_edges():
        angles = 2 * np.pi * np.arange(len(graph)) / len(graph)
        return np.column_stack([np.sin(angles), np.cos(angles)])
    places = nx.spring_layout(graph, weight=None, seed=0)
    return np.array([places[node] for node in graph])


def _draw_edges(ax: Axes, graph: Any, positions: Floats) -> list[Any]:
    from matplotlib.collections import LineCollection

    handles, widest = [], 3.0 if len(graph) <= _MOST_NAMED else 1.2
    for kind, edges in _edges_by_kind(graph).items():
        word, colour, style = _STYLES[kind]
        segments, widths = positions[edges[:, :2].astype(int)], 0.6 + widest * edges[:, 2]
        ax.add_collection(LineCollection(list(segments), colors=colour, linestyles=style, linewidths=widths))
        handles += ax.plot([], [], color=colour, linestyle=style, label=f"{word} ({len(edges):,})")
    return handles


def _draw_nodes(ax: Axes, names: list[str], positions: Floats) -> None:
    ax.scatter(positions[:, 0], positions[:, 1], s=min(20, 2000 / len(names)), color="0.2", zorder=3)
    if len(names) <= _MOST_NAMED:
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.4"}
        for name, place in zip(names, positions):
            ax.text(place[0], place[1], as_text(name), ha="center", va="center", size=8, bbox=box, zorder=4)
    margin = (0.15 if len(names) <= _MOST_NAMED else 0.04) * max(np.ptp(positions, axis=0).max(), 1)
    across, up = np.column_stack([positions.min(axis=0) - margin, positions.max(axis=0) + margin])
    ax.set(xlim=across, ylim=up, aspect="equal")
    ax.set_axis_off()


def _draw_matrix(ax: Axes, graph: Any, names: list[str]) -> list[Any]:
    from matplotlib.colors import to_rgb

    pixels, handles = np.ones((len(names), len(names), 3)), []
    for kind, edges in _edges_by_kind(graph).items():
        word, colour, _ = _STYLES[kind]
        (a, b), depth = edges[:, :2].T.astype(int), 0.25 + 0.75 * edges[:, 2:]
        pixels[a, b] = pixels[b, a] = 1 - depth * (1 - np.array(to_rgb(colour)))
        handles += ax.plot([], [], "s", color=colour, label=f"{word} ({len(edges):,})")
    ax.imshow(pixels, aspect="auto")
    ticks = np.linspace(0, len(names) - 1, 4).astype(int)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [as_text(names[tick]) for tick in ticks])
    return handles
