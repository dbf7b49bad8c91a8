"""Reading what a user gives for each variable of an expression."""

from collections.abc import Mapping
from typing import Any

from dsmodel.compiler.layout import Layout
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.leaves import Variable


def by_variable(given: Any, layout: Layout, what: str) -> dict[Variable, Any]:
    """A dict that has every variable, and perhaps others. An only variable needs no dict."""
    variables = layout.variables
    if not isinstance(given, Mapping):
        if len(variables) != 1:
            example = ", ".join(f"{variable.name}: ..." for variable in variables[:3])
            raise ModelTypeError(f"the expression has {len(variables)} variables: give {what} as a dict, {{{example}}}")
        given = {variables[0]: given}
    for key in given:
        if not isinstance(key, Variable):
            raise ModelTypeError(f"{what} has the key {key!r}: the keys must be the variables themselves")
    for variable in (*variables, *given):
        if given.get(variable) is None:
            raise ModelError(f"{what} has no values for {variable.name}: give them for every variable")
    return dict(given)
