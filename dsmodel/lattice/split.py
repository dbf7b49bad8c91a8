"""The split F = G - H on a grid, as DCA uses it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.split import Recipe
from dsmodel.canonical.circuit import Layer
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.quadratic import compact, pair_counts
from dsmodel.core.arrays import Floats, Ints, Matrix, dense_of, is_dense_enough, scale_rows
from dsmodel.core.clock import cross_product
from dsmodel.core.memory import fits
from dsmodel.core.span import Span
from dsmodel.lattice.function import LatticeFunction

_MOST_MAJORANT_PAIRS, _BYTES_PER_PAIR = 2e7, 48  # the bound couples every two entries of a sum, and is copied to split


@dataclass(frozen=True, eq=False)
class LatticeSplit:
    G: LatticeFunction
    H: LatticeFunction

    @staticmethod
    def of(function: LatticeFunction, recipe: Recipe | None = None) -> LatticeSplit:
        """A pairwise function needs no recipe."""
        G, H = function.pairwise.split(recipe.bound if recipe else None)
        higher, free = function.higher, replace(function, constraints=None)
        negated = np.isin(higher.features, recipe.negated.features if recipe else [])
        kept, moved = higher[~negated], -higher[negated]
        return LatticeSplit(replace(free, pairwise=G, higher=kept), replace(free, pairwise=H, higher=moved))

    def linearised(self, levels: Ints, chain: Ints) -> Floats:
        """The cost of each node with which G lies above F, and touches it at a point on the chain."""
        return -self.H.marginals(chain)


@dataclass(frozen=True, eq=False)
class MajorisedSplit(LatticeSplit):
    """The split of a quadratic upper bound on smooth losses. The bound's slope follows the current point."""

    losses: list[tuple[Layer, Floats]]
    hessian: Matrix

    @staticmethod
    def of_losses(function: LatticeFunction) -> MajorisedSplit | None:
        """None unless every term beyond the pairwise part is a function of a sum, of bounded curvature."""
        higher, grid, pairwise = function.higher, function.grid, function.pairwise
        losses, hessian = [], sp.csr_array((grid.n, grid.n))
        for layer, at in higher.circuit.by_layer(higher.features):
            if not (isinstance(layer.gate, Apply) and higher.circuit.reads_entries_only(layer)):
                return None
            args = layer.args.widened(grid.n)
            pairs = min(pair_counts(args.matrix, args.matrix).sum(), grid.n**2)
            curves = layer.gate.function.curves_on(args.span(Span(grid.lo, grid.hi)), layer.gate.parameter)
            if not curves.finite.all() or pairs > _MOST_MAJORANT_PAIRS or not fits(_BYTES_PER_PAIR * pairs):
                return None
            matrix = args.matrix.toarray() if is_dense_enough(args.matrix) else args.matrix
            hessian = hessian + cross_product(matrix, scale_rows(matrix, curves.scaled(higher.weights[at]).hi), True)
            losses.append((replace(layer, args=args), higher.weights[at]))
        diagonal = hessian.diagonal()
        squares = sp.diags_array(diagonal)
        coupling = compact(pairwise.coupling + hessian - (squares if sp.issparse(hessian) else dense_of(squares)))
        unary = pairwise.unary + diagonal[grid.entry] * pairwise.offsets**2 / 2
        bound = replace(function, pairwise=replace(pairwise, unary=unary, coupling=coupling), higher=higher[:0])
        split = LatticeSplit.of(bound)
        return MajorisedSplit(split.G, split.H, losses, hessian)

    def linearised(self, levels: Ints, chain: Ints) -> Floats:
        x, nodes = self.G.grid.at(levels), self.G.nodes
        slope = -(self.hessian @ (x - self.G.pairwise.centre))
        for layer, weights in self.losses:
            slope += (weights * layer.gate.partials(layer.args.at(x), layer.ptr)) @ layer.args.matrix
        return slope[nodes.entry] * nodes.step - self.H.marginals(chain)
