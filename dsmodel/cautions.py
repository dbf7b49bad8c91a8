"""Warnings about an answer that is true of the model, where the model is unlikely to be the one that was meant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats


def no_finite_optimum(program: Program, layout: Layout, x: Floats) -> str | None:
    from dsmodel.solvers.unbounded.edges import RUNS_OFF, keeps_improving  # the solvers load on first use
    from dsmodel.solvers.unbounded.recession import recession_from

    if (found := recession_from(program, x)) is None:
        return RUNS_OFF.format(np.abs(x).max()) if keeps_improving(program, x) else None
    moving = [variable for variable in layout.variables if found.way[layout.span(variable)].any()]
    name = max(moving, key=lambda variable: variable.size).name
    cause = (
        "the classes are separable, wholly or in part, so the logistic loss keeps falling"
        if found.is_logistic
        else "an exponential keeps falling towards 0"
    )
    verb = "is" if found.is_general else "seems to be"  # another support may have a finite fit that is better still
    return (
        f"there {verb} no finite optimum: {cause} as {name} moves out without end. The result holds a point along the "
        f"way, and promises nothing. Add a ridge, such as 1e-3 * ds.sum_squares({name}), or give {name} bounds"
    )


def held_by_box(program: Program, layout: Layout, x: Floats, shown: Callable[[float], float]) -> str | None:
    """`shown` turns a value of the program into one of the user's objective."""
    from dsmodel.solvers.unbounded.edges import better_beyond, could_be_on_edge, on_round_edge

    if not could_be_on_edge(program.entries, x):
        return None
    for variable in layout.variables:
        span, pressed = layout.span(variable), np.zeros(len(x), dtype=bool)
        pressed[span] = on_round_edge(variable.entries, x[span])
        if pressed.any() and (value := better_beyond(program, x, pressed)) is not None:
            end, entry = variable.entries.hi[0], layout.name(int(np.argmax(pressed)))
            return (
                f"the bounds ({-end:g}, {end:g}) of {variable.name} cut off a better fit: {entry} "
                f"is on their edge, and just beyond it the objective is {shown(value):.7g}, against "
                f"{shown(program.objective.at(x)):.7g}. The result is for the box as declared. Unless you mean these "
                "bounds, leave them out: a variable needs none"
            )
    return None
