"""Batches of polynomials of low degree. The first axis runs over the coefficients, from the constant up."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import EPS, Bools, Floats

_DOUBLE_ROOT = 8 * EPS  # of a discriminant's parts: below this it is round-off
_CROWDED = 1e-3  # of their size: eigenvalues this close may be one multiple root, which they give to few digits
_RESIDUAL = 32 * EPS  # of the size of the parts, at a root that has converged
_NEWTON_STEPS = 2  # an eigenvalue has at least half its digits


def value_at(polynomials: Floats, t: Floats) -> Floats:
    value = polynomials[-1]
    for coefficient in polynomials[-2::-1]:
        value = value * t + coefficient
    return value


def trimmed(polynomials: Floats) -> Floats:
    """Without the powers above the first that none of them has."""
    while len(polynomials) > 2 and not polynomials[-1].any():
        polynomials = polynomials[:-1]
    return polynomials


def multiplied(first: Floats, second: Floats) -> Floats:
    product = np.zeros((len(first) + len(second) - 1, *first.shape[1:]))
    for power, coefficient in enumerate(first):
        product[power : power + len(second)] += coefficient * second
    return trimmed(product)


def roots_within(polynomials: Floats, reach: Floats) -> tuple[Floats, Bools]:
    """The roots in (0, reach], sorted along the first axis and padded with NaN; and where they cannot be trusted."""
    polynomials = trimmed(polynomials)
    doubtful = np.asarray(~np.isfinite(polynomials).all(axis=0))
    if len(polynomials) == 2:
        roots = -polynomials[:1] / polynomials[1:]
    else:
        roots = np.full((len(polynomials) - 1, *polynomials.shape[1:]), np.nan)
        roots[:2] = _quadratic_roots(polynomials[:3])
        high = polynomials[3:].any(axis=0) & ~doubtful
        if high.any():
            roots[:, high], doubtful[high] = _higher_roots(polynomials[:, high], reach[high])
    roots = np.where((roots > 0) & (roots <= reach) & (roots < np.inf), roots, np.nan)
    return (np.sort(roots, axis=0) if len(roots) > 1 else roots), doubtful


def _quadratic_roots(polynomials: Floats) -> Floats:
    c, b, a = polynomials
    # In units of a power of two, which are exact, so that no square overflows or vanishes.
    unit = np.ldexp(1.0, np.frexp(np.maximum(np.abs(b), np.sqrt(np.abs(a)) * np.sqrt(np.abs(c))))[1])
    square = (b / unit) ** 2
    discriminant = square - 4 * (a / unit) * (c / unit)
    double = np.abs(discriminant) <= _DOUBLE_ROOT * square
    half = -(b + np.copysign(unit * np.sqrt(np.where(double, 0.0, discriminant)), b)) / 2
    return np.array([half / a, np.where(double, np.nan, c / half)])


def _higher_roots(polynomials: Floats, reach: Floats) -> tuple[Floats, Bools]:
    """For a matrix with a column for each polynomial. Roots at 0 are divided out, since they are often multiple."""
    present, most = polynomials != 0, len(polynomials) - 1
    lowest = present.argmax(axis=0)
    degrees = most - present[::-1].argmax(axis=0) - lowest
    roots, doubtful = np.full((most, len(reach)), np.nan), np.zeros(len(reach), dtype=bool)
    for degree in np.unique(degrees[degrees > 0]):
        at = np.flatnonzero(degrees == degree)
        reduced = polynomials[lowest[at] + np.arange(degree + 1)[:, None], at]
        if degree <= 2:
            roots[:2, at] = _quadratic_roots(np.vstack([reduced, np.zeros((2 - degree, len(at)))]))
        else:
            roots[:degree, at], doubtful[at] = _polished_eigenvalues(reduced, reach[at])
    return roots, doubtful


def _polished_eigenvalues(polynomials: Floats, reach: Floats) -> tuple[Floats, Bools]:
    degree = len(polynomials) - 1
    monic = polynomials[:-1] / polynomials[-1]
    overflows = ~np.isfinite(monic).all(axis=0)
    companions = np.tile(np.eye(degree, k=-1), (len(reach), 1, 1))
    companions[:, :, -1] = -np.where(overflows, 0.0, monic).T
    roots = np.linalg.eigvals(companions).T
    slopes = polynomials[1:] * np.arange(1, degree + 1)[:, None]
    for _ in range(_NEWTON_STEPS):
        step = value_at(polynomials, roots) / value_at(slopes, roots)
        roots = roots - np.where(np.isfinite(step), step, 0.0)
    sizes = np.abs(roots)
    crowded = (np.abs(roots[:, None] - roots) <= _CROWDED * sizes).sum(axis=0) > 1
    matters = (roots.real > 0) & (roots.real <= reach * (1 + _CROWDED))
    converged = np.abs(value_at(polynomials, roots)) <= _RESIDUAL * value_at(np.abs(polynomials), sizes)
    return np.where(roots.imag == 0, roots.real, np.nan), overflows | (crowded & matters | ~converged).any(axis=0)
