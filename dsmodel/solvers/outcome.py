"""What a search hands back: plain arrays and numbers, for the minimised objective with its constant left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from dsmodel.core.arrays import Floats


class Record(NamedTuple):
    """A new best value: the stage that found it, and the seconds since the solve began."""

    stage: str
    value: float
    seconds: float


Observer: TypeAlias = Callable[[Record, Floats], Any]  # hears of each new best point; a true answer ends the search


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    point: Floats | None
    value: float
    bound: float
    violations: Floats | None  # of each constraint row at the least violated point, if none was feasible
    history: list[Record]
    stats: dict[str, Any]
