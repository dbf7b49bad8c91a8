"""A linear model with switches as HiGHS takes it, with each column's bounds as its big-M."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Sparse, scale_rows
from dsmodel.solvers.exact.linearisation import beyond_reach
from dsmodel.solvers.switches.workspace import Workspace


class LinearSwitches:
    """After the model's columns come their distances from their kinks, and then the costs of the objective's kinks."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._model, (on, off) = space, space.model, space.model.ranges
        model = space.model
        if not model.is_complete:  # those who adopt the form take a ray in it for one of the program's
            raise beyond_reach("a constraint is not linear once the switches are set")
        self._bounds = np.stack([np.minimum(on.lo, off.lo), np.maximum(on.hi, off.hi)])
        may_be_off, may_be_on = model.choices(model.ranges)
        self._bounds[:, model.flags] = ~may_be_off, may_be_on  # no row links a column that lacks one of its ranges
        is_linked = np.isfinite(self._bounds).all(axis=0) | (model.owner < 0)
        if model.gaps.shape[1] or not is_linked.all():
            raise beyond_reach("a switched entry has no bounds, or a domain in several pieces")
        self._kinked, self._soft = np.flatnonzero(~np.isnan(model.centre)), np.flatnonzero(space.most < np.inf)
        self.leading, self.constant = model.width, model.constant
        self.width = model.width + len(self._kinked) + len(self._soft)
        self.whole: Bools = np.pad(model.is_flag, (0, self.width - model.width))

    def point(self, columns: Floats) -> Floats:
        model, y = self._model, columns[: self.leading]
        state = y[model.flags] > 0.5
        bounds = model.bounds(state)
        return model.point(np.clip(y, bounds.lo, bounds.hi), state)

    def columns(self, point: Floats) -> Floats:
        """NaN for those that HiGHS is to fill in."""
        y, known = self._model.lifted(point)[0], np.arange(self.leading) < len(point)
        return np.where(known | self._model.is_flag, y, np.nan)

    def arrays(self) -> tuple[Floats, Floats, Sparse, Floats, Floats, Floats]:
        """As `Linearisation.arrays`."""
        space, model, kinked, soft = self._space, self._model, self._kinked, self._soft
        plain, bent = (
            sp.csc_array((part, space.row, space.ptr), (len(space.offset), model.width)) for part in space.data
        )
        rows = sp.hstack([plain, bent[:, kinked], sp.csc_array((len(space.offset), len(soft)))], format="csr")
        picking, hard = sp.eye_array(self.width, format="csr"), np.flatnonzero(space.most == np.inf)
        distances, costs = picking[model.width : model.width + len(kinked)], picking[self.width - len(soft) :]
        parts = [(rows[hard], space.offset[hard])]
        parts += [(sign * picking[kinked] - distances, -sign * model.centre[kinked]) for sign in (1.0, -1.0)]
        for slopes in (space.least[soft] / space.most[soft], np.ones(len(soft))):
            parts.append((scale_rows(rows[soft], slopes) - costs, slopes * space.offset[soft]))
        matrix, offset = sp.vstack([part for part, _ in parts], format="csr"), np.concatenate([b for _, b in parts])
        matrix.eliminate_zeros()
        equal, slack = np.zeros(len(offset), dtype=bool), np.zeros(len(offset))
        equal[: len(hard)], slack[: len(hard)] = (
            space.least[hard] < 0,
            np.pad(model.limits.slack, (0, len(space.link_switch)))[hard],
        )
        bounds = np.hstack([self._bounds, np.tile([[0.0], [np.inf]], self.width - model.width)])
        return (
            np.concatenate([model.linear, model.absolute[kinked], space.most[soft]]),
            bounds,
            matrix,
            offset,
            equal,
            slack,
        )
