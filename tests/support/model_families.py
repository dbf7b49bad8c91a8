"""Families of random models, each aimed at some of the solver's routes. Each fills in a model and its rival."""

import numpy as np

from support import rivals
from support.written_model import Limit, Range

SCALES = (1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9, 1e12, 1e15)
_LEVELS = ([0, 1], [0, 1], [-1, 1], [-1, 0, 1], [0, 1, 2], [0, 1, 2, 3], [-2, 0, 1, 5], [0.1, 0.2, 0.3, 0.7])
_MOST_POINTS = 1100


class Writer:
    """Random pieces of one model. Arrays go into the model's data, and their names come back."""

    def __init__(self, rng, model):
        self.rng, self.model = rng, model

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def numbers(self, *shape):
        """Whole numbers make ties, and decimals make round-off."""
        if self.chance(0.4):
            return self.rng.integers(-4, 5, shape).astype(float)
        return self.rng.normal(size=shape).round(2)

    def signed(self, *shape):
        return self.model.name(self.numbers(*shape))

    def positive(self, *shape):
        return self.model.name(self.rng.integers(1, 20, shape) / self.pick(1, 10))

    def shift(self):
        return self.pick(1.7e9, 1.7e9, -1e6, 1e4) if self.chance(0.15) else 0.0

    def rescaled(self, term, probability=0.1):
        if not self.chance(probability):
            return term
        self.model.well_scaled = False
        return f"{self.pick(*SCALES):g} * ({term})"

    def total(self, terms, count):
        """A slope of ordinary size, and some of the terms, which are functions so that only those chosen draw data."""
        chosen = [self.rescaled(self.pick(*terms)()) for _ in range(count)]
        return " + ".join([f"{self.signed(len(self.model.domains))} @ u", *chosen])

    def limit(self, left, relation, right):
        scale = f"{self.pick(*SCALES):g} * ({{}})" if self.chance(0.15) else "{}"
        self.model.limits.append(Limit(scale.format(left), relation, scale.format(right)))

    def attained_limit(self, left, relations=("<=", ">=")):
        """Its right side is a decimal that the left takes at some point, or nearly, so that round-off decides."""
        point = [
            self.rng.uniform(*each[:2]) if isinstance(each, Range) else self.rng.choice(each)
            for each in self.model.domains
        ]
        value = self.model.costs(np.array(point, float)[:, None], left).value.max()
        self.limit(left, self.pick(*relations), repr(round(float(value), 3)))

    def tables(self, *shape, forbidden):
        return self.model.name(np.where(self.rng.random(shape) < forbidden, np.inf, self.numbers(*shape)))

    def tiny_domains(self, levels=None):
        levels = levels or self.pick(*_LEVELS)
        n = int(self.rng.integers(3, np.log(_MOST_POINTS) / np.log(len(levels)) + 1))
        self.model.declare([levels] * n, self.shift())
        self.model.tiny = True
        return n, len(levels)


def _add_tiny_limits(w, n, count):
    for _ in range(count):
        i, j = w.rng.choice(n, 2, replace=False)
        kind = w.pick("linear", "linear", "curved", "pair", "decimal", "decimal", "fixed")
        if kind == "linear":
            w.attained_limit(f"{w.pick(w.signed, w.positive)(n)} @ u", ("<=", ">=", "=="))
        elif kind == "curved":
            w.attained_limit(w.pick("ds.sum_squares(u)", "ds.l0(u)", "ds.norm1(ds.diff(u))", "u[:-1] @ u[1:]"))
        elif kind == "pair":
            w.attained_limit(w.pick(f"x[{i}] - x[{j}]", "ds.abs(ds.diff(x))", "ds.diff(x)", f"u[{i}] * u[{j}]"))
        elif kind == "fixed":
            w.attained_limit(f"u[{i}]", ("<=", ">=", "=="))
        else:
            _add_decimal_limit(w, w.pick(f"u[{i}]", f"(u[{i}] + u[{j}])", "ds.sum(u)"))


def _add_decimal_limit(w, amount):
    tenths, extra = int(w.rng.integers(0, 4)), w.pick(0, 0, 0.1, 0.7, 1000.1)
    share = w.pick("{} / 10", "0.1 * {}")
    miss = f"{share.format(amount)} - {tenths / 10}"
    gates = (f"ds.{gate}({miss})" for gate in ("abs", "pos", "square"))
    left = w.pick(miss, *gates, f"ds.max({share.format('u')} - {tenths / 10})")
    w.limit(f"{left} + {extra}" if extra else left, "<=", repr(extra))


