"""Other libraries' exact solvers, on one thread. Only the solve is timed, not the building of the model."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import Outcome, judge, timed
from benchmarks.peers import two_bit_code
from benchmarks.problems import Array, BestSubset, Instance, LeastSquares, MarkovField, MaxCut, SparseRidge

# The relative gap that counts as a peer's proof. dsmodel's own tolerance is tighter.
PROOF_GAP = 1e-6
# toulbar2 rounds each cost to this many decimal places.
DECIMALS = 9


@contextmanager
def gurobi_model(seconds: float) -> Iterator[Any]:
    """The licence that comes with gurobipy takes 200 variables in a model with quadratic terms."""
    import gurobipy

    settings = {"OutputFlag": 0, "Threads": 1, "TimeLimit": seconds, "MIPGap": PROOF_GAP}
    with gurobipy.Env(params=settings) as environment, gurobipy.Model(env=environment) as model:
        yield model


def gurobi_outcome(instance: Instance, model: Any, point: Array, unit: float = 1.0) -> Outcome:
    """``unit`` is the value in the instance of one unit of the model's objective."""
    from gurobipy import GRB

    outcome = judge(instance, point, model.Runtime, "optimal" if model.Status == GRB.OPTIMAL else "limit")
    return replace(outcome, bound=unit * model.ObjBound)


def gurobi_least_squares(instance: LeastSquares, seconds: float) -> Outcome:
    """A convex quadratic in two bits an entry, started from relax-and-round."""
    code, B, b, start = two_bit_code(instance)
    with gurobi_model(seconds) as model:
        bits = model.addMVar(len(start), vtype="B")
        bits.Start = start
        model.setObjective(bits @ (B.T @ B) @ bits - 2 * (b @ B) @ bits + b @ b)
        model.optimize()
        return gurobi_outcome(instance, model, instance.levels[0] + code @ bits.X.round())


def gurobi_max_cut(instance: MaxCut, seconds: float) -> Outcome:
    """A binary quadratic, with one node fixed since a cut and its complement weigh the same."""
    from gurobipy import GRB

    degrees = instance.adjacency.sum(axis=1)
    with gurobi_model(seconds) as model:
        x = model.addMVar(len(degrees), vtype="B")
        x[degrees.argmax()].UB = 0
        model.setObjective(degrees @ x - x @ instance.adjacency @ x, GRB.MAXIMIZE)
        model.optimize()
        return gurobi_outcome(instance, model, x.X.round())


def fit_columns(X: Array, y: Array, columns: Any) -> tuple[Array, float]:
    """The least-squares coefficients on these columns, with zeros elsewhere, and the squared residual."""
    beta = np.zeros(X.shape[1])
    beta[columns] = np.linalg.lstsq(X[:, columns], y, rcond=None)[0]
    return beta, float(np.square(X @ beta - y).sum())


def forward_selection(X: Array, y: Array, k: int) -> tuple[Array, float]:
    chosen: list[int] = []
    for _ in range(k):
        others = (j for j in range(X.shape[1]) if j not in chosen)
        chosen.append(min(others, key=lambda j: fit_columns(X, y, [*chosen, j])[1]))
    return fit_columns(X, y, chosen)


def gurobi_subset(instance: BestSubset, seconds: float) -> Outcome:
    """A big-M model on standardised columns, started from forward selection. It needs more rows than columns."""
    X, y = instance.X - instance.X.mean(axis=0), instance.y - instance.y.mean()
    # A response of length 100 keeps the objective well above Gurobi's absolute tolerances.
    lengths, scale = np.linalg.norm(X, axis=0), np.linalg.norm(y) / 100
    X, y, n = X / lengths, y / scale, len(lengths)
    gram = X.T @ X
    start, incumbent = forward_selection(X, y, instance.k)
    # Whatever beats the start lies in an ellipsoid around the full fit, whose extents give each big M.
    full, least = fit_columns(X, y, np.arange(n))
    reach = np.sqrt((1.001 * incumbent - least) * np.linalg.inv(gram).diagonal())
    low, high = full - reach, full + reach
    with gurobi_model(seconds) as model:
        beta, used = model.addMVar(n, lb=low, ub=high), model.addMVar(n, vtype="B")
        beta.Start, used.Start = start, start != 0
        model.addConstr(beta <= high * used)
        model.addConstr(beta >= low * used)
        model.addConstr(used.sum() <= instance.k)
        model.setObjective(beta @ gram @ beta - 2 * (y @ X) @ beta + y @ y)
        model.optimize()
        # Refit, since the tolerance on integers lets an unused column keep a small coefficient.
        raw = fit_columns(X, y, np.flatnonzero(used.X > 0.5))[0] * scale / lengths
        return gurobi_outcome(instance, model, np.append(raw, (instance.y - instance.X @ raw).mean()), scale**2)


def el0ps_ridge(instance: SparseRidge, seconds: float) -> Outcome:
    """El0ps compiles its kernels in each process, so the first call is slow."""
    sys.modules.setdefault("mpi4py", None)  # El0ps's imports load it if they can, and it fails without an MPI library
    import pybnb
    from el0ps.datafit import Leastsquares
    from el0ps.penalty import BigmL2norm
    from el0ps.solver import BnbSolver, Status

    # Left to itself, pybnb asks for MPI.
    with mock.patch.object(pybnb, "Solver", return_value=pybnb.Solver(comm=None)):
        solver = BnbSolver(relative_gap=PROOF_GAP, time_limit=seconds)
    loss, penalty = Leastsquares(instance.b), BigmL2norm(instance.box, instance.ridge)
    result, spent = timed(solver.solve, loss, penalty, np.asfortranarray(instance.A), instance.lam)
    return judge(instance, result.x, spent, "optimal" if result.status == Status.OPTIMAL else "limit")


def toulbar2_field(instance: MarkovField, seconds: float) -> Outcome:
    import pytoulbar2

    network = pytoulbar2.CFN(resolution=DECIMALS)
    for index, size in enumerate(instance.sizes):
        network.AddVariable(f"x{index}", range(size))
    for scope, costs in instance.factors:
        network.AddFunction(scope, costs.ravel().tolist())
    (labels, *_), spent = timed(network.Solve, timeLimit=max(1, round(seconds)))
    return judge(instance, labels, spent, "optimal" if spent < seconds else "limit")
