"""Seeded generators. The order of the draws is part of each definition.

Each gives an instance, whose ``model()`` is a ``ds.Problem`` followed by its variables::

    problem, x = max_cut(seed=0, n=60).model()
"""

import numpy as np
from scipy import ndimage, sparse, spatial

from benchmarks.problems import (
    Array,
    BestSubset,
    BoxQuadratic,
    Coverage,
    FacilityLocation,
    GridQuadratic,
    LeastDeviations,
    LeastSquares,
    LogDet,
    Logistic,
    MaxCut,
    PMedian,
    Potts,
    QuadraticKnapsack,
    RealLeastSquares,
    Scorecard,
    Segmentation,
    SparseRidge,
    SpinGlass,
    UncapacitatedLocation,
)

UNEVEN_LEVELS = np.array([-1.0, 0.0, 2.0, 3.0])
FIVE_LEVELS = np.arange(-2.0, 3.0)


def add_noise(signal: Array, snr_db: float, rng: np.random.Generator) -> Array:
    """Gaussian noise, scaled so that the signal-to-noise ratio is exact."""
    noise = rng.standard_normal(len(signal))
    return signal + noise * np.linalg.norm(signal) / np.linalg.norm(noise) * 10 ** (-snr_db / 20)


def scatter(nonzeros: Array, n: int, rng: np.random.Generator) -> Array:
    x = np.zeros(n)
    x[rng.choice(n, len(nonzeros), replace=False)] = nonzeros
    return x


def correlated_columns(m: int, n: int, rng: np.random.Generator, correlation: float = 0.7) -> Array:
    """Standard normal columns; those ``d`` apart have the correlation ``correlation ** d``."""
    X = rng.standard_normal((m, n))
    for j in range(1, n):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


def real_coefficients(n: int, k: int, rng: np.random.Generator) -> Array:
    return scatter(rng.choice([-1.0, 1.0], k) * rng.uniform(0.5, 2, k), n, rng)


def grid_edges(side: int) -> tuple[Array, Array]:
    nodes = np.arange(side * side).reshape(side, side)
    return np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])


def integer_least_squares(seed: int, m: int = 100, n: int = 100, snr_db: float = 20) -> LeastSquares:
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    x = rng.choice(UNEVEN_LEVELS, n)
    return LeastSquares(A, add_noise(A @ x, snr_db, rng), UNEVEN_LEVELS, x)


def compressed_sensing(seed: int, m: int = 128, n: int = 256, k: int = 26) -> LeastSquares:
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    x = scatter(rng.choice([-1.0, 1.0], k), n, rng)
    return LeastSquares(A, add_noise(A @ x, 8, rng), np.array([-1.0, 0.0, 1.0]), x, lam=0.1)


def penalised_regression(seed: int, m: int = 200, n: int = 100, k: int = 15) -> RealLeastSquares:
    rng = np.random.default_rng(seed)
    A = correlated_columns(m, n, rng) / np.sqrt(m)
    x = real_coefficients(n, k, rng)
    return RealLeastSquares(A, add_noise(A @ x, 10, rng), np.array([-10.0, 10.0]), x, lam=0.1)


def wide_regression(seed: int, m: int = 1000, n: int = 10_000, k: int = 20) -> BestSubset:
    rng = np.random.default_rng(seed)
    X = correlated_columns(m, n, rng)
    return BestSubset(X, add_noise(X @ real_coefficients(n, k, rng), 5, rng), k)


def best_subset(seed: int, n: int = 40, k: int = 8, m: int = 100) -> BestSubset:
    return wide_regression(seed, m, n, k)


def sparse_ridge(seed: int, m: int = 500, n: int = 5000, k: int = 10) -> SparseRidge:
    """Columns of unit length, and planted coefficients of -1 and 1."""
    rng = np.random.default_rng(seed)
    A = correlated_columns(m, n, rng)
    A /= np.linalg.norm(A, axis=0)
    x = scatter(rng.choice([-1.0, 1.0], k), n, rng)
    return SparseRidge(A, add_noise(A @ x, 10, rng), lam=0.05, ridge=0.05, box=2.0)


def scorecard(seed: int, n: int = 20, k: int = 5, m: int = 500) -> Scorecard:
    """Correlated yes-or-no features. More than ``k`` of them matter, and their true weights are not whole."""
    rng = np.random.default_rng(seed)
    X = (correlated_columns(m, n, rng) > 0).astype(float)
    score = X @ real_coefficients(n, min(n, k + 3), rng)
    return Scorecard(X, np.where(score - score.mean() + rng.logistic(size=m) > 0, 1.0, -1.0), k)


def sparse_logistic(seed: int, m: int = 1000, n: int = 200, k: int = 20) -> Logistic:
    rng = np.random.default_rng(seed)
    A = correlated_columns(m, n, rng) / 2
    x = scatter(rng.choice(FIVE_LEVELS[FIVE_LEVELS != 0], k), n, rng)
    return Logistic(A, np.where(A @ x + rng.logistic(size=m) > 0, 1.0, -1.0), FIVE_LEVELS, x, lam=2.0)


