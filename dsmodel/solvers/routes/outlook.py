"""Which bound to expect of the default search, in words."""

from dsmodel.solvers.bounds.table import root_relaxations, tree_relaxation
from dsmodel.solvers.case import Case
from dsmodel.solvers.routes.route import LOCAL


def outlook_of(case: Case) -> str:
    if (relaxation := tree_relaxation(case)) is not None:
        return f"Expect a bound from {relaxation.name}, and a proof if branching on it soon closes the gap."
    names = [relaxation.name for relaxation in root_relaxations(case)]
    return f"{LOCAL[:-1]}, and at best a bound from {' or '.join(names)}." if names else f"{LOCAL[:-1]}, with no bound."
