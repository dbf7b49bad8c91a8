"""The columns, switches and rows of a model, while it is being lifted."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, distinct, hash_floats, mix, row_keys, scale_rows
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.solvers.switches.reading.links import Links, Vanishing, binaries
from dsmodel.solvers.switches.reading.zeros import Zeros


def combined(*parts: tuple[Floats | float, Rows]) -> Rows:
    """The sum of the rows, each times its factors."""
    scaled = [(np.broadcast_to(factors, len(rows)), rows) for factors, rows in parts]
    matrices = [scale_rows(rows.matrix, factors) for factors, rows in scaled]
    matrix = sp.csr_array(sum(matrices[1:], matrices[0].copy()))
    matrix.eliminate_zeros()
    return Rows(matrix, np.sum([factors * rows.offset for factors, rows in scaled], axis=0))


def hull_of(pieces: Floats) -> Span:
    """An empty set has `lo` above `hi`."""
    return Span(np.fmin.reduce(pieces[..., 0], 1, initial=np.inf), np.fmax.reduce(pieces[..., 1], 1, initial=-np.inf))


def _holds(pieces: Floats, values: Floats) -> Bools:
    return np.asarray(((pieces[..., 0] <= values[:, None]) & (values[:, None] <= pieces[..., 1])).any(axis=1))


def _is_zero(pieces: Floats) -> Bools:
    hull = hull_of(pieces)
    return (hull.lo == 0) & (hull.hi == 0)


class Columns:
    """In the rows that are built here, column j has the index j, and its distance from its kink `room + j`.

    Switches are asked for by `claim`, and get their columns from `settle`.
    """

    def __init__(self, entries: Entries, links: Links, idle: Vanishing, implied: Vanishing, room: int) -> None:
        self.entries, self.room, self.width = entries, room, entries.n
        self.flags = np.flatnonzero(is_binary := binaries(entries))
        self.switch_of = np.where(is_binary, np.cumsum(is_binary) - 1, -1)
        self._on_level = _on_levels(links, Vanishing.joined([idle, implied]), entries.n)
        self.origin = np.where(is_binary, np.where(self._on_level, entries.lo, entries.hi), 0.0)
        self.unit = np.where(is_binary, np.where(self._on_level, entries.hi, entries.lo) - self.origin, 1.0)
        self.rows: list[tuple[Rows, bool]] = []  # with whether they are equalities
        self.forms: list[tuple[Rows, Ints]] = []
        self._claims = [np.zeros((2, 0), dtype=np.int64)]  # columns, and switches that hold them in their off range
        self._by_columns: dict[int, int] = {}
        self._by_form: dict[int, int] = {}
        self._take_links(links, is_binary)
        self._take_zeros(idle, is_substitute=True)
        self._take_zeros(implied, is_substitute=False)
        self._take_isolated_zeros()

    def _take_links(self, links: Links, is_binary: Bools) -> None:
        is_high = np.append(self._on_level, True)[links.binary][:, None, None]
        self.pieces, off = np.where(is_high, *links.pieces[::-1]), np.where(is_high, *links.pieces)
        self.on, self.off, self.has_off = hull_of(self.pieces), hull_of(off), links.binary >= 0
        self.is_exact = not np.isfinite(off[self.has_off, 1:]).any()  # of several pieces, the off range is the hull
        self.on[is_binary], self.off[is_binary] = Span.exactly(np.ones(1)), Span.zeros(1)
        self.owner, self.centre = self.switch_of.copy(), np.full(self.width, np.nan)
        linked = np.flatnonzero(self.has_off)
        self._claims.append(np.stack([linked, self.switch_of[links.binary[linked]]]))
        # Unless the off range is one value that the on range holds too, the binary stays the column's own switch.
        self._is_tied = self.has_off & ~((self.off.lo == self.off.hi) & _holds(self.pieces, self.off.lo))
        tied = np.flatnonzero(self._is_tied)
        self._by_columns |= zip(mix(tied).tolist(), self.switch_of[links.binary[tied]].tolist())

    def _take_zeros(self, zeros: Vanishing, is_substitute: bool) -> None:
        """A substitute stands for the product, which is 0 whatever the entry's domain."""
        entry, binary, _ = (part[zeros.level != self._on_level[zeros.binary]] for part in zeros)
        if is_substitute:
            fresh = entry[~self.has_off[entry] & ~_holds(self.pieces[entry], np.zeros(len(entry)))]
            self.off[fresh], self.has_off[fresh], self._is_tied[fresh] = Span.zeros(1), True, True
        kept = self._pin(entry, np.zeros(len(entry)))
        self._claims.append(np.stack([entry[kept], self.switch_of[binary[kept]]]))

    def _take_isolated_zeros(self) -> None:
        """A domain such as 0 or [a, b] is a switch."""
        is_zero = (self.pieces == 0).all(axis=2)
        column = np.flatnonzero(is_zero.any(axis=1) & (self.on.lo < self.on.hi) & ~self._is_tied)
        column = column[self._pin(column, np.zeros(len(column)))]
        self.pieces[column] = np.sort(np.where(is_zero[column, :, None], np.nan, self.pieces[column]), axis=1)
        self.on[column] = hull_of(self.pieces[column])
        self._claims.append(np.stack([column, self._switches_for(np.arange(len(column)), column, len(column))]))

    def _pin(self, columns: Ints, values: Floats) -> Bools:
        """Make each value its entry's off range, if that has none yet. Returns where it is so; 0 goes first."""
        order = np.flatnonzero(~self.has_off[columns] & _holds(self.pieces[columns], values))
        order = order[np.argsort(values[order] == 0, kind="stable")]
        self.off[columns[order]], self.has_off[columns[order]] = Span.exactly(values[order]), True
        return self.has_off[columns] & (self.off.lo[columns] == values) & (self.off.hi[columns] == values)

    def add(self, count: int, on: Span, off: Span | None = None, owner: Ints | int = -1) -> Ints:
        def longer(old: np.ndarray, new: np.ndarray | float) -> np.ndarray:
            return np.append(old, np.broadcast_to(new, count))

        self.on = Span(longer(self.on.lo, on.lo), longer(self.on.hi, on.hi))
        self.off = Span(longer(self.off.lo, (off or on).lo), longer(self.off.hi, (off or on).hi))
        self.owner, self.centre = longer(self.owner, owner), longer(self.centre, np.nan)
        self.width += count
        return np.arange(self.width - count, self.width)

    def picking(self, columns: Ints) -> Rows:
        return Rows.picking(columns, 2 * self.room)

    def of_entries(self, rows: Rows) -> Rows:
        """Rows of the entries as rows of the columns."""
        rows = rows.widened(self.entries.n)
        return Rows(rows.with_columns_scaled(self.unit).widened(2 * self.room).matrix, rows.at(self.origin))

    def enclose(self, rows: Rows) -> Span:
        """For rows without kinks, with room for round-off."""
        on, off = self.on, self.off
        rows, hull = rows.widened(self.width), Span(np.minimum(on.lo, off.lo), np.maximum(on.hi, off.hi))
        span, sizes = rows.enclose(hull), rows.end_magnitudes(hull)
        return Span(span.lo - ROUND_OFF * sizes.lo, span.hi + ROUND_OFF * sizes.hi)

    def claim(self, zeros: Zeros) -> Ints:
        """For each row, a switch that is on where the row is not 0."""
        forms, matrix = zeros.forms, zeros.forms.matrix
        single = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~zeros.one_sided)
        single = single[self.entries.continuous[matrix.indices[matrix.indptr[single]]]]
        entry, at = matrix.indices[matrix.indptr[single]], matrix.indptr[single]
        pinned, column = self._pin(entry, -forms.offset[single] / matrix.data[at] + 0.0), np.full(len(forms), -1)
        # A tied column's switch says whether it is 0 only if its on range leaves 0 out, which a substitute's need not.
        pinned &= ~self._is_tied[entry] | np.array([key in self._by_columns for key in mix(entry).tolist()], dtype=bool)
        column[single[pinned]] = entry[pinned]
        others = np.flatnonzero(column < 0)
        column[others] = self._form_columns(forms.take(others), zeros.one_sided[others])
        row, column = np.unique(np.stack([zeros.owner, column]), axis=1)
        switches = self._switches_for(row, column, len(zeros.known))
        self._claims.append(np.stack([column, switches[row]]))
        return switches

    def _form_columns(self, forms: Rows, one_sided: Bools) -> Ints:
        matrix = forms.matrix
        keys = row_keys(matrix.data, mix(matrix.indices), matrix.indptr) + hash_floats(forms.offset) + mix(one_sided)
        first = distinct(keys)[0]
        new = np.sort(first[[key not in self._by_form for key in keys[first].tolist()]]) if len(keys) else first
        lifted = self.of_entries(forms.take(new))
        on = self.enclose(lifted)
        added = self.add(len(new), on, Span(np.where(one_sided[new], on.lo, 0.0), np.zeros(len(new))))
        self.rows.append((combined((1.0, lifted), (-1.0, self.picking(added))), True))
        self.forms.append((forms.take(new), added))
        self._by_form |= zip(keys[new].tolist(), added.tolist())
        return np.array([self._by_form[key] for key in keys.tolist()], dtype=np.int64)

    def _switches_for(self, sets: Ints, columns: Ints, count: int) -> Ints:
        """One switch for each set of columns, which all that ask for the same set share."""
        keys, before = np.zeros(count, dtype=np.uint64), len(self.flags)
        np.add.at(keys, sets, mix(columns))
        fresh = [key for key in dict.fromkeys(keys.tolist()) if key not in self._by_columns]
        self._by_columns |= zip(fresh, range(before, before + len(fresh)))
        flags = self.add(len(fresh), Span.exactly(np.ones(1)), Span.zeros(1), before + np.arange(len(fresh)))
        self.flags = np.append(self.flags, flags)
        return np.array([self._by_columns[key] for key in keys.tolist()], dtype=np.int64)

    def settle(self) -> None:
        """Give each column one owner. Columns that several switches claim get one of their own, which implies those."""
        column, switch = self._pairs = np.unique(np.hstack(self._claims), axis=1)
        self.owner[column] = switch
        shared = np.flatnonzero(np.bincount(column, minlength=self.width) > 1)
        signature = np.zeros(self.width, dtype=np.uint64)
        np.add.at(signature, column, mix(switch))
        tied = np.flatnonzero(self._is_tied)
        signature[tied] += mix(mix(tied))
        first, sets = distinct(signature[shared])
        switches = self._switches_for(sets, shared, len(first))
        self.owner[shared] = switches[sets]
        lower, upper = np.unique(np.stack([self.owner[column], switch]), axis=1)
        lower, upper = (self.picking(self.flags[side[lower != upper]]) for side in (lower, upper))
        self.rows.append((combined((1.0, lower), (-1.0, upper)), False))

    def start_at_zero(self, is_wanted: Bools) -> None:
        """A wanted switch that asks only whether one form is above 0 must not be on for nothing, with it below."""
        for _, added in self.forms:
            own = np.array([self._by_columns.get(key, -1) for key in mix(added).tolist()], dtype=np.int64)
            chosen = (self.off.lo[added] < 0) & (own == self.owner[added]) & np.append(is_wanted, False)[own]
            self.on.lo[added[chosen]] = 0.0

    def vanish(self, columns: Ints, switches: Ints) -> Bools:
        """Whether each column is 0 while its switch is off."""
        claimed = np.isin(columns * len(self.flags) + switches, self._pairs[0] * len(self.flags) + self._pairs[1])
        return (claimed | (self.owner[columns] == switches)) & (self.off.lo[columns] == 0) & (self.off.hi[columns] == 0)


def _on_levels(links: Links, zeros: Vanishing, n: int) -> Bools:
    """Whether each binary is on at its higher level: so it is unless more entries vanish there than at the lower."""
    linked = np.flatnonzero(links.binary >= 0)
    votes = np.bincount(links.binary[linked], 1.0 * _is_zero(links.pieces[0][linked]), n)
    votes -= np.bincount(links.binary[linked], 1.0 * _is_zero(links.pieces[1][linked]), n)
    return votes + np.bincount(zeros.binary, 1 - 2 * zeros.level, n) >= 0
