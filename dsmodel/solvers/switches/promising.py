"""Choosing the switches of a working set, so that wide data never forms its whole Hessian."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, dense_of
from dsmodel.solvers.continuous.derivatives import TINY
from dsmodel.solvers.continuous.sweeps import COLLINEAR
from dsmodel.solvers.switches.dual import dual_of
from dsmodel.solvers.switches.refit import Fit
from dsmodel.solvers.switches.rules import Rules
from dsmodel.solvers.switches.workspace import Workspace, curvatures

_ALL = 250  # real columns: up to this many, choosing costs more than it saves
CANDIDATES = 150  # real columns that join those of the switches that are on
FEW_CANDIDATES = 75  # do as well on the way down, if an expansion holds only nearby or the start is already good
_LEAST_NEW = 0.02  # of a column, where the diagonal is only an estimate


def promising(
    space: Workspace, rules: Rules, state: Bools, fit: Fit, is_thorough: bool, room: int = CANDIDATES
) -> Ints:
    """Those that are on, and those that gain most alone. If thorough, also those that gain most after a refit."""
    model = space.model
    sizes = np.maximum(model.total(1.0 * ~model.is_flag), 1.0)
    if sizes.sum() <= max(_ALL, sizes @ state + room):
        return np.arange(model.count)
    dual, outside = dual_of(space, fit, model.ranges, None), ~state & rules.may_be_on
    scores = [dual.costs[0] - dual.costs[1]]
    if space.group_whiteners and not np.count_nonzero(fit.forces):
        scores = [_group_gains(space, fit.y), *scores[: 1 * is_thorough]]
    if is_thorough and not np.count_nonzero(fit.forces):
        scores += _refitted_gains(space, state, fit.y, outside, room / sizes.mean())
    chosen, room = state.copy(), max(room, int(sizes @ state) // 2)
    for score in scores:
        order = np.argsort(-np.where(outside & ~chosen & (score == score), score, -np.inf), kind="stable")
        chosen[order[: 1 + np.searchsorted(np.cumsum(sizes[order]), room / len(scores))]] = True
    return np.flatnonzero(rules.with_needed(chosen))


def _group_gains(space: Workspace, y: Floats) -> Floats:
    """With a group's columns fitted together. Correlated ones may each gain nothing alone."""
    model, curve = space.model, space.model.curves[0]
    plane = space.plane(curve, y)
    gradient, gains = space.gradient(curve, y, plane) + model.linear, np.zeros(model.count)
    for switches, columns, whiteners in space.group_whiteners:
        gains[switches] = np.square(np.einsum("gij,gj->gi", whiteners, gradient[columns])).sum(axis=1)
    return gains / (2 * max(plane.curves.mean(), TINY)) - model.linear[model.flags]


def _refitted_gains(space: Workspace, state: Bools, y: Floats, outside: Bools, count: float) -> list[Floats]:
    """By columns, added up: as a rival to each column in use, when swapped in for the best one, and when added."""
    model, bounds = space.model, space.model.bounds(state)
    curve, plane = model.curves[0], space.plane(model.curves[0], y)
    loss, width = curve.loss, curve.width
    support = np.flatnonzero(((bounds.lo < y) & (y < bounds.hi))[:width])
    if not len(support):
        return []
    space.spend(loss.columns.size * (2 + len(support) / 30) + 30 * width * len(support))
    cross = dense_of(loss.columns @ (loss.columns[support] * plane.curves).T)
    cross = cross if loss.matrix is None else cross + loss.matrix[:, support]
    cross[support, np.arange(len(support))] += 2 * curve.square[support]
    gradient, diagonal = (space.gradient(curve, y, plane) + model.linear)[:width], curvatures(curve, plane)[:width]
    unit = np.maximum(cross[support].diagonal(), TINY) ** -0.5
    inverse = np.linalg.pinv(cross[support] * unit * unit[:, None], hermitian=True) * unit * unit[:, None]
    shares, variance, used = cross @ inverse, np.maximum(inverse.diagonal(), TINY), y[support]
    left = np.maximum(
        diagonal - (shares * cross).sum(axis=1), (COLLINEAR if loss.is_quadratic else _LEAST_NEW) * diagonal
    )
    swapped = (shares * used / variance - gradient[:, None]) ** 2 / (left[:, None] + shares**2 / variance)
    # A strong column's understudies gain nothing alone, but two of them together may replace it.
    rivals = np.where(np.append(outside, False)[model.owner[:width], None], swapped, 0.0)
    deepest = min(int(count) // (3 * len(support)) + 1, width - 1)
    standing = (rivals / np.maximum(np.partition(rivals, -deepest, axis=0)[-deepest], TINY)).max(axis=1)
    scores = standing, (swapped - used**2 / variance).max(axis=1), gradient**2 / left
    return [model.total(np.pad(np.nan_to_num(score), (0, model.width - width))) for score in scores]
