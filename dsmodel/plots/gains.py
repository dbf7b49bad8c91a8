"""Marginal gains as a set grows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import LimitError, ModelError, ModelTypeError
from dsmodel.language.expression import Expression
from dsmodel.plots.canvas import BLUE, GREY, add_legend, as_text, one_panel
from dsmodel.plots.points import entry_of, point_of
from dsmodel.plots.set_function import SetFunction
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PICKS, _MOST_LINES, _MOST_STEPS = 2000, 40, 25  # each point that is drawn evaluates the whole formula
_MOST_NAMED, _LEVEL_CHARACTERS = 20, 50  # the names that fit along the axis, and the text that fits unturned


def greedy_gains(expr: Expression, picks: Result | Sequence[Any], *, ax: Axes | None = None) -> Axes:
    """The marginal gain of each pick as a bar, and a line for each entry: what it would gain at each step.

    Where gains diminish, no line rises. A line ends when its entry is picked. Each entry must have two values.

    picks: the result of `solve(method="greedy")`; or any order of your own, as positions or as entries such as z[3].

    >>> z = ds.Variable(3, boolean=True, name="z")
    >>> F = ds.coverage([{1, 2}, {2, 3, 4}, {4}], z)
    >>> result = ds.Problem(ds.Maximize(F), [ds.sum(z) <= 2]).solve(method="greedy")
    >>> [float(bar.get_height()) for bar in ds.plots.greedy_gains(F, result).patches]
    [3.0, 1.0]
    """
    function = SetFunction.of(expr, "greedy_gains")
    order = _picks_of(function, picks) if isinstance(picks, Result) else _positions(function, picks)
    if not order:
        raise ModelError("there are no picks to draw: give at least one, or loosen the constraints")
    if len(order) > _MOST_PICKS:
        raise LimitError(f"there are {len(order):,} picks, and a picture can show {_MOST_PICKS:,}: give the first ones")
    values = function.values(order[:count] for count in range(len(order) + 1))
    steps = _steps(len(order))
    shown = np.linspace(0, function.size - 1, min(function.size, _MOST_LINES)).round().astype(np.int64)
    curves = []
    for entry in shown:
        waiting = steps[steps <= order.index(entry)] if entry in order else steps
        curves.append((waiting + 1, function.values([*order[:step], entry] for step in waiting) - values[waiting]))

    ax, numbers = one_panel(ax), np.arange(1, len(order) + 1)
    bars = ax.bar(numbers, np.diff(values), color=BLUE, alpha=0.55, label="the pick")
    label = "each entry" if len(shown) == function.size else f"{len(shown)} of {function.size:,} entries"
    weight = 1.0 if len(order) <= _MOST_NAMED else 0.3  # heavy lines would hide narrow bars
    lines = [ax.plot(*curve, ".-", color=GREY, lw=0.8 * weight, ms=4 * weight, label=label)[0] for curve in curves]
    ax.set(xlabel="pick", ylabel="marginal gain", title=f"the value goes from {values[0]:.4g} to {values[-1]:.4g}")
    if len(order) <= _MOST_NAMED:
        names = [as_text(function.layout.name(entry)) for entry in order]
        ax.set_xticks(numbers, names, rotation=90 * (len(names) * max(map(len, names)) > _LEVEL_CHARACTERS))
    add_legend(ax, [bars, lines[0]])
    return ax


def _steps(count: int) -> Ints:
    """Of many, more are early, where gains change most."""
    if count <= _MOST_STEPS:
        return np.arange(count)
    return np.unique(np.geomspace(1, count, _MOST_STEPS).round().astype(np.int64)) - 1


def _picks_of(function: SetFunction, result: Result) -> list[int]:
    point = point_of(function.layout, result, "picks")
    if "picks" not in result.stats:
        raise ModelError('the result has no picks: give one from solve(method="greedy"), or a list of entries')
    order = result.stats["picks"]
    if sorted(order) != np.flatnonzero(point == function.layout.entries.hi).tolist():
        raise ModelError(
            "the result's picks do not add up to its point, as after a start or a repair, or with variables that "
            'the expression lacks: give a list of entries, such as result.stats["picks"]'
        )
    return order


def _positions(function: SetFunction, picks: Any) -> list[int]:
    if not isinstance(picks, list | tuple | range | np.ndarray) or getattr(picks, "ndim", 1) != 1:
        raise ModelTypeError(
            f'picks is a {type(picks).__name__}: give what solve(method="greedy") returns, or a flat list of entries'
        )
    order = [int(pick) if np.issubdtype(type(pick), np.integer) else entry_of(function.layout, pick) for pick in picks]
    seen = set()
    for entry in order:
        if not 0 <= entry < function.size:
            raise ModelError(f"there is no entry {entry}: give positions from 0 to {function.size - 1}")
        if entry in seen:
            raise ModelError(f"{function.layout.name(entry)} is picked twice: give each entry at most once")
        seen.add(entry)
    return order
