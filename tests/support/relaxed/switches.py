"""Models that are convex once their switches are set, with switches of any kind mixed."""

import dsmodel as ds
from support.relaxed import Sample

BOXES = [(-2, 2), (-2, 2), (0, 2), (-1, 0), (0.5, 2), (-1, 2)]
LEVELS = [(0, 1), (0, 1), (0, 1), (-1, 1), (1, 3), (-2, 0)]


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


class Medley:
    """Terms and rows on three real entries and two binary ones. They share their inner expressions."""

    def __init__(self, rng):
        self.rng, levels = rng, [_pick(rng, LEVELS) for _ in range(2)]
        self.reals = [ds.Variable(bounds=_pick(rng, BOXES)) for _ in range(3)]
        self.binaries = [ds.Variable(domain=list(each)) for each in levels]
        self.x = ds.hstack(self.reals)
        self.flags = [(b - lo) / (hi - lo) for b, (lo, hi) in zip(self.binaries, levels)]
        a, b, c = self.reals
        self.sizes = [a**2 + b**2, ds.norm(self.x[1:], 2), abs(a) + abs(c), ds.max(abs(self.x[:2])), ds.pos(b - 0.5)]

    def real(self):
        return _pick(self.rng, self.reals)

    def form(self):
        a, b = (self.reals[i] for i in self.rng.permutation(3)[:2])
        return _pick(self.rng, [a, a, a, 2 * a - 1, a - b, a + b - 1, a - self.flags[0]])

    def flag(self):
        z = _pick(self.rng, self.flags)
        return _pick(self.rng, [z, z, 1 - z])

    def switch(self):
        makers = [
            self.flag,
            lambda: ds.nonzero(self.form()),
            lambda: ds.nonzero(self.form()),
            lambda: ds.nonzero(_pick(self.rng, self.sizes)),
            lambda: ds.max(ds.nonzero(self.x[:2])),
            lambda: ds.minimum(ds.l0(self.x[1:]), 1),
            lambda: self.flag() * ds.nonzero(self.real()),
        ]
        return _pick(self.rng, makers)()

    def convex(self):
        makers = [
            lambda: _pick(self.rng, self.sizes),
            lambda: abs(self.form()),
            lambda: ds.pos(abs(self.form()) - 0.5),
            lambda: ds.maximum(self.form(), -self.form()),
            lambda: self.form() * self.switch(),
            lambda: (self.real() * self.flag() - 1) ** 2,
            lambda: ds.huber(self.form() + self.switch()),
            lambda: ds.logistic(self.form()),
        ]
        return _pick(self.rng, makers)()

    def row(self):
        a, z, level = self.real(), self.flag(), _pick(self.rng, [0.5, 1, 2])
        makers = [
            lambda: abs(a) <= level * z,
            lambda: a >= level * z / 2,
            lambda: a <= level * z - _pick(self.rng, [0, -0.5, 0.5]),
            lambda: a * z == 0,
            lambda: a * (a - level / 2) >= 0,
            lambda: abs(a) >= ds.nonzero(a) * level / 2,
            lambda: _pick(self.rng, self.sizes) <= level * z,
            lambda: _pick(self.rng, self.sizes) <= level,
            lambda: self.switch() + self.switch() <= 1,
            lambda: self.switch() + self.switch() >= 1,
            lambda: self.switch() == self.switch(),
            lambda: self.convex() + self.switch() <= level,
            lambda: self.form() * z >= level / 2,
            lambda: self.x.sum() >= level,
            lambda: self.form() * self.form() <= level,
        ]
        return _pick(self.rng, makers)()

    def problem(self, scale):
        rng, z = self.rng, ds.hstack(self.flags)
        fitted = self.x if rng.random() < 0.7 else self.x * ds.hstack([self.flag() for _ in range(3)])
        residual = rng.normal(size=(4, 3)) @ fitted - 2 * rng.normal(size=4)
        cost = _pick(rng, [ds.sum_squares, ds.sum_squares, ds.norm1, ds.sum])(residual) + rng.normal(size=2) @ z
        cost += sum(rng.uniform(-0.3, 1) * self.switch() + rng.random() * self.convex() for _ in range(rng.integers(3)))
        return ds.Problem(ds.Minimize(scale * cost), [self.row() for _ in range(rng.integers(1, 4))])


def switches_of_any_kind(rng):
    return Sample(Medley(rng).problem(10.0 ** rng.choice([-9, 0, 0, 9])))


FAMILIES = [switches_of_any_kind]
