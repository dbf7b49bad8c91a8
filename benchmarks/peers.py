"""Other libraries' solvers. Each is imported on use, since some cannot share a process."""

import functools
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, sparse

from benchmarks.baselines import relax_and_round
from benchmarks.harness import Outcome, judge, timed
from benchmarks.problems import (
    Array,
    BestSubset,
    Budgeted,
    Coverage,
    FacilityLocation,
    LeastSquares,
    MaxCut,
    QuadraticKnapsack,
    Segmentation,
    SpinGlass,
)


class Annealer:
    """dwave-samplers' simulated annealing. Only its sweeps are timed, not the conversion of the model."""

    def __init__(self, linear: Array, quadratic: Any, vartype: str, seed: int, **options: Any) -> None:
        import dimod
        from dwave.samplers import SimulatedAnnealingSampler

        pairs = sparse.coo_array(quadratic)
        model = dimod.BQM.from_numpy_vectors(linear, (pairs.row, pairs.col, pairs.data), 0.0, vartype)
        self.sample = functools.partial(SimulatedAnnealingSampler().sample, model, seed=seed % 2**31, **options)

    def sweep(self, sweeps: int, reads: int = 1) -> tuple[Array, float]:
        samples = self.sample(num_sweeps=sweeps, num_reads=reads)
        best = samples.record.sample[samples.record.energy.argmin()]
        return best[np.argsort(list(samples.variables))], samples.info["timing"]["sampling_ns"] / 1e9

    def run_for(self, seconds: float, reads: int = 1) -> tuple[Array, float]:
        """The sampler has no time limit, so short pilot runs measure its speed."""
        sweeps, setup = 20, min(self.sweep(2)[1] for _ in range(2))
        while (pilot := self.sweep(sweeps)[1] - setup) < max(seconds / 30, 2 * setup):
            sweeps *= 2
        sweeps = max(2, round(sweeps * seconds / pilot / reads))
        # A run that falls well short of its time would be unfair to the peer.
        while (run := self.sweep(sweeps, reads))[1] < 0.85 * seconds:
            sweeps = math.ceil(sweeps * seconds / run[1])
        return run


def anneal_spins(instance: SpinGlass, sweeps: int, seed: int) -> Outcome:
    couplings = sparse.coo_array((instance.w, (instance.i, instance.j)))
    # The default range ends cold enough for the weakest field of all, and spends most sweeps frozen.
    beta_range = np.array([0.2, 5.0]) / np.abs(instance.w).mean()
    annealer = Annealer(instance.h, couplings, "SPIN", seed, beta_range=beta_range.tolist())
    return judge(instance, *annealer.sweep(sweeps))


def anneal_cut(instance: MaxCut, seconds: float, seed: int) -> Outcome:
    annealer = Annealer(np.zeros(instance.adjacency.shape[0]), sparse.triu(instance.adjacency, 1), "SPIN", seed)
    spins, spent = annealer.run_for(seconds)
    return judge(instance, spins > 0, spent)


def two_bit_code(instance: LeastSquares) -> tuple[Array, Array, Array, Array]:
    """The paper's binary form: ``x = levels[0] + code @ bits`` has the residual ``B @ bits - b``.

    Returns ``code``, ``B``, ``b`` and the bits of relax-and-round.
    """
    low, high, both = instance.levels[1:] - instance.levels[0]
    assert low + high == both, "two bits cannot spell these levels"
    ranks = np.searchsorted(instance.levels, relax_and_round(instance))
    code = np.kron(np.eye(len(ranks)), [high, low])
    b = instance.b - instance.levels[0] * instance.A.sum(axis=1)
    return code, instance.A @ code, b, np.column_stack(np.divmod(ranks, 2)).ravel()


def anneal_least_squares(instance: LeastSquares, seconds: float, seed: int) -> Outcome:
    """Ten reads from relax-and-round, at low temperatures: far better than the defaults on this problem."""
    code, B, b, start = two_bit_code(instance)
    gram = B.T @ B
    unit_move = np.square(instance.A).sum(axis=0).mean()
    annealer = Annealer(
        gram.diagonal() - 2 * b @ B,
        2 * np.triu(gram, 1),
        "BINARY",
        seed,
        beta_range=(1 / unit_move, 20 / unit_move),
        initial_states=(start.astype(np.int8), range(len(start))),
        initial_states_generator="tile",
    )
    bits, spent = annealer.run_for(seconds, reads=10)
    return judge(instance, instance.levels[0] + code @ bits, spent)


def scip_least_squares(instance: LeastSquares, seconds: float) -> Outcome:
    """A convex integer program with explicit residuals, started from relax-and-round."""
    import pyscipopt

    code, B, b, start = two_bit_code(instance)
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", seconds)
    bits = [model.addVar(vtype="B") for _ in start]
    residuals = [model.addVar(lb=None) for _ in b]
    squares = [model.addVar(obj=1.0) for _ in b]
    for row, target, residual, square in zip(B, b, residuals, squares, strict=True):
        model.addCons(pyscipopt.quicksum(a * bit for a, bit in zip(row, bits, strict=True)) - residual == target)
        model.addCons(residual * residual <= square)
    errors, incumbent = B @ start - b, model.createSol()
    for variable, value in zip(bits + residuals + squares, [*start, *errors, *errors**2], strict=True):
        model.setSolVal(incumbent, variable, value)
    model.addSol(incumbent)
    _, spent = timed(model.optimize)
    found = np.round([model.getVal(bit) for bit in bits])
    return judge(instance, instance.levels[0] + code @ found, spent, model.getStatus())


