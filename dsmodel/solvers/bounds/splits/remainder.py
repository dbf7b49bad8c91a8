"""The terms of no special kind, bounded together through their split G - H."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsmodel.analysis.judge import ATTRACTS, Judge
from dsmodel.analysis.split import NoSplit, Recipe, recipe_for
from dsmodel.canonical.gates import LogDet
from dsmodel.canonical.model import Terms
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.errors import LimitError
from dsmodel.core.span import Span
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.lattice.split import LatticeSplit
from dsmodel.solvers.bounds.splits.minorants import Family, Minorants, Spot
from dsmodel.solvers.bounds.splits.pieces import LARGEST
from dsmodel.solvers.bounds.splits.thresholds import Corners
from dsmodel.solvers.claims import DRIFT
from dsmodel.solvers.discrete.drift import kernel_errors

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval
_NUMPY_WORK = 100_000  # of the calls for one minorant
_DENSE_WORK = 0.3  # for each step of a product of matrices
_LARGEST_TANGENT = 800  # rows of a log-determinant, whose tangent takes cubic time


def ranges_of(terms: Terms, lo: Floats, hi: Floats) -> Span:
    """Of each weighted term on a box."""
    total = terms.total.pruned
    return total.circuit.enclose(Span(lo, hi))[total.features].scaled(total.weights)


def is_held_exactly(terms: Terms) -> bool:
    """Whether a lattice function would not cut their values down, fill their cells, or take a small argument for 0."""
    circuit, entries = terms.total.pruned.circuit, terms.entries
    sizes = circuit.enclose(Span(entries.lo, entries.hi)).size
    sizes[terms.total.pruned.features] *= np.maximum(np.abs(terms.total.weights), 1.0)
    is_known = not any(layer.gate.is_black_box for layer in circuit.layers)
    if circuit.forbids or ((sizes >= LARGEST) & (is_known | np.isfinite(sizes))).any():
        return False
    return bool(np.isfinite(kernel_errors(terms)).all())


def drift_of(terms: Terms) -> float:
    """The round-off in a lattice function's gains, which are differences of values that were updated many times."""
    total, grid = terms.total.pruned, terms.entries.grid
    features = total.circuit.evaluate(np.stack([grid.lo, grid.at(grid.sizes // 2), grid.hi], axis=1))
    errors = total.circuit.noise(features) + DRIFT * np.abs(features)
    for layer in total.circuit.layers:
        if isinstance(layer.gate, LogDet):  # updates of an inverse lose as much as its condition
            errors[layer.features] += DRIFT * layer.gate.kernel.trace() * np.abs(layer.arguments(features)).max()
    errors = np.column_stack([errors, kernel_errors(terms)])  # at those points a term may be 0, or flat
    return float(np.abs(total.weights) @ np.where(np.isfinite(errors), errors, 0.0)[total.features].sum(axis=1))


def recipe_of(terms: Terms) -> Recipe | None:
    if not is_held_exactly(terms):
        return None
    judge = Judge.of(terms)
    try:
        return recipe_for(judge)
    except (NoSplit, LimitError):
        is_all_in_h = judge.proof(ATTRACTS) and not (len(terms.products) or len(terms.pairs))
        return Recipe(judge.coupled.higher, None, []) if is_all_in_h else None


class Remainder(Family):
    """One term. G lies above its gains along a chain, and H below the two functions of Nemhauser and Wolsey.

    Without a recipe, only its range bounds it.
    """

    def __init__(self, terms: Terms, recipe: Recipe | None, nodes: Nodes, spend: Spend) -> None:
        self.terms, self.nodes, self.grid, self.spend = terms, nodes, nodes.grid, spend
        self.ptr, self.literal = np.array([0, nodes.count]), 2 * np.arange(nodes.count) + 1
        self._split: LatticeSplit | None = None
        if recipe is not None:
            self._split = LatticeSplit.of(LatticeFunction.of(terms, self.grid, self.grid.lo, spend), recipe)

    def minorants(self, spot: Spot) -> list[Minorants]:
        point, found = self.nodes.decreasing(spot.truth[1::2]), []
        if not spot.turn:
            self._enter(spot.corners)
        if self._split is not None:
            under_g = self._under_g(self._split.G, point, spot.corners)
            for value, slope in self._over_h(self._split.H, point, spot.turn):
                found.append((self._origin + under_g[0] - value, under_g[1] - slope))
        if self._is_log_det:
            found.append(self._tangent(point))
        if not spot.turn:
            found.append(self._by_range())
        self.spend(_NUMPY_WORK * len(found))
        sized = [(value, slope, abs(value) + np.abs(slope).sum()) for value, slope in found]
        return [Minorants(np.array([v - DRIFT * size]), slope) for v, slope, size in sized if size < LARGEST]

    @cached_property
    def _origin(self) -> float:
        """What turns the difference of the lattice functions into the terms' value."""
        assert self._split is not None
        lowest = np.zeros(self.grid.n, np.int64)
        return self.terms.at(self.grid.lo) - self._split.G.place(lowest) + self._split.H.place(lowest)

    def _enter(self, corners: Corners) -> None:
        self._lowest, self._highest = (self.nodes.levels(corner) for corner in corners)
        self._free = np.flatnonzero(self._lowest < self._highest)
        self._at_ends: list[Floats] = []

    def _by_range(self) -> tuple[float, Floats]:
        self.spend(_NUMPY_WORK + 50 * self.terms.total.pruned.circuit.cost)
        least = ranges_of(self.terms, self.grid.at(self._lowest), self.grid.at(self._highest)).lo
        return least.sum() - DRIFT * np.abs(least).sum(), np.zeros(self.nodes.count)

    def _under_g(self, G: LatticeFunction, point: Floats, corners: Corners) -> tuple[float, Floats]:
        if G.is_modular:
            return self._lowest_of_g, self.nodes.rises(G.pairwise.unary)
        return self._lowest_of_g, G.marginals(np.argsort(-(point + corners.least + corners.most), kind="stable"))

    @cached_property
    def _lowest_of_g(self) -> float:
        assert self._split is not None
        return self._split.G.place(np.zeros(self.grid.n, np.int64))

    def _gains(self, H: LatticeFunction, levels: Ints) -> Floats:
        """Of each free entry's nodes, with the other entries at those levels."""
        costs = H.move_costs(levels, self.grid.width, self._free)
        return self.nodes.rises(np.where(costs == np.inf, 0.0, costs))

    def _over_h(self, H: LatticeFunction, point: Floats, turn: int) -> list[tuple[float, Floats]]:
        """Two modular functions that touch H at a level set of the point, as their values at 0 and their slopes.

        A node gains no more than with the other entries lower, and loses no less than with them higher.
        """
        if H.is_modular:
            return [(H.place(np.zeros(self.grid.n, np.int64)), np.zeros(self.nodes.count))]
        levels = np.clip(self.nodes.levels(point > 1 - turn * _GOLDEN % 1), self._lowest, self._highest)
        if turn == 1:
            self._at_ends.append(self._gains(H, self._highest))
        here, is_on = self._gains(H, levels), self.nodes.of(levels)
        if not turn:
            self._at_ends.append(here)
            return [(H.place(levels) - here @ is_on, here)]
        slopes = np.where(is_on, self._at_ends[1], here), np.where(is_on, here, self._at_ends[0])
        return [(H.place(levels) - slope @ is_on, slope) for slope in slopes]

    @cached_property
    def _is_log_det(self) -> bool:
        total = self.terms.total.pruned
        return bool((total.weights < 0).all()) and all(
            isinstance(k.gate, LogDet) and total.circuit.reads_entries_only(k) and len(k.args) <= _LARGEST_TANGENT
            for k in total.circuit.layers
        )

    def _tangent(self, point: Floats) -> tuple[float, Floats]:
        """A log-determinant is concave in its weights, which says more than its gains where its rank is low."""
        nodes, total = self.nodes, self.terms.total.pruned
        x = self.grid.lo + np.bincount(nodes.entry, nodes.step * point, self.grid.n)
        value, gradient = 0.0, np.zeros(self.grid.n)
        for layer, at in total.circuit.by_layer(total.features):
            args, weights = layer.args.widened(self.grid.n), total.weights[at]
            arguments = np.maximum(args.at(x), 0.0)
            self.spend(_DENSE_WORK * np.count_nonzero(arguments) * (len(arguments) / layer.count) ** 2)
            value += weights @ layer.gate.values(arguments, layer.ptr)
            partials = layer.gate.partials(arguments, layer.ptr)
            gradient += (np.repeat(weights, np.diff(layer.ptr)) * partials) @ args.matrix
        slope = gradient[nodes.entry] * nodes.step
        return float(value - slope @ point), slope
