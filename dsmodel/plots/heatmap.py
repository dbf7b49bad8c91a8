"""A table over two entries, as coloured cells. Cells are placed by rank, so uneven domains look even."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.plots.plane import Side

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED, _MOST_TICKS, _FEWEST_CONTOURED = 6, 9, 12  # along a side: room for text, and cells for smooth lines
_TICK_CHARACTERS, _TICK_ERROR = 26, 0.02  # what fits along an axis, and a label's rounding as a share of the least gap
_CLIPPED = 1e-9  # of the colour range: less beyond an end is round-off, and earns the colour bar no arrow


def draw_table(
    ax: Axes, table: Floats, across: Side, up: Side, title: str, numbered: bool = True, **colours: Any
) -> Any:
    """`table` has a cell at each pair of values, or one between them. Cells that are not finite stay grey."""
    cells = np.ma.masked_invalid(table.T)
    margin = 0.5 if len(table) == len(across.values) else 0.0
    extent = (-margin, len(across.values) - 1 + margin, -margin, len(up.values) - 1 + margin)
    image = ax.imshow(cells, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **colours)
    ax.set(title=title, xlabel=across.label, ylabel=up.label, facecolor="0.7")
    ax.set_xticks(*ticks_of(across))
    ax.set_yticks(*ticks_of(up))
    if numbered and max(table.shape) <= _MOST_NUMBERED:
        _write_numbers(ax, image, table, 0.5 - margin)
    elif margin and min(table.shape) >= _FEWEST_CONTOURED and cells.count() and cells.max() > cells.min():
        ax.contour(cells, levels=9, colors="white", linewidths=0.5, linestyles="solid", alpha=0.55)
    (low, high), shown = image.get_clim(), cells.compressed()
    slack = _CLIPPED * (high - low)
    below, above = bool((shown < low - slack).any()), bool((shown > high + slack).any())
    return ax.figure.colorbar(image, ax=ax, pad=0.03, extend=("neither", "min", "max", "both")[below + 2 * above])


def ticks_of(side: Side) -> tuple[list[int], list[str]]:
    """Ranks and their labels. Values that differ only in late digits get more digits, and fewer ticks."""
    values = side.values
    for digits in range(4, 18):
        labels = [f"{value:.{digits}g}" for value in values]
        if np.abs(np.array(labels, dtype=float) - values).max() <= _TICK_ERROR * np.diff(values).min(initial=np.inf):
            break
    room = max(min(_MOST_TICKS, _TICK_CHARACTERS // (1 + max(map(len, labels)))), 2)
    stride = max(-(-(len(values) - 1) // (room - 1)), 1)
    even = [step for step in range(stride, 2 * stride) if (len(values) - 1) % step == 0]
    ranks = list(range(0, len(values), even[0] if even else stride))
    return ranks, [labels[rank] for rank in ranks]


def _write_numbers(ax: Axes, image: Any, table: Floats, shift: float) -> None:
    for (i, j), value in np.ndenumerate(table):
        if not np.isnan(value):
            dark = np.isfinite(value) and np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
            colour = "white" if dark else "black"
            ax.text(i + shift, j + shift, f"{value + 0.0:.3g}", ha="center", va="center", c=colour, size=8)
