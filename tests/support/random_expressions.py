"""Seeded random formulas, nested from every atom.

Each node carries bounds from interval arithmetic, which keep it defined and of moderate size on the whole
box. Constants and domain values are multiples of 1/4, so a node built by exact operations has no round-off.
Only such a node is put under a jump or a root that may reach zero, where round-off would be magnified.
"""

import operator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
import sympy

from support import plain
from support.instances import random_adjacency, random_kernel, random_sets
from support.truth import Span, excess, levels, sample_pairs

_TEXTBOOK_SHARE = 0.07
U, V = sympy.symbols("u v")
SYMBOLIC = [
    (formula, sympy.lambdify((U, V), formula, "numpy"))
    for formula in (sympy.sin(U) * sympy.cos(V), sympy.exp(-((U - V) ** 2)), 1 / (1 + U**2 + V**2))
]
ROUGH = {"abs", "pos", "huber", "maximum", "minimum", "nonzero", "max", "min", "norm1", "norm2", "l0", "lq"}
ROUGH |= {"total_variation", "cut", "coverage", "facility_location", "function"}
EXACT = {"add", "sub", "mul", "neg", "matmul", "getitem", "abs", "pos", "square", "maximum", "minimum", "sum"}
EXACT |= {"max", "min", "nonzero", "norm1", "l0", "diff", "reshape", "hstack", "vstack", "total_variation"}
COMPARISONS = ("eq", "ne", "le", "lt", "ge", "gt")
LOGIC = {
    *COMPARISONS,
    "and_",
    "or_",
    "xor",
    "invert",
    "implies",
    "all_different",
    "where",
    "number",
    "Constant",
    "nearest",
}
STEPS = {"sign", "floor", "ceil"}
ROUGH |= LOGIC | STEPS | {"sum_largest", "sum_smallest", "directed_cut", "log_det_subset", "mutual_information", "rank"}
EXACT |= LOGIC | STEPS | {"sum_largest", "sum_smallest", "cumsum", "convolve"}


def _table(m, values, domains, *entries):
    if m is plain:
        entries = map(np.searchsorted, map(levels, domains), entries)
    return m.table(values, *entries)


def _from_sympy(m, which, u, v):
    formula, twin = SYMBOLIC[which]
    return twin(u, v) if m is plain else m.from_sympy(formula, {U: u, V: v})


def _black_box(v):
    return float(np.cos(v[0] * v[-1] + np.sum(v)))


ADAPTED = {
    "table": _table,
    "from_sympy": _from_sympy,
    "number": lambda m, condition: 1.0 * condition,
    "Constant": lambda m, data, i, j: m.Constant(data)[1 * i, 2 * j - 1],
    "function": lambda m, v: m.function(_black_box, v),
    "hstack": lambda m, *parts: m.hstack(list(parts)),
    "vstack": lambda m, *parts: m.vstack(list(parts)),
}
OPERATORS = {"add", "sub", "mul", "truediv", "neg", "matmul", "getitem", "and_", "or_", "xor", "invert", *COMPARISONS}


@dataclass(frozen=True, eq=False)
class Node:
    """A formula: `name` applied to `args`, with every value in [lo, hi]."""

    name: str
    args: tuple
    lo: float
    hi: float
    exact: bool = True
    smooth: bool = True
    axis: int | None = None

    def __call__(self, m, x):
        if self.name == "x":
            return x
        args = [arg(m, x) if isinstance(arg, Node) else arg for arg in self.args]
        if self.name in ADAPTED:
            return ADAPTED[self.name](m, *args)
        apply = getattr(operator if self.name in OPERATORS else m, self.name)
        return apply(*args) if self.axis is None else apply(*args, axis=self.axis)

    def __repr__(self):
        args = [repr(arg.tolist() if isinstance(arg, np.ndarray) else arg) for arg in self.args]
        args += [] if self.axis is None else [f"axis={self.axis}"]
        return f"{self.name}({', '.join(args)})" if args else self.name

    @property
    def size(self):
        return max(-self.lo, self.hi)

    def walk(self):
        yield self
        for arg in self.args:
            if isinstance(arg, Node):
                yield from arg.walk()


def node(name, *args, within, axis=None):
    """Apply `name`. The result lies between the least and the greatest of `within`."""
    children = [arg for arg in args if isinstance(arg, Node)]
    exact = name in EXACT and all(child.exact for child in children)
    smooth = name not in ROUGH and all(child.smooth for child in children)
    return Node(name, args, float(np.min(within)), float(np.max(within)), exact, smooth, axis)


def scaled(a, factor):
    return node("mul", factor, a, within=np.outer(factor, [a.lo, a.hi]))


