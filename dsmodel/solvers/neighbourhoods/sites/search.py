"""Recognising facility location, and searching it by moves of sites."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Ints, csr, reduce_segments, scale_rows
from dsmodel.core.memory import fits
from dsmodel.lattice.cuts.binary import BinaryForm
from dsmodel.lattice.function import CALL
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.splits.clients import Clients
from dsmodel.solvers.bounds.splits.pieces import Pieces
from dsmodel.solvers.bounds.splits.ridges import HINGE
from dsmodel.solvers.bounds.splits.thresholds import Limits
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.sites.moves import WALK, wander
from dsmodel.solvers.neighbourhoods.sites.service import CLIENT, NONE, SITE, TOTALS, Lists, Service, serve_afresh
from dsmodel.solvers.search import Stopped

_BYTES_PER_ITEM, _WORK_PER_ITEM = 60, 25  # to set up
_MOST_COUNTS = 2  # as in a lower and an upper limit
_LEAST_BULK = 1e-9  # of a site that uses no budget, so that it opens first
_HEATS = (0.0, 0.01, 0.003, 0.03, 0.1)  # of a typical site's worth, one for each turn: no one suits every model
# A selection from this many offers is expected about as quickly as greedy gives it, so its default search ends after
# a few rounds for each open site. Elsewhere it goes on, since the tree's share of the work follows the search's.
_LARGE_SELECTION, _FEW_ROUNDS = 1e6, 1


class SiteMoves(Neighbourhood):
    """A site is a binary entry, which is open at whichever of its two values serves clients."""

    name = "sites"
    _is_flipped: Bools  # which sites are open at their lower values
    _turns = _rounds = 0

    def applies(self) -> bool:
        program = self.state.program
        terms = program.objective
        if not (self.state.grid is terms.entries.grid and terms.entries.listed.all() and terms.entries.grid.width == 2):
            return False
        if (
            not len(terms.higher)
            or len(terms.products)
            or not fits(_BYTES_PER_ITEM * terms.joint.pruned.circuit.cost / 2)
        ):
            return False
        pieces = Pieces.of(terms)
        if len(pieces.rest.total) or pieces.concave or any(ridges.gate != HINGE for ridges in pieces.convex):
            return False
        if not (pieces.is_finite and (pieces.maxima or pieces.convex) and program.budgets.complete):
            return False
        return self._clients is not None

    def describe(self) -> str:
        return "open, close and swap sites, priced by each client's two closest, with kicks between descents"

    @property
    def general_share(self) -> float:  # type: ignore[override]
        """None under plain counts, where swaps reach every point. The general escapes may find a first point sooner."""
        return 1.0 if self.state.value == np.inf else 0.0 if self.has_own_start else Neighbourhood.general_share

    @cached_property
    def has_own_start(self) -> bool:  # type: ignore[override]
        """Under plain counts, a descent from random sites beats greedy, and reads only the nearer sites of a client."""
        usage = self._limits.usage
        return usage.shape[0] <= _MOST_COUNTS and bool((np.abs(usage.data) == 1).all())

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces.of(self.state.program.objective)

    @cached_property
    def _clients(self) -> Clients | None:
        """None unless each node serves at just one of its values, and one site is enough for a client."""
        pieces, count = self._pieces, self._pieces.nodes.count
        parts = [Clients.of_maxima(*each) for each in pieces.maxima]
        parts += [Clients.of_hinges(each, count) for each in pieces.convex]
        serves = np.zeros(2 * count, dtype=bool)
        for part in parts:
            serves[part.literal] = True
        self._is_flipped = serves[0::2]
        if (serves[0::2] & serves[1::2]).any() or not all((part.rate == 1).all() for part in parts):
            return None
        pairs = _pairs_as_clients(pieces.form, self._is_flipped)
        return None if pairs is None else Clients.joined([pairs, *parts])

    @cached_property
    def _limits(self) -> Limits:
        """On the sites, with each row's largest amount as its unit."""
        limits, is_flipped = Limits.of(self.state.program.budgets, self._pieces.nodes), self._is_flipped
        shift, unit = limits.usage @ (1.0 * is_flipped), limits.largest
        usage = sp.csr_array(scale_rows(limits.usage, 1 / unit) @ sp.diags_array(1.0 - 2 * is_flipped))
        return Limits(usage, (limits.least - shift) / unit, (limits.most - shift) / unit)

    @cached_property
    def _service(self) -> Service:
        found, limits, count = self._clients, self._limits, self._pieces.nodes.count
        assert found is not None
        del self._clients
        offers = Lists(found.ptr, found.literal >> 1, found.cost)
        takers = csr(offers.data, offers.index, offers.ptr, count).tocsc()
        uses = sp.csc_array(sp.hstack([limits.usage, sp.csr_array((len(limits.most), 1))]))
        clients, sites = np.zeros(len(found.ceiling) + 1, CLIENT), np.zeros(count + 1, SITE)
        clients["ceiling"][:-1], clients["ordered"] = found.ceiling, -1
        sites["opening"][:-1] = np.where(self._is_flipped, -found.linear, found.linear)
        sites["bulk"] = np.maximum(reduce_segments(np.add, np.maximum(uses.data, 0.0), uses.indptr), _LEAST_BULK)
        self.search.work += _WORK_PER_ITEM * len(found.cost)
        return Service(
            *(offers, _lists(takers), _lists(uses), limits.least, limits.most, np.zeros(len(limits.most))),
            *(clients, np.zeros(len(found.ceiling)), sites, *np.zeros((2, count), np.int64), np.zeros(1, TOTALS)),
        )

    def turn(self, work: float) -> None:
        state, search = self.state, self.search
        service, is_first = self._service, state.value == np.inf and self.has_own_start
        best = self._random_sites() if is_first else self._pieces.nodes.of(state.best) ^ self._is_flipped
        self._place(best)
        totals, walks, near = service.totals[0], np.zeros(1, WALK), np.zeros(len(best), np.int64)
        walk, end = walks[0], search.work + work
        walk["kept"] = np.inf if totals["broken"] else totals["value"]
        walk["best"] = first = np.inf if is_first else walk["kept"]
        walk["tol"], heat = state.tol, _HEATS[self._turns % len(_HEATS)] * self._worth()
        try:
            while (left := end - search.work) > 0 or (is_first and not walk["rounds"]):
                walk["heat"], totals["work"] = heat * max(left, 0.0) / work, 0
                wander(service, walks, best, near, state.seed, int(np.clip(left, CALL, SLICE) if left > 0 else SLICE))
                if totals["value"] < walk["best"] - walk["tol"] and not totals["broken"]:  # a descent is under way
                    walk["best"], best[:] = totals["value"], service.sites["is_open"][:-1]
                search.spend(CALL + totals["work"])
        except (Stopped, KeyboardInterrupt):
            search.offer(state.grid.at(self._levels(best)))
            raise
        if walk["best"] < first:
            state.keep(self._levels(best))
        self._turns, self._rounds = self._turns + 1, self._rounds + int(walk["rounds"])
        is_selection = len(service.most) > 0 and (service.least <= 0).all() and (service.most >= 0).all()
        is_large = len(service.offers.data) > _LARGE_SELECTION
        self.is_settled = bool(is_selection and is_large and self._rounds > _FEW_ROUNDS * best.sum())

    def _random_sites(self) -> Bools:
        """As many as the counts allow."""
        usage, least, most = self._limits
        order = self.random.permutation(usage.shape[1])
        used = np.cumsum(np.pad(usage.toarray()[:, order], ((0, 0), (1, 0))), axis=1).T
        misses = np.maximum(np.maximum(used - most, least - used), 0.0).sum(axis=1)
        return np.argsort(order) < len(order) - np.argmin(misses[::-1])

    def _levels(self, is_open: Bools) -> Ints:
        return self._pieces.nodes.levels(is_open ^ self._is_flipped)

    def _worth(self) -> float:
        """What a typical open site saves its clients."""
        losses: Floats = self._service.sites["loss"][self._service.sites["is_open"]]
        return float(np.median(losses)) if len(losses) > 1 else self.state.step

    def _place(self, is_open: Bools) -> None:
        """Fill the tables afresh, which also rids them of round-off."""
        service, sites = self._service, self._service.sites
        for name in ("gain", "loss", "is_logged", "is_waiting", "is_held"):
            sites[name] = 0
        sites["is_open"][:-1] = sites["was_open"][:-1] = is_open
        sites["first_client"], service.totals[:] = NONE, 0
        service.used[:] = self._limits.usage @ (1.0 * is_open)
        totals, count = service.totals[0], len(service.fallback)
        totals["value"] = sites["opening"] @ sites["is_open"]
        totals["broken"] = np.count_nonzero((service.used > service.most) | (service.used < service.least))
        batch = max(1, SLICE * count // (1 + _WORK_PER_ITEM * len(service.offers.data)))
        for first in range(0, count, batch):
            totals["work"] = 0
            serve_afresh(service, first, min(first + batch, count))
            self.search.spend(CALL + totals["work"])


def _pairs_as_clients(form: BinaryForm, is_flipped: Bools) -> Clients | None:
    """A client with just two sites is compiled to a product. None if some product is not paid while both are closed."""
    a, b = is_flipped[form.a], is_flipped[form.b]
    if ((form.weight > 0) != (a == b)).any():
        return None
    count, nodes = len(form.weight), len(form.linear)
    linear = form.linear + np.bincount(form.a, form.weight * ~b, nodes) + np.bincount(form.b, form.weight * ~a, nodes)
    literal = np.stack([2 * form.a + ~a, 2 * form.b + ~b], axis=1).ravel()
    return Clients(
        0.0, linear, np.abs(form.weight), 2 * np.arange(count + 1), literal, *np.repeat([[0.0], [1.0]], 2 * count, 1)
    )


def _lists(matrix: sp.csc_array) -> Lists:
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)