def mixed_terms(w):
    n, _ = w.tiny_domains()
    lo, hi = (float(end) for end in w.model.domains[0][[0, -1]])
    terms = [
        lambda: f"u @ ({w.signed(n, n)} @ u)",
        lambda: f"ds.{w.pick('sum_squares', 'norm1', 'norm2')}({w.signed(4, n)} @ u - {w.signed(4)})",
        lambda: f"{w.signed(3)} @ ds.{w.pick('cos', 'tanh', 'pos', 'huber', 'logistic')}({w.signed(3, n)} @ u)",
        lambda: f"{w.signed(n - 1)} @ ds.{w.pick('abs', 'square', 'nonzero')}(ds.diff(x))",
        lambda: f"{w.signed(n)} @ {w.pick(f'ds.sqrt(x - {lo})', f'({hi} - x) ** 0.3', f'ds.log(x - {lo} + 1e-3)')}",
        lambda: f"{w.signed(n)} @ ds.minimum(u, {w.model.name(w.rng.choice([0.5, 2, w.pick(3, 1e9, 1e20)], n))})",
        lambda: f"{w.pick(-2, 3)} * ds.{w.pick('max', 'min')}({w.signed(n)} * u)",
        lambda: f"{w.pick(0.5, 2)} * ds.l0(u)",
    ]
    w.model.cost = w.total(terms, w.pick(1, 2, 3))
    _add_tiny_limits(w, n, w.pick(0, 0, 1, 2))
    return rivals.by_enumeration(w.model)


def submodular(w):
    """Cuts, gadgets and concave functions that have none, perhaps with some entries reversed."""
    n, _ = w.tiny_domains(w.pick([0, 1], [0, 1], [0, 1, 2], [0, 1, 3]))
    flips = w.model.name(w.rng.integers(0, 2, n))
    v = w.pick("u", "u", f"({flips} * {w.model.ends[1, 0] - w.model.shift:g} + (1 - 2 * {flips}) * u)")
    terms = [
        lambda: f"{w.positive(n - 1)} @ ds.{w.pick('abs', 'square', 'pos', 'huber')}(ds.diff({v}))",
        lambda: f"-({v} @ ({w.positive(n, n)} @ {v})) / {10 * n}",
        lambda: f"ds.max({w.positive(n)} * {v})",
        lambda: f"-3 * ds.min({v})",
        lambda: f"ds.minimum({w.positive(n)} @ {v}, {w.pick(1, 2.5, 20, 1e20)})",
        lambda: f"ds.coverage({w.model.name(w.rng.integers(0, 2, (n, 5)))}, {v}, {w.positive(5)})",
        lambda: f"ds.facility_location({w.positive(3, n)}, {v})",
        lambda: f"3 * ds.{w.pick('sqrt', 'log1p')}({w.positive(n)} @ {v})",
        lambda: f"3 * ds.{w.pick('log_sum_exp', 'norm2')}({v})",
    ]
    w.model.cost = f"{w.total(terms, w.pick(1, 2, 3))} - {w.pick(0, 1, 2)} * ds.sum({v})"
    if w.chance(0.25):
        w.limit(w.pick("ds.diff(x)", "ds.abs(ds.diff(x))"), "<=", w.pick("0", "1", "0.999"))
    if w.chance(0.2):
        w.model.options["inner"] = "frank-wolfe"
    return rivals.by_enumeration(w.model)


def knapsacks(w):
    n, _ = w.tiny_domains()
    w.model.cost = w.total([lambda: f"{w.signed(n)} @ u", lambda: f"{w.signed(n)} @ ds.square(u)"], w.pick(0, 1))
    for _ in range(w.pick(1, 2, 3)):
        w.attained_limit(f"{w.pick(w.positive, w.signed)(n)} @ u", ("<=", "<=", ">=", "=="))
    _add_tiny_limits(w, n, w.pick(0, 0, 1))
    return rivals.by_enumeration(w.model)


def forbidden_cells(w):
    n, k = w.tiny_domains(w.pick([0, 1], [0, 1, 2], [-1, 0, 2]))

    def weighted_tables():
        width, count = w.pick(1, 2, 2, 3, 3), w.pick(2, 3, 5)
        scopes = np.array([w.rng.choice(n, width, replace=False) for _ in range(count)]).T
        values = w.tables(*w.pick([count], []), *[k] * width, forbidden=w.pick(0.1, 0.25, 0.5))
        cells = f"ds.table({values}, {', '.join(f'x[{scope}]' for scope in scopes.tolist())})"
        weights, scalar = w.model.name(w.rng.choice([0, 0, 1, 2.5], count)), w.pick(0.0, 0.0, 2.0)
        return w.pick(
            f"ds.sum({cells})",
            f"{scalar} * ds.sum({cells})",
            f"ds.Parameter(value={scalar}) * ds.sum({cells})",
            f"{weights} @ {cells}",
            f"ds.sum({weights} * {cells})",
            f"ds.sum(sparse({weights}[None]) @ {cells})",
            f"ds.Parameter({count}, value={weights}) @ {cells}",
            f"ds.sum({cells}[1:])",
            f"{cells}[0]",
        )

    w.model.cost = w.total([weighted_tables], w.pick(1, 2))
    _add_tiny_limits(w, n, w.pick(0, 0, 0, 1))
    return rivals.by_enumeration(w.model)