def highs_budgeted(instance: Budgeted, seconds: float) -> tuple[Outcome, float]:
    """HiGHS's best point, and its upper bound, which is the optimum unless time ran out."""
    n = len(instance.costs)
    if isinstance(instance, Coverage):
        # An extra variable for each element, at most the number of chosen sets that hold it.
        gains = np.append(np.zeros(n), instance.weights)
        links = sparse.hstack([-sparse.csr_array(instance.covers.T * 1.0), sparse.eye_array(len(gains) - n)])
    else:
        assert isinstance(instance, QuadraticKnapsack)
        # An extra variable for each profitable pair, at most each of its two entries.
        i, j = np.nonzero(instance.profits)
        gains = np.append(np.zeros(n), instance.profits[i, j])
        entries, pairs = sparse.eye_array(n, format="csr"), sparse.eye_array(len(i))
        links = sparse.block_array([[-entries[i], pairs], [-entries[j], pairs]])
    budget = optimize.LinearConstraint(np.pad(instance.costs, (0, len(gains) - n)), ub=instance.budget)
    result, spent = timed(
        optimize.milp,
        -gains,
        integrality=np.arange(len(gains)) < n,
        bounds=optimize.Bounds(0, 1),
        constraints=[budget, optimize.LinearConstraint(links, ub=0)],
        options={"time_limit": seconds, "mip_rel_gap": 1e-6},
    )
    status = "optimal" if result.success else "limit"
    return judge(instance, np.round(result.x[:n]), spent, status), -result.mip_dual_bound


def pymaxflow_segmentation(instance: Segmentation) -> tuple[Array, float, float]:
    """The foreground, the seconds to build the graph, and the seconds to cut it."""
    import maxflow

    began = time.perf_counter()
    graph = maxflow.GraphFloat(instance.costs.size, 2 * instance.costs.size)
    nodes = graph.add_grid_nodes(instance.costs.shape)
    right_and_down = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    graph.add_grid_edges(nodes, instance.smoothness, right_and_down, symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(instance.costs, 0), np.maximum(-instance.costs, 0))
    built = time.perf_counter()
    graph.maxflow()
    foreground = graph.get_grid_segments(nodes).ravel()
    return foreground, built - began, time.perf_counter() - built


def ortools_cut(costs: Array, tails: Array, heads: Array, capacities: Array) -> tuple[Array, float, float]:
    """The source side of a minimum cut, the seconds to load the arcs, and the seconds to solve."""
    from ortools.graph.python import max_flow

    began = time.perf_counter()
    nodes = np.arange(len(costs))
    source, sink = len(costs), len(costs) + 1
    # It takes integers. No minimum cut can hold an arc wider than all the terminal arcs together.
    ceiling = np.abs(costs).sum()
    widths = np.append(np.minimum(capacities, ceiling), np.abs(costs))
    network = max_flow.SimpleMaxFlow()
    network.add_arcs_with_capacity(
        np.append(tails, np.where(costs < 0, source, nodes)).astype(np.int32),
        np.append(heads, np.where(costs < 0, nodes, sink)).astype(np.int32),
        np.round(widths * (2.0**52 / ceiling)).astype(np.int64),
    )
    built = time.perf_counter()
    if (status := network.solve(source, sink)) != network.OPTIMAL:
        raise RuntimeError(f"OR-Tools ended with {status}")
    chosen = np.zeros(len(costs) + 2, dtype=bool)
    chosen[network.get_source_side_min_cut()] = True
    return chosen[:source], built - began, time.perf_counter() - built


def abess_subset(instance: BestSubset) -> Outcome:
    from abess import LinearRegression

    fit, spent = timed(LinearRegression(support_size=[instance.k], thread=1).fit, instance.X, instance.y)
    return judge(instance, np.append(fit.coef_, fit.intercept_), spent)


def apricot_greedy(instance: FacilityLocation) -> Outcome:
    from apricot import FacilityLocationSelection

    selector = FacilityLocationSelection(instance.k, metric="precomputed", optimizer="lazy")
    _, spent = timed(selector.fit, instance.similarity)
    return judge(instance, np.isin(np.arange(len(instance.similarity)), selector.ranking), spent)


@contextmanager
def apricot_keeping_kernels() -> Iterator[None]:
    """apricot compiles its kernels again in every fit, which no warm-up can remove. This keeps them."""
    from apricot.functions import facilityLocation, featureBased, maxCoverage

    with ExitStack() as patches:
        for module in (facilityLocation, featureBased, maxCoverage):
            factories = {name: factory for name, factory in vars(module).items() if name.startswith("calculate_gains")}
            patches.enter_context(mock.patch.multiple(module, **{name: _kept(f) for name, f in factories.items()}))
        yield


@functools.cache
def _kept(factory: Any) -> Any:
    return functools.cache(factory)
