"""What may be claimed of an answer: bounds with their round-off, the tolerance, and the one rule for the status.

Values are of the minimised objective, without its constant. No stage sets a status: stages offer points and bounds.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.model import Terms
from dsmodel.core import status
from dsmodel.core.arrays import Floats
from dsmodel.solvers.trials import with_entries_at

RELATIVE_TOL = 1e-9  # the default tolerance, as a share of a step or of the value
CONVEX_TOL = 1e-7  # the same for a tangent's proof: a slope is known to half the digits of a value
DRIFT = 1e-12  # the share of a value that many small updates can lose
_NOISE_SHARE = 3e-7  # estimates of round-off are pessimistic, so a proof may hold more of it than of a gap
_RESOLUTION = 1e-14  # the share of a number below which sums of its size cannot be told apart
_NEXT_TO_NOTHING = 1e-18  # round-off that is negligible even beside a first and best value of 1e-30
_MOST_STEPS = 1e3  # a value of more steps than this is mostly offset, and excuses no more round-off
_MOST_SPREADS = 1e2  # and so is one of more than this many times the objective's whole variation
_WHOLE_NOISE = 1e-4  # with more round-off, a coefficient may be whole only because its fraction was lost
_WHOLE_MARGIN = 0.01  # a bound is rounded up to a whole number only from this far beyond the one below
_SAMPLES, _SAMPLING_WORK = 8, 2e7  # random points at which the terms' swings are measured; fewer if they are costly


class Bound(NamedTuple):
    """No feasible point that beats the best so far is below `value - noise`. `noise` is round-off or the like."""

    value: float
    noise: float = 0.0

    @property
    def floor(self) -> float:
        return self.value - self.noise


NO_BOUND, NO_POINT = Bound(-np.inf), Bound(np.inf)


class Claim(NamedTuple):
    """The best value, a bound with all round-off taken off, and the gap that is a proof.

    The value is inf without a point, and -inf once the objective is proved to fall without end.
    """

    value: float
    bound: float
    tolerance: float

    @property
    def gap(self) -> float:
        return 0.0 if self.bound >= self.value else self.value - self.bound

    @property
    def is_proof(self) -> bool:
        return self.gap <= self.tolerance

    def status(self, finished: bool) -> str:
        """`finished` says that the search ran to its end, which is a descent."""
        if self.value == np.inf:
            return status.INFEASIBLE if self.is_proof else status.NO_FEASIBLE_POINT
        if self.value == -np.inf:
            return status.UNBOUNDED
        return status.OPTIMAL if self.is_proof else status.LOCAL_OPTIMUM if finished else status.LIMIT


class _Swings(NamedTuple):
    """How much the terms vary over some random points: the least, the one a tenth of the way up, and their sum.

    Terms can cancel, so none counts for more than the sum.
    """

    least: float
    small: float
    total: float


class Precision:
    """How small a gain is ignored, and how small a gap is a proof. `chosen` is the user's tolerance, if any."""

    def __init__(self, objective: Terms, chosen: float | None) -> None:
        self._objective, self.chosen = objective, chosen
        self.step = 0.0  # a typical move's change in value, once a grid has shown it
        self.by_value = False  # whether the tolerance follows the best value, as on intervals, which have no steps
        self.share = RELATIVE_TOL
        self._first = self._best = 0.0
        self._point: Floats | None = None

    def note_best(self, point: Floats, value: float, first: float) -> None:
        self._point, self._best, self._first = point, value, first
        vars(self).pop("_local_step", None)

    @property
    def tol(self) -> float:
        return self.share * self._scale if self.chosen is None else self.chosen

    @property
    def least_detail(self) -> float:
        """A change that is small beside even the objective's smaller terms."""
        return (self._swings.small or np.inf) / _MOST_STEPS

    def claim(self, value: float, bound: Bound, round_off: float) -> Claim:
        """What follows from a bound and the best value, which has that round-off itself."""
        if value == np.inf or not bound.floor > -np.inf:
            return Claim(value, np.inf if bound.floor == np.inf else float(np.fmax(bound.floor, -np.inf)), 0.0)
        noise = bound.noise + round_off
        floor = bound.value - noise
        if round_off <= _WHOLE_NOISE and self._objective.is_whole:
            floor = max(floor, np.ceil(floor - _WHOLE_MARGIN))
        gap = value - floor
        is_close = gap <= min(2 * noise, RELATIVE_TOL * min(self._size(value), self._scale or np.inf))
        if is_close and (self._scale or gap <= _RESOLUTION * abs(value) or self._varies_far_more(gap, value)):
            floor = value  # they differ by less than two evaluations of one point can
        claim = Claim(value, float(min(floor, value)), self._strict(value))
        excess = claim.gap - claim.tolerance
        if 0 < excess <= 2 * noise + _RESOLUTION * self._scale and self._is_negligible(excess, value, round_off):
            return claim._replace(tolerance=claim.gap)
        return claim

    def may_close(self, value: float, bound: Bound) -> bool:
        """Whether the gap is small enough for `claim` to be worth the cost of measuring round-off."""
        gap = value - bound.floor
        if not gap < np.inf:
            return False
        if gap <= self._strict(value) + _NOISE_SHARE * max(self._size(value), self._scale or np.inf):
            return True
        return (self.by_value and gap <= _NEXT_TO_NOTHING) or (gap < 1 and self._objective.is_whole)

    def margin(self, value: float, round_off: float) -> Bound:
        """Measured from a value: a bound that is as low as it can safely be, and still a proof of that value."""
        if round_off <= _WHOLE_NOISE and self._objective.is_whole and self._strict(value) < 1:
            return Bound(2 * _WHOLE_MARGIN - 1)
        return Bound(0.0, self._strict(value) / 2)

    def _strict(self, value: float) -> float:
        """By default a gap must be small beside the value too: where steps are huge, `tol` can dwarf the minimum."""
        return min(self.tol, self.share * self._size(value)) if self.chosen is None else self.chosen

    def _varies_far_more(self, gap: float, value: float) -> bool:
        """One other point usually shows it, and saves measuring the swings."""
        return _MOST_STEPS * gap <= abs(self._at_corner - value) < np.inf or gap <= self.least_detail

    @cached_property
    def _at_corner(self) -> float:
        return self._objective.at(self._objective.entries.window.lo)

    def _is_negligible(self, noise: float, value: float, round_off: float) -> bool:
        """Beside the value or, if that is near 0, beside every term. It must not hide the smaller terms."""
        size, share = self._size(value), _NOISE_SHARE if self.chosen is None else RELATIVE_TOL
        if noise <= share * min(size, _MOST_STEPS * (self._scale or self._swings.small or np.inf)):
            return noise <= _MOST_SPREADS * _RESOLUTION * size or noise <= self.least_detail
        nothing = self.by_value * _NEXT_TO_NOTHING * min(self._swings.least, 1.0)
        is_small = noise <= max(share * min(self._scale or np.inf, self._swings.least), nothing)
        swamps = _MOST_STEPS * round_off < size < noise  # a value that is plainly not 0
        return is_small and (self.by_value or noise <= (DRIFT if swamps else share) * self._local_step)

    @property
    def _scale(self) -> float:
        if not self.by_value:
            return self.step
        least = _RESOLUTION / RELATIVE_TOL * abs(self._best)
        return max(self._size(self._best), least, RELATIVE_TOL**2 * abs(self._first))

    def _size(self, value: float) -> float:
        """With or without the constant, which may swamp the value or cancel it, and without an offset."""
        size, gained = min(abs(value), abs(value + self._objective.constant)), self._first - self._best
        if self.by_value and size > _MOST_SPREADS * gained:
            return min(size, _MOST_SPREADS * max(gained, self._swings.total))
        return size

    @cached_property
    def _local_step(self) -> float:
        """How far a typical step from the best point moves the terms. A steep term's swing can dwarf that."""
        grid, total = self._objective.entries.grid, self._objective.total
        moving = np.flatnonzero(grid.sizes > 1)
        if self._point is None or not len(moving):
            return np.inf
        moving = moving[:: 1 + (len(moving) - 1) // self._samples]
        levels = np.clip(grid.nearest(self._point)[moving] + [[-1], [1]], 0, grid.sizes[moving] - 1)
        stepped = with_entries_at(self._point, np.tile(moving, 2), grid.values[grid.ptr[moving] + levels].ravel())
        parts = total.parts(np.column_stack([self._point, stepped]))
        changes = np.abs(parts[:, 1:] - parts[:, :1]).sum(axis=0).reshape(levels.shape)
        steps = np.where(changes > 0, changes, np.inf).min(axis=0)
        return float(np.median(steps[steps < np.inf])) if (steps < np.inf).any() else np.inf

    @property
    def _samples(self) -> int:
        return int(np.clip(_SAMPLING_WORK / (1 + self._objective.total.pruned.circuit.cost), 3, _SAMPLES))

    @cached_property
    def _swings(self) -> _Swings:
        entries, total = self._objective.entries, self._objective.total
        fractions = np.random.default_rng(0).random((entries.n, self._samples))
        parts = total.parts(entries.spread(fractions, np.arange(entries.n)[:, None]))
        swings = np.ptp(parts, axis=1)
        varies = (swings > 0) & np.isfinite(swings)
        if not varies.any():
            return _Swings(0.0, 0.0, 0.0)
        together = max(np.ptp(parts[varies].sum(axis=0)), _RESOLUTION * swings[varies].max())
        together = np.fmin(together, np.inf)  # NaN if the sums overflow, and that would pass every test
        least, small = np.minimum(np.quantile(swings[varies], [0, 0.1]), together)
        return _Swings(least, small, together)
