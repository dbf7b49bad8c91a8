"""What raising each entry by one step would gain."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.compiler.points import by_variable
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError
from dsmodel.core.grid import Grid
from dsmodel.language.evaluation import Evaluator
from dsmodel.language.leaves import Variable
from dsmodel.result import Result

_HUGE = 1e50  # the search's kernels cut larger values down


@np.errstate(all="ignore")
def marginal_gains(expr: Any, at: Any) -> dict[Variable, Floats]:
    """The change in a scalar expression as each entry alone goes up to the next value of its domain.

    `at` is a dict {variable: values}, a `Result`, or the values of the only variable. The answer has an array for each
    variable, of its shape. An entry at its top cannot go up, and gets NaN: `np.nanargmax` finds the best of the rest.

    >>> z = ds.Variable(3, boolean=True)
    >>> ds.marginal_gains(ds.coverage([{1, 2}, {2, 3}, {4, 5}], z), {z: [1, 0, 0]})[z]
    array([nan,  1.,  2.])
    """
    compiler = Compiler(as_scalar(expr, "the expression in marginal_gains"))
    layout = compiler.layout
    if isinstance(at, Result):
        at = {variable: at[variable] for variable in layout.variables}
    point = {v: v.checked(values, f"the value of {v.name}") for v, values in by_variable(at, layout, "at").items()}
    raised = {variable: _raised(variable, values) for variable, values in point.items()}
    here, above = (np.concatenate([[], *(each[v].ravel() for v in layout.variables)]) for each in (point, raised))
    gains = layout.unpack(_gains(compiler, here, above))
    return {v: np.where(raised[v] > values, gains.get(v, 0.0) + 0.0, np.nan) for v, values in point.items()}


def _raised(variable: Variable, values: Floats) -> Floats:
    """Each entry's next value, or its own at the top."""
    entries = variable.entries
    if variable.categories is not None:
        raise ModelError(f"the labels of {variable.name} have no order, so no step is up: declare it with numbers")
    if entries.continuous.any():
        entry = int(np.argmax(entries.continuous))
        raise ModelError(
            f"{variable.entry_name(entry)} is in {entries.describe(entry)}, where no value is the next one: "
            "marginal gains need steps, so list its values, as in domain=np.linspace(0, 1, 11)"
        )
    return entries.shifted(values.ravel(), np.ones(variable.size, dtype=np.int64)).reshape(variable.shape)


def _gains(compiler: Compiler, here: Floats, above: Floats) -> Floats:
    from dsmodel.lattice.function import LatticeFunction

    program, layout, evaluator = compiler.program(), compiler.layout, Evaluator(compiler.roots[:1])
    value = evaluator(layout.unpack(here))[0]
    if not np.isfinite(value):
        raise ModelError(
            f"{compiler.roots[0]} is {value} at that point, so it has no gains: give a point of finite value"
        )
    gains, rising = np.zeros(len(here)), np.flatnonzero(above > here)
    if not len(rising):
        return gains
    grid, levels = Grid.of_rows(np.stack([here, above], axis=1)), np.zeros(len(here), dtype=np.int64)
    function = replace(LatticeFunction.of(program.objective, grid, here), constraints=program.constraints or None)
    gains[rising] = function.move_costs(levels)[grid.ptr[rising] + 1]
    # The kernels hold a large number in place of an infinite one, so those few are asked of the formula itself.
    is_doubtful = ~(np.abs(gains) < min(function.big_m / 2, _HUGE)) | function.is_clamped_at(levels)
    for entry in rising[is_doubtful[rising]]:
        moved = here.copy()
        moved[entry] = above[entry]
        gains[entry] = evaluator(layout.unpack(moved))[0] - value
    return gains
