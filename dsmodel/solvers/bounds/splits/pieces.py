"""An objective on listed domains, sorted by the kind of modular function that lies closest below each term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.model import Terms
from dsmodel.canonical.pairs import Tables, tabulate_pairs
from dsmodel.canonical.unary import unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints, gather, reduce_segments
from dsmodel.core.functions import NONZERO
from dsmodel.lattice.cuts.binary import BinaryForm, product_count
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.nodes import Nodes, separable
from dsmodel.lattice.pairwise import Pairwise
from dsmodel.solvers.bounds.splits.clients import follow_one_entry
from dsmodel.solvers.bounds.splits.nesting import flattened
from dsmodel.solvers.bounds.splits.ridges import Ridges, product_ridges
from dsmodel.solvers.bounds.splits.thresholds import arguments_on

LARGEST = 1e90  # a lattice function cuts larger costs down, and squares of them would overflow
_MOST_PRODUCTS = 4e5  # of two nodes. More are quicker bounded together than one by one


class Maxima(NamedTuple):
    """Term r is `weight[r]` times the largest of the rows `ptr[r]` to `ptr[r + 1]` of `args`."""

    weight: Floats
    args: Rows
    ptr: Ints

    def take(self, chosen: Bools) -> Maxima:
        if chosen.all():
            return self
        rows, ptr = gather(self.ptr, np.flatnonzero(chosen))
        return Maxima(self.weight[chosen], self.args.take(rows), ptr)


@dataclass(eq=False)
class Pieces:
    """The objective is at least `constant + form + maxima + convex + concave + rest - noise`.

    It is more only at a forbidden combination. The maxima have negative weights.
    """

    nodes: Nodes
    maxima: list[Maxima]
    convex: list[Ridges]
    concave: list[Ridges]
    rest: Terms
    pairwise: Pairwise
    constant: float = 0.0
    noise: float = 0.0

    @staticmethod
    def of(terms: Terms) -> Pieces:
        if Pieces not in terms.findings:
            terms.findings[Pieces] = _Sorter(terms).pieces()
        return terms.findings[Pieces]

    @cached_property
    def form(self) -> BinaryForm:
        return BinaryForm.of(self.pairwise, self.nodes)

    @cached_property
    def items(self) -> float:
        """How many coefficients the terms have, without the rest."""
        sums = sum(part.args.matrix.nnz for part in self.maxima) + sum(len(r.size) for r in self.convex + self.concave)
        return sums + 2 * product_count(self.pairwise) + self.nodes.count

    @property
    def is_finite(self) -> bool:
        return bool(abs(self.constant) + self.noise / ROUND_OFF < LARGEST)


class _Sorter:
    def __init__(self, terms: Terms) -> None:
        self.terms, self.grid, self.circuit = terms, terms.entries.grid, terms.unary.circuit
        self.nodes, self.constant, self.noise = Nodes(self.grid), 0.0, 0.0
        self.maxima: list[Maxima] = []
        self.convex: list[Ridges] = []
        self.concave: list[Ridges] = []

    def pieces(self) -> Pieces:
        terms, none = self.terms, self.terms.unary[:0]
        higher = self._unsorted(terms.higher)
        is_long = self.circuit.reach.count[terms.products.features] > 2
        products = terms.products[~is_long] + self._unsorted(terms.products[is_long], squares_only=True)
        tables, untabulated = tabulate_pairs(terms.pairs, self.grid, overflow_forbids=False)
        pairwise = self._quadratic(products)
        if product_count(replace(pairwise, tables=tables)) <= _MOST_PRODUCTS:
            rest = Terms(terms.entries, 0.0, none, none, none, higher + self._unsorted(untabulated))
        else:
            rest = Terms(terms.entries, 0.0, none, products, terms.pairs, higher)
            products, pairwise, tables = none, self._quadratic(none), []
        pairwise = self._completed(pairwise, products, tables)
        return Pieces(self.nodes, self.maxima, self.convex, self.concave, rest, pairwise, self.constant, self.noise)

    def _quadratic(self, products: Weighted) -> Pairwise:
        none = products[:0]
        terms = Terms(self.terms.entries, 0.0, none, products, none, none)
        if len(products) == len(self.terms.products):
            vars(terms).update(quadratic=self.terms.quadratic)
        return LatticeFunction.of(terms, self.grid, self.grid.lo).pairwise

    def _completed(self, quadratic: Pairwise, products: Weighted, tables: list[Tables]) -> Pairwise:
        """With the single-entry terms and the tables. Its value at the lowest point goes to the constant."""
        grid, unary = self.grid, unary_table(self.terms.unary, self.grid)
        pairwise = replace(quadratic, unary=quadratic.unary + unary, tables=tables)
        spread = pairwise.spread()
        pairwise = pairwise.filled(4 * spread or 1.0)
        self.constant += unary[grid.ptr[:-1]].sum()
        self.noise += ROUND_OFF * spread + FEW_ROUNDINGS * np.abs(unary).sum()
        if len(products):
            features = products.pruned.circuit.evaluate(np.stack([grid.lo, grid.hi], axis=1))
            errors = products.pruned.circuit.noise(features)[products.pruned.features]
            self.constant += products.at(grid.lo)
            self.noise += 4 * np.abs(products.weights) @ errors.sum(axis=1)
        for batch in pairwise.tables:
            self.constant += batch.weight @ batch.values[batch.table, 0, 0]
            errors = (16 * batch.noise + FEW_ROUNDINGS * np.abs(batch.values)).sum(axis=(1, 2))
            self.noise += batch.weight @ errors[batch.table]  # a mixed difference within its noise counts as 0
        return pairwise

    def _unsorted(self, terms: Weighted, squares_only: bool = False) -> Weighted:
        """Takes the terms that it knows, and returns the others."""
        circuit, left = self.circuit, np.ones(len(terms), dtype=bool)
        for layer, at in circuit.by_layer(terms.features) if len(terms) else ():
            if not (isinstance(layer.gate, Apply) or (layer.gate in (Maximum(), Product()) and not squares_only)):
                continue
            if not circuit.reads_entries_only(layer):
                layer = flattened(circuit, layer) if layer.gate == Maximum() else layer
                gates = np.flatnonzero(reduce_segments(np.logical_and, separable(circuit, layer.args), layer.ptr))
                layer, at = layer.take(gates), at[gates]
            if len(at):
                args = arguments_on(self.nodes, circuit, layer)
                if np.isfinite(args.matrix.data.sum() + args.offset.sum()):
                    left[at] = ~self._take(layer, args, terms.weights[at])
        return terms[left]

    def _take(self, layer: Layer, args: Rows, weight: Floats) -> Bools:
        if layer.gate == Maximum():
            return self._take_maxima(layer, args, weight)
        if not isinstance(layer.gate, Apply):
            found = product_ridges(weight, args, layer.ptr)
            return np.logical_or.reduce([self._take_some(*each) for each in found])
        magnitude = layer.args.magnitude(self._lowest)
        ridges = Ridges.of(layer.gate, weight, args, magnitude)
        if layer.gate.function is not NONZERO:
            return self._take_ridges(ridges)
        taken = self._take_some(*ridges.as_any_literal())
        self.constant += weight @ taken
        return taken

    @cached_property
    def _lowest(self) -> Floats:
        """The features of single entries at the lowest point, and 0 for the others."""
        single = np.flatnonzero(self.circuit.reach.count <= 1)
        circuit, number = self.circuit.restricted(single)
        features = np.zeros(self.circuit.size)
        features[single] = circuit.evaluate(self.grid.lo)[number[single]]
        return features

    def _take_maxima(self, layer: Layer, args: Rows, weight: Floats) -> Bools:
        taken = follow_one_entry(args, layer.ptr, self.nodes) & (weight < 0)
        if taken.any():
            self.maxima.append(Maxima(weight, args, layer.ptr).take(taken))
            parts = layer.args.magnitude(self._lowest) if self._lowest.any() else args.offset
            size = sum(max(part.max(initial=0), -part.min(initial=0)) for part in (parts, args.matrix.data))
            self.noise += FEW_ROUNDINGS * self.grid.width * size * -(weight @ taken)
        return taken

    def _take_some(self, found: Bools, ridges: Ridges) -> Bools:
        taken = found.copy()
        taken[found] = self._take_ridges(ridges)
        return taken

    def _take_ridges(self, ridges: Ridges) -> Bools:
        convex, concave = ridges.shapes()
        for chosen, kept in ((convex, self.convex), (concave, self.concave)):
            if chosen.any():
                kept.append(ridges.take(chosen))
                self.noise += kept[-1].noise.sum()
        return convex | concave
