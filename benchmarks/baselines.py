"""Textbook methods in NumPy and SciPy, among them those that the paper compares with."""

import numpy as np
from scipy import linalg, optimize, special

from benchmarks.problems import Array, LeastDeviations, LeastSquares, LinearModel, Logistic


def relax(instance: LinearModel) -> Array:
    """Minimise the loss, without the penalty, over the box that holds the levels."""
    A, b = instance.A, instance.b
    m, n = A.shape
    box = instance.levels[0], instance.levels[-1]
    if isinstance(instance, LeastDeviations):
        # The residual is the difference of two non-negative parts.
        parts = np.hstack([A, np.eye(m), -np.eye(m)])
        costs, bounds = np.append(np.zeros(n), np.ones(2 * m)), [box] * n + [(0, None)] * (2 * m)
        return optimize.linprog(costs, A_eq=parts, b_eq=b, bounds=bounds).x[:n]
    if isinstance(instance, Logistic):
        return optimize.minimize(
            lambda x: instance.loss(A @ x),
            np.zeros(n),
            jac=lambda x: A.T @ (-b * special.expit(-b * (A @ x))),
            method="L-BFGS-B",
            bounds=[box] * n,
        ).x
    return optimize.lsq_linear(A, b, box, method="bvls").x


def relax_and_round(instance: LinearModel) -> Array:
    return instance.nearest(relax(instance))


def steepest_descent(instance: LinearModel, start: Array) -> Array:
    """Make the best change of one entry, to any level, until none helps."""
    x = start.copy()
    while True:
        fit = instance.A @ x
        losses = [instance.loss(fit + (level - x)[:, None] * instance.A.T) for level in instance.levels]
        penalties = instance.lam * np.subtract.outer(1.0 * (instance.levels != 0), 1.0 * (x != 0))
        changes = np.array(losses) - instance.loss(fit) + penalties
        level, entry = np.unravel_index(changes.argmin(), changes.shape)
        if changes[level, entry] > -1e-9:
            return x
        x[entry] = instance.levels[level]


def admm(instance: LeastSquares, start: Array, iterations: int = 100) -> Array:
    """The heuristic of Takapoui et al.: alternate a ridge step and rounding, and keep the best point."""
    gram, correlations = instance.A.T @ instance.A, instance.A.T @ instance.b
    best, best_value = start, instance.value(start)
    # The method is sensitive to its step size, so it gets several.
    for rho in gram.diagonal().mean() * np.array([0.03, 0.1, 0.3, 1.0]):
        inverse = linalg.inv(gram + rho * np.eye(len(start)))
        z, dual = start, np.zeros(len(start))
        for _ in range(iterations):
            x = inverse @ (correlations + rho * (z - dual))
            z = instance.nearest(x + dual)
            dual += x - z
            if (value := instance.value(z)) < best_value:
                best, best_value = z, value
    return best


def optimal_brain_quantizer(instance: LeastSquares, relaxed: Array) -> Array:
    """OBQ of Frantar et al.: round the entry that costs least, let the others make up for it, and repeat."""
    x = relaxed.copy()
    inverse = linalg.inv(instance.A.T @ instance.A)
    free = np.arange(len(x))
    while len(free):
        errors = x[free] - instance.nearest(x[free])
        pick = np.argmin(errors**2 / inverse[free, free])
        entry, free = free[pick], np.delete(free, pick)
        column = inverse[:, entry] / inverse[entry, entry]
        x -= errors[pick] * column
        inverse -= np.outer(column, inverse[entry])
    return instance.nearest(x)


def matching_pursuit(instance: LeastSquares, steps: int, noise_norm: float) -> list[Array]:
    """Orthogonal matching pursuit's fit at each sparsity, until the residual is down to the noise."""
    A, b = instance.A, instance.b
    directions = A / np.linalg.norm(A, axis=0)
    support: list[int] = []
    fits, residual = [], b
    for _ in range(min(steps, len(b))):
        support.append(int(np.abs(residual @ directions).argmax()))
        x = np.zeros(A.shape[1])
        x[support] = np.linalg.lstsq(A[:, support], b, rcond=None)[0]
        fits.append(x)
        residual = b - A @ x
        if np.linalg.norm(residual) <= noise_norm:
            break
    return fits


def box_lasso(instance: LeastSquares, start: Array, iterations: int = 1000) -> Array:
    """FISTA on ``|Ax - b|^2 + lam |x|_1`` over the box that holds the levels."""
    A, b = instance.A, instance.b
    step = 0.5 / np.linalg.norm(A, 2) ** 2
    x, ahead, momentum = start, start, 1.0
    for _ in range(iterations):
        moved = ahead - 2 * step * (A.T @ (A @ ahead - b))
        shrunk = np.sign(moved) * np.maximum(np.abs(moved) - step * instance.lam, 0)
        previous, x = x, np.clip(shrunk, instance.levels[0], instance.levels[-1])
        if np.linalg.norm(x - previous) <= 1e-5:
            break
        weight, momentum = momentum - 1, (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = x + weight / momentum * (x - previous)
    return x


def chain_marginals(Q: Array, bottom: Array, entries: Array, steps: Array) -> Array:
    """The changes of ``x'Qx``, ``Q`` symmetric, as each step in turn is added to its entry of ``bottom``."""
    moves = np.zeros((len(entries), len(bottom)))
    moves[np.arange(len(entries)), entries] = steps
    after = bottom + moves.cumsum(axis=0)
    return steps * (2 * np.einsum("tj,tj->t", Q[entries], after) - steps * Q[entries, entries])
