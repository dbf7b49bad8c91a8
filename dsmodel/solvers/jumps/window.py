"""A finite range of levels outside which no step function can gain.

Above the window every loss rises or has ended, and below it every loss falls. So clipping a step function to the window
keeps it within its bounds, adds no jump, and adds no loss.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, owners
from dsmodel.solvers.jumps.cells import EXP, HINGE, LOGISTIC, MINUS_LOG, POWER, losses_at
from dsmodel.solvers.jumps.losses import Losses

_TAIL = 50.0  # a loss that only levels off is followed for this many factors of e, which leaves less than round-off
_FIRST_STEP = 2.0**-20  # of the data's own size or, where that is 0, of 1


class End(NamedTuple):
    """One end, with its sign taken off. Losses may still fall by `tail` beyond it, and only level off beyond `flat`."""

    at: float
    flat: float = np.inf
    tail: float = 0.0


def end_of(losses: Losses, sign: int) -> End | None:
    """The upper end for sign 1 and the lower for -1; None if some entry's loss falls without limit on that side."""
    cells, terms, shape = losses.cells, losses.terms, losses.shape
    near, far = (sign * cells[side] for side in ("lo", "hi")[::sign])
    slope, fading, rate, root = _far_out(losses, sign)
    if ((slope < 0) & (far == np.inf)).any():
        return None
    fades = (slope == 0) & (fading > 0)
    has_data = (cells["square"] > 0) | (cells["stop"] > cells["first"])
    marks = [near, far[slope < 0], sign * cells["centre"][has_data], sign * terms["root"] + terms["reach"]]
    at = max(mark.max(initial=-np.inf) for mark in marks)
    at = at if at > -np.inf else min(sign * shape[2], far.min())
    step, falling = _FIRST_STEP * (abs(at) or 1.0), np.flatnonzero(~fades & (far > at))
    while len(falling := falling[~(sign * losses_at(cells[falling], terms, shape, sign * at)[1] >= 0)]):
        at, step = min(at + step, far[falling].max()), max(2 * step, min(16 * step, 1 / 4 / abs(shape[1])))
        falling = falling[far[falling] > at]
        if at == np.inf:
            return None
    if not fades.any():
        return End(at)
    flat = max(at, root) + _TAIL / 2 / rate
    tail = float(fading[fades].sum() * np.exp(-_TAIL))
    return End(flat + _TAIL / 2 / rate, flat if (far[fades] == np.inf).any() else np.inf, tail)


def _far_out(losses: Losses, sign: int) -> tuple[Floats, Floats, float, float]:
    """Each loss's last slope, and the weight of its terms that fade; then the least rate and last root of those."""
    cells, terms, n = losses.cells, losses.terms, len(losses.cells)
    curved = np.flatnonzero(cells["curve"])
    owner = np.append(owners(np.append(0, cells["stop"])), curved)
    kind, rate, root = (
        np.append(terms[name], np.full(len(curved), shared))
        for name, shared in zip(("kind", "rate", "root"), losses.shape)
    )
    weight, rate = np.append(terms["weight"], cells["curve"][curved]), sign * rate
    straight = sign * np.append(terms["right" if sign > 0 else "left"], np.zeros(len(curved)))
    explodes = (kind == POWER) | ((kind == EXP) & (rate > 0)) | ((kind == MINUS_LOG) & (rate < 0))
    parts = np.select([explodes, kind == HINGE, kind == LOGISTIC], [np.inf, straight, weight * np.maximum(rate, 0)])
    slope = np.where(cells["square"] > 0, np.inf, sign * cells["slope"] + np.bincount(owner, parts, n))
    slope[(slope == 0) & (np.bincount(owner, kind == MINUS_LOG, n) > 0)] = -1.0  # it flattens, but has no floor
    fades = ((kind == EXP) | (kind == LOGISTIC)) & (slope[owner] == 0)
    fading = np.bincount(owner, weight * fades, n)
    return slope, fading, np.abs(rate[fades]).min(initial=np.inf), (sign * root[fades]).max(initial=-np.inf)
