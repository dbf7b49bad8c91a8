"""The options of a solve, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name

_CHOICES = {
    "method": ("auto", "dca-ls", "dca-restart", "exact", "scip", "greedy"),
    "inner": ("auto", "min-cut", "frank-wolfe", "subgradient", "stochastic"),
    "ties": ("ordered", "random"),
}


class Crew(Protocol):
    size: int

    def submit(self, task: Callable[[], Any]) -> Any:
        """Returns a future."""


@dataclass(frozen=True, eq=False)
class Options:
    """See `Problem.solve`."""

    method: str = "auto"
    inner: str = "auto"
    start: Floats | None = None  # NaN where the user gave no value
    time_limit: float | None = None
    seed: int = 0
    tol: float | None = None
    max_iter: int | None = None
    radius: int = 1
    ties: str = "ordered"
    accelerate: bool = False
    grid_error: float | None = None
    gap: float | None = None
    solutions: int = 1
    stream: int = 0  # which of several independent searches with this seed
    effort: float = 1.0  # the share of the default work; less after a warm start
    fills_time: bool = True  # whether "auto" goes on until the time limit, after its default effort
    should_stop: Callable[[bool], bool] | None = None  # told whether it is overtime; asks if other jobs want an end
    crew: Crew | None = None  # workers that share the tree
    threads: int = 1  # for the steps of one search that are independent
    peers: int = 0  # jobs that would share the tree, if this one ended on finding a long proof within reach
    parts: int = 256  # the most independent parts to solve one by one, since each has a fixed cost

    def __post_init__(self) -> None:
        for name, valid in _CHOICES.items():
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in valid:
                raise unknown_name(name, getattr(self, name), valid)
        check_number("seed", self.seed, 0, whole=True)
        check_number("solutions", self.solutions, 1, whole=True)
        check_number("radius", self.radius, 1, whole=True)
        for name, least in (("time_limit", 0), ("tol", 0), ("gap", 0), ("max_iter", 1), ("grid_error", 1e-300)):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), least, whole=name == "max_iter")
        for name in ("tol", "gap", "grid_error"):
            if getattr(self, name) == math.inf:
                raise ModelError(f"{name} is inf: give a finite number, or leave it out")
        if self.time_limit == math.inf:
            object.__setattr__(self, "time_limit", None)

    @property
    def is_dca(self) -> bool:
        return self.method.startswith("dca")


def check_number(name: str, value: Any, least: float, whole: bool = False) -> None:
    wanted = f"a {'whole ' * whole}number" + (" above 0" if 0 < least < 1 else f" of {least} or more")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise ModelTypeError(f"{name} is {value!r}: give {wanted}")
    if not float(value) >= least:
        raise ModelError(f"{name} is {value!r}: give {wanted}")
