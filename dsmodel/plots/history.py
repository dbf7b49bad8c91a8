"""How a search improved, stage by stage."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name
from dsmodel.plots.canvas import add_legend, as_text, one_panel
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*Xh"


def convergence(
    result: Result, *, against: Literal["seconds", "improvements"] = "seconds", ax: Axes | None = None
) -> Axes:
    """The best value so far, with a marker for the stage that found each, and the bound if there is one.

    against: "seconds", or "improvements" for a picture that is the same at every run.

    >>> x = ds.Variable(3, domain=[0, 1, 2])
    >>> result = ds.Minimize(ds.sum_squares(x - 1)).solve()
    >>> ds.plots.convergence(result).get_title()
    'optimal: 0'
    """
    if not isinstance(result, Result):
        raise ModelTypeError(f"result is a {type(result).__name__}: give what problem.solve() returns")
    if against not in ("seconds", "improvements"):
        raise unknown_name("axis", against, ("seconds", "improvements"))
    if result.value is None or not result.history:
        raise ModelError(f"the result has no values, since its status is {result.status!r}: check .status first")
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
        label = f"bound {result.bound:.6g}"
        if abs(result.value - result.bound) <= 2 * np.ptp(values) or len(values) == 1:
            handles.append(ax.axhline(result.bound, color="black", linestyle="dotted", label=label))
        else:  # drawing it would flatten the curve
            handles += ax.plot([], [], " ", label=f"{label}, off the chart")
    ax.locator_params(axis="x", nbins=6, integer=against == "improvements", min_n_ticks=1)
    ax.set(xlabel=against, ylabel="best value", title=f"{result.status}: {result.value:.6g}")
    add_legend(ax, handles)
    return ax
