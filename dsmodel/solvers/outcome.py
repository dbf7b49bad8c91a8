"""What a search hands back: plain arrays and numbers, for the minimised objective with its constant left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from dsmodel.core.arrays import Floats
from dsmodel.solvers.claims import Claim


class Record(NamedTuple):
    """A new best value or bound: the stage that found it, and the seconds since the solve began."""

    stage: str
    value: float
    seconds: float


# Hears of each new best point with the bound, and of each new bound with no point. A true answer ends the search.
Observer: TypeAlias = Callable[[Record, Floats | None, float], Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Floats | None
    claim: Claim
    finished: bool  # whether the search ran to its end
    overtime: bool  # whether it went on past its default effort
    round_off: float  # in the value
    step: float  # a typical move's change in value
    work: float
    violations: Floats | None  # of each constraint row at the least violated point, if none was feasible
    history: list[Record]
    stats: dict[str, Any]
    bounds: list[Record]  # as the bound rose
    pool: list[Floats]

    @property
    def value(self) -> float:
        return self.claim.value

    @property
    def status(self) -> str:
        return self.claim.status(self.finished)
