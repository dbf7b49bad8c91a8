"""What to write in place of a name that dsmodel does not have."""

from collections.abc import Sequence
from difflib import get_close_matches

_NO_SOLVER_NAMES = "solve() needs no solver name: see its method= and inner= options"
_STATUS = "a status is a plain string, such as 'optimal', 'local_optimum' or 'infeasible'"
_ADVICE = {
    "psd_wrap": "pass the matrix itself: quad_form takes any square matrix",
    "rel_entr": "write ds.kl_div(x, y) + x - y",
    "entropy": "write ds.sum(ds.entr(p))",
    "harmonic_mean": "write x.size * ds.pnorm(x, -1)",
    "scalene": "write alpha * ds.pos(x) + beta * ds.neg(x)",
    "conv": "write ds.convolve(a, x)",
    "round": "write ds.floor(x + 0.5)",
    "matrix_rank": "write ds.rank(A, z)",
    "softplus": "write ds.logistic(x)",
    "expit": "write ds.sigmoid(x)",
    "relu": "write ds.pos(x)",
    "norm0": "write ds.l0(x)",
    "norm_inf": "write ds.norm(x, 'inf')",
    "tv": "write ds.total_variation(x)",
    "matmul": "write a @ b",
    "vdot": "write ds.sum(a * b)",
    "bmat": "nest ds.hstack in ds.vstack",
    **dict.fromkeys(("alldifferent", "AllDifferent", "alldiff"), "write ds.all_different(x)"),
    **dict.fromkeys(("if_then_else", "ite"), "write ds.where(condition, a, b)"),
    **dict.fromkeys(("And", "Or", "Not", "Xor", "logic"), "join conditions with &, |, ~ and ^, or ds.implies"),
    **dict.fromkeys(("all", "any"), "write condition.all() or condition.any()"),
    "Boolean": "write domain=ds.Binary",
    "Real": "write domain=ds.Interval(lo, hi)",
    "FiniteSet": "declare the values with the variable, as in ds.Variable(n, domain=[1, 2, 5])",
    "Model": "write ds.Problem(ds.Minimize(expr), constraints)",
    "solve": "write ds.Problem(ds.Minimize(expr), constraints).solve()",
    "SolverError": "catch ds.ModelError",
    "DCPError": "catch ds.ModelError; a model need not be convex",
    "installed_solvers": _NO_SOLVER_NAMES,
    **dict.fromkeys(("CLARABEL", "CPLEX", "ECOS", "GLPK_MI", "GUROBI", "HIGHS"), _NO_SOLVER_NAMES),
    **dict.fromkeys(("MOSEK", "OSQP", "SCIP", "SCIPY", "SCS"), _NO_SOLVER_NAMES),
    **dict.fromkeys(("OPTIMAL", "OPTIMAL_INACCURATE", "INFEASIBLE", "UNBOUNDED"), _STATUS),
    **{
        name: f"np.{name} applies to expressions"
        for name in ("arctan", "clip", "concatenate", "dot", "outer", "stack", "transpose")
    },
}


_ANY_CURVATURE = "a model need not be convex: see ds.classify(expr) or problem.explain()"
_MEMBERS = {
    **dict.fromkeys(("is_dcp", "is_dgp", "is_dpp", "is_dqcp", "is_qp", "is_affine", "curvature"), _ANY_CURVATURE),
    **dict.fromkeys(("solver_stats", "solution", "compilation_time"), "solve() returns a Result, with .stats"),
    **dict.fromkeys(("dual_value", "dual_variables"), "a non-convex problem has no dual values; see result.bound"),
    **dict.fromkeys(("only_enforce_if", "OnlyEnforceIf"), "write ds.implies(condition, constraint)"),
    **dict.fromkeys(("Not", "negated"), "write ~condition"),
    "get_problem_data": "problem.explain() shows the compiled model",
    "var_dict": "problem.variables() lists them",
    "param_dict": "problem.parameters() lists them",
}


def missing_member(owner: object, name: str) -> AttributeError:
    """The error for `owner.name`, with the member to use instead."""
    nearest = get_close_matches(name, [known for known in dir(type(owner)) if known[0] != "_"], n=1, cutoff=0.7)
    advice = _MEMBERS.get(name) or (nearest and f"did you mean .{nearest[0]}?")
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}" + (f": {advice}" if advice else ""))


def missing_name(name: str, public: Sequence[str]) -> AttributeError:
    """The error for `ds.name`, with the spelling that works."""
    by_lower_case = {known.lower(): known for known in public}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.7)
    if name in _ADVICE:
        advice = _ADVICE[name]
    elif nearest:
        advice = f"did you mean ds.{by_lower_case[nearest[0]]}?"
    else:
        advice = "dir(ds) lists the atoms, and ds.function(f, x) wraps any Python function"
    return AttributeError(f"module 'dsmodel' has no attribute {name!r}: {advice}")
