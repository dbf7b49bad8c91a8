"""Sifting the supports of a quadratic by the fit on all that is not yet off, which needs neither box nor constraint.

Its nodes are a hundred times cheaper than the convex relaxation's, and weaker, so the two take turns down the tree.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.losses.conditioning import MOST_INVERTED, safe_inverse
from dsmodel.solvers.bounds.switches import dropping
from dsmodel.solvers.switches.rules import Rules
from dsmodel.solvers.switches.workspace import Workspace

_MOST_OPEN = 120  # columns: each level of the kernel holds their square
_MOST_RULES = 200  # which the kernel reads densely at each node; the rest wait for the refit
_MARGIN, _LEAST_DOUBT = (
    8,
    1e-8,
)  # on the round-off in a loss, for the Hessian, its inverse and the pivots; and its least
_SET_UP_WORK = 400_000  # Python's share


class Sifter:
    def __init__(self, space: Workspace, rules: Rules) -> None:
        self.space, self.model, model = space, space.model, space.model
        curve, is_real = model.curves[0], ~model.is_flag
        is_owned = is_real & (model.owner >= 0)
        flags, loss = model.flags[model.flags < curve.width], curve.loss
        is_read = sum(loss.lengths)[flags].any() or (loss.matrix is not None and loss.matrix[flags].any())  # type: ignore[index]
        self.applies = bool(
            model.is_quadratic
            and not (is_read or curve.square[model.flags].any() or model.absolute.any())
            and model.limits.discrete.all()
            and (model.is_pinned & (model.ranges.off.lo == 0))[is_owned].all()
            and (model.linear[model.flags] >= 0).all()
            and (model.total(1.0 * is_real) > 0).all()
            and not is_real[curve.width :].any()
        )
        usage, room = rules.every
        self._usage, self._room = usage[:_MOST_RULES], room[:_MOST_RULES]

    def walk(
        self, may_be_off: Bools, may_be_on: Bools, incumbent: Incumbent, work: float
    ) -> Iterator[tuple[float, Bools, Bools]] | None:
        """The parts that may beat the cutoff, each with a bound and its choices. None if it cannot take the node."""
        model, (on, _) = self.model, self.model.ranges
        is_open, is_fixed = may_be_off & may_be_on, (model.owner < 0) & (on.lo == on.hi)
        is_live, is_listed = model.is_on(may_be_on) & ~model.is_flag & ~is_fixed, np.append(is_open, False)[model.owner]
        listed = np.flatnonzero(is_live & is_listed)
        listed = listed[np.argsort(model.owner[listed], kind="stable")]
        live, loss = np.append(np.flatnonzero(is_live & ~is_listed), listed), model.curves[0].loss
        if not 0 < len(listed) <= _MOST_OPEN or len(live) > MOST_INVERTED:
            return None
        if loss.matrix is None and len(live) > len(loss.offset) + np.count_nonzero(model.curves[0].square[live]):
            return None
        if (fitted := self._fitted(live, np.where(is_fixed, on.lo, 0.0))) is None:
            return None
        origin, kept, inverse, fit = fitted
        switches, size = np.flatnonzero(is_open), len(listed)
        usage = np.ascontiguousarray(self._usage[:, switches].toarray().T)
        depth, prices = len(switches) + 2, model.linear[model.flags] * (1 - FEW_ROUNDINGS * model.count)
        levels, tables, fits = np.zeros(depth, dropping.LEVEL), np.empty((depth, size, size)), np.empty((depth, size))
        owners, choices = np.empty((depth, size), np.int64), np.full((depth, len(switches)), dropping.OPEN)
        rooms = np.empty((depth, len(self._room)))
        levels[0], tables[0], fits[0] = (size, 0.0, prices @ ~may_be_off, -np.inf), inverse[-size:, -size:], fit[-size:]
        owners[0] = np.searchsorted(switches, model.owner[listed])
        rooms[0] = self._room - self._usage @ ~may_be_off - np.minimum(usage, 0.0).sum(axis=0)
        scratch = np.stack([prices[switches]] * 2), np.empty(len(switches), np.int64), np.empty((size, size + 1))
        arrays = levels, tables, fits, owners, choices, rooms, usage, *scratch

        def part(level: int) -> tuple[float, Bools, Bools]:
            off, on = may_be_off.copy(), may_be_on.copy()
            off[switches], on[switches] = choices[level] != dropping.ON, choices[level] != dropping.OFF
            return float(levels[level].bound), off, on

        def parts() -> Iterator[tuple[float, Bools, Bools]]:
            top, end = 0, incumbent.work + work
            while top >= 0 and incumbent.work < end:
                top, is_support, spent = dropping.sift(
                    *arrays, top, origin, kept, float(incumbent.cutoff), float(SLICE)
                )
                incumbent.spend(spent + _SET_UP_WORK / 20)
                if is_support:
                    yield part(top)
                    top -= 1
            yield from map(part, range(top + 1))

        return parts()

    def _fitted(self, live: Ints, y: Floats) -> tuple[float, float, Floats, Floats] | None:
        """A floor on the least of the quadratic, the share of a loss that is sure, and the scaled inverse and fit."""
        space, model = self.space, self.model
        curve, plane = model.curves[0], space.plane(model.curves[0], y)
        space.spend(_SET_UP_WORK + len(live) ** 3 / 8)
        halved = space.hessian(curve, live, plane) / 2 + np.diag(curve.square[live])
        unit, round_off = (
            np.where(halved.diagonal() > 0, halved.diagonal(), np.inf) ** -0.5,
            len(live) * curve.loss.round_off,
        )
        if (inverse := safe_inverse(halved * unit * unit[:, None], round_off)) is None:
            return None
        for is_final in (
            False,
            True,
        ):  # the second expansion is about the fit, so an offset in the data costs no digits
            pull = -unit * (space.gradient(curve, y, plane) + model.linear)[live] / 2
            step = inverse @ pull
            if not is_final:
                y[live] = unit * step
                plane = space.plane(curve, y)
        used, doubt = np.flatnonzero(y[: curve.width]), max(_MARGIN * round_off * inverse.trace(), _LEAST_DOUBT)
        errors = curve.loss.gradient_noise(used, y[used], plane) + model.linear_noise[: curve.width]
        errors += FEW_ROUNDINGS * (np.abs(model.linear) + 2 * curve.square * np.abs(y))[: curve.width]
        parts = np.array([model.constant, plane.value, curve.square @ y**2, model.linear @ y])
        noise = round_off * (plane.size + np.abs(parts).sum() + np.abs(model.linear) @ np.abs(y)) + model.constant_noise
        # An error of energy e in the fit changes a loss by at most `doubt` of itself, and e / doubt.
        energy = inverse.trace() * np.square(errors[live] * unit).sum() + np.square(
            FEW_ROUNDINGS * y[live] / unit
        ).sum() * len(live)
        noise += errors @ np.abs(y[: curve.width]) + _MARGIN * (abs(step @ pull) + energy / doubt)
        return float(parts.sum() - noise), 1 - 2 * doubt, inverse, y[live] / unit + step
