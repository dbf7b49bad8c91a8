"""Objectives and problems: each stage of the pipeline, called in order."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dsmodel import parallel
from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.conflict import Conflict, Elements
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name
from dsmodel.core.memory import collector_paused
from dsmodel.core.status import INFEASIBLE
from dsmodel.language.atoms.logic import as_constraint
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Parameter, Variable
from dsmodel.language.printing import Printer
from dsmodel.language.suggestions import missing_member
from dsmodel.readout import Readout
from dsmodel.result import Progress, Result
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record

if TYPE_CHECKING:
    from dsmodel.reports.explain import Explanation

_SEARCH_OPTIONS = (
    *("method", "inner", "start", "time_limit", "seed", "tol", "max_iter"),
    *("radius", "ties", "accelerate", "grid_error", "gap", "solutions"),
)
_RUN_OPTIONS = ("verbose", "callback", "n_jobs", "executor")
_CVXPY_OPTIONS = {"solver": "method=", "warm_start": "start={x: x.value}", "max_iters": "max_iter="}
_CVXPY_OPTIONS |= dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol"), "tol=")
_CVXPY_OPTIONS |= dict.fromkeys(("mip_gap", "mip_rel_gap", "MIPGap"), "gap=")
_CVXPY_OPTIONS |= dict.fromkeys(("TimeLimit", "timelimit", "timeout", "max_time"), "time_limit=")


class _Objective:
    sign: int

    def __init__(self, expr: Any) -> None:
        self.expr = as_scalar(expr, "the objective")

    @property
    def value(self) -> float:
        """The objective at the variables' current values."""
        return self.expr.value

    def solve(self, *args: Any, **options: Any) -> Result:
        """Short for `Problem(self).solve(...)`."""
        return Problem(self).solve(*args, **options)

    def explain(self) -> Explanation:
        """Short for `Problem(self).explain()`."""
        return Problem(self).explain()

    def __add__(self, other: Any) -> Any:
        name = type(self).__name__
        raise ModelTypeError(f"an objective is not a number: put the whole formula inside, as in ds.{name}(a + b)")

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __add__

    def __neg__(self) -> _Objective:
        return (Maximize if self.sign > 0 else Minimize)(-self.expr)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"

    def _repr_latex_(self) -> str:
        return f"{type(self).__name__.lower()} {self.expr._repr_latex_()}"


class Minimize(_Objective):
    """The goal of making a scalar expression small.

    >>> x = ds.Variable(domain=[1, 4, 9])
    >>> ds.Minimize(ds.abs(x - 5)).solve()[x]
    4.0
    """

    sign = 1


class Maximize(_Objective):
    """The goal of making a scalar expression large.

    >>> x = ds.Variable(2, domain=ds.Spin)
    >>> ds.Maximize(x[0] - x[0] * x[1]).solve().value
    2.0
    """

    sign = -1


