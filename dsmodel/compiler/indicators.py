"""The 0-1 value of a comparison, in the simplest gates that give it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsmodel.canonical.gates import Apply
from dsmodel.compiler import forms
from dsmodel.compiler.builder import Builder
from dsmodel.compiler.forms import Form, Many
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats, are_whole, owners, zero_band
from dsmodel.core.functions import ABS, NONZERO, POS, SETTLED
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import Inspector
from dsmodel.language.leaves import Variable
from dsmodel.language.round_off import magnitude

_ABS, _NONZERO, _HINGE, _SETTLED_HINGE = Apply(ABS), Apply(NONZERO), Apply(POS), Apply(POS, SETTLED)


class Indicators:
    """`value_of` gives the value of a constant node."""

    def __init__(
        self, layout: Layout, builder: Builder, value_of: Callable[[Expression], Any], facts: Inspector
    ) -> None:
        self._layout, self._builder, self._value_of, self._facts = layout, builder, value_of, facts
        self._sizes: dict[int, Any] = {}

    def lower(self, node: nodes.Indicator, difference: Form) -> Form:
        rows, add = forms.many(difference), self._builder.add
        if isinstance(difference, Many):
            rows = forms.merged(rows, owned=False)
        is_exact, margin = self._reads_whole_entries(rows) or self._facts(node.args[0]).whole, np.zeros(1)
        if not is_exact:
            sizes = magnitude(node.args[0], self._constant_part, self._sizes)
            sizes = np.ravel(np.broadcast_to(sizes, node.shape))
            difference = rows = self._settled(rows, sizes)
            margin = self._margin(node.args[0], rows, sizes)
        if (affine := self._on_two_values(rows, node.one_sided)) is not None:
            return affine
        if margin.any():
            size = difference if node.one_sided else add(_ABS, difference, 1, node.size, node)
            beyond = forms.combine([(1.0, size), (-1.0, forms.constant(margin))])
            difference = add(_HINGE if margin.all() else _SETTLED_HINGE, beyond, 1, node.size, node)
        elif node.one_sided and ((facts := self._facts(node.args[0])).lo < 0).any():
            if facts.whole and (facts.hi <= 1).all():
                return add(_HINGE, difference, 1, node.size, node)
            is_exact |= rows.one_term_each and not rows.offset.any()
            difference = add(_HINGE if is_exact else _SETTLED_HINGE, difference, 1, node.size, node)
        return add(_NONZERO, difference, 1, node.size, node)

    def _margin(self, difference: Expression, rows: Many, sizes: Floats) -> Floats:
        """What to read as 0 where a gate's own band is too narrow: in a long sum, or beside origins that cancel."""
        facts, is_centred = self._facts(difference), self._layout.origin is not None
        reads_an_entry = (np.diff(rows.ptr) <= 1).all() and not rows.depth
        if reads_an_entry or facts.real.any() or not (facts.is_long or is_centred):
            return np.zeros(1)
        step = np.ravel(facts.step)
        return np.where(step > 0, step / 2, zero_band(sizes) * is_centred)

    def _reads_whole_entries(self, rows: Many) -> bool:
        entries = self._layout.entries
        if rows.depth or not entries.whole[rows.indices].all():
            return False
        return bool(are_whole(rows.data).all() and are_whole(rows.offset).all())

    def _on_two_values(self, rows: Many, one_sided: bool) -> Form | None:
        """An affine form, if each row reads no more than one entry, which has two values."""
        entries, entry = self._layout.entries, rows.indices
        if (entry >= entries.n).any() or (np.diff(rows.ptr) > 1).any():
            return None
        if not (entries.listed[entry] & (entries.grid.sizes[entry] == 2)).all():
            return None
        row, lo, hi = owners(rows.ptr), entries.lo[entry], entries.hi[entry]
        if ((np.frexp(hi - lo)[0] != 0.5) | (2 * lo % (hi - lo) != 0)).any():  # the form would miss 0 or 1 by round-off
            return None

        def truth(values: Floats) -> Floats:
            part = np.bincount(row, rows.data * values, len(rows.offset))
            total, band = part + rows.offset, zero_band(np.abs(part) + np.abs(rows.offset))
            return 1.0 * ((total if one_sided else np.abs(total)) > band)

        offset = truth(lo)
        slope = (truth(hi) - offset)[row] / (hi - lo)
        offset[row] -= slope * lo
        return Many(slope, entry, rows.ptr, offset, 0)

    def _settled(self, rows: Many, sizes: Floats) -> Many:
        """Without the round-off that constants leave as they are added up, which the formula as written forgives."""
        entries, offset = self._layout.entries, np.array(rows.offset)
        doubt = np.where(sizes > np.abs(offset), zero_band(sizes), 0.0)
        if not doubt.any():
            return rows
        if self._layout.origin is None:
            scale = 10.0 ** np.clip(np.floor(-np.log10(np.where(doubt > 0, 4 * doubt, 1.0))), 0, 22)
            short = np.rint(offset * scale) / scale
            offset = np.where(np.abs(short - offset) <= doubt, short, offset)
        # A single listed entry meets the other side at one of its own values, or nowhere.
        row = np.flatnonzero(np.diff(rows.ptr) == 1)
        entry, weight = rows.indices[rows.ptr[row]], rows.data[rows.ptr[row]]
        kept = (entry < entries.n) & (weight != 0)
        kept[kept] = ~entries.continuous[entry[kept]]
        row, entry, weight = row[kept], entry[kept], weight[kept]
        part = weight * entries.rounded(-rows.offset[row] / weight, entry)
        meets = np.abs(part + rows.offset[row]) <= zero_band(sizes[row] + np.abs(part))
        offset[row[meets]] = -part[meets]
        return rows._replace(offset=np.where(np.abs(offset) <= doubt, 0.0, offset))

    def _constant_part(self, node: Expression) -> Any:
        if isinstance(node, Variable) and self._layout.origin is not None:
            return self._layout.origin_of(node).reshape(node.shape)
        return self._value_of(node) if node.constant else np.broadcast_to(0.0, node.shape)
