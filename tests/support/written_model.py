"""A model as lines of Python, which dsmodel builds, NumPy evaluates, and a failing test prints."""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

import dsmodel as ds
from support import rounded

EPS = np.finfo(float).eps
_MISS_ON_LISTS, _MISS_ON_INTERVALS = 1e-12, 1e-9  # the shares of its size by which a constraint may miss


class Range(NamedTuple):
    lo: float
    hi: float
    whole: bool = False


class Limit(NamedTuple):
    left: str
    relation: str
    right: str


@dataclass
class WrittenModel:
    """Formulas are in the variable `x`, and in `u`, which is `x - shift`. A domain is a sorted array or a Range."""

    domains: list = field(default_factory=list)
    shift: float = 0.0
    cost: str = ""  # to be minimised; `maximize` only changes how that is put to dsmodel
    limits: list = field(default_factory=list)
    data: dict = field(default_factory=dict)
    maximize: bool = False
    options: dict = field(default_factory=dict)
    enumeration: bool = True
    unit: float = 1.0  # the size of the cost's ordinary terms
    constant: float = 0.0  # that was added to the cost
    well_scaled: bool = True
    tiny: bool = False
    rival: np.ndarray | None = None  # the best point known to be feasible
    rival_is_best: bool = True  # or else it only bounds the minimum from above

    def name(self, array):
        name = f"d{len(self.data)}"
        self.data[name] = np.asarray(array)
        return name

    def declare(self, domains, shift=0.0):
        self.shift, self.well_scaled = shift, self.well_scaled and not shift
        self.domains = [
            Range(each.lo + shift, each.hi + shift, each.whole) if isinstance(each, Range) else np.add(each, shift)
            for each in domains
        ]

    @property
    def ends(self):
        return np.array([each[:2] if isinstance(each, Range) else each[[0, -1]] for each in self.domains], float).T

    @property
    def real(self):
        return np.array([isinstance(each, Range) and not each.whole for each in self.domains])

    def source(self):
        """Python that defines `x` and `problem`, given the data."""
        domains = [_written_domain(each) for each in self.domains]
        domain = domains[0] if len(set(domains)) == 1 else f"[{', '.join(domains)}]"
        goal = f"ds.Maximize(-({self.cost}))" if self.maximize else f"ds.Minimize({self.cost})"
        return (
            f"x = ds.Variable({len(domains)}, domain={domain})\n"
            f"u = {f'x - {self.shift!r}' if self.shift else 'x'}\n"
            f"problem = ds.Problem({goal}, [{', '.join(' '.join(limit) for limit in self.limits)}])"
        )

    def build(self):
        names = {"ds": ds, "sparse": csr_array, **self.data}
        exec(self.source(), names)
        return names["problem"], names["x"]

    def __str__(self):
        data = [f"{name} = np.array({_written_array(array)})" for name, array in self.data.items()]
        solve = f"problem.solve(**{self.options})  # enumeration {'on' if self.enumeration else 'off'}"
        return "\n".join([*data, self.source(), solve])

    def _evaluate(self, formula, points, dtype=np.longdouble, share=EPS, doubt=0.0, decimal=False):
        rank = np.zeros(points.shape, int)
        if "table" in formula:
            rank = np.array([np.searchsorted(each, row) for each, row in zip(self.domains, points)])
        x = rounded.Rounded(points.astype(dtype), np.zeros(points.shape, dtype) + doubt, share, decimal, rank)
        names = {"ds": rounded, "sparse": np.asarray, "x": x, "u": x - self.shift if self.shift else x, **self.data}
        with np.errstate(all="ignore"):
            return eval(formula, names)

    def costs(self, points, formula=None):
        """In extended precision, with the round-off of float64 beside it. A point is a column."""
        return self._evaluate(formula or self.cost, points)

    def _excess(self, limit, points, **arithmetic):
        found = self._evaluate(f"({limit.left}) - ({limit.right})", points, **arithmetic)
        return {"<=": np.positive, ">=": np.negative, "==": np.abs}[limit.relation](found.value), found.doubt

    def surely_holds(self, limit, points):
        """Both as NumPy has it and with the decimals as written, for each row of the constraint."""
        in_numpy, _ = self._excess(limit, points, dtype=float)
        as_written, doubt = self._excess(limit, points, share=4 * np.finfo(np.longdouble).eps, decimal=True)
        return (in_numpy <= 0) & (as_written <= doubt)

    def surely_feasible(self, points):
        rows = (self.surely_holds(limit, points).reshape(-1, points.shape[1]).all(axis=0) for limit in self.limits)
        return reduce(np.logical_and, rows, np.ones(points.shape[1], bool))

    def broken_limits(self, point):
        """Those that miss by more than the documented allowance for round-off."""
        (lo, hi), points, broken = self.ends, point[:, None], []
        share = _MISS_ON_INTERVALS if self.real.any() else _MISS_ON_LISTS
        doubt = _MISS_ON_LISTS * np.maximum(np.abs(lo), np.abs(hi)) + share * (hi - lo)
        for limit in self.limits:
            excess, allowance = self._excess(limit, points, share=share, doubt=doubt[:, None])
            if not np.all((excess <= 2 * allowance) | (self._excess(limit, points, dtype=float)[0] <= 0)):
                broken.append(limit)
        return broken

    def contains(self, point):
        return all(
            each.lo <= value <= each.hi and (not each.whole or value % 1 == 0)
            if isinstance(each, Range)
            else value in each
            for each, value in zip(self.domains, point, strict=True)
        )


def _written_domain(domain):
    if not isinstance(domain, Range):
        return f"ds.Finite({domain.tolist()})"
    lo, hi = map(int if domain.whole else float, domain[:2])
    return f"ds.{'Integers' if domain.whole else 'Interval'}({lo!r}, {hi!r})"


def _written_array(array):
    return str(array.tolist()).replace("inf", "np.inf")
