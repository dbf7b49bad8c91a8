"""A modelling language for non-convex problems over finite sets and intervals.

>>> x = ds.Variable(3, domain=[-1, 0, 1], name="x")
>>> print(ds.classify(ds.total_variation(x) + ds.l0(x)).kind)
submodular
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from dsmodel.core.errors import LimitError, ModelError
from dsmodel.core.status import FEASIBLE, INFEASIBLE, LIMIT, LOCAL_OPTIMUM, NO_FEASIBLE_POINT, OPTIMAL, UNBOUNDED
from dsmodel.language.atoms.custom import from_sympy, function
from dsmodel.language.atoms.distinct import all_different
from dsmodel.language.atoms.elementwise import (
    abs,
    cos,
    entr,
    exp,
    huber,
    inv_pos,
    kl_div,
    log,
    log1p,
    logistic,
    maximum,
    minimum,
    neg,
    nonzero,
    pos,
    power,
    sigmoid,
    sign,
    sin,
    sqrt,
    square,
    tanh,
)
from dsmodel.language.atoms.logic import implies, where
from dsmodel.language.atoms.losses import (
    l0,
    lq,
    norm,
    norm1,
    norm2,
    pnorm,
    quad_form,
    quad_over_lin,
    sum_squares,
    total_variation,
)
from dsmodel.language.atoms.products import convolve, kron
from dsmodel.language.atoms.reductions import cumsum, log_sum_exp, max, mean, min, prod, sum, trace
from dsmodel.language.atoms.rounding import ceil, floor
from dsmodel.language.atoms.sets import coverage, cut, directed_cut, facility_location, log_det, nearest
from dsmodel.language.atoms.statistics import geo_mean, std, sum_largest, sum_smallest, var
from dsmodel.language.atoms.structure import diag, diff, hstack, reshape, vec, vstack
from dsmodel.language.atoms.subsets import log_det_subset, mutual_information, rank
from dsmodel.language.atoms.tables import table
from dsmodel.language.constraints import Constraint
from dsmodel.language.domains import Binary, Categorical, Finite, Integers, Interval, Spin
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, Parameter, Variable
from dsmodel.language.operators import multiply
from dsmodel.language.suggestions import missing_name as _missing_name

__version__ = "0.1.0"

# fmt: off
__all__ = [
    # Variables and data
    "Variable", "Parameter", "Constant", "Expression", "Constraint",
    "Binary", "Spin", "Finite", "Integers", "Interval", "Categorical",
    # Atoms
    "abs", "square", "sqrt", "power", "exp", "log", "log1p", "sin", "cos", "tanh", "pos",
    "maximum", "minimum", "nonzero", "logistic", "sigmoid", "huber", "multiply",
    "neg", "inv_pos", "entr", "kl_div", "sign", "floor", "ceil",
    "sum", "mean", "max", "min", "prod", "log_sum_exp",
    "var", "std", "geo_mean", "sum_largest", "sum_smallest",
    "sum_squares", "quad_form", "norm", "norm1", "norm2", "l0", "lq", "total_variation", "pnorm", "quad_over_lin",
    "diff", "reshape", "hstack", "vstack", "cumsum", "vec", "diag", "trace", "kron", "convolve",
    "cut", "coverage", "facility_location", "nearest", "log_det",
    "directed_cut", "log_det_subset", "mutual_information", "rank",
    "table", "from_sympy", "function",
    # Conditions
    "implies", "where", "all_different",
    # Analysis
    "classify", "decompose", "explain", "interaction_graph",
    "Kind", "Verdict", "Witness", "Trait", "Split", "Explanation",
    "extension", "Extension", "marginal_gains", "multilinear",
    # Problems
    "Problem", "Minimize", "Maximize", "Result", "Progress", "from_dimod", "to_dimod",
    # Statuses
    "OPTIMAL", "LOCAL_OPTIMUM", "LIMIT", "FEASIBLE", "INFEASIBLE", "NO_FEASIBLE_POINT", "UNBOUNDED",
    # Errors
    "ModelError", "LimitError",
]
# fmt: on

# The compiler, the solvers and the plots load on first use, which keeps `import dsmodel` quick.
if _TYPE_CHECKING:
    from dsmodel import plots as plots
    from dsmodel.continuous_extension import Extension, extension
    from dsmodel.gains import marginal_gains
    from dsmodel.interop import from_dimod, to_dimod
    from dsmodel.multilinear_extension import multilinear
    from dsmodel.problem import Maximize, Minimize, Problem
    from dsmodel.queries import classify, decompose, explain, interaction_graph
    from dsmodel.reports.decomposition import Split
    from dsmodel.reports.explain import Explanation
    from dsmodel.reports.traits import Trait
    from dsmodel.reports.verdicts import Kind, Verdict, Witness
    from dsmodel.result import Progress, Result
else:
    _LOADED_ON_USE = {
        "queries": ("classify", "decompose", "explain", "interaction_graph"),
        "reports.decomposition": ("Split",),
        "reports.explain": ("Explanation",),
        "reports.traits": ("Trait",),
        "reports.verdicts": ("Kind", "Verdict", "Witness"),
        "continuous_extension": ("Extension", "extension"),
        "gains": ("marginal_gains",),
        "multilinear_extension": ("multilinear",),
        "interop": ("from_dimod", "to_dimod"),
        "problem": ("Maximize", "Minimize", "Problem"),
        "result": ("Progress", "Result"),
    }

    def __getattr__(name: str) -> object:
        if name == "plots":
            return _import_module("dsmodel.plots")
        for module, names in _LOADED_ON_USE.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"dsmodel.{module}"), name)
                return globals()[name]
        raise _missing_name(name, [*__all__, "plots"])

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "plots"})