def robust_regression(seed: int, m: int = 300, n: int = 100) -> LeastDeviations:
    """A fifth of the rows are outliers. The noise is strong enough that rounding alone fails."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    x = rng.choice(FIVE_LEVELS, n)
    outliers = scatter(50 * rng.standard_normal(m // 5), m, rng)
    return LeastDeviations(A, add_noise(A @ x, 12, rng) + outliers, FIVE_LEVELS, x)


def submodular_quadratic(seed: int, n: int = 50, k: int = 100) -> GridQuadratic:
    """The test problem of the paper's appendix on the reduction to set functions."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(-1 / n, 0, (n, n)), 1)
    return GridQuadratic(upper + upper.T + np.diag(rng.uniform(0, 1, n)), np.linspace(-1, 1, k))


def box_quadratic(seed: int, n: int = 30, density: float = 0.6) -> BoxQuadratic:
    """Whole coefficients of both signs, so the quadratic is indefinite."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.integers(-50, 51, (n, n)) * (rng.random((n, n)) < density))
    return BoxQuadratic((upper + np.triu(upper, 1).T).astype(float), rng.integers(-100, 101, n).astype(float))


def max_cut(seed: int, n: int = 60) -> MaxCut:
    """The random graph G(n, 1/2)."""
    upper = np.triu(np.random.default_rng(seed).random((n, n)) < 0.5, 1)
    return MaxCut(sparse.csr_array(upper + upper.T, dtype=float))


def potts_grid(seed: int, side: int = 60, labels: int = 8) -> Potts:
    """Denoising an image of flat patches, each at one of ``labels`` grey levels."""
    rng = np.random.default_rng(seed)
    patches = ndimage.gaussian_filter(rng.standard_normal((side, side, labels)), (6, 6, 0)).argmax(axis=2)
    image = patches + 0.7 * rng.standard_normal((side, side))
    return Potts(np.square(image[:, :, None] - np.arange(labels)), smoothness=1.0)


def spin_grid(seed: int, side: int, repulsive: float) -> SpinGlass:
    rng = np.random.default_rng(seed)
    i, j = grid_edges(side)
    w = -rng.uniform(0.5, 1.5, len(i))
    w[rng.choice(len(w), round(repulsive * len(w)), replace=False)] *= -1
    return SpinGlass(i, j, w, rng.standard_normal(side * side))


def segmentation(seed: int, side: int) -> Segmentation:
    """Blobs under noise as strong as their contrast. Their size in pixels is the same in every image."""
    rng = np.random.default_rng(seed)
    foreground = ndimage.gaussian_filter(rng.standard_normal((side, side)), 12) > 0
    image = foreground + rng.standard_normal((side, side))
    return Segmentation(1 - 2 * image, smoothness=1.5)


def facility_location(seed: int, n: int = 2000, k: int = 50) -> FacilityLocation:
    """A Gaussian kernel on points from overlapping clusters."""
    rng = np.random.default_rng(seed)
    centres = 2 * rng.standard_normal((30, 10))
    points = rng.choice(centres, n) + rng.standard_normal((n, 10))
    distances = spatial.distance.cdist(points, points, "sqeuclidean")
    return FacilityLocation(np.exp(-distances / distances.mean()), k)


def log_det(seed: int, n: int = 100, k: int = 10) -> LogDet:
    """Sensors in the unit square, under a Gaussian kernel."""
    points = np.random.default_rng(seed).random((n, 2))
    return LogDet(np.exp(-spatial.distance.cdist(points, points, "sqeuclidean") / (2 * 0.2**2)), k)


def p_median(seed: int, n: int = 100, p: int = 10) -> PMedian:
    """Points in the unit square, each both a client and a site."""
    points = np.random.default_rng(seed).random((n, 2))
    return PMedian(spatial.distance.cdist(points, points), p)


def uncapacitated_location(seed: int, sites: int = 50, clients: int = 100) -> UncapacitatedLocation:
    """Clients and sites in the unit square."""
    rng = np.random.default_rng(seed)
    costs = spatial.distance.cdist(rng.random((clients, 2)), rng.random((sites, 2)))
    return UncapacitatedLocation(costs, rng.uniform(0.5, 1.5, sites))


def budgeted_coverage(seed: int, n: int) -> Coverage:
    """Larger sets cost more, so that no set is an obvious choice."""
    rng = np.random.default_rng(seed)
    covers = rng.random((n, 3 * n)) < rng.uniform(0.01, 0.06, (n, 1))
    covers = covers[:, covers.any(axis=0)]
    costs = covers.sum(axis=1) + rng.integers(1, 10, n)
    return Coverage(costs, int(costs.sum()) // 8, covers, rng.integers(1, 20, covers.shape[1]))


def quadratic_knapsack(seed: int, n: int) -> QuadraticKnapsack:
    """A quarter of the pairs bring a profit."""
    rng = np.random.default_rng(seed)
    profits = np.triu(rng.integers(1, 101, (n, n)) * (rng.random((n, n)) < 0.25))
    costs = rng.integers(1, 51, n)
    return QuadraticKnapsack(costs, int(costs.sum() * rng.uniform(0.2, 0.8)), profits)
