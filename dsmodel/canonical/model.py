"""A function in canonical form: its terms, sorted into families."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import MANY, Circuit, Rows
from dsmodel.canonical.gates import Product
from dsmodel.canonical.hashing import merge_like_terms
from dsmodel.canonical.pairs import Tables, absorb_coupling, tabulate_pairs
from dsmodel.canonical.quadratic import FACTORS, Quadratic, second_degree, worth_expanding
from dsmodel.canonical.stencils import stencils_of
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    EPS,
    ROUND_OFF,
    Bools,
    Floats,
    Ints,
    Matrix,
    all_whole,
    are_whole,
    as_run,
    blocks,
    largest,
)
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid

_MOST_DISTRIBUTED_CELLS = 4e6  # multiplying a product out must stay cheaper than searching with it
_GLANCE = 1000  # coefficients
_QUICK_CIRCUIT = 1e5  # up to this cost, a close estimate of round-off takes no time


@dataclass(frozen=True, eq=False)
class Coupled:
    """All that joins entries, on a grid: products, tables, and the terms that are neither."""

    coupling: Matrix
    tables: list[Tables]
    higher: Weighted


@dataclass(frozen=True, eq=False)
class Terms:
    """`constant + unary + quadratic + pairs + higher`, on `entries`. `products` are the quadratic's gates."""

    entries: Entries
    constant: float
    unary: Weighted
    products: Weighted
    pairs: Weighted
    higher: Weighted

    @staticmethod
    def of(total: Weighted, constant: float, entries: Entries, merge: bool = True) -> Terms:
        """Sort a sum of features into families."""
        circuit = total.circuit
        count = circuit.reach_counts[as_run(total.features)]
        joint = total[count >= 2]
        quadratic = _expandable(joint)
        others = joint[~quadratic]
        many = circuit.reach_counts[as_run(others.features)] == MANY
        # Tables merge by themselves, and terms of one sign on plain sums have nothing to cancel.
        untabulated = many.any() or (len(others) and not entries.listed.all())
        if merge and untabulated and (np.ptp(np.sign(others.weights)) or _nested(others)):
            return Terms.of(merge_like_terms(total), constant, entries, merge=False)
        distributed = _distributed(others[many], entries) if many.any() else None
        if distributed is not None:
            expansion, shift, replaced = distributed
            kept = total[~np.isin(total.features, replaced)]
            total = Weighted(expansion.circuit, kept.features, kept.weights) + expansion
            return Terms.of(total, constant + shift, entries, merge=False)
        fixed = total[count == 0]
        constant += float(fixed.at(entries.window.lo)) if len(fixed) else 0.0
        terms = Terms(entries, constant, total[count == 1], joint[quadratic], others[~many], others[many])
        vars(terms).update(joint=joint, total=total[count > 0])
        return terms

    @cached_property
    def findings(self) -> dict[type, Any]:
        """What analyses have proved of these terms, by their kind."""
        return {}

    @cached_property
    def quadratic(self) -> Quadratic:
        return Quadratic.of(self.products, self.entries.n)

    @cached_property
    def joint(self) -> Weighted:
        """Every term on two or more entries."""
        return self.products + self.pairs + self.higher

    @cached_property
    def total(self) -> Weighted:
        """Every term but the constant."""
        return self.unary + self.joint

    @cached_property
    def coupled(self) -> Coupled:
        """On the declared domains: only pairs of listed entries become tables."""
        if self.entries.listed.all():
            return self._coupled(self.pairs, self.higher, self.entries.grid, declared=True)
        reach, listed = self.pairs.circuit.reach, self.entries.listed
        finite = listed[reach.first[self.pairs.features]] & listed[reach.last[self.pairs.features]]
        return self._coupled(self.pairs[finite], self.pairs[~finite] + self.higher, self.entries.grid, declared=True)

    @cached_property
    def is_plainly_connected(self) -> bool:
        """Whether each entry can move, and shares a term with an earlier one, as in an image. Then none is apart."""
        joint = self.joint
        if len(joint) < self.entries.n - 1 or not (self.entries.grid.sizes > 1).all():
            return False
        is_joined = np.zeros(self.entries.n, dtype=bool)
        for stencil in stencils_of(joint.circuit, joint.features) or []:
            is_joined[np.maximum(*stencil.entries.T)] = True
        return bool(is_joined[1:].all())

    def coupled_on(self, grid: Grid) -> Coupled:
        """For a search, which can do with several tables on one pair where their sums would be too many."""
        is_declared = grid is self.entries.grid and self.entries.listed.all()
        coupled = self.coupled if is_declared else self._coupled(self.pairs, self.higher, grid)
        if len(self.higher) or not len(coupled.higher):
            return coupled
        apart, left_out = tabulate_pairs(coupled.higher, grid, overflow_forbids=False, merge=False)
        return coupled if len(left_out) else Coupled(coupled.coupling, coupled.tables + apart, left_out)

    def _coupled(self, pairs: Weighted, higher: Weighted, grid: Grid, declared: bool = False) -> Coupled:
        tables, left_out = tabulate_pairs(pairs, grid, overflow_forbids=not declared)
        n = self.entries.n
        tables, coupling = absorb_coupling(
            tables, self.quadratic.coupling if len(self.products) else sp.csr_array((n, n)), grid
        )
        return Coupled(coupling, tables, higher + left_out)

    def at(self, x: Floats) -> float:
        """The value without the constant, which could swamp it."""
        return float(self.total.at(x))

    def round_off(self, x: Floats, value: float) -> float:
        """About how far the value at x can be from the exact one."""
        total = self.total.pruned
        if total.circuit.cost > _QUICK_CIRCUIT:
            ceiling = sum(np.abs(total.weights[block]).sum() for block in blocks(len(total)))
            ceiling *= total.circuit.most_noise(largest(x))
            if ceiling <= ROUND_OFF * abs(value):
                return float(ceiling)
        features = total.circuit.evaluate(x)
        noise, error = total.circuit.noise(features), 0.0
        for block in blocks(len(total)):
            at = total.features[block]
            error += float(np.abs(total.weights[block]) @ (noise[at] + EPS * np.abs(features[at])))
        return error

    @cached_property
    def is_whole(self) -> bool:
        """Whether the value without the constant is a whole number at every point."""
        total = self.total.pruned
        for top in total.circuit.layers[-1:]:  # its gates are all terms, and a glance at them often settles it
            if not top.gate.is_whole(np.array([are_whole(top.args.matrix.data[:_GLANCE]).all()]))[0]:
                return False
        return bool(all_whole(total.weights) and total.circuit.whole(self.entries.whole)[total.features].all())

    def on(self, entries: Entries) -> Terms:
        """The same function on narrower domains."""
        narrowed = Terms(entries, self.constant, self.unary, self.products, self.pairs, self.higher)
        vars(narrowed).update(quadratic=self.quadratic, joint=self.joint, total=self.total)
        return narrowed

    def reflected(self, signs: Floats) -> Terms:
        """The same function of `signs * x`."""
        grid = self.entries.grid
        levels = np.where(signs[grid.entry] < 0, grid.sizes[grid.entry] - 1 - grid.level, grid.level)
        mirrored = Grid(grid.values[grid.ptr[grid.entry] + levels] * signs[grid.entry] + 0.0, grid.ptr)
        circuit = self.unary.circuit.reflected(signs)
        factors = np.concatenate([signs, np.ones(circuit.size - circuit.n)])
        parts = (self.unary, self.products, self.pairs, self.higher)
        unary, products, pairs, higher = (Weighted(circuit, p.features, p.weights * factors[p.features]) for p in parts)
        gaps = self.entries.gaps
        if gaps is not None:
            gaps = np.sort((gaps * signs[:, None, None]).reshape(grid.n, -1), axis=1).reshape(gaps.shape)
        return Terms(replace(self.entries, grid=mirrored, gaps=gaps), self.constant, unary, products, pairs, higher)


