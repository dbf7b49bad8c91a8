"""What a relaxation sees of the search."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.search import Search


class Incumbent:
    """Only points below `cutoff` are of interest. It falls as points are offered, and is inf until there is one.

    While `wants_all`, every such point is wanted and not just the best. No point may then be dropped because another
    is as good, as by symmetry, dominance or an exact minimisation.
    """

    def __init__(self, search: Search, margin: Bound | None = None) -> None:
        self._search, self._fixed_margin = search, margin
        self.wants_all = search.pool.is_filling
        self._known = np.nan, NO_POINT

    def offer(self, point: Floats) -> float:
        """Returns the value of a point of the domains; inf if it is infeasible. It costs about 0.1 ms."""
        return self._search.offer(point)

    def spend(self, work: float) -> None:
        """Report work, about one unit for each nanosecond. It raises at the time limit and on Ctrl-C."""
        self._search.spend(work)

    @property
    def best(self) -> Floats | None:
        return self._search.best

    @property
    def value(self) -> float:
        """The value to beat."""
        return self._search.pool.worst if self.wants_all else self._search.value

    @property
    def work(self) -> float:
        return self._search.work

    @property
    def cutoff(self) -> float:
        return self.closing.floor

    @property
    def margin(self) -> Bound:
        """`closing`, measured from the value to beat."""
        return self._fixed_margin or self._search.margin(self.value)

    @property
    def closing(self) -> Bound:
        """The bound that holds once no point is left below the cutoff."""
        if self._known[0] != (value := self.value):
            self._known = value, NO_POINT if value == np.inf else Bound(value + self.margin.value, self.margin.noise)
        return self._known[1]

    def settles(self, bound: Bound) -> bool:
        """Whether a bound that misses the cutoff by round-off alone is as good as a proof."""
        return bound.value + bound.noise >= self.cutoff and (self.wants_all or self._search.closes(bound))
