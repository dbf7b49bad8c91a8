"""Solving a folder of public instances that have known values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from benchmarks.harness import Outcome, Settings, solve, warm_up
from benchmarks.problems import Instance
from benchmarks.readers import Known, read_known
from benchmarks.report import Row, duration, share

Kind = TypeVar("Kind", bound=Instance)


@dataclass(frozen=True)
class Solved(Generic[Kind]):
    known: Known
    instance: Kind
    outcome: Outcome

    @property
    def gap(self) -> float:
        return self.known.gap(self.outcome.value)


def read_collection(
    settings: Settings, name: str, read: Callable[[Path, Known], Kind], prefix: str = ""
) -> dict[Known, Kind]:
    """The instances in a subfolder whose names start with ``prefix``."""
    folder = settings.path(name)
    return {known: read(folder, known) for known in read_known(folder) if known.name.startswith(prefix)}


def solve_collection(
    settings: Settings, collection: dict[Known, Kind], quick: int, time_limit: float | None = None
) -> list[Solved[Kind]]:
    """The instances are fixed, so --seed goes to the solver."""
    chosen = settings.thin(list(collection.items()), quick)
    # Instances of different sizes take different routes, and so need different kernels.
    spread = chosen[:: max(1, len(chosen) // 3)]
    warm_up(*(instance for _, instance in spread), time_limit=time_limit and time_limit / 5)
    solved = []
    for known, instance in chosen:
        solved.append(Solved(known, instance, solve(instance, seed=settings.seed, time_limit=time_limit)))
        settings.note(f"{known.name}: {solved[-1].outcome}; best {known.best:.10g}, gap {solved[-1].gap:.2e}")
        if solved[-1].outcome.status == "optimal" and solved[-1].gap > 1e-6:
            raise AssertionError(f"{known.name} was reported optimal, but a better value is known")
    return solved


def reach_known(work: str, solved: Sequence[Solved[Kind]], tolerance: float, peer: str = "") -> Row:
    return share(work, [each.gap <= tolerance for each in solved], peer=peer)


def kept_limit(work: str, solved: Sequence[Solved[Kind]], limit: float) -> Row:
    """The clock also covers building the model, which the limit does not."""
    longest = max(each.outcome.seconds for each in solved)
    target = f"within 10% of {duration(limit)}"
    return Row(f"{work}: longest time, building included", duration(longest), target=target, met=longest <= 1.1 * limit)
