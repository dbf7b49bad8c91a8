"""Finding a formula for the mean of each term that has one."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.gates import Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.grid import Grid
from dsmodel.expectation.coins import Coins, Formula
from dsmodel.expectation.formulas import Affine, Exponentials, Maxima, Quadratics, Tabulated
from dsmodel.expectation.tallies import affordable, read_tallies

_FEWEST_ENTRIES, _FEW_ENTRIES = 3, 16  # a table is the first choice for a term on so many, and the last
_MOST_CELLS = 2e7  # in all the larger tables


class ExactMean:
    """The mean of the terms that have a formula. `rest` holds the others."""

    def __init__(self, total: Weighted, grid: Grid) -> None:
        total = total.pruned
        self._coins = Coins(total.circuit, grid)
        self._formulas: list[Formula] = []
        self._products: list[tuple[Layer, Ints]] = []  # of independent factors, in the circuit's order
        self._is_known = np.zeros(total.circuit.size, dtype=bool)
        self._read(total.features)
        self._terms, self.rest = total[self._is_known[total.features]], total[~self._is_known[total.features]]

    def _read(self, features: Ints) -> None:
        coins, circuit = self._coins, self._coins.circuit
        single = self._unknown(features[coins.is_single[features]])
        self._add([Affine(single, coins.modular_part(Rows.picking(single, circuit.size)))] if len(single) else [])
        for layer, at in circuit.by_layer(wanted := self._unknown(features)):
            gates = np.flatnonzero(coins.has_modular_args(layer))
            for form in (Quadratics, Exponentials, Maxima) if len(gates) else ():
                if (formula := form.read(coins, layer.take(gates), wanted[at[gates]])) is not None:
                    self._add([formula])
        if not len(wanted := self._unknown(features)):
            return
        widths = np.diff(coins.supports.indptr)
        self._add(Tabulated.read(coins, wanted[widths[wanted] <= _FEWEST_ENTRIES]))
        for layer, at in circuit.by_layer(wanted := self._unknown(features)):
            if layer.gate == Product():
                self._read_products(layer, wanted[at], widths)
        self._add(read_tallies(coins, self._unknown(features)))
        few = self._unknown(features[widths[features] <= _FEW_ENTRIES])
        self._add(Tabulated.read(coins, few[affordable(2.0 ** widths[few], _MOST_CELLS)]))

    def _read_products(self, layer: Layer, features: Ints, widths: Ints) -> None:
        """Factors on separate entries are independent, so their means multiply."""
        apart = np.diff(self._coins.circuit.supports(layer.args.matrix).indptr[layer.ptr]) == widths[features]
        gates = np.flatnonzero(apart & ~self._is_known[features])
        if not len(gates):
            return
        self._read(np.unique(layer.take(gates).args.matrix.indices))
        has_factors = reduce_segments(np.logical_and, self._is_known[layer.args.matrix.indices], layer.reads)
        if len(gates := np.flatnonzero(apart & has_factors & ~self._is_known[features])):
            self._products.append((layer.take(gates), features[gates]))
            self._is_known[features[gates]] = True

    def _unknown(self, features: Ints) -> Ints:
        return features[~self._is_known[features]]

    def _add(self, formulas: list[Formula]) -> None:
        self._formulas += formulas
        for formula in formulas:
            self._is_known[formula.features] = True

    def _means(self, p: Floats) -> Floats:
        means = np.zeros(len(self._is_known))
        for formula in self._formulas:
            means[formula.features] = formula.means(p)
        for layer, features in self._products:
            means[features] = layer.gate.values(layer.args.at(means), layer.ptr)
        return means

    def value(self, p: Floats) -> float:
        return float(self._terms.weights @ self._means(p)[self._terms.features])

    def gradient(self, p: Floats) -> Floats:
        weights = np.zeros(len(self._is_known))
        weights[self._terms.features] = self._terms.weights
        means = self._means(p) if self._products else weights
        for layer, features in reversed(self._products):
            partials = layer.gate.partials(layer.args.at(means), layer.ptr)
            weights += (np.repeat(weights[features], np.diff(layer.ptr)) * partials) @ layer.args.matrix
        return sum((each.gradient(p, weights[each.features]) for each in self._formulas), np.zeros(len(p)))
