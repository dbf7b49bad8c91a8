"""The sum of the terms' least values, by interval arithmetic. It proves answers that leave no term unhappy."""

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Rows
from dsmodel.core.errors import LimitError
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, Bound

_MOST_COST = 1e5  # of a circuit: so weak a bound is not worth a wait
_MOST_CONSTRAINED = 2e6  # under constraints it may be the only one


class TermRanges(Relaxation):
    name = "each term's least value"
    takes_unbounded = True

    def applies(self) -> bool:
        terms = self.case.program.objective
        most = _MOST_CONSTRAINED if self.case.program.constraints else _MOST_COST
        return not len(terms.products) and len(terms.total) > 0 and terms.total.pruned.circuit.cost <= most

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        terms = self.case.program.objective.total.pruned
        total = Rows.single(terms.features, terms.weights, terms.circuit.size)
        try:
            ranges = Ranges(terms.circuit, self.case.program.entries)
            least, size = ranges.rows(total).values.lo[0], total.end_magnitudes(ranges.values).lo[0]
        except LimitError:
            return Relaxed(NO_BOUND)
        return Relaxed(Bound(float(least), float(total.worst_share[0] * size)) if np.isfinite(least) else NO_BOUND)