def _local_terms(w, places, count, k):
    """A vector of `count` terms, each on one element of every slice in `places`. `k` is 0 on intervals."""
    first, last = places[0], places[-1]
    terms = [
        lambda: f"{w.pick(w.signed, w.positive)(count)} * ds.{w.pick('abs', 'square')}(x{first} - x{last})",
        lambda: f"{w.signed(count)} * u{first} * u{last}",
        lambda: f"{w.signed(count)} * ds.{w.pick('cos', 'abs')}({' + '.join(f'u{place}' for place in places)})",
    ]

    def table():
        values = w.tables(*w.pick([count], []), *[k] * len(places), forbidden=w.pick(0, 0.05, 0.2))
        return f"ds.table({values}, {', '.join(f'x{place}' for place in places)})"

    joint = [w.rescaled(w.pick(*terms, *[table] * (2 if k else 0))()) for _ in range(w.pick(1, 1, 2))]
    return " + ".join([f"{w.signed(count)} * u{first}", f"{w.signed(count)} * u{last}", *joint])


def chains(w):
    levels, width = w.pick(*_LEVELS), w.pick(2, 2, 3)
    n = w.pick(30, 30, 45, 80, 200 if len(levels) == 2 else 40)
    w.model.declare([levels] * n, w.shift())
    count = n - width + 1
    places = [f"[{first}:{first + count}]" for first in range(width)]
    terms = _local_terms(w, places, count, len(levels))
    w.model.cost = f"ds.sum({terms})"
    if w.chance(0.3):
        step = f"x{places[1]} - x{places[0]}"
        w.limit(w.pick(step, f"ds.abs({step})"), "<=", w.pick("0", "0.1", "0.999", "1"))
    return rivals.by_dynamic_programming(w.model, terms, width)


def independent_parts(w):
    real = w.chance(0.2)
    levels = Range(*w.pick((0, 10), (-1, 1))) if real else w.pick(*_LEVELS)
    width, count = (2, 8) if real else (w.pick(2, 3, 4), w.pick(4, 8, 12))
    w.model.declare([levels] * (width * count), w.shift())
    w.model.rival_is_best = not real
    places = [f"[{first}::{width}]" for first in range(width)]
    terms = _local_terms(w, places, count, 0 if real else len(levels))
    w.model.cost = f"ds.sum({terms})"
    if w.chance(0.4):
        w.limit(" + ".join(f"u{place} / 10" for place in places), w.pick("<=", ">="), w.pick("0.1", "0.3"))
    return rivals.by_parts(w.model, terms, width)


def few_ranges(w):
    """Intervals, long ranges of integers, and both beside a list."""
    n, whole = w.pick(1, 2, 2, 3), w.chance(0.25)
    span = w.pick((0, 10**4), (-(10**5), 10**5)) if whole else w.pick((0.1, 1), (0, 1), (-1, 2), (0.3, 7), (-5, 5))
    domains = [Range(*span, whole)] * n
    if n > 1 and w.chance(0.2):
        domains[-1] = [span[0], span[1]]
    w.model.declare(domains, w.shift())
    w.model.rival_is_best = False
    (lo, hi), v = w.model.ends[:, 0].tolist(), f"(u / {span[1] // 4})" if whole else "u"
    w.model.unit = span[1] if whole else 1.0
    margin = 1e-3 if w.model.shift else 1e-9  # a logarithm within round-off of 0 may fairly be refused
    edges = (f"ds.sqrt(x - {lo})", f"ds.sqrt({hi} - x)", f"(x - {lo}) ** 0.3", f"ds.log(x - {lo} + {margin})")
    terms = [
        lambda: f"{w.signed(n)} @ {w.pick(*edges)}",
        lambda: f"-ds.sum({w.pick(*edges)})",
        lambda: f"ds.{w.pick('sum_squares', 'norm1', 'norm2')}({w.signed(3, n)} @ {v} - {w.signed(3)})",
        lambda: f"{w.signed(2)} @ ds.{w.pick('sin', 'tanh', 'pos', 'logistic')}({w.signed(2, n)} @ {v})",
        lambda: f"{v} @ ({w.signed(n, n)} @ {v})",
        lambda: f"-ds.sum(ds.minimum({v}, {w.model.name(w.rng.choice([0.5, 1e9, 1e20], n))}))",
        lambda: f"ds.max({w.signed(3, n)} @ {v})",
    ]
    w.model.cost = w.total(terms, w.pick(1, 1, 2))
    if w.chance(0.3):
        w.model.cost, w.model.unit = w.pick(*terms)(), 1.0
    if w.chance(0.35):
        w.attained_limit(w.pick(f"{w.positive(n)} @ {v}", f"ds.sum_squares({v})", f"ds.abs({v}[0] - 0.3)"))
    return rivals.by_grids(w.model)


