"""The picture of one DCA-LS step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.core.arrays import Ints
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import BLUE, ORANGE, RED, add_legend, figure_of, panels
from dsmodel.plots.heatmap import draw_table
from dsmodel.plots.plane import MOST_VALUES, Side
from dsmodel.plots.points import point_of
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dsmodel.plots.step_trace import StepTrace

_TOUCHING, _ULPS = 1e-12, 8  # a gap within this share of the majoriser's range, plus F's last digits, is round-off
_MARKS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "markersize": 10, "color": "white"},
    "best neighbour": {"marker": "s", "markersize": 7, "color": ORANGE},
    "next point": {"marker": "*", "markersize": 14, "color": RED},
}


def dca_step(expr: Expression, start: Mapping[Any, Any] | Result | None = None, *, axes: Any = None) -> Figure:
    """One step of the solver's own DCA-LS in minimising `expr`: its chain, majoriser and next point.

    Two entries of up to 41 values each get three maps: F, the majoriser, and the gap between them. Any other
    model gets two graphs of F and the majoriser: along the chain, and on a walk from the start to the next
    point. `axes` are that many Axes.

    start: {variable: array} or a Result. By default a variable is at its current value, or nearest to 0.

    The next point is that of `solve(method="dca-ls", start=start, max_iter=1)`, unless the model is
    submodular, perhaps with some entries reversed: `solve` then minimises it outright and needs no steps.

    >>> x = ds.Variable(2, domain=range(6), name="x")
    >>> figure = ds.plots.dca_step(ds.sin(x[0] * x[1] / 3), {x: [2, 2]})
    >>> figure.axes[0].get_title()
    'F: from 0.9719 to ...'
    """
    from dsmodel.plots.step_trace import StepTrace  # it loads numba, which most pictures do not need

    compiler = Compiler(as_scalar(expr, "the expression in dca_step"))
    layout = compiler.layout
    trace = StepTrace.of(compiler, point_of(layout, start, "start"))
    if layout.entries.n == 2 and layout.entries.grid.width <= MOST_VALUES:
        axes = panels(axes, 3, (10.2, 3.5))
        _draw_maps(axes, trace, Side.of(layout, 0), Side.of(layout, 1))
    else:
        axes = panels(axes, 2, (9.0, 3.4))
        _draw_graphs(axes, trace)
    return figure_of(axes[0])


def _headline(trace: StepTrace) -> str:
    before, after = trace.objective(np.array([trace.start, trace.following]))
    if np.array_equal(trace.start, trace.following):
        return f"F: stays at {before:.4g}"
    digits = next((d for d in range(4, 17) if f"{before:.{d}g}" != f"{after:.{d}g}"), 17)
    return f"F: from {before:.{digits}g} to {after:.{digits}g}"


def _mark(ax: Axes, name: str, across: float, up: float) -> Any:
    return ax.plot(across, up, linestyle="", markeredgecolor="black", label=name, **_MARKS[name])[0]


def _draw_maps(axes: list[Axes], trace: StepTrace, across: Side, up: Side) -> None:
    shape = len(across.values), len(up.values)
    points = np.indices(shape).reshape(2, -1).T
    F, majoriser = trace.objective(points).reshape(shape), trace.majoriser(points).reshape(shape)
    gap = majoriser - F
    gap[np.abs(gap) <= _TOUCHING * np.ptp(majoriser) + _ULPS * np.spacing(np.abs(F).max())] = 0.0
    # A loose majoriser rises steeply, so F's colours are kept in order to show where it is low.
    scale = {"cmap": "viridis", "vmin": F.min(), "vmax": F.max()}
    draw_table(axes[0], F, across, up, _headline(trace), False, **scale)
    draw_table(axes[1], majoriser, across, up, "majoriser, in F's colours", False, **scale)
    draw_table(axes[2], gap, across, up, "majoriser - F", False, cmap="Purples", vmin=0, vmax=gap.max() or 1)
    for ax in axes:
        handles = ax.plot(*trace.chain.T, color=RED, linewidth=1.5, label="chain")
        for name, point in zip(_MARKS, (trace.start, trace.neighbour, trace.following)):
            handles.append(_mark(ax, name, *point))
    for ax, shown in zip(axes, (handles[:2], handles[2:3], handles[3:])):
        add_legend(ax, shown, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)


def _draw_graphs(axes: list[Axes], trace: StepTrace) -> None:
    on_chain, on_walk = axes
    walk = trace.walk()
    start, neighbour, following = trace.objective(np.array([trace.start, trace.neighbour, trace.following]))
    handles = _draw_curves(on_chain, trace, trace.chain)
    handles.append(_mark(on_chain, "start", trace.start.sum(), start))
    handles.append(_mark(on_chain, "best neighbour", trace.neighbour.sum(), neighbour))
    on_chain.set(title="along the chain", xlabel="steps up from the lowest point", ylabel="value")
    add_legend(on_chain, handles)
    _draw_curves(on_walk, trace, walk)
    _mark(on_walk, "start", 0, start)
    add_legend(on_walk, [_mark(on_walk, "next point", len(walk) - 1, following)])
    on_walk.set(title=_headline(trace), xlabel="single moves from the start to the next point")


def _draw_curves(ax: Axes, trace: StepTrace, points: Ints) -> list[Any]:
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return [
        *ax.plot(trace.objective(points), color=BLUE, linewidth=2.5, label="F"),
        *ax.plot(trace.majoriser(points), color=ORANGE, linestyle="dashed", label="majoriser"),
    ]
