"""The gaps in a union of domains, as constraints on its hull."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.language.atoms.elementwise import minimum
from dsmodel.language.constraints import Constraint
from dsmodel.language.leaves import Variable


def outside_gaps(variables: Sequence[Variable]) -> list[Constraint]:
    """A row for each gap: the entry is at or below its lower end, or at or above its upper one."""
    constraints = []
    for variable in variables:
        if (gaps := variable.entries.gaps) is not None:
            position, gap = np.nonzero(~np.isnan(gaps[..., 0]))
            x, (lo, hi) = variable.ravel()[position], gaps[position, gap].T
            constraints.append(Constraint(minimum(x - lo, hi - x), "<=", 0))
    return constraints
