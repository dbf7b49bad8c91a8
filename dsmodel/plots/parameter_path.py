"""How the answer changes with a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Parameter, Variable
from dsmodel.plots.canvas import add_legend, as_text, one_panel
from dsmodel.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_NAMED, _LOG_RATIO = 100, 10, 50  # `path` gives the first and last; matplotlib has ten colours


def path(
    results: Iterable[Result], parameter: Parameter, expr: Expression | None = None, *, ax: Axes | None = None
) -> Axes:
    """The results of `problem.path` against their scalar parameter: a line for each entry of `expr`.

    Without `expr`, the line is the objective's value. Only the dots were solved for, and a result without a
    point leaves a gap. Of more than 100 entries, those that change most are drawn. Positive values of the
    parameter that span a factor of 50 or more get a logarithmic axis.

    >>> x, lam = ds.Variable(3, domain=[0, 1, 2], name="x"), ds.Parameter(name="lam")
    >>> problem = ds.Problem(ds.Minimize(ds.sum_squares(x - [2, 1, 0]) + lam * ds.l0(x)))
    >>> ax = ds.plots.path(problem.path(lam, [0.5, 2, 5]), lam, ds.l0(x))
    >>> ax.lines[0].get_ydata()
    array([2., 1., 0.])
    """
    ordered = sorted(_checked(results, parameter), key=lambda result: _setting(result, parameter))
    if expr is not None and not (isinstance(expr, Expression) and expr.size):
        raise ModelTypeError(f"expr is {expr!r}: give a variable or an expression with entries, such as x")
    across = np.array([_setting(result, parameter) for result in ordered])
    lines = np.array([_heights(result, expr) for result in ordered])
    changes = np.fmax.reduce(lines) - np.fmin.reduce(lines)
    shown = np.sort(np.argsort(-changes, kind="stable")[:_MOST_LINES])
    ax = one_panel(ax)
    handles = ax.plot(across, lines[:, shown], marker="o", markersize=3.5, linewidth=1.2)
    ax.set(xlabel=as_text(parameter.name), ylabel="objective" if expr is None else as_text(expr))
    if across[0] > 0 and across[-1] >= _LOG_RATIO * across[0]:
        ax.set_xscale("log")
    if len(shown) < len(changes):
        ax.set_title(f"the {len(shown)} of {len(changes):,} entries that change most")
    if expr is not None and 1 < len(shown) <= _MOST_NAMED:
        for handle, position in zip(handles, shown):
            index = str([int(i) for i in np.unravel_index(position, expr.shape)])
            handle.set_label(as_text(expr.name + index if isinstance(expr, Variable) else f"entry {index}"))
        add_legend(ax, handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _checked(results: Any, parameter: Any) -> list[Result]:
    listed = list(results) if isinstance(results, Iterable) and not isinstance(results, Expression) else []
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise ModelTypeError("results must be one or more Results in a list: give what problem.path returns")
    if not isinstance(parameter, Parameter) or any(parameter not in result._point for result in listed):
        raise ModelError(
            f"{parameter!r} is not a parameter of these results: give the one that was passed to problem.path"
        )
    if parameter.size != 1:
        raise ModelError(f"{parameter.name} has shape {parameter.shape}: an axis needs a scalar parameter")
    if all(result.value is None for result in listed):
        raise ModelError("none of the results has a point: check their .status first")
    return listed


def _setting(result: Result, parameter: Parameter) -> float:
    return float(np.ravel(result[parameter])[0])


def _heights(result: Result, expr: Expression | None) -> Floats:
    if result.value is None:
        return np.full(1 if expr is None else expr.size, np.nan)
    return np.ravel(result.value if expr is None else result[expr])