def shrunk(a, limit=4):
    return a if a.size <= limit else scaled(a, float(2.0 ** -np.ceil(np.log2(a.size / limit))))


def at_least(a, floor):
    shift = float(np.ceil(4 * (floor - a.lo)) / 4)
    return a if shift <= 0 else node("add", a, shift, within=[a.lo + shift, a.hi + shift])


def non_negative(a):
    return at_least(a, 0 if a.exact else 0.25)


def mapped(name, a, *parameters):
    """An elementwise atom that is monotone on each side of zero."""
    ends = np.array([a.lo, np.clip(0, a.lo, a.hi), a.hi])
    return node(name, a, *parameters, within=getattr(plain, name)(ends, *parameters))


class Generator:
    def __init__(self, rng, domains):
        self.rng, self.domains, self.n = rng, domains, len(domains)
        self.aside = rng.spawn(1)[0]  # its draws leave the formulas of the other atoms as they are
        self.ends = np.array([levels(domain)[[0, -1]] for domain in domains])
        self.x = Node("x", (), self.ends.min(), self.ends.max())

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def weights(self, *shape):
        """Often of one sign, since the rules that prove a class need that."""
        return self.rng.integers(*self.pick((1, 7), (1, 7), (-6, 0), (-6, 7)), shape) / 4

    def entries(self, k):
        """k entries of x, or a single scalar one if k is None."""
        if k == self.n and self.rng.random() < 0.7:
            return self.x
        index = self.rng.choice(self.n, k, replace=(k or 1) > self.n or self.rng.random() < 0.2)
        return node("getitem", self.x, index, within=self.ends[index])

    def any(self, depth, k):
        """A vector of length k, or a scalar if k is None."""
        if depth <= 0:
            return self.entries(k)
        own = (self.linear, self.rearranged) if k else (self.reduced, self.penalty, self.linear, self.special)
        if self.aside.random() < _TEXTBOOK_SHARE:
            return shrunk(
                (self.textbook if k is None and self.aside.random() < 0.7 else self.stepped)(depth - 1, k), 16
            )
        build = self.logical if self.rng.random() < 0.1 else self.pick(*[self.elementwise] * 2, self.combined, *own)
        return shrunk(build(depth - 1, k), 16)

    def stepped(self, depth, k):
        name = self.pick("sign", "floor", "ceil", "entr", "entr", "inv_pos", *("cumsum", "convolve") * bool(k))
        a = shrunk(self.exact(depth, k) if name in STEPS else self.any(depth, k))
        match name:
            case "entr":
                a = non_negative(a)
                result = node(name, a, within=plain.entr(np.clip([a.lo, 1 / np.e, a.hi], a.lo, a.hi)))
                return replace(result, smooth=result.smooth and a.lo > 0)
            case "cumsum":
                return node(name, a, within=np.outer([1, k], [a.lo, a.hi]))
            case "convolve":
                return node(name, a, self.weights(k), "same", within=[-1.5 * k * a.size, 1.5 * k * a.size])
        return mapped(name, at_least(a, 0.5) if name == "inv_pos" else a)

    def textbook(self, depth, _):
        name = self.pick(
            *("sum_largest", "sum_largest", "sum_smallest", "var", "geo_mean", "directed_cut"),
            *("log_det_subset", "log_det_subset", "mutual_information", "rank"),
        )
        k = max(self.length(), 3)
        if name in ("log_det_subset", "mutual_information", "rank"):
            chosen = node("number", self.condition(min(depth, 1), k), within=[0, 1])
            if name == "rank":
                return node(name, np.round(self.weights(self.pick(2, 3), k)), chosen, within=[0, 3])
            kernel = random_kernel(self.rng, k) + np.eye(k) / 4
            return node(name, kernel, chosen, within=k * np.log(4 * kernel.max() + 4) * np.array([-1, 1]))
        a = shrunk(self.any(depth, k))
        match name:
            case "var":
                return node(name, a, within=[0, (a.hi - a.lo) ** 2 / 4])
            case "geo_mean":
                a = at_least(a, 0.5)
                return node(name, a, within=[a.lo, a.hi])
            case "directed_cut":
                arcs = np.abs(self.weights(k, k)) * (self.rng.random((k, k)) < 0.5)
                return node(name, arcs, a, within=[0, arcs.sum() * (a.hi - a.lo)])
        count = self.pick(2, 2, k - 1, 1.5)
        return node(name, a, count, within=[count * a.lo, count * a.hi])

    def condition(self, depth, k):
        name = self.pick(*COMPARISONS, *("and_", "or_", "xor", "invert", "implies") * int(depth > 0))
        if name in COMPARISONS:
            args = self.exact(depth, k), self.pick(self.entries(k), 0, 0.5, 1)
        else:
            args = [self.condition(depth - 1, k) for _ in range(1 if name == "invert" else 2)]
        return node(name, *args, within=[0, 1])

    def logical(self, depth, k):
        name, j = self.pick("number", "where", "Constant", *("all_different", "nearest") * (k is None)), self.length()
        match name:
            case "where":
                a, b = self.any(depth, k), self.any(depth, self.pick(k, None))
                return node(name, self.condition(depth, k), a, b, within=[a.lo, a.hi, b.lo, b.hi])
            case "Constant":
                data = self.weights(2, 3)
                return node(name, data, self.condition(depth, k), self.condition(0, k), within=data)
            case "all_different":
                return node("number", node(name, self.exact(depth, j), within=[0, 1]), within=[0, 1])
            case "nearest":  # the last column is always chosen
                costs, chosen = self.weights(3, j + 1), node("hstack", self.condition(depth, j), 1, within=[0, 1])
                return node(name, costs, chosen, within=[3 * costs.min(), 3 * costs.max()])
        return node(name, self.condition(depth, k), within=[0, 1])

    def length(self):
        return self.pick(self.n, self.n, self.n, 2, 3)

    def exact(self, depth, k):
        a = self.any(depth, k)
        return a if a.exact else self.linear(0, k)

    def elementwise(self, depth, k):
        name = self.pick(
            *("abs", "square", "sqrt", "power", "exp", "log", "log1p", "sin", "cos", "tanh", "pos"),
            *("nonzero", "logistic", "huber", "neg", "scaled"),
        )
        a = shrunk(self.exact(depth, k) if name == "nonzero" else self.any(depth, k))
        match name:
            case "sin" | "cos":
                return node(name, a, within=[-1, 1])
            case "neg":
                return node(name, a, within=[-a.lo, -a.hi])
            case "scaled":
                return scaled(a, self.weights(k) if k else self.pick(-2.0, -0.5, 0.0, 1.5))
            case "sqrt":
                root = mapped(name, non_negative(a))
                return replace(root, smooth=root.smooth and root.lo > 0)
            case "power":
                p = self.pick(-1, 0.5, 1.5, 2, 3)
                return mapped(name, a if p in (2, 3) else at_least(a, 0.5), p)
            case "log" | "log1p":
                return mapped(name, at_least(a, 0.5 if name == "log" else -0.5))
            case "huber":
                return mapped(name, a, self.pick(0.5, 1, 2))
        return mapped(name, shrunk(a, 2) if name == "exp" else a)

    def combined(self, depth, k):
        name = self.pick("add", "add", "sub", "sub", "mul", "mul", "truediv", "maximum", "minimum")
        a, b = self.any(depth, k), self.any(depth - self.pick(0, 1), self.pick(k, k, None))
        b = self.pick(b, b, b, b, a)
        b = at_least(b, 0.5) if name == "truediv" else b
        apply = getattr(operator if name in OPERATORS else plain, name)
        return node(name, a, b, within=apply(np.array([[a.lo], [a.hi]]), np.array([b.lo, b.hi])))

    def linear(self, depth, k):
        j = self.length()
        a, W = self.any(depth, j), self.weights(k, j) if k else self.weights(j)
        ends = np.sort([W * a.lo, W * a.hi], axis=0).sum(axis=-1)
        offset = self.pick(0.0, -1.0, 0.5)
        return node("sub", node("matmul", W, a, within=ends), offset, within=ends - offset)

    def rearranged(self, depth, k):
        how = self.pick("diff", "hstack", "vstack", "reshape")
        if how == "diff":
            a = self.any(depth, k + 1)
            return node("diff", a, within=[a.lo - a.hi, a.hi - a.lo])
        if how == "reshape":
            a = self.any(depth, 2 * k)
            return self.reduce(node("reshape", a, (k, 2), within=[a.lo, a.hi]), 2, axis=1)
        if how == "hstack" and k > 1:
            a, b = self.any(depth, 1), self.any(depth, k - 1)
            return node("hstack", a, b, within=[a.lo, a.hi, b.lo, b.hi])
        a, b = self.any(depth, k), self.any(depth, k)
        return self.reduce(node("vstack", a, b, within=[a.lo, a.hi, b.lo, b.hi]), 2, axis=0)

    def reduce(self, a, k, axis=None):
        name = self.pick("sum", "sum", "sum", "max", "min", "prod", "log_sum_exp")
        if name == "prod":
            a = shrunk(a, 2)
            if k > 4:
                a = at_least(shrunk(a, 2 / k), 1)
                a = node("truediv", a, a.hi, within=[a.lo / a.hi, 1])
            return node(name, a, within=[-(a.size**k) * (a.lo < 0), a.size**k], axis=axis)
        ends = [getattr(plain, name)(np.full(k, end)) for end in (a.lo, a.hi)]
        return node(name, a, within=ends, axis=axis)

    def reduced(self, depth, _):
        k = self.length()
        return self.reduce(self.any(depth, k), k)

    def penalty(self, depth, _):
        name = self.pick("sum_squares", "quad_form", "norm1", "norm2", "l0", "lq", "total_variation")
        k = max(self.length(), 2)
        a = shrunk(self.exact(depth, k) if name in ("l0", "lq") else self.any(depth, k))
        if name == "quad_form":
            Q = self.weights(k, k)
            return node(name, a, Q, within=np.abs(Q).sum() * a.size**2 * np.array([-1, 1]))
        parameters = (self.pick(0, 0.5, 1),) if name == "lq" else ()
        greatest = getattr(plain, name)(a.size * (-1.0) ** np.arange(k), *parameters)
        return node(name, a, *parameters, within=[0, greatest])

    def special(self, depth, _):
        name = self.pick("cut", "coverage", "facility_location", "log_det", "table", "from_sympy", "function")
        k = self.length()
        match name:
            case "cut":
                a, graph = self.any(depth, k), random_adjacency(self.rng, k, 0.6)
                return node(name, graph, a, within=[0, graph.sum() / 2 * (a.hi - a.lo)])
            case "coverage":
                chosen, weights = mapped("nonzero", self.exact(depth, k)), np.abs(self.weights(k + 2))
                sets = random_sets(self.rng, k, k + 2, 2)
                return node(name, sets, chosen, weights, within=[0, weights.sum()])
            case "facility_location" | "log_det":
                a = non_negative(self.any(depth, k))
                data = random_kernel(self.rng, k) if name == "log_det" else np.abs(self.weights(3, k))
                return node(name, data, a, within=[0, getattr(plain, name)(data, np.full(k, a.hi))])
            case "from_sympy":
                u, v = shrunk(self.any(depth, None)), shrunk(self.any(depth, None))
                return node(name, self.pick(0, 1, 2), u, v, within=[-1, 1])
            case "function":
                return node(name, self.entries(min(k, 3)), within=[-1, 1])
        return self.table()

    def table(self):
        """On intervals, which have no ranks, the first of the table's entries stands in for it."""
        index = self.rng.choice(self.n, min(self.n, self.pick(1, 2, 2, 3)), replace=False).tolist()
        values = self.rng.integers(-8, 9, (4,) * len(index)) / 4
        domains = [self.domains[i] for i in index]
        entries = [node("getitem", self.x, i, within=self.ends[i]) for i in index]
        if any(isinstance(domain, Span) for domain in domains):
            return entries[0]
        values = values[tuple(slice(len(levels(domain))) for domain in domains)]
        return node("table", values, domains, *entries, within=values)


