"""Assignments, tours and quadratic programs with linear constraints, at equal time."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import quadratic_assignment
from scipy.spatial.distance import cdist

from benchmarks.assignment_problems import Assignment, AssignmentMatrix, QuadraticProgram, Tour
from benchmarks.assignment_readers import read_qap, read_qkp, read_qplib
from benchmarks.collection import Solved, read_collection, solve_collection
from benchmarks.harness import Outcome, Settings, judge, no_larger, solve, timed, values, warm_up
from benchmarks.report import Row, share

SECONDS = 5.0
UNITS = 1e6  # of length in the unit square, since OR-Tools' routing takes whole numbers


def mean_gap(work: str, solved: Sequence[Solved], most: float, peer: str = "") -> Row:
    gaps = [each.gap for each in solved]
    measured = f"{np.mean(gaps):.3%} (worst {np.max(gaps):.3%})"
    return Row(f"{work}, {SECONDS:g} s: mean gap", measured, peer, None, f"at most {most:.2%}", np.mean(gaps) <= most)


def scipy_with_restarts(instance: Assignment, seed: int) -> float:
    rng, end, least = np.random.default_rng(seed), time.perf_counter() + SECONDS, np.inf
    while time.perf_counter() < end:
        options = {"P0": "randomized", "rng": rng}
        least = min(least, quadratic_assignment(instance.flow, instance.distance, options=options).fun)
    return least


def qap(settings: Settings) -> Iterator[Row]:
    """QAPLIB, with all_different and as a 0-1 matrix, beside SciPy's quadratic_assignment with restarts."""
    collection = read_collection(settings, "qap", read_qap)
    matrices = {known: AssignmentMatrix(each.flow, each.distance) for known, each in collection.items()}
    ours = [solve_collection(settings, each, 3, SECONDS) for each in (collection, matrices)]
    theirs = [scipy_with_restarts(each.instance, settings.seed) for each in ours[0]]
    peer = f"SciPy: {np.mean([each.known.gap(value) for each, value in zip(ours[0], theirs)]):.3%}"
    for spelling, solved in zip(("all_different", "a 0-1 matrix"), ours):
        yield mean_gap(f"QAPLIB with {spelling}", solved, 0.004, peer)
        hits = [no_larger(each.outcome.value, value) for each, value in zip(solved, theirs)]
        yield share(f"QAPLIB with {spelling}: no worse than SciPy", hits)


def qkp(settings: Settings) -> Iterator[Row]:
    """The quadratic knapsacks of Billionnet and Soutif."""
    solved = solve_collection(settings, read_collection(settings, "qkp", read_qkp), 3, SECONDS)
    yield mean_gap("quadratic knapsacks, 100 to 300 items", solved, 0.0001)


def scip_program(instance: QuadraticProgram) -> float:
    """NaN if it finds no point."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", SECONDS)
    kinds = zip(instance.lo, instance.hi, instance.whole)
    x = [model.addVar(lb=lo, ub=hi if hi < np.inf else None, vtype="I" if whole else "C") for lo, hi, whole in kinds]
    for row, least, most in zip(instance.A.toarray(), instance.least, instance.most):
        used = pyscipopt.quicksum(row[j] * x[j] for j in np.flatnonzero(row))
        model.addCons(pyscipopt.ExprCons(used, least if least > -np.inf else None, most if most < np.inf else None))
    Q, sign, top = sparse.coo_array(instance.Q), 1 - 2 * instance.maximise, model.addVar(lb=None, obj=1.0)
    products = pyscipopt.quicksum(q * x[i] * x[j] for q, i, j in zip(Q.data, Q.row, Q.col))
    model.addCons(sign * (products + pyscipopt.quicksum(c * entry for c, entry in zip(instance.c, x))) <= top)
    model.optimize()
    return (
        instance.value(np.array([model.getVal(entry) for entry in x])[instance.order]) if model.getNSols() else np.nan
    )


def qplib(settings: Settings) -> Iterator[Row]:
    """QPLIB's quadratics with linear constraints, as anonymous rows, beside SCIP."""
    solved = solve_collection(settings, read_collection(settings, "qplib", read_qplib), 3, SECONDS)
    theirs = np.array([each.known.gap(scip_program(each.instance)) for each in solved])
    yield mean_gap(
        "QPLIB", solved, 0.003, f"SCIP: {np.nanmean(theirs):.3%}, and {np.isnan(theirs).sum()} with no point"
    )


def ortools_tour(instance: Tour) -> Outcome:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    manager = pywrapcp.RoutingIndexManager(len(instance.distance), 1, 0)
    routing, options = pywrapcp.RoutingModel(manager), pywrapcp.DefaultRoutingSearchParameters()
    legs = routing.RegisterTransitMatrix(np.rint(UNITS * instance.distance).astype(int).tolist())
    routing.SetArcCostEvaluatorOfAllVehicles(legs)
    options.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    options.time_limit.FromMilliseconds(int(1000 * SECONDS))
    (found, seconds), stops = timed(routing.SolveWithParameters, options), [routing.Start(0)]
    while not routing.IsEnd(onward := found.Value(routing.NextVar(stops[-1]))):
        stops.append(onward)
    return judge(instance, [manager.IndexToNode(stop) for stop in stops], seconds)


def tour(settings: Settings) -> Iterator[Row]:
    """Tours of 100 random towns, beside OR-Tools' guided local search."""
    batch = [Tour(cdist(*[np.random.default_rng(seed).random((100, 2))] * 2)) for seed in settings.seeds(5)]
    warm_up(batch[0])
    ours, theirs = [solve(each, time_limit=SECONDS) for each in batch], [ortools_tour(each) for each in batch]
    own, other, worst = values(ours).mean(), values(theirs).mean(), (values(ours) / values(theirs)).max()
    work = f"a tour of 100 towns, {SECONDS:g} s: mean length"
    yield Row(work, f"{own:.4f}", f"OR-Tools: {other:.4f}", own / other, "each within 2%", worst <= 1.02)
