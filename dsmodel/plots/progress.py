"""How a search improved, stage by stage."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name
from dsmodel.plots.canvas import add_legend, as_text, one_panel
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*Xh"
_RISES_SHOWN = 10  # a gap of this many times the bound's late rise still lets that rise be seen


def history(result: Result, *, against: Literal["seconds", "improvements"] = "seconds", ax: Axes | None = None) -> Axes:
    """The best value so far, with a marker for the stage that found each; the bound as it rose; and the gap between.

    against: "seconds", or "improvements" for a picture that is the same at every run.

    >>> x = ds.Variable(3, domain=[0, 1, 2])
    >>> result = ds.Minimize(ds.sum_squares(x - 1)).solve()
    >>> ds.plots.history(result).get_title()
    'optimal: 0'
    """
    if not isinstance(result, Result):
        raise ModelTypeError(f"result is a {type(result).__name__}: give what problem.solve() returns")
    if against not in ("seconds", "improvements"):
        raise unknown_name("axis", against, ("seconds", "improvements"))
    if result.value is None:
        raise ModelError(f"the result has no values, since its status is {result.status!r}: check .status first")
    if not result.history:
        raise ModelError("the result has no history, which only the first of a pool keeps: give result.pool[0]")
    stages, values, seconds = map(np.array, zip(*result.history))
    across = seconds if against == "seconds" else np.arange(len(values))
    end = max(result.stats["seconds"], seconds[-1]) if against == "seconds" else across[-1]
    ax = one_panel(ax)
    ax.step(np.append(across, end), np.append(values, values[-1]), where="post", color="0.6", linewidth=1)
    handles = []
    for number, stage in enumerate(dict.fromkeys(stages)):
        in_stage, marker = stages == stage, _MARKERS[number % len(_MARKERS)]
        handles += ax.plot(across[in_stage], values[in_stage], marker, markersize=5, label=as_text(stage))
    if result.bound is not None:
        handles += _draw_bound(ax, result, across, end if against == "seconds" else None)
    ax.locator_params(axis="x", nbins=6, integer=against == "improvements", min_n_ticks=1)
    ax.set(xlabel=against, ylabel="best value", title=f"{result.status}: {result.value:.6g}")
    add_legend(ax, handles)
    return ax


convergence = history


def _draw_bound(ax: Axes, result: Result, across: Floats, end: float | None) -> list[Artist]:
    """As it rose up to the time `end`; without one, as it ended. One far from the values would flatten their curve."""
    assert result.value is not None and result.bound is not None
    values, gap = np.array([record.value for record in result.history]), abs(result.value - result.bound)
    label = f"bound {result.bound:.6g}" + f", gap {result.relative_gap:.2%}" * bool(result.relative_gap)
    rising = [record for record in result.bound_history if end is not None and across[0] <= record.seconds < end]
    rise = abs(result.bound - rising[len(rising) // 2].value) if rising else 0.0
    reach = 2 * max(np.ptp(values), _RISES_SHOWN * rise)
    if gap > reach and len(values) > 1:
        return list(ax.plot([], [], " ", label=f"{label}, off the chart"))
    rising = [record for record in rising if abs(record.value - result.value) <= max(reach, gap)]
    if not rising:
        return [ax.axhline(result.bound, color="black", linestyle="dotted", label=label)]
    times = np.array([*(record.seconds for record in rising), end])
    bounds = [*(record.value for record in rising), result.bound]
    best = values[np.searchsorted(across, times, side="right") - 1]
    ax.fill_between(times, bounds, best, step="post", color="0.92", zorder=0)
    return list(ax.step(times, bounds, where="post", color="black", linestyle="dotted", label=label))
