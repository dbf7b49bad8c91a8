"""Minimising a submodular function plus a cost for each node: exactly by a cut, or through its extension."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from dsmodel.core.arrays import EPS, Floats, Ints, reduce_segments, segment_cumsum
from dsmodel.lattice.cuts.binary import BinaryForm, Cut
from dsmodel.lattice.function import LatticeFunction

_ITERATION = 60_000  # the work of one iteration's NumPy calls
_ATOMS, _MOST_ATOM_CELLS = (4, 300), 10**7  # Frank-Wolfe keeps as many dense atoms as fit, within these limits
_SLOPE_NOISE = 16 * EPS  # of the largest slope, since each is a sum of several rounded terms
_FIRST_STEP = 0.5  # of the unit cube's diagonal: the distance from its centre to any corner


class Minimum(NamedTuple):
    levels: Ints
    gap: float  # the most by which another point can be better
    noise: float  # and how much more through round-off


class Minimiser(Protocol):
    def __call__(self, costs: Floats, start: Ints) -> Minimum: ...


class MinCut:
    def __init__(self, function: LatticeFunction, form: BinaryForm) -> None:
        self._nodes, self._cut = function.nodes, Cut(form, function.spend)

    def __call__(self, costs: Floats, start: Ints) -> Minimum:
        return Minimum(self._nodes.levels(self._cut.minimise(costs)), 0.0, self._cut.noise)


class _OnExtension:
    """What the iterative methods share: the best point on any chain so far, and the best dual bound."""

    def __init__(self, function: LatticeFunction, tol: float, iterations: int, random: np.random.Generator) -> None:
        self.function, self.nodes = function, function.nodes
        self.tol, self.iterations, self.random = tol, iterations, random

    def __call__(self, costs: Floats, start: Ints) -> Minimum:
        self.costs, self.best, self.upper, self.lower = costs, np.zeros_like(start), 0.0, -np.inf
        self.noise = 0.0
        self.search(1.0 * self.nodes.of(start))
        return Minimum(self.best, max(self.upper - self.lower, 0.0), self.noise)

    def search(self, start: Floats) -> None:
        raise NotImplementedError

    def subgradient(self, point: Floats) -> Floats:
        """Also rounds the point, since its chain has just been priced."""
        chain = np.argsort(-point, kind="stable")
        slopes = self.function.marginals(chain) + self.costs
        self.function.spend(_ITERATION + 100 * len(chain))
        self.noise = max(self.noise, _SLOPE_NOISE * np.abs(slopes).max(initial=0))
        values = np.cumsum(slopes[chain])
        if values.min(initial=0.0) < self.upper:
            length = int(np.argmin(values)) + 1
            self.upper = values[length - 1]
            self.best = np.bincount(self.nodes.entry[chain[:length]], minlength=len(self.best))
        return slopes

    def closes_gap(self, mixture: Floats) -> bool:
        """Any mixture of subgradients lies below the function, and is minimised entry by entry."""
        least = reduce_segments(np.minimum, segment_cumsum(mixture, self.nodes.ptr), self.nodes.ptr)
        self.lower = max(self.lower, np.minimum(least, 0.0).sum())
        return self.upper - self.lower <= self.tol

    def project(self, point: Floats) -> Floats:
        return np.clip(self.nodes.decreasing(point), 0.0, 1.0)


class FrankWolfe(_OnExtension):
    """Pairwise Frank-Wolfe on the dual of min f(X) + |X|^2 / 2. Its atoms carry over to the next call."""

    atoms: Floats | None = None

    def search(self, start: Floats) -> None:
        first = self.subgradient(start) - self.costs
        if self.atoms is None:
            room = int(np.clip(_MOST_ATOM_CELLS // max(len(first), 1), *_ATOMS))
            self.atoms, self.shares = np.zeros((room, len(first))), np.zeros(room)
            self.atoms[0], self.shares[0] = first, 1.0
        atoms, shares = self.atoms, self.shares
        mixture = shares @ atoms + self.costs
        for _ in range(self.iterations):
            point = self.nodes.decreasing(-mixture)
            vertex = self.subgradient(point) - self.costs
            if self.closes_gap(mixture):
                return
            used = np.flatnonzero(shares)
            scores = atoms[used] @ point
            away, same = used[np.argmin(scores)], used[np.argmax(scores)]
            direction = vertex - atoms[away]
            if not direction @ point > 0:
                return
            step = min(direction @ point / (direction @ direction), shares[away])
            mixture += step * direction
            shares[away] -= step
            place = same if np.array_equal(atoms[same], vertex) else self._free_place(atoms)
            atoms[place] = vertex
            shares[place] += step

    def _free_place(self, atoms: Floats) -> int:
        """When all are taken, the two lightest atoms merge."""
        light, next_light = np.argpartition(self.shares, 1)[:2]
        if self.shares[light] > 0:
            both = self.shares[[light, next_light]]
            atoms[next_light] = both @ atoms[[light, next_light]] / both.sum()
            self.shares[light], self.shares[next_light] = 0.0, both.sum()
        return int(light)


class Subgradient(_OnExtension):
    """Projected subgradient descent with normalised, shrinking steps."""

    def search(self, start: Floats) -> None:
        point, total, weight = start, np.zeros_like(start), 0.0
        for turn in range(1, self.iterations + 1):
            slopes = self.subgradient(point)
            total, weight = total + turn * slopes, weight + turn
            if self.closes_gap(slopes) or self.closes_gap(total / weight):
                return
            direction, size = self.direction(slopes, turn), np.linalg.norm(slopes)
            point = self.project(point - _FIRST_STEP * np.sqrt(len(point) / turn) * direction / size)

    def direction(self, slopes: Floats, turn: int) -> Floats:
        return slopes


class Stochastic(Subgradient):
    """The method of Axelrod, Liu and Sidford: each step follows a sparse, unbiased estimate of the subgradient.

    The estimate at step t is the one at t less its lowest binary digit, plus a sample of the change since, so it
    has O(log t) parts. The change is sampled from one compiled pass along the chain, not found by bisection.
    """

    def direction(self, slopes: Floats, turn: int) -> Floats:
        if turn == 1:
            self.anchors = {0: (np.zeros_like(slopes), np.zeros_like(slopes))}
        since = turn & -turn
        old_slopes, old_estimate = self.anchors[turn - since]
        change = slopes - old_slopes
        size, draws = np.abs(change).sum(), since + len(slopes) // 4
        estimate = old_estimate
        if size > 0:
            estimate = estimate + np.sign(change) * self.random.multinomial(draws, np.abs(change) / size) * size / draws
        self.anchors = {t: kept for t, kept in self.anchors.items() if t <= turn - since} | {turn: (slopes, estimate)}
        return estimate


ITERATIVE = {"frank-wolfe": FrankWolfe, "subgradient": Subgradient, "stochastic": Stochastic}
