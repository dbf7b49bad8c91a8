"""Checking proofs and bounds against every value in hand, and reporting them."""

from collections.abc import Sequence

from benchmarks.harness import Outcome
from benchmarks.problems import Instance
from benchmarks.report import duration

# Published optima are rounded to about seven digits.
TOLERANCE = 1e-6
# Peers stop at a gap, and solve their relaxations only to about this accuracy.
PEER_TOLERANCE = 1e-4


def check_claims(
    work: str, instance: Instance, ours: Outcome, theirs: Outcome | None = None, best: float | None = None
) -> None:
    """Fail if a bound, or a value called optimal, is beaten by either solver's point or by the ``best`` known value.

    So two proofs must agree, which also shows that both solvers were given the same problem.
    """
    sign = -1 if instance.maximise else 1
    reached = [value for value in (ours.value, theirs and theirs.value, best) if value is not None]
    for solver, outcome, tolerance in (("dsmodel", ours, TOLERANCE), ("the peer", theirs, PEER_TOLERANCE)):
        if outcome is None:
            continue
        if outcome.point is None:
            raise AssertionError(f"{work}: {solver} ended with {outcome.status}, but the problem is feasible")
        for claim in (outcome.bound, outcome.value if outcome.proved else None):
            for value in reached:
                if claim is not None and sign * (claim - value) > tolerance * abs(value):
                    raise AssertionError(f"{work}: {solver} claims that nothing beats {claim}, but {value} does")


def describe(outcome: Outcome) -> str:
    if outcome.proved:
        return f"proved in {duration(outcome.seconds)}"
    left = "no bound" if outcome.bound is None else f"a gap of {outcome.relative_gap:.2%}"
    return f"{left} after {duration(outcome.seconds)}"


def describe_all(outcomes: Sequence[Outcome]) -> str:
    if len(outcomes) == 1:
        return describe(outcomes[0])
    proofs, seconds = sum(outcome.proved for outcome in outcomes), sum(outcome.seconds for outcome in outcomes)
    return f"{proofs} of {len(outcomes)} proved in {duration(seconds)} in all"
