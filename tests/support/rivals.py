"""Best points of written models, found without dsmodel. None stands for no feasible point."""

from itertools import product

import numpy as np

from support.written_model import Range

_GRID_POINTS = 2500


def combinations(levels):
    return np.array([axis.ravel() for axis in np.meshgrid(*levels, indexing="ij")], dtype=float)


def _levels(domain, count):
    if not isinstance(domain, Range):
        return domain
    levels = np.append(np.linspace(domain.lo, domain.hi, count), np.clip(0, domain.lo, domain.hi))
    return np.unique(np.round(levels) if domain.whole else levels)


def best_of(model, points):
    points = points[:, model.surely_feasible(points)]
    costs = model.costs(points).value
    return None if np.isnan(costs).all() else points[:, np.nanargmin(costs)]


def by_enumeration(model):
    return best_of(model, combinations(model.domains))


def by_grids(model):
    """A dense grid, then two finer ones around its best point."""
    count, best, domains = round(_GRID_POINTS ** (1 / len(model.domains))), None, model.domains
    for _ in range(3):
        points = combinations([_levels(each, count) for each in domains])
        best = best_of(model, points if best is None else np.column_stack([points, best]))
        if best is None:
            return None
        domains = [_narrowed(each, centre, count) for each, centre in zip(domains, best)]
    return best


def _narrowed(domain, centre, count):
    if not isinstance(domain, Range):
        return domain
    step = (domain.hi - domain.lo) / (count - 1)
    return Range(max(domain.lo, centre - step), min(domain.hi, centre + step), domain.whole)


def _periodic_costs(model, terms, width, count):
    """The combinations of `width` entries, and the vector `terms` where x repeats each. Limits match its rows."""
    cells = combinations([_levels(each, count) for each in model.domains[:width]])
    points = cells[np.arange(len(model.domains)) % width]
    costs = model.costs(points, terms).value
    for limit in model.limits:
        costs = np.where(model.surely_holds(limit, points), costs, np.nan)
    return cells, np.where(np.isnan(costs), np.inf, costs)


def by_parts(model, terms, width):
    """Element i of `terms` reads only the i-th block of `width` entries."""
    cells, costs = _periodic_costs(model, terms, width, count=21)
    return cells[:, costs.argmin(axis=1)].T.ravel() if np.isfinite(costs.min(axis=1)).all() else None


def by_dynamic_programming(model, terms, width):
    """Element i of `terms` reads only the `width` entries from i on, and all entries share one domain."""
    levels = model.domains[0]
    _, costs = _periodic_costs(model, terms, width, count=0)
    least, choices = np.zeros((len(levels),) * (width - 1), costs.dtype), []
    for first, row in enumerate(costs):
        window = row.reshape((len(levels),) * width).transpose((first + np.arange(width)) % width)
        totals = least[..., None] + window
        least = totals.min(axis=0)
        choices.append(totals.argmin(axis=0))
    if np.isinf(least.min()):
        return None
    ranks = list(np.unravel_index(least.argmin(), least.shape))
    for choice in reversed(choices):
        ranks.insert(0, choice[tuple(ranks[: width - 1])])
    return levels[ranks].astype(float)


def by_subsets(model, A, b):
    """The least-squares fit on each subset of the columns, clipped to the box."""
    fits = []
    for chosen in map(np.array, product([False, True], repeat=A.shape[1])):
        fits.append(np.zeros(A.shape[1]))
        fits[-1][chosen] = np.linalg.lstsq(A[:, chosen], b)[0]
    return best_of(model, np.clip(fits, *model.ends).T)


def by_coordinates(model, A, b):
    """Least squares on a box, by exact steps along one entry at a time."""
    lo, hi = model.ends - model.shift
    u = (lo + hi) / 2
    for _, j in product(range(60), range(len(u))):
        u[j] = np.clip(u[j] + A[:, j] @ (b - A @ u) / (A[:, j] @ A[:, j]), lo[j], hi[j])
    return best_of(model, np.clip(u + model.shift, *model.ends)[:, None])
