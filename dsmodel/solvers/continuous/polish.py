"""Taking interval entries to full precision. Entries on a jump or a cusp stay there; other kinks are rounded off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.program import Program
from dsmodel.canonical.unary import kinks
from dsmodel.core.arrays import Bools, Floats, Ints, Matrix
from dsmodel.core.functions import NONZERO
from dsmodel.solvers.claims import RELATIVE_TOL
from dsmodel.solvers.continuous.lagrangian import Lagrangian
from dsmodel.solvers.continuous.newton import newton, quasi_newton
from dsmodel.solvers.continuous.smooth import Smooth, summed
from dsmodel.solvers.continuous.ties import Ties, tie_pairs
from dsmodel.solvers.search import Search
from dsmodel.solvers.sparsity import jumping_rows

SOFTNESSES = 10.0 ** -np.arange(1, 11)  # kinks are sharpened tenfold at a time, each solve starting the next
_NEAR_KINK = 1e-7  # of the largest entry: rounded kinks leave an entry beside them, so one this near is tried on them
_MOST_HESSIAN_CELLS = 4e6  # beyond this, L-BFGS-B takes the place of Newton steps
_LBFGS_WORK, _LBFGS_STEPS = 3e8, (50, 1000)  # a polish gets the steps that this work buys, within these limits
_SOLVES = 10  # about how many solves share that work when there are kinks or constraints
_MOST_ROUNDS, _EARLY_ROUNDS = 30, 2  # of multiplier updates; only those at the last softness need to converge
_LINEAR_TOL, _NONLINEAR_TOL = 1e-11, 1e-9  # of a row's size, where the rounds end and the projection takes over
_FIRST_STIFFNESS = 10  # times the objective's curvature, so that the penalty outweighs it
_STIFFENING, _STIFFENING_ROUNDS = 5, 12  # the penalty's growth ends early, since it worsens the conditioning
_FAST = 10  # a round that divides the error by less than this stiffens the penalty
_STALLED = 0.9  # once stiffening is over, a round that leaves more of the error is the last


class Tangency(NamedTuple):
    """Where to take a tangent, with kinks softened by a share of their arguments' sizes at `anchor`."""

    x: Floats
    softness: float
    anchor: Floats
    pull: tuple[float, Floats] | None = None  # the constraints times their multipliers: affine, and <= 0 if feasible


