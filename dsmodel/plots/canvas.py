"""Axes to draw on, and text that shows as written. matplotlib loads only when something is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.errors import ModelTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Blue and red are the ends of the colour map for signs, so every picture agrees on them.
BLUE, RED, PURPLE, ORANGE, GREY = "#2166ac", "#c0303a", "#8e44ad", "#f08c00", "#808080"
_LONGEST_TEXT = 32  # characters; a longer label would squeeze the axes


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            'ds.plots needs matplotlib: run pip install ".[plots]" in the dsmodel folder', name="matplotlib"
        ) from error
    return plt


def one_panel(ax: Any, size: tuple[float, float] = (5.6, 3.6), projection: str | None = None) -> Any:
    plt = _pyplot()
    if ax is None:
        return plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
    if not isinstance(ax, plt.Axes):
        raise ModelTypeError(f"ax is a {type(ax).__name__}: give one matplotlib Axes, or leave it out")
    if (ax.name == "3d") != (projection == "3d"):
        raise ModelTypeError(
            f"this picture needs {'3-D' if projection else 'flat'} axes: make them with "
            f"figure.add_subplot({'projection=' + repr(projection) if projection else ''})"
        )
    return ax


def panels(axes: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    plt = _pyplot()
    if axes is None:
        return list(plt.subplots(1, count, figsize=size, layout="constrained")[1])
    given = list(np.ravel(np.array(axes, dtype=object)))
    if len(given) != count or not all(isinstance(ax, plt.Axes) for ax in given):
        raise ModelTypeError(f"this picture has {count} panels: give axes=plt.subplots(1, {count})[1]")
    return [one_panel(ax) for ax in given]


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if the axes are on a subfigure."""
    holder: Any = ax.figure
    return holder.figure


def as_text(name: object) -> str:
    """With no dollar sign left to start mathtext. A long name loses its middle, so its index still shows."""
    text, half = str(name), _LONGEST_TEXT // 2 - 2
    short = text if len(text) <= _LONGEST_TEXT else f"{text[:half]}...{text[-half:]}"
    return short.replace("$", r"\$")


def add_legend(ax: Axes, handles: Sequence[Any], **placement: Any) -> None:
    """A legend with the handles' labels, even those that start with an underscore, which matplotlib skips."""
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small", **placement)
    for text, handle in zip(legend.get_texts(), handles):
        text.set_text(handle.get_label())
