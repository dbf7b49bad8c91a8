"""Facility location on public instances, written with `nearest` and with assignment variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import dsmodel as ds
from benchmarks.collection import read_collection, solve_collection
from benchmarks.harness import Settings
from benchmarks.problems import Array, Instance, Model, PMedian, UncapacitatedLocation
from benchmarks.readers import Known, read_pmedian, read_ufl
from benchmarks.report import Row, count, duration

SECONDS = 5
MOST_ASSIGNED_SITES = 400  # beyond this, compiling a variable for each client and site takes much of the time

Sited = PMedian | UncapacitatedLocation


@dataclass
class Nearest(Instance):
    sited: Sited

    def problem(self, service: Any, z: Any, constraints: list[Any]) -> Model:
        if isinstance(self.sited, PMedian):
            return ds.Problem(ds.Minimize(service), [*constraints, ds.sum(z) == self.sited.p]), z
        return ds.Problem(ds.Minimize(service + self.sited.opening @ z), constraints), z

    def model(self) -> Model:
        z = ds.Variable(self.sited.costs.shape[1], boolean=True, name="z")
        return self.problem(ds.nearest(self.sited.costs, z), z, [])

    def value(self, x: Array) -> float:
        return self.sited.value(x)

    def feasible(self, x: Array) -> bool:
        return self.sited.feasible(x)


class Assigned(Nearest):
    def model(self) -> Model:
        costs = self.sited.costs
        Y, z = ds.Variable(costs.shape, boolean=True, name="Y"), ds.Variable(costs.shape[1], boolean=True, name="z")
        return self.problem(ds.sum(costs * Y), z, [Y.sum(axis=1) == 1, z >= Y])


def mean_gaps(settings: Settings, name: str, read: Callable[[Path, Known], Sited], target: float) -> Iterator[Row]:
    collection = read_collection(settings, name, read)
    smaller = {known: each for known, each in collection.items() if each.costs.shape[1] <= MOST_ASSIGNED_SITES}
    spellings: dict[str, dict[Known, Nearest]] = {
        "`nearest`": {known: Nearest(each) for known, each in collection.items()},
        f"assignment variables, up to {MOST_ASSIGNED_SITES} sites": {k: Assigned(each) for k, each in smaller.items()},
    }
    for spelling, instances in spellings.items():
        solved = solve_collection(settings, instances, quick=1, time_limit=SECONDS)
        gap, seconds = np.mean([(each.gap, each.outcome.seconds) for each in solved], axis=0)
        yield Row(
            f"{name} with {spelling}, {SECONDS} s each: mean gap to the best known",
            f"{gap:z.3%}, {count([each.outcome.proved for each in solved])} proved, mean time {duration(seconds)}",
            target=f"at most {target:.2%}",
            met=bool(gap <= target),
        )


def pmedian(settings: Settings) -> Iterator[Row]:
    """OR-Library's p-median problems."""
    return mean_gaps(settings, "pmedian", read_pmedian, 0.0005)


def ufl(settings: Settings) -> Iterator[Row]:
    """Uncapacitated facility location, from OR-Library and by Kratica."""
    return mean_gaps(settings, "ufl", read_ufl, 0.0001)
