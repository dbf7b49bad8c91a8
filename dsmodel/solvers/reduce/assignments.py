"""Eliminating entries that assign clients to open sites. Without capacities, each client takes its cheapest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Maximum
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.tolerances import Tolerances
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    FEW_ROUNDINGS,
    Bools,
    Floats,
    Ints,
    Sparse,
    csr,
    gather,
    owners,
    pointers,
    reduce_segments,
    with_data,
)
from dsmodel.core.entries import Entries

ANYWHERE = -1  # the site of an option that needs none, such as leaving a client unserved at a penalty
_PROHIBITIVE = 10  # times all that the ordinary costs can come to: an option that is dearer is meant never to be taken


@dataclass(frozen=True, eq=False)
class Assignments:
    """Client i has the options `ptr[i]` to `ptr[i + 1]`, each an entry with a linear cost that may need an open site.

    One row says that it takes exactly one of them, or at least one, or at most one. Their only other rows are links:
    `Y[i, j] <= z[j]`, or a sum of options that is at most `M * z[j]` for an M that never binds.
    """

    whole: Program
    ptr: Ints
    option: Ints
    site: Ints
    cost: Floats
    is_optional: Bools  # for each client: whether it may take none
    kept_rows: Bools

    @staticmethod
    def of(program: Program) -> Assignments | None:
        entries, limits = program.entries, program.constraints
        matrix, offset = _on_entries(limits, entries), limits.rows.offset
        is_link, link_site = _links(matrix, limits, entries)
        if not is_link.any():
            return None
        ptr, n, row = matrix.indptr, entries.n, owners(matrix.indptr)
        linked = is_link[row] & (matrix.data > 0)
        site = np.full(n, ANYWHERE)
        site[matrix.indices[linked]] = link_site[row[linked]]
        costs, is_option = _linear_costs(program)
        is_option &= np.bincount(matrix.indices[~linked], minlength=n) == 1
        is_option[matrix.indices[linked & (site[matrix.indices] != link_site[row])]] = False
        is_covering = ~limits.equal & (offset > 0)  # at least one, and then more must not pay
        suits = is_option[matrix.indices] & (matrix.data == -offset[row])
        suits &= ~is_covering[row] | (costs[matrix.indices] >= 0)
        is_client = limits.linear & reduce_segments(np.logical_and, suits, ptr)
        is_client &= reduce_segments(np.logical_or, site[matrix.indices] != ANYWHERE, ptr)
        if not is_client.any():
            return None
        at, client_ptr = gather(ptr, np.flatnonzero(is_client))
        option = matrix.indices[at]
        is_left = (np.bincount(option, minlength=n) == 0)[matrix.indices]
        kept = ~is_client & (~is_link | reduce_segments(np.logical_or, linked & is_left, ptr))
        is_optional = (~limits.equal & ~is_covering)[is_client]
        return Assignments(program, client_ptr, option, site[option], costs[option], is_optional, kept)

    def capped(self) -> Assignments | None:
        """A relaxation with the prohibitive costs cut down, since they would swamp the others; None if it has none."""
        least = reduce_segments(np.minimum, self.cost, self.ptr)[owners(self.ptr)]
        total, extra = self.whole.objective.total, np.unique(self.cost - least)
        others = np.abs(total.weights[~np.isin(total.features, self.option)]).sum()
        caps = _PROHIBITIVE * (others + (len(self.ptr) - 1) * extra[:-1])
        caps = caps[(caps > 0) & (extra[1:] > _PROHIBITIVE * caps)]
        return replace(self, cost=np.minimum(self.cost, least + caps[0])) if len(caps) else None

    @cached_property
    def kept(self) -> Ints:
        """The entries that stay: all but the options, and any that are 0 and that nothing reads."""
        limits, total = self.whole.constraints, self.whole.objective.total
        entries, n = self.whole.entries, self.whole.entries.n
        stays = (entries.lo != 0) | (entries.hi != 0) | total.circuit.needed_by(total.features[total.features >= n])[:n]
        stays |= limits.circuit.needed_by(np.arange(n, limits.circuit.size))[:n]
        stays[self.site[self.site != ANYWHERE]], stays[self.option] = True, False
        return np.flatnonzero(stays)

    @cached_property
    def _alternative(self) -> Floats:
        """What each client pays with no site open; inf if it needs one."""
        least = reduce_segments(np.minimum, np.where(self.site == ANYWHERE, self.cost, np.inf), self.ptr)
        return np.where(self.is_optional, np.minimum(least, 0.0), least)

    @cached_property
    def _ceiling(self) -> Floats:
        dearest = reduce_segments(np.maximum, self.cost, self.ptr)
        return np.where(self._alternative < np.inf, self._alternative, dearest)

    @property
    def shift(self) -> float:
        """Without their constants, the whole's value is the smaller program's plus this."""
        return float(self._ceiling.sum())

    @cached_property
    def program(self) -> Program:
        """Each client saves the most that an open site offers below its ceiling."""
        whole, kept, total = self.whole.entries, self.kept, self.whole.objective.total
        entries = Entries(whole.grid.take(kept), whole.kind[kept], whole.points[kept])
        terms = total[(total.features >= whole.n) | np.isin(total.features, kept)]
        circuit, number = total.circuit.restricted(terms.features, kept)
        features, weights, client = number[terms.features], terms.weights, owners(self.ptr)
        saving = self._ceiling[client] - self.cost
        offers = np.flatnonzero(saving > 0)
        offers = offers[np.lexsort((self.site[offers], client[offers]))]
        if len(offers):
            counts = np.unique(client[offers], return_counts=True)[1]
            args = csr(saving[offers], number[self.site[offers]], np.arange(len(offers) + 1), circuit.size)
            features = np.append(features, circuit.size + np.arange(len(counts)))
            weights = np.append(weights, -np.ones(len(counts)))
            circuit = circuit.extended(Maximum(), Rows(args, np.zeros(len(offers))), pointers(counts))
        objective = Terms.of(Weighted(circuit, features, weights), self.whole.objective.constant + self.shift, entries)
        return Program(objective, self._constraints(entries))

    def _constraints(self, entries: Entries) -> Constraints:
        """The rows that stay, and one for each distinct set of sites of which a client needs one."""
        limits, n = self.whole.constraints.take(self.kept_rows), self.whole.entries.n
        read = np.append(self.kept, np.arange(n, limits.circuit.size))
        circuit = limits.circuit.restricted(read, self.kept)[0]
        needs = {}
        for client in np.flatnonzero(self._alternative == np.inf):
            sites = np.unique(self.site[self.ptr[client] : self.ptr[client + 1]])
            needs[sites.tobytes()] = np.searchsorted(self.kept, sites)
        ptr = pointers(np.array([len(sites) for sites in needs.values()], dtype=np.int64))
        matrix = csr(-np.ones(ptr[-1]), np.concatenate([np.zeros(0, np.int64), *needs.values()]), ptr, circuit.size)
        covers, none = Rows(matrix, np.ones(len(needs))), np.zeros(len(needs))
        tolerances = map(np.append, limits.tolerances, Tolerances.of(circuit, covers, entries, none))
        rows = Rows.stacked([Rows(sp.csr_array(limits.rows.matrix[:, read]), limits.rows.offset), covers])
        return Constraints(circuit, rows, np.append(limits.equal, none > 0), Tolerances(*tolerances))

    def inward(self, point: Floats) -> Floats:
        return point[self.kept]

    def outward(self, point: Floats) -> Floats:
        """With each client at its cheapest open site."""
        x = np.zeros(self.whole.entries.n)
        x[self.kept] = point
        costs = np.where((self.site == ANYWHERE) | (x[self.site] > 0), self.cost, np.inf)
        least, client = reduce_segments(np.minimum, costs, self.ptr), owners(self.ptr)
        cheapest = np.flatnonzero((costs == least[client]) & ~(self.is_optional & (least >= 0))[client])
        x[self.option[cheapest[np.unique(client[cheapest], return_index=True)[1]]]] = 1.0
        return x


def _on_entries(limits: Constraints, entries: Entries) -> Sparse:
    """The rows' coefficients of entries, less the options that presolve has fixed at 0."""
    matrix = sp.csr_array(limits.rows.matrix[:, : entries.n], copy=True)
    is_zero = (entries.lo == 0) & (entries.hi == 0)
    matrix.data[is_zero[matrix.indices] & ((matrix.data > 0) | (limits.rows.offset != 0)[owners(matrix.indptr)])] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _links(matrix: Sparse, limits: Constraints, entries: Entries) -> tuple[Bools, Ints]:
    """Which rows hold their other entries at 0 unless one binary is 1, and then let them all be 1; and that binary."""
    grid, ptr, is_negative = entries.grid, matrix.indptr, matrix.data < 0
    is_binary = entries.listed & reduce_segments(np.logical_and, (grid.values == 0) | (grid.values == 1), grid.ptr)
    site = reduce_segments(np.maximum, np.where(is_negative, matrix.indices, ANYWHERE), ptr, ANYWHERE)
    is_link = limits.linear & ~limits.equal & (limits.rows.offset == 0) & is_binary[site]
    is_link &= reduce_segments(np.add, is_negative.astype(np.int64), ptr) == 1
    # An entry that may stay in the row must not need more room than an option does.
    room = np.where(entries.lo < 0, np.inf, np.maximum(entries.hi, 1.0))
    load = with_data(matrix, np.maximum(matrix.data, 0.0)).copy()
    load.eliminate_zeros()
    big_m = -reduce_segments(np.minimum, matrix.data, ptr)
    is_alone = np.diff(ptr) == 2
    need = np.where(is_alone, load @ np.where(entries.lo < 0, np.inf, 1.0), load @ room)
    return is_link & (need <= big_m * (1 + FEW_ROUNDINGS)), site


def _linear_costs(program: Program) -> tuple[Floats, Bools]:
    """Each entry's linear cost, and whether it could be an option: from 0 to 1 or more, and read by no gate."""
    entries, total, limits, n = program.entries, program.objective.total, program.constraints, program.entries.n
    is_linear, costs = total.features < n, np.zeros(n)
    costs[total.features[is_linear]] = total.weights[is_linear]
    is_read = total.circuit.needed_by(total.features[~is_linear])[:n]
    is_read |= limits.circuit.needed_by(np.arange(n, limits.circuit.size))[:n]
    has_one = entries.rounded(np.ones(n)) == 1
    is_least_step = ~entries.listed | entries.whole
    return costs, (entries.lo == 0) & has_one & is_least_step & ~is_read