class Problem:
    """An objective, and constraints: conditions that must hold.

    >>> x = ds.Variable(4, boolean=True, name="x")
    >>> problem = ds.Problem(ds.Maximize([4, 5, 3, 1] @ x), [[2, 4, 1, 1] @ x <= 4])
    >>> result = problem.solve()
    >>> x.value, problem.value, problem.status
    (array([1., 0., 1., 1.]), 8.0, 'optimal')
    """

    def __init__(self, objective: Minimize | Maximize | _Objective, constraints: Any = ()) -> None:
        if not isinstance(objective, _Objective):
            raise ModelTypeError(
                f"the objective is a {type(objective).__name__}: wrap it in ds.Minimize(...) or ds.Maximize(...)"
            )
        self._objective, self._constraints = objective, tuple(_as_constraints(constraints))
        self._compiled: dict[bool, Compiler] = {}
        self.value: float | None = None
        self.status: str | None = None

    @property
    def objective(self) -> _Objective:
        return self._objective

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """They cannot be changed: make a new Problem to add one."""
        return self._constraints

    @property
    def _compiler(self) -> Compiler:
        """For solving: entries far from 0 are measured from an origin of their own."""
        return self._compiler_for(centred=True)

    @property
    def _plain_compiler(self) -> Compiler:
        """For reports, which speak of the entries' own values."""
        return self._compiler_for(centred=self._compiler.layout.origin is None)

    def _compiler_for(self, centred: bool) -> Compiler:
        if centred not in self._compiled:
            expr = self.objective.expr
            self._compiled[centred] = Compiler(expr if self.objective.sign > 0 else -expr, self.constraints, centred)
        return self._compiled[centred]

    def variables(self) -> list[Variable]:
        """In order of creation."""
        return list(self._compiler.layout.variables)

    def parameters(self) -> list[Parameter]:
        return list(self._compiler.parameters)

    def compile(self) -> None:
        """Check and compile the model now. `solve` does so by itself, and only as far as parameters changed."""
        with np.errstate(all="ignore"):
            self._compiler.program()

    def explain(self) -> Explanation:
        """Each term's class and why, the split F = G - H, and the plan of the default method."""
        from dsmodel.reports.explain import explanation_of
        from dsmodel.solvers.run import describe

        with np.errstate(all="ignore"):
            plan, maximize = describe(self._compiler.program()), self.objective.sign < 0
            return explanation_of(self._plain_compiler, plan=plan, maximize=maximize, constraints=self.constraints)

    def solve(self, method: str = "auto", **options: Any) -> Result:
        """Search, set each variable's `.value`, `problem.value` and `problem.status`, and return a Result.

        method: "auto" for the best that the library can do, "dca-ls" or "dca-restart" for the paper's algorithms
            alone, "exact" to search until there is a proof or a limit, "scip" to hand the model to SCIP, or "greedy"
            for greedy's picks and the bound that their gains prove.
        inner: the submodular minimiser: "auto", "min-cut", "frank-wolfe", "subgradient" or "stochastic".
        start: {variable: array}. The answer is never worse than a feasible start.
        time_limit: seconds. "auto" searches until then, or until it has a proof.
        seed: the same seed gives the same answer, unless a time limit ends the search.
        tol: the least gain that counts; by default 1e-9 of the model's scale.
        gap: stop once `result.relative_gap` is at most this.
        solutions: keep up to that many of the best points, in `result.pool`.
        max_iter: the most steps in a run of DCA.
        radius, ties, accelerate: DCA's neighbourhood, its order among tied nodes ("ordered" or "random"), and
            whether that order follows the last step.
        grid_error: first search a grid of the intervals so fine that its minimum is within this of the true one.
        verbose: show a progress bar.
        callback: called with a Progress at each new best point. Returning True ends the search.
        n_jobs, executor: that many independent searches, on local cores or on an executor or a Dask client.
            They share the time limit, and one tree for a long proof.
        """
        _load_solvers()
        began = time.perf_counter()
        settings, jobs = self._settings(options | {"method": method})
        with np.errstate(all="ignore"):
            readout = Readout(self._compiler, self.objective.expr, self.objective.sign, self.constraints)
        readout.setup_seconds = time.perf_counter() - began
        if settings.time_limit is not None:
            seconds = settings.time_limit - readout.setup_seconds - readout.expected_seconds
            settings = replace(settings, time_limit=max(seconds, 0.0))
        with _watching(options) as observer_for:
            listens = bool(options.get("verbose")) or options.get("callback") is not None
            observe = observer_for(readout)
            outcome = parallel.best_of_searches(
                readout.program, settings, jobs, options.get("executor"), observe, listens
            )
            result = self._result(readout, outcome, settings, observe)
        return self._adopt(result)

    def path(self, parameter: Parameter, values: Iterable[Any], **options: Any) -> list[Result]:
        """Solve for each value of a parameter with warm starts. The options are those of `solve`, for each value.

        The parameter, the variables and the problem are left at the last value.

        >>> x, lam = ds.Variable(3, domain=[0, 1, 2]), ds.Parameter()
        >>> problem = ds.Problem(ds.Minimize(ds.sum_squares(x - [2, 1, 0]) + lam * ds.l0(x)))
        >>> [result[x].tolist() for result in problem.path(lam, [5, 2, 0.5])]
        [[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [2.0, 1.0, 0.0]]
        """
        if not any(parameter is known for known in self.parameters()):
            raise ModelTypeError(f"{parameter!r} is not a parameter of this problem: pass a ds.Parameter that it holds")
        if not np.iterable(values) or isinstance(values, str):
            raise ModelTypeError(f"values is {values!r}: give a list of values for {parameter.name}")
        settings, jobs = self._settings(options)
        before, readouts = parameter.value, []
        try:
            for value in values:
                parameter.value = value
                with np.errstate(all="ignore"):
                    readouts.append(Readout(self._compiler, self.objective.expr, self.objective.sign, self.constraints))
            with _watching(options) as observer_for:
                programs, observers = ([readout.program for readout in readouts], list(map(observer_for, readouts)))
                outcomes = parallel.follow_path(programs, settings, jobs, options.get("executor"), observers)
                results = list(map(self._result, readouts, outcomes, [settings] * len(outcomes), observers))
        except BaseException:
            parameter.value = before
            raise
        return [self._adopt(result) for result in results]

    def _result(self, readout: Readout, outcome: Outcome, settings: Options, observe: Observer) -> Result:
        """A search that has no point gets a last try, and a proof that there is none gets its reason."""
        from dsmodel.solvers.last_resort import with_last_resort

        program = readout.program
        outcome = with_last_resort(program, settings, outcome, observe)
        result = readout.result(outcome)
        if result.status != INFEASIBLE:
            return result
        from dsmodel.solvers.conflicts.deletion import core_of

        elements = Elements(self.constraints)
        core = core_of(program, elements.owner, elements.number, settings, outcome)
        conflict = Conflict(
            elements, core.elements, core.is_irreducible, program.objective.total.pruned.circuit.forbids
        )
        return replace(
            result, conflict=conflict, stats=result.stats | {"seconds": result.stats["seconds"] + core.seconds}
        )

    def _settings(self, options: dict[str, Any]) -> tuple[Options, int]:
        for name in options:
            if name in _CVXPY_OPTIONS:
                raise ModelTypeError(f"unknown option {name!r}: in dsmodel it is {_CVXPY_OPTIONS[name]}")
            if name not in _SEARCH_OPTIONS + _RUN_OPTIONS:
                raise unknown_name("option", name, _SEARCH_OPTIONS + _RUN_OPTIONS)
        if options.get("callback") is not None and not callable(options["callback"]):
            raise ModelTypeError(f"callback is {options['callback']!r}: give a function of one argument")
        chosen = {name: value for name, value in options.items() if name in _SEARCH_OPTIONS}
        chosen["start"] = self._flat_start(chosen.get("start"))
        return Options(**chosen), parallel.job_count(options.get("n_jobs", 1), options.get("executor"))

    def _flat_start(self, start: Any) -> Floats | None:
        layout = self._compiler.layout
        if isinstance(start, Result):
            start = {variable: start[variable] for variable in layout.variables}
        if start is None:
            return None
        if not isinstance(start, Mapping):
            raise ModelTypeError(f"start is a {type(start).__name__}: give a dict such as {{x: values}}, or a Result")
        flat = np.full(layout.entries.n, np.nan)
        for variable, value in start.items():
            if variable not in layout:
                raise ModelError(f"start has the key {variable!r}, which is not a variable of this problem: drop it")
            if value is not None:
                values = variable.checked(value, f"the start for {variable.name}").ravel()
                flat[layout.span(variable)] = values - layout.origin_of(variable)
        return None if np.isnan(flat).all() else flat

    def _adopt(self, result: Result) -> Result:
        for variable in self._compiler.layout.variables:
            variable._value = result._point[variable]
        self.value, self.status = result.value, result.status
        if "warning" in result.stats:
            warnings.warn(result.stats["warning"], stacklevel=3)
        return result

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise missing_member(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def __repr__(self) -> str:
        first = self.constraints[:4]
        printer = Printer([self.objective.expr, *(constraint.expr for constraint in first)])
        objective = f"{type(self.objective).__name__}({printer.text(self.objective.expr)})"
        shown = [*map(printer.constraint, first), *["..."] * (len(self.constraints) > 4)]
        return f"Problem({objective}{', [' + ', '.join(shown) + ']' if shown else ''})"


def _load_solvers() -> None:
    """Importing numba is slow, so it waits for the first solve, and stays out of its time limit."""
    with collector_paused(lasting="dsmodel.solvers.run" not in sys.modules):
        import dsmodel.solvers.run  # noqa: F401


def _as_constraints(given: Any) -> Iterator[Constraint]:
    """Nested lists are flattened, True is dropped, and False can never hold."""
    stack = [() if given is None else given]
    while stack:
        item = stack.pop()
        if isinstance(item, Constraint):
            yield item
        elif isinstance(item, Expression) and (picked := as_constraint(item)) is not None:
            yield picked
        elif isinstance(item, bool | np.bool_) or (isinstance(item, np.ndarray) and item.dtype == bool):
            if not np.all(item):
                yield Constraint(1, "<=", 0)
        elif isinstance(item, Iterable) and not isinstance(item, Expression | str | Mapping):
            stack += list(item)[::-1]
        else:
            raise ModelTypeError(
                f"{item} is not a constraint: compare two sides with <=, >= or ==, as in ds.sum(x) <= 3"
            )


@contextmanager
def _watching(options: dict[str, Any]) -> Iterator[Callable[[Readout], Observer]]:
    """Gives observers that tell the progress bar and the callback of each new best point."""
    callback, bar = options.get("callback"), None
    if options.get("verbose"):
        from tqdm.auto import tqdm

        bar = tqdm(desc="dsmodel", miniters=0, bar_format="{desc}: {elapsed}, improvements {n}{postfix}")

    def observer_for(readout: Readout) -> Observer:
        def observe(record: Record, point: Floats | None, bound: float) -> bool:
            if bar is None and (callback is None or point is None):
                return False
            progress: Progress = readout.progress(record, point, bound)
            if bar is not None:
                share = progress.relative_gap
                gap = "" if share is None else f", bound {progress.bound:.10g}, gap {100 * share:.3g}%"
                bar.set_postfix_str(f"best {progress.value:.10g} by {progress.stage}{gap}", refresh=False)
                bar.update(int(point is not None))
            answer = callback(progress) if callback is not None and point is not None else None
            return isinstance(answer, bool | np.bool_) and bool(answer)

        return observe

    try:
        yield observer_for
    finally:
        if bar is not None:
            bar.close()
