"""Which of a result's claims about a written model are false. Each fault starts with its kind."""

import numpy as np

from support.written_model import Range

_ULPS = 8  # times the round-off of evaluating the formula as it is written
_BOUND_SHARE, _DUST = 1e-9, 1e-12  # of the value, and of an ordinary term
_LARGEST_TOL = 1e-2  # as a share of the value or of an ordinary term
_REAL_MOVES = np.array([1e-4, 1e-5, 1e-6])  # as shares of the interval


def faults(model, result, x):
    sign = -1 if model.maximize else 1
    if _must_be_proved(model) and result.status not in ("optimal", "infeasible"):
        yield f"no proof: a tiny, well-scaled model is {result.status}"
    if result.bound is not None and model.rival is not None:
        least, noise = _cost(model, model.rival)
        if not sign * result.bound <= least + noise + _BOUND_SHARE * abs(least - model.constant):
            yield f"bound: {result.bound!r}, but a point has {float(sign * least)!r}"
    if result.status in ("infeasible", "no_feasible_point"):
        if result.status == "infeasible" and model.rival is not None:
            yield f"infeasible: but {model.rival.tolist()} is feasible"
        if result.value is not None:
            yield f"value: {result.value!r} without a point"
        return
    point = np.asarray(result[x], dtype=float)
    if fault := _fault_of_point(model, point):
        yield f"point: {point.tolist()} {fault}"
        return
    cost, noise = _cost(model, point)
    if not abs(sign * result.value - cost) <= noise:
        yield f"value: {result.value!r}, but NumPy has {float(sign * cost)!r}"
    if model.rival_is_best and model.surely_feasible(point[:, None])[0] and _gain(model, model.rival, point) > 0:
        yield f"oracle: {point.tolist()} beats what the test took for the best point"
    yield from _faults_of_status(model, result, point, sign)


def _must_be_proved(model):
    return model.tiny and model.well_scaled and model.enumeration and model.options["method"] in ("auto", "exact")


def _cost(model, point):
    found = model.costs(point[:, None])
    return found.value[0], _ULPS * found.doubt[0] + _DUST * model.unit


def _gain(model, point, other):
    """How much better `other` is, beyond round-off."""
    if point is None:
        return np.inf
    (before, noise), (after, other_noise) = _cost(model, point), _cost(model, other)
    return float(before - after - noise - other_noise)


def _fault_of_point(model, point):
    if not model.contains(point):
        return "is outside the domain"
    if broken := model.broken_limits(point):
        return f"breaks {' '.join(broken[0])}"
    return "is on a forbidden cell" if np.isnan(_cost(model, point)[0]) else None


def _faults_of_status(model, result, point, sign):
    tol, (cost, noise) = result.stats["tol"], _cost(model, point)
    largest = max(model.options.get("tol", 0), _LARGEST_TOL * max(model.unit, abs(cost - model.constant)))
    if result.status == "optimal" and result.gap > max(largest + noise, _DUST * _least_loss(model, point)):
        yield f"gap: optimal {result.value!r} to {result.gap:g}, beside terms of size {model.unit:g}"
    if result.status == "optimal" and result.gap > tol + noise:
        yield f"gap: {result.gap:g} is beyond the tolerance of {tol:g}"
    if result.status == "optimal" and model.rival is not None and _gain(model, point, model.rival) > tol:
        yield f"optimal: {result.value!r} to {tol:g}, but a point has {float(sign * _cost(model, model.rival)[0])!r}"
    if result.status in ("optimal", "local_optimum"):
        gain, entry = _best_move(model, point)
        if gain > tol:
            yield f"{result.status}: {result.value!r} to {tol:g}, but a move of x[{entry}] gains {gain:g}"
    elif model.options["method"] != "exact":  # which has a time limit of its own
        yield f"status: {result.status}, though no limit was set"


def _moves(domain, value):
    """For each direction, a row of new values as long as _REAL_MOVES."""
    if isinstance(domain, Range):
        steps = np.ones(len(_REAL_MOVES)) if domain.whole else _REAL_MOVES * (domain.hi - domain.lo)
        return np.clip([value - steps, value + steps], domain.lo, domain.hi)
    ranks = np.clip(np.searchsorted(domain, value) + np.array([-1, 1]), 0, len(domain) - 1)
    return np.repeat(domain[ranks, None], len(_REAL_MOVES), axis=1)


def _neighbours(model, point):
    values = np.array([_moves(domain, value) for domain, value in zip(model.domains, point)])
    values = values if model.real.any() else values[..., :1]
    points = np.repeat(point[:, None], values.size, axis=1)
    points[np.indices(values.shape)[0].ravel(), np.arange(values.size)] = values.ravel()
    return points, values.shape


def _least_loss(model, point):
    """Where every step is huge, so may a gap be: the terms of ordinary size then decide nothing."""
    points = _neighbours(model, point)[0]
    losses = model.costs(points).value[(points != point[:, None]).any(axis=0)] - _cost(model, point)[0]
    return float(np.fmin.reduce(losses, initial=np.inf))


def _best_move(model, point):
    """A real move counts only if the shorter ones lead downhill too, so that it does not leave a narrow basin."""
    points, shape = _neighbours(model, point)
    (cost, noise), found = _cost(model, point), model.costs(points)
    downhill = (model.surely_feasible(points) & (found.value <= cost)).reshape(shape).all(axis=2)
    gains = (cost - found.value - noise - _ULPS * found.doubt).reshape(shape)[..., 0]
    gains = np.where(downhill, gains, 0).max(axis=1)
    return float(gains.max()), int(gains.argmax())
