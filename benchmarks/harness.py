"""What every benchmark uses: settings, clocks, and a solve whose answer is checked."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from benchmarks.problems import Array, Instance
from benchmarks.report import Row

T = TypeVar("T")

# Wide enough apart that two values of --seed share no instance.
SEED_STRIDE = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The command line's options."""

    data: Path | None = None
    seed: int = 0
    quick: bool = False
    verbose: bool = False
    runs: int | None = None
    images: Path | None = None

    def seeds(self, full: int, quick: int = 1) -> range:
        """One seed for each generated instance."""
        first = self.seed * SEED_STRIDE
        return range(first, first + (quick if self.quick else full))

    def thin(self, items: Sequence[T], quick: int) -> list[T]:
        """All the items, or an even spread of them with --quick."""
        if not self.quick or len(items) <= quick:
            return list(items)
        return [items[k] for k in np.linspace(0, len(items) - 1, quick).astype(int)]

    def path(self, name: str) -> Path:
        assert self.data is not None, "the benchmark must be listed with needs_data=True"
        return self.data / name

    def note(self, text: str) -> None:
        """Detail goes to standard error, so that standard output stays a table."""
        if self.verbose:
            print(f"  {text}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Benchmark:
    group: str
    name: str
    measure: Callable[[Settings], Iterator[Row]]
    needs_data: bool = False

    @property
    def labels(self) -> set[str]:
        return {self.group, self.name}

    @property
    def summary(self) -> str:
        return (self.measure.__doc__ or "").partition("\n")[0]


@dataclass(frozen=True)
class Outcome:
    """One solver's answer. Without a feasible point the value is NaN, which fails every comparison."""

    point: Array | None
    value: float
    seconds: float
    status: str = ""
    bound: float | None = None

    @property
    def proved(self) -> bool:
        return self.status == "optimal"

    @property
    def relative_gap(self) -> float:
        """From the recomputed value. It is 0 with a proof, and infinite without a bound."""
        if self.proved:
            return 0.0
        return math.inf if self.bound is None else abs(self.value - self.bound) / (abs(self.value) or 1)

    def __str__(self) -> str:
        return f"{self.value:.10g} in {self.seconds:.3f} s {self.status}".rstrip()


def timed(work: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    began = time.perf_counter()
    answer = work(*args, **options)
    return answer, time.perf_counter() - began


def peak_megabytes() -> float:
    """This process's largest resident size so far, the interpreter and the data included."""
    status = Path("/proc/self/status")
    # Linux carries the parent's peak into ru_maxrss, but not into VmHWM.
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def judge(instance: Instance, point: Any, seconds: float, status: str = "") -> Outcome:
    """Check a point and recompute its value in NumPy."""
    point = np.asarray(point, dtype=float)
    if not instance.feasible(point):
        raise AssertionError(f"a solver returned an infeasible point for {type(instance).__name__}")
    return Outcome(point, instance.value(point), seconds, status)


def judge_result(instance: Instance, result: Any, variables: Sequence[Any], seconds: float) -> Outcome:
    """The same for a dsmodel result, whose own value must agree."""
    if result.status in ("infeasible", "no_feasible_point"):
        return Outcome(None, math.nan, seconds, str(result.status))
    point = np.concatenate([np.ravel(result[variable]) for variable in variables])
    outcome = judge(instance, point, seconds, str(result.status))
    if not math.isclose(result.value, outcome.value, rel_tol=1e-7, abs_tol=1e-9):
        raise AssertionError(f"dsmodel reports {result.value}, but its point has the value {outcome.value}")
    return replace(outcome, bound=result.bound)


def solve(instance: Instance, start: Array | None = None, **options: Any) -> Outcome:
    """Build, compile and solve with dsmodel, all of it on the clock."""
    began = time.perf_counter()
    problem, *variables = instance.model()
    if start is not None:
        options["start"] = {variables[0]: start}
    result = problem.solve(**options)
    return judge_result(instance, result, variables, time.perf_counter() - began)


def warm_up(*instances: Instance, **options: Any) -> None:
    """Load or compile the kernels that models like these need, off the clock."""
    for instance in instances:
        solve(instance, **options)


def values(outcomes: Sequence[Outcome]) -> Array:
    return np.array([outcome.value for outcome in outcomes])


def mean_seconds(outcomes: Sequence[Outcome]) -> float:
    return float(np.mean([outcome.seconds for outcome in outcomes]))


def no_larger(value: Any, reference: Any, tolerance: float = 1e-9) -> Any:
    """``value <= reference`` up to a relative tolerance, elementwise."""
    return value <= reference + tolerance * np.abs(reference)
