"""Seeded random conditions and formulas of them, each a function of (m, x) that runs on NumPy and on dsmodel alike."""

import operator

import numpy as np

COMPARISONS = (operator.eq, operator.ne, operator.le, operator.lt, operator.ge, operator.gt)


class Logic:
    """For a vector x of n entries. With `positions`, its values are whole numbers from -4 to 3, and may index."""

    def __init__(self, seed, n, positions):
        self.rng, self.n, self.positions = np.random.default_rng(seed), n, positions

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, depth, k):
        """A vector of length k, or a scalar if k is None."""
        rng, shape = self.rng, () if k is None else (k,)
        i, j, W = rng.choice(self.n, k), rng.choice(self.n, k), rng.integers(-2, 3, (*shape, self.n))
        kinds = ["entry", "entry", "difference", "sum"] + ["lookup", "element"] * self.positions
        kind = self.pick(*kinds, *["where", "count", "product"] * 2 * (depth > 0))
        if kind in ("where", "count", "product"):
            c, a, b = self.condition(depth - 1, k), self.number(depth - 1, k), self.number(0, self.pick(k, None))
            return {
                "where": lambda m, x: m.where(c(m, x), a(m, x), b(m, x)),
                "count": lambda m, x: 2 * c(m, x) - 1,
                "product": lambda m, x: c(m, x) * a(m, x),
            }[kind]
        D, order = rng.integers(-3, 4, (4, 4)), rng.choice(self.n, 4)
        return {
            "entry": lambda m, x: x[i],
            "difference": lambda m, x: x[i] - x[j],
            "sum": lambda m, x: W @ x,
            "lookup": lambda m, x: m.Constant(D)[x[i], x[j]],
            "element": lambda m, x: x[order][x[i]],
        }[kind]

    def condition(self, depth, k):
        kind = self.pick("compare", *["join", "join", "not", "implies", "quantify", "distinct", "pick"] * (depth > 0))
        if kind == "compare":
            compare, a = self.pick(*COMPARISONS), self.number(depth, k)
            limit = self.pick(0, 0, 1, -1, 0.5, 2)
            b = self.pick(self.number(0, k), lambda m, x: limit, lambda m, x: limit)
            return lambda m, x: compare(a(m, x), b(m, x))
        if kind in ("quantify", "distinct", "pick"):
            count, name = (k or 1) * 2, self.pick("all", "any")
            many = self.number(depth - 1, count) if kind == "distinct" else self.condition(depth - 1, count)
            shape, at = (k, 2) if k else (2,), self.rng.choice(count, k)
            return {
                "quantify": lambda m, x: getattr(many(m, x).reshape(shape), name)(axis=-1),
                "distinct": lambda m, x: m.all_different(many(m, x).reshape(shape), axis=-1),
                "pick": lambda m, x: many(m, x)[at],
            }[kind]
        a, b = self.condition(depth - 1, k), self.condition(depth - 1, self.pick(k, k, None))
        join = self.pick(operator.and_, operator.or_, operator.or_, operator.xor)
        return {
            "join": lambda m, x: join(a(m, x), b(m, x)),
            "not": lambda m, x: ~a(m, x),
            "implies": lambda m, x: m.implies(a(m, x), b(m, x)),
        }[kind]


def random_logic(seed):
    """The values of each of 4 entries, an objective, and some conditions."""
    domains = ([0, 1], [0, 1, 2], [-1, 1], [-2, 0, 1, 3], [0, 0.5, 1.25], [-0.5, 0.25])
    values = np.array(domains[seed % len(domains)])
    logic = Logic(seed, 4, values.dtype.kind == "i")
    terms, weights = logic.number(2, 3), logic.rng.integers(-3, 4, 7)
    rules = [logic.condition(logic.pick(0, 1, 2, 3), logic.pick(None, None, 2)) for _ in range(logic.pick(1, 1, 2))]
    return values, lambda m, x: weights[:3] @ terms(m, x) + weights[3:] @ x, rules
