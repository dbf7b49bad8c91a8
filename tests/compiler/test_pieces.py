"""What constraints leave of one entry."""

import numpy as np
import pytest

import dsmodel as ds
from dsmodel.canonical.pieces import pieces_of
from dsmodel.compiler.compile import Compiler

INF = np.inf


def left(rows, switch=0.0, **domain):
    x, z = ds.Variable(**domain), ds.Variable(boolean=True)
    with np.errstate(all="ignore"):
        compiler = Compiler(x + z, rows(x, z))
        program = compiler.program()
    entry = compiler.layout.start(x)
    constraints = program.constraints
    understood, pieces = pieces_of(constraints, np.full(len(constraints), entry), program.entries, np.full(2, switch))
    return understood.all(), [tuple(piece) for piece in pieces[entry] if not np.isnan(piece[0])]


def points(*values):
    return [(value, value) for value in values]


@pytest.mark.parametrize(
    ("rows", "off", "on"),
    [
        (lambda x, z: [ds.abs(x) <= 10 * z], points(0), [(-10, 10)]),
        (lambda x, z: [x >= 0.05 * z, x <= z], points(0), [(0.05, 1)]),
        (lambda x, z: [z * (0.3 - x) <= 0], [(-INF, INF)], [(0.3, INF)]),
        (lambda x, z: [x * (1 - z) == 0], points(0), [(-INF, INF)]),
        (lambda x, z: [x**2 <= 9 * z], points(0), [(-3, 3)]),
        (lambda x, z: [ds.nonzero(x) <= z], points(0), [(-INF, INF)]),
        (lambda x, z: [ds.abs(x) >= 0.05 * z, ds.abs(x) <= z], points(0), [(-1, -0.05), (0.05, 1)]),
        (lambda x, z: [ds.sqrt(ds.square(x - 1)) <= z], points(1), [(0, 2)]),
        (lambda x, z: [x >= 0.05 * ds.nonzero(x), x <= z], points(0), [(0, 0), (0.05, 1)]),
        (lambda x, z: [ds.nonzero(x) >= z, x * (x - 1) == 0], points(0, 1), points(1)),
        (lambda x, z: [ds.square(x) <= z - 1], [], points(0)),
    ],
)
def test_links(rows, off, on):
    assert left(rows, 0.0) == (True, off)
    assert left(rows, 1.0) == (True, on)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda x: x**3 == x, points(-1, 0, 1)),
        (lambda x: (x - 0.1) * (x - 0.3) * (x + 0.7) == 0, points(-0.7, 0.1, 0.3)),
        (lambda x: x**4 - 5 * x**2 + 4 == 0, points(-2, -1, 1, 2)),
        (lambda x: x**3 <= 8, [(-INF, 2)]),
        (lambda x: (x - 0.3) ** 2 <= 0, points(0.3)),
        (lambda x: x**2 - 0.6 * x + 0.09 <= 0, points(0.3)),
        (lambda x: (x - 1e9) ** 2 <= 1, [(1e9 - 1, 1e9 + 1)]),
        (lambda x: ds.abs(x - 2) == 1, points(1, 3)),
        (lambda x: ds.abs(ds.abs(x) - 2) <= 1, [(-3, -1), (1, 3)]),
        (lambda x: ds.minimum(x - 0.1, 0.7 - x) <= 0, [(-INF, 0.1), (0.7, INF)]),
    ],
)
def test_ends_are_exact(row, expected):
    assert left(lambda x, z: [row(x)]) == (True, expected)


def test_integers_and_unknown_gates():
    assert left(lambda x, z: [x**2 <= 10, x**2 >= 2], integer=True) == (True, [(-3, -2), (2, 3)])
    assert left(lambda x, z: [ds.sin(x) <= 0, x <= ds.exp(z)], bounds=(-5, 5)) == (False, [(-5, 1)])


def random_formula(rng, x, depth):
    if depth == 0:
        return rng.choice([-2, -1, 0.5, 1, 3]) * x + rng.integers(-8, 9) / 4
    a, b = random_formula(rng, x, depth - 1), random_formula(rng, x, rng.integers(depth))
    forms = [ds.abs(a) - b, ds.pos(a) + b, ds.nonzero(a) - b, ds.maximum(a, b), ds.minimum(a, b), a * b, a**2 - 1]
    return forms[rng.integers(len(forms))]


def test_random_rows_against_their_values():
    rng, samples, understood = np.random.default_rng(0), np.arange(-320, 321) / 64, 0
    for _ in range(150):
        x = ds.Variable(bounds=(-5, 5))
        formulas = [random_formula(rng, x, rng.integers(1, 4)) for _ in range(rng.integers(1, 3))]
        with np.errstate(all="ignore"):
            program = Compiler(x, [f == 0 if rng.random() < 0.3 else f <= 0 for f in formulas]).program()
        known, pieces = pieces_of(program.constraints, np.zeros(len(formulas), int), program.entries, np.zeros(1))
        understood += known.all()
        rows = program.constraints.take(known)
        values = rows.rows.at(rows.circuit.evaluate(samples[None]))
        holds = np.where(rows.equal[:, None], values == 0, values <= 0).all(axis=0)
        lo, hi = pieces[0].T[:, :, None]
        assert ((lo - 1e-12 <= samples) & (samples <= hi + 1e-12)).any(axis=0)[holds].all()
        inner = (lo + (hi - lo) * np.array([0.123, 0.777])).ravel()
        assert not rows.violations(inner[None, ~np.isnan(inner)]).any()
    assert understood > 130