def fine_grids(w):
    """Smooth and submodular on intervals, so that `grid_error` gives a bound."""
    n = w.pick(2, 3)
    w.model.declare([Range(*w.pick((0, 1), (-1, 1), (0.1, 2)))] * n, w.shift())
    w.model.rival_is_best = False
    joint = w.pick("ds.sum_squares(ds.diff(x))", "ds.norm1(ds.diff(x))", "-(u[0] * u[1])")
    w.model.cost = f"{w.signed(n)} @ ds.sin(3 * u) + {joint}"
    w.model.options["grid_error"] = w.pick(0.5, 2.0)
    return rivals.by_grids(w.model)


def _regression(w, n):
    A, b = w.rng.normal(size=(n + 3, n)).round(2), (2 * w.rng.normal(size=n + 3)).round(2)
    w.model.cost, w.model.rival_is_best = f"ds.sum_squares({w.model.name(A)} @ u - {w.model.name(b)})", False
    return A, b


def least_squares_on_a_box(w):
    n = w.pick(2, 5, 9)
    w.model.declare([Range(*w.pick((0, 1), (-10, 10), (0.1, 0.7)))] * n, w.shift())
    return rivals.by_coordinates(w.model, *_regression(w, n))


def best_subsets(w):
    n = w.pick(4, 5, 6, 7)
    w.model.declare([Range(*w.pick((-10, 10), (-100, 100), (0, 10), (-1, 1)))] * n)
    A, b = _regression(w, n)
    kind = w.pick("penalty", "count", "counts", "overlapping counts", "budget", "count and budget")
    if kind == "penalty" or w.chance(0.2):
        w.model.cost += f" + {w.pick(0.3, 2)} * ds.l0(x)"
    for part in {"count": [":"], "counts": [":2", "2:"], "overlapping counts": [":3", "1:"]}.get(kind, []):
        w.limit(f"ds.l0(x[{part}])", "<=", w.pick("1", "1", "2"))
    if "budget" in kind:
        costs = w.model.name(w.rng.integers(1, 5, n) / 10)
        w.limit(f"{costs} @ ds.nonzero(x)", "<=", w.pick("0.3", "0.5", "0.6"))
    if kind == "count and budget":
        w.limit("ds.l0(x)", "<=", "2")
    return rivals.by_subsets(w.model, A, b)


def overflowing_limits(w):
    top = w.pick(1000, 1000, 5000)
    w.model.declare([Range(0, top, whole=True)])
    w.model.cost = w.pick("-x[0]", "x[0]", "ds.abs(x[0] - 800)")
    left = w.pick("ds.exp(x)", "ds.exp(x / 2) + x", "ds.square(ds.exp(x))", "x ** 120")
    w.model.limits.append(Limit(left, w.pick(">=", ">=", "<="), w.pick("5", "1e50", "1e300")))
    return rivals.best_of(w.model, np.arange(top + 1.0)[None])


def astronomical_costs(w):
    """Values above 1e100, and far enough below 1e308 to be scaled by 1e15."""
    levels, n = w.pick([250, 300], [240, 250, 260], [0, 250, 300]), w.pick(4, 30)
    w.model.declare([levels] * n)
    w.model.well_scaled, w.model.unit = False, float(np.exp(levels[0]))
    terms = f"{w.pick(w.positive, w.signed)(n - 1)} * ds.exp(x[1:]) + {w.positive(n - 1)} * ds.exp(x[:-1])"
    if w.chance(0.5):
        terms += f" + {w.pick(1e105, 1e130)} * ds.abs(ds.diff(x))"
    w.model.cost = f"ds.sum({terms})"
    return rivals.by_dynamic_programming(w.model, terms, 2)


# The families that are quick to solve come up most often.
FAMILIES = (
    *(mixed_terms, submodular, knapsacks, forbidden_cells) * 8,
    *(submodular, chains, few_ranges) * 4,
    *(independent_parts, best_subsets) * 2,
    *(least_squares_on_a_box, fine_grids, overflowing_limits, astronomical_costs),
)