def _random_domain(rng, pool):
    size = rng.choice([1, 2, 3, 4], p=[0.1, 0.35, 0.4, 0.15])
    return tuple(rng.choice(pool, size, replace=False).tolist())


def _draw(key, *, wide, hulls=False):
    rng = np.random.default_rng(key)
    n = int(rng.integers(25, 41) if wide else rng.choice([1, 2, 3, 3, 3, 3, 4, 4, 4]))
    pool = np.array([0, 0.5, 1, 2, 3]) * rng.choice([1, 1, -1]) - rng.choice([0, 0, 1, -0.5]) + 0.0
    domains = [_random_domain(rng, pool) for _ in range(n)]
    if rng.random() < 0.4:
        domains = [max(domains[:2], key=len)] * n
    if hulls:
        domains = [Span(min(domain), max(domain)) for domain in domains]
    return Generator(rng, domains).any(rng.choice([2, 3, 3, 4, 4]), None), domains


def random_case(flavour, seed):
    """A formula and its domains: 1 to 4 entries ("small"), their hulls ("interval"), or 25 to 40 ("wide").

    Half of all draws are modular, which tests little, so only every tenth seed may keep such a draw.
    """
    wide = flavour == "wide"
    for attempt in count():
        formula, domains = _draw([seed, attempt], wide=wide)
        excesses = (excess(partial(formula, plain), *pair) for pair in sample_pairs(domains, 12))
        if seed % 10 == 9 or any(abs(value) > 1e-6 for value in excesses):
            return _draw([seed, attempt], wide=wide, hulls=flavour == "interval")