class Polisher:
    def __init__(self, search: Search, program: Program) -> None:
        self.search, self.entries = search, program.entries
        total, constraints = program.objective.total, program.constraints
        self.smooth = Smooth(total, self.entries)
        supports = constraints.circuit.supports(constraints.rows.matrix)
        bending = constraints.take((supports @ ~self.entries.listed > 0) & ~jumping_rows(constraints))
        self.lagrangian = Lagrangian(bending) if len(bending) else None
        circuits = [total.pruned.circuit, constraints.circuit]
        self.kinks = np.hstack([kinks(circuit) for circuit in circuits])
        jumps = [Circuit(c.n, [layer for layer in c.layers if layer.gate == Apply(NONZERO)]) for c in circuits]
        self.tie_pairs = tie_pairs(jumps)
        self.trail: list[Tangency] = []  # of the last polish
        cusps = kinks(self.smooth.unary.pruned.circuit) if len(self.smooth.unary) else np.zeros((self.entries.n, 0))
        self.hard_kinks = np.hstack([cusps, *map(kinks, jumps)])
        self._cusp_at_zero = (cusps == 0).any(axis=1)
        self.kinked = self.smooth.kinked or bool(self.lagrangian and self.lagrangian.circuit.kinked)

    def __call__(self, x: Floats, movable: Bools | None = None) -> float:
        """Polish a point and offer it. Returns its value."""
        with self.search.stage("polish"):
            self.last = self.polished(x, self.entries.continuous if movable is None else movable)
            return self.search.offer(self.last)

    def polished(self, x: Floats, movable: Bools) -> Floats:
        entries = self.entries
        movable = movable & ~(self.hard_kinks == x[:, None]).any(axis=1)
        if not movable.any():
            return x
        lo = np.where(movable, np.where(self._cusp_at_zero & (x > 0), np.maximum(entries.lo, 0), entries.lo), x)
        hi = np.where(movable, np.where(self._cusp_at_zero & (x < 0), np.minimum(entries.hi, 0), entries.hi), x)
        self.smooth.set_widths(x)
        if self.lagrangian is not None:
            self.lagrangian.reset(x, _FIRST_STIFFNESS * self.curvature(x, movable))
        self._ties, self.trail, start = Ties(self.tie_pairs, x), [], x
        for softness in SOFTNESSES if self.kinked else SOFTNESSES[-1:]:
            x = self._constrained(x, lo, hi, softness, _MOST_ROUNDS if softness == SOFTNESSES[-1] else _EARLY_ROUNDS)
            self.trail.append(Tangency(x, softness, start, self.lagrangian.pull() if self.lagrangian else None))
        if self.smooth.kinked and self.kinks.size:
            distance = np.nan_to_num(np.abs(self.kinks - x[:, None]), nan=np.inf)
            nearest = self.kinks[np.arange(len(x)), distance.argmin(axis=1)]
            near = movable & (distance.min(axis=1) <= _NEAR_KINK * np.abs(x[movable]).max())
            near &= (lo <= nearest) & (nearest <= hi)
            on_kinks, lo, hi = (np.where(near, nearest, array) for array in (x, lo, hi))
            on_kinks = self._constrained(on_kinks, lo, hi, SOFTNESSES[-1], _MOST_ROUNDS)
            plain, exact = self.smooth.at(x, 0.0)[0], self.smooth.at(on_kinks, 0.0)[0]
            x = on_kinks if exact <= plain + RELATIVE_TOL * abs(plain) else x
        return x if self.lagrangian is None else self.lagrangian.project(x, lo, hi, lo < hi, self._ties.group)

    def curvature(self, x: Floats, movable: Bools) -> float:
        """How sharply the objective bends, or would have to for its slope to vanish within the box."""
        length = max(np.abs(x[movable]).max(), min(1.0, (self.entries.hi - self.entries.lo)[movable].max()))
        slope, diagonal = self.smooth.at(x, SOFTNESSES[0])[1], self.smooth.diagonal(x, SOFTNESSES[0])
        return float(np.abs(diagonal[movable]).mean() + np.abs(slope[movable]).max() / length) or 1.0

    def _constrained(self, x: Floats, lo: Floats, hi: Floats, softness: float, rounds: int) -> Floats:
        lagrangian, before = self.lagrangian, np.inf
        if lagrangian is None:
            return self._minimised(x, lo, hi, softness)
        for turn in range(rounds):
            x = self._minimised(x, lo, hi, softness)
            errors = lagrangian.update(x, softness)
            if errors.max() <= (_LINEAR_TOL if lagrangian.is_linear else _NONLINEAR_TOL):
                break
            if errors.max() > before / _FAST and turn < _STIFFENING_ROUNDS:
                lagrangian.stiffness = lagrangian.stiffness * _STIFFENING
            elif errors.max() > _STALLED * before:
                break
            before = errors.max()
        return x

    def _minimised(self, x: Floats, lo: Floats, hi: Floats, softness: float) -> Floats:
        smooth, lagrangian, ties, count = self.smooth, self.lagrangian, self._ties, int(np.count_nonzero(lo < hi))

        def objective(z: Floats) -> tuple[float, Floats]:
            self.search.spend(smooth.cost * (2 * len(x) if smooth.has_oracle else 1))
            value, gradient = smooth.at(z[ties.group], softness)
            penalty, pull = (0.0, 0.0) if lagrangian is None else lagrangian.at(z[ties.group], softness)
            return value + penalty, ties.total(gradient + pull)

        def hessian(z: Floats, groups: Ints) -> Matrix:
            point, free = z[ties.group], ties.members(groups)
            self.search.spend(smooth.cost * (3 + len(free) / 50) + min(len(free) ** 3 / 50, 2000 * len(free)))
            blocks = [smooth.hessian(point, softness, free, free, steer=True)]
            blocks += [lagrangian.hessian(point, free, free)] if lagrangian else []
            return ties.merged(summed(blocks, (len(free), len(free))), groups)

        box = ties.largest(x), ties.largest(lo), -ties.largest(-hi)
        lengths = np.diff(lagrangian.rows.matrix.indptr) if lagrangian else np.zeros(0)
        cells = smooth.hessian_size(count) + min((lengths**2.0).sum(), count**2)
        simple = not (len(smooth.nested) or smooth.has_oracle) and (lagrangian is None or lagrangian.is_linear)
        if simple and cells <= _MOST_HESSIAN_CELLS:
            return newton(objective, hessian, *box, ties.largest(1.0 * self._cusp_at_zero) > 0)[ties.group]
        steps = int(np.clip(_LBFGS_WORK / smooth.cost / (_SOLVES if self.kinked or lagrangian else 1), *_LBFGS_STEPS))
        return quasi_newton(objective, ties.total(smooth.diagonal(x, softness)), *box, steps)[ties.group]
