"""Guesses at a conflict, which save most of the deletions in a large model. Each is believed only once it is proved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Sparse, reduce_segments
from dsmodel.core.errors import LimitError
from dsmodel.solvers.conflicts.subsystems import Subsystems
from dsmodel.solvers.exact.feasibility import ConstraintForm, MeteredHighs, linear_part

_FEW_ROWS = 12  # deletions alone are quicker
_NO_PRICE = 1e-9  # of the largest multiplier: round-off


class _Elastic:
    """A linear relaxation whose constraints may miss, at a price. Its multipliers show which of them force a miss."""

    constant = 0.0

    def __init__(self, form: ConstraintForm) -> None:
        self._form, self._rows, self.leading = form, form.origins[0], form.leading
        self.width, self.point, self.columns = form.width + 2 * len(self._rows), form.point, form.columns

    @property
    def whole(self) -> Bools:
        return np.zeros(self.width, dtype=bool)

    def arrays(self) -> tuple[Floats, Floats, Sparse, Floats, Floats, Floats]:
        (costs, bounds, matrix, offset, equal, slack), count = self._form.arrays(), 2 * len(self._rows)
        sizes = reduce_segments(np.maximum, np.abs(matrix.data), matrix.indptr, 1.0)
        misses = sp.diags_array(sizes, format="csc")[:, self._rows]
        bounds = np.hstack([bounds, np.repeat([[0.0], [np.inf]], count, axis=1)])
        stretched = sp.csr_array(sp.hstack([matrix, misses, -misses]))
        return np.append(costs, np.ones(count)), bounds, stretched, offset, equal, slack


def suspects(subsystems: Subsystems) -> Iterator[Bools]:
    """The rows that the linear relaxation blames, and then all those with a linear form, whose proofs are quicker."""
    program = subsystems.program
    if len(program.constraints) <= _FEW_ROWS:
        return
    with suppress(LimitError):
        chosen, form = linear_part(program.entries, program.constraints)
        highs, (rows, origin) = MeteredHighs(_Elastic(form)), form.origins
        if subsystems.ask(highs).bound.floor > 0:
            prices, blamed = np.abs(highs.prices[rows]), np.zeros_like(chosen)
            blamed[np.flatnonzero(chosen)[origin[prices > _NO_PRICE * prices.max(initial=0)]]] = True
            yield blamed
        yield chosen
