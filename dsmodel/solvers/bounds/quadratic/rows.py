"""Counts and budgets in a form: as rows to price and to prune by, and as penalties that are 0 where they hold."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Bools, Floats, dense_of
from dsmodel.core.grid import Grid
from dsmodel.solvers.bounds.quadratic.form import Form
from dsmodel.solvers.bounds.quadratic.spacing import common_step

_MOST_USAGE = 1e6  # cells. The rows beyond them are checked only at whole points
_STRAIGHT = 1e-9  # of a row's size: with less deviation from a line it counts as linear
_PENALTY = 30  # times the objective's curvature, for an equality: more adds round-off, and little to the bound
_LONG_ROW, _MOST_LONG_ROWS = 8, 3  # entries, and rows. Pruning alone deals well with a shorter inequality
_MOST_BITS = 9  # of a slack: the penalty for what they cannot express is then negligible


class _Rows(NamedTuple):
    """The levels' `usage` adds up to a number between `least`, which may be -inf, and `most`."""

    usage: Floats
    least: Floats
    most: Floats


def with_budgets(form: Form, budgets: Budgets, grid: Grid) -> Form:
    """A long linear inequality becomes an equality, with the binary digits of its slack as further entries."""
    form, rows = replace(form, matrix=dense_of(form.matrix)), _scaled_rows(form, budgets, grid)
    curvature = np.linalg.norm(form.matrix, axis=1).mean()
    slopes, _, bent = _lines(form, rows.usage)
    is_long = (rows.least == -np.inf) & (bent <= _STRAIGHT) & (np.count_nonzero(slopes, axis=1) >= _LONG_ROW)
    for row in np.flatnonzero(is_long & _can_bind(form, rows))[:_MOST_LONG_ROWS]:
        form, rows = _with_slack(form, rows, row)
    two_sided = rows.least > -np.inf
    usage, limit = np.concatenate([rows.usage, -rows.usage[two_sided]]), np.append(rows.most, -rows.least[two_sided])
    return _penalised(replace(form, usage=usage, limit=limit), rows, _PENALTY * curvature)


def _scaled_rows(form: Form, budgets: Budgets, grid: Grid) -> _Rows:
    """The longest first, each of size 1."""
    rows = np.argsort(-np.diff(budgets.usage.indptr), kind="stable")[: int(_MOST_USAGE / form.values.size / 2)]
    usage = np.zeros((len(rows), *form.values.shape))
    usage[:, grid.entry, grid.level] = budgets.usage[rows].toarray()
    sizes = np.abs(usage).max(axis=2).sum(axis=1) + np.abs(budgets.limit[rows])
    finite = np.isfinite(sizes + budgets.slack[rows]) & (sizes > 0)
    usage, rows, sizes = usage[finite] / sizes[finite, None, None], rows[finite], sizes[finite]
    limit, slack = budgets.limit[rows] / sizes, 2 * budgets.slack[rows] / sizes + (grid.n + _MOST_BITS) * FEW_ROUNDINGS
    return _Rows(usage, np.where(budgets.equal[rows], limit - slack, -np.inf), limit + slack)


def _can_bind(form: Form, rows: _Rows) -> Bools:
    return np.asarray(np.where(form.allowed, rows.usage, -np.inf).max(axis=2).sum(axis=1) > rows.most)


def _lines(form: Form, usage: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row as `slopes @ u + offset`, and the most by which it departs from that."""
    low, high = usage[:, :, 0], usage[:, np.arange(form.n), form.values.argmax(axis=1)]
    slopes, offsets = (high - low) / 2, (high + low) / 2
    bent = np.abs(np.where(form.allowed, usage - slopes[..., None] * form.values - offsets[..., None], 0.0))
    return slopes, offsets.sum(axis=1), bent.max(axis=2).sum(axis=1)


def _with_slack(form: Form, rows: _Rows, row: int) -> tuple[Form, _Rows]:
    lowest = np.where(form.allowed, rows.usage[row], np.inf).min(axis=1)
    extra, room = np.where(form.allowed, rows.usage[row] - lowest[:, None], 0.0), rows.most[row] - lowest.sum()
    if not room > 0:
        return form, rows
    step, least, most = common_step(extra), rows.least.copy(), rows.most.copy()
    error = np.abs(extra - step * np.rint(extra / step)).max(axis=1).sum() + form.n * FEW_ROUNDINGS if step else np.inf
    if error <= _STRAIGHT * room and (steps := int((room + error) // step)) < 2**_MOST_BITS:
        least[row], most[row] = lowest.sum() + steps * step + np.array([-2, 2]) * error
        bits = steps.bit_length()
    else:
        step, bits = room / (2**_MOST_BITS - 1), _MOST_BITS
        least[row] = most[row] - step - form.n * FEW_ROUNDINGS
    levels = np.arange(form.values.shape[1])
    usage = np.pad(rows.usage, ((0, 0), (0, bits), (0, 0)))
    usage[row, form.n :, 1] = step * 2.0 ** np.arange(bits)
    longer = replace(
        form,
        entries=np.arange(form.n + bits),
        values=np.vstack([form.values, np.tile(np.where(levels, 1.0, -1.0), (bits, 1))]),
        costs=np.vstack([form.costs, np.tile(np.where(levels < 2, 0.0, np.inf), (bits, 1))]),
        matrix=np.pad(form.matrix, (0, bits)),
        linear=np.pad(form.linear, (0, bits)),
    )
    return longer, _Rows(usage, least, most)


def _penalised(form: Form, rows: _Rows, curvature: float) -> Form:
    slopes, offsets, bent = _lines(form, rows.usage)
    chosen = (rows.least > -np.inf) & (bent <= _STRAIGHT) & slopes.any(axis=1)
    least, most, slopes = rows.least[chosen], rows.most[chosen], slopes[chosen]
    offsets, misses = offsets[chosen] - (least + most) / 2, (most - least) / 2 + bent[chosen] + form.n * FEW_ROUNDINGS
    weights = curvature / (slopes**2).sum(axis=1)
    sizes = weights @ (np.abs(slopes).sum(axis=1) + np.abs(offsets)) ** 2
    return replace(
        form,
        matrix=form.matrix + (slopes.T * weights) @ slopes,
        linear=form.linear + (weights * offsets) @ slopes,
        constant=form.constant + weights @ (offsets**2 - misses**2) / 2,
        noise=form.noise + (len(slopes) + 4) * EPS * sizes,
    )