def _entry_flags(circuit: Circuit) -> Bools:
    return np.repeat([True, False], [circuit.n, circuit.size - circuit.n])


def _expandable(terms: Weighted) -> Bools:
    """Which terms are quadratic in the entries, and worth multiplying out."""
    circuit = terms.circuit
    if not any(layer.gate in FACTORS for layer in circuit.layers):
        return np.zeros(len(terms), dtype=bool)
    found, sizes = second_degree(terms, _entry_flags(circuit))
    if found.any():
        lengths = np.concatenate([np.diff(layer.reads) for layer in circuit.layers])
        at = slice(None) if found.all() else np.flatnonzero(found)
        found[at] = worth_expanding(terms[at], sizes[at], lengths[as_run(terms.features[at], circuit.n)])
    return found


def _nested(terms: Weighted) -> bool:
    circuit = terms.circuit
    return not all(circuit.reads_entries_only(circuit.layers[k]) for k in np.unique(circuit.layer_of[terms.features]))


def _distributed(terms: Weighted, entries: Entries) -> tuple[Weighted, float, Ints] | None:
    """Products of sums of single-entry functions, multiplied out into pair terms that can be tabulated.

    Returns the expansion on a longer circuit, its constant, and the features that it replaces.
    """
    circuit, reach = terms.circuit, terms.circuit.reach
    simple = (reach.count == 1) & np.append(entries.listed, False)[reach.first]
    if not simple[circuit.n :].any():
        return None
    found, sizes = second_degree(terms, simple)
    found &= ~second_degree(terms, _entry_flags(circuit))[0]
    cells = min(sizes[found].sum(), float(simple.sum()) ** 2) * entries.grid.width**2
    if not found.any() or cells > _MOST_DISTRIBUTED_CELLS or circuit.forbids:
        return None
    quadratic, origin = Quadratic.of(terms[found], circuit.size), np.zeros(circuit.size)
    upper = sp.coo_array(sp.triu(quadratic.coupling) + sp.diags_array(quadratic.diagonal / 2))
    factors = Rows.picking(np.stack([upper.row, upper.col], axis=1).ravel(), circuit.size)
    longer = circuit.extended(Product(), factors, np.arange(upper.nnz + 1) * 2) if upper.nnz else circuit
    weights = np.concatenate([quadratic.gradient(origin), upper.data])
    return (Weighted.summed(longer, np.arange(longer.size), weights), quadratic.at(origin), terms.features[found])
