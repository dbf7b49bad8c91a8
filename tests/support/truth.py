"""Classes and optima by enumeration, sampling, HiGHS and closed forms. Nothing here uses dsmodel."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse


class Span(NamedTuple):
    """A closed interval, as a domain. Any other domain is a collection of numbers."""

    lo: float
    hi: float


def levels(domain):
    """The sorted values of a finite domain, or a grid on an interval that holds its point nearest to 0."""
    if isinstance(domain, Span):
        return np.union1d(np.linspace(*domain, 17), [np.clip(0, *domain)])
    return np.unique(np.array(list(domain), dtype=float))


def contains(domain, value):
    return domain.lo <= value <= domain.hi if isinstance(domain, Span) else value in levels(domain)


def points(domains):
    return np.array(list(product(*map(levels, domains))))


def tabulate(f, domains):
    """The values of f, with one axis for each entry."""
    return np.reshape([f(point) for point in points(domains)], [len(levels(domain)) for domain in domains])


def mixed_differences(table):
    """Every mixed second difference over adjacent values, with a zero so that there is always one."""
    pairs = combinations(range(table.ndim), 2)
    return np.concatenate([[0.0], *(np.diff(np.diff(table, axis=i), axis=j).ravel() for i, j in pairs)])


def excess(f, x, y):
    """Never positive for a submodular f, never negative for a supermodular one."""
    return f(np.minimum(x, y)) + f(np.maximum(x, y)) - f(x) - f(y)


def _random_pair(grids, rng):
    n = len(grids)
    top = np.array([len(grid) - 1 for grid in grids])
    centre = np.array([np.abs(grid).argmin() for grid in grids])
    anchor = (0 * top, top, centre)[rng.integers(3)]
    low = np.where(rng.random(n) < rng.choice([0.0, 0.1, 1.0, 1.0]), rng.integers(0, top + 1), anchor)
    order = np.roll(np.arange(n), rng.integers(n)) if rng.random() < 0.5 else rng.permutation(n)
    moved = order[: 2 if rng.random() < 0.7 else rng.integers(1, n + 1)]
    low[moved] = np.clip(low - rng.integers(0, 2, n), 0, np.maximum(top - 1, 0))[moved]
    high = np.minimum(top, low + (1 if rng.random() < 0.7 else rng.integers(1, top + 2)))
    for raised in (moved[::2], moved[1::2]):
        ranks = low.copy()
        ranks[raised] = high[raised]
        yield np.array([grid[rank] for grid, rank in zip(grids, ranks, strict=True)])


def sample_pairs(domains, count=150):
    """Pairs of points that mostly differ in two entries, near corners, near zero and anywhere."""
    rng, grids = np.random.default_rng(0), [levels(domain) for domain in domains]
    return [tuple(_random_pair(grids, rng)) for _ in range(count)]


def neighbours(point, domains, radius=1):
    """The points that differ from `point` in one finite entry, by at most `radius` ranks."""
    for i, domain in enumerate(domains):
        if not isinstance(domain, Span):
            grid = levels(domain)
            rank = np.searchsorted(grid, point[i])
            for value in grid[max(rank - radius, 0) : rank + radius + 1]:
                if value != point[i]:
                    yield np.where(np.arange(len(point)) == i, value, point)


def pairwise_tables(f, domains):
    """Write f, known to have no interaction of three entries, as tables {entries: values}."""
    grids = [levels(domain) for domain in domains]

    def restricted(*entries):
        return tabulate(f, [grid if i in entries else grid[:1] for i, grid in enumerate(grids)]).reshape(
            [len(grids[i]) for i in entries]
        )

    tables = {(i,): restricted(i) - (i > 0) * restricted() for i in range(len(grids))}
    for i, j in combinations(range(len(grids)), 2):
        values = restricted(i, j)
        values = values - values[:1] - values[:, :1] + values[0, 0]
        if np.abs(values).max() > 1e-9:
            tables[i, j] = values
    return tables


def highs_minimum(tables, domains, budget=None):
    """The least sum of tables on one or two entries, with +inf forbidding, and with `weights @ x <= limit`.

    Every entry must have a table of its own. `budget` is (weights, limit).
    """
    ends = np.cumsum([values.size for values in tables.values()])
    columns = {
        entries: np.arange(end - values.size, end).reshape(values.shape)
        for (entries, values), end in zip(tables.items(), ends, strict=True)
    }
    rows, integral, spent = [], np.zeros(ends[-1]), np.zeros(ends[-1])
    for entries, cells in columns.items():
        if len(entries) == 1:
            rows.append((cells, [], 1))
            integral[cells] = 1
            spent[cells] = budget[0][entries[0]] * levels(domains[entries[0]]) if budget else 0
        else:
            for entry, lines in zip(entries, (cells, cells.T), strict=True):
                rows += [(line, [cell], 0) for line, cell in zip(lines, columns[entry,], strict=True)]
    matrix = sparse.lil_array((len(rows), ends[-1]))
    for row, (plus, minus, _) in enumerate(rows):
        matrix[row, plus], matrix[row, minus] = 1, -1
    totals = [total for *_, total in rows]
    costs = np.concatenate([values.ravel() for values in tables.values()])
    found = optimize.milp(
        np.where(np.isinf(costs), 0, costs),
        integrality=integral,
        bounds=optimize.Bounds(0, 1.0 * np.isfinite(costs)),
        constraints=[(matrix.tocsr(), totals, totals), (spent, -np.inf, budget[1] if budget else 0)],
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return found.fun


def box_least_squares(A, b, lo=-np.inf, hi=np.inf):
    """The least residual sum of squares on a box."""
    if A.shape[1] == 0:
        return b @ b
    return 2 * optimize.lsq_linear(A, b, bounds=(lo, hi), method="bvls", tol=1e-14).cost


def best_subset_residuals(A, b):
    """The least residual sum of squares with exactly 0, 1, 2, ... columns."""
    A, columns = A / np.linalg.norm(A, axis=0), range(A.shape[1])
    return np.array(
        [
            min(box_least_squares(A[:, list(subset)], b) for subset in combinations(columns, k))
            for k in range(len(columns) + 1)
        ]
    )


def unit_box_minimum(Q, c):
    """The minimum of x'Qx + c'x on [0, 1]^n, Q symmetric: the best stationary point over all faces."""
    best = np.inf
    for face in product([0.0, 1.0, np.nan], repeat=len(c)):
        free, x = np.isnan(face), np.nan_to_num(face)
        x[free] = np.linalg.solve(2 * Q[np.ix_(free, free)], -(c + 2 * Q @ x)[free])
        if np.all((x >= 0) & (x <= 1)):
            best = min(best, x @ Q @ x + c @ x)
    return best
