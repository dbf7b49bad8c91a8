"""The shape of a function of one number: bounds on its slope and its curvature over a range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.analysis.bends import second_differences
from dsmodel.analysis.jets import Jet, Jets
from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.unary import kinks
from dsmodel.core.arrays import EPS, NOISE_MARGIN, Floats, zero_band
from dsmodel.core.span import Span

_CELLS, _GRADED_CELLS = 2048, 60  # equal ones; and ones that halve towards each end, or double towards an open one
_OVERLAP = 1 / 64  # of a cell, so that no kink hides where two meet
_BESIDE = 4 * EPS  # of the range: two slopes this near a kink that agree to round-off are one
_OWN = np.zeros((2, 1), int)


class Outline(NamedTuple):
    """Each is one interval."""

    slope: Span
    curve: Span


class Curve(NamedTuple):
    """`total` of a circuit with one entry."""

    circuit: Circuit
    total: Rows

    def on_steps(self, points: Floats) -> Outline | None:
        """Of the broken line through its values at those points, which is as good where it takes no others."""
        try:
            features = self.circuit.evaluate(points[None])
        except IndexError:  # a table lacks a value that the sum cannot take
            return None
        values = self.total.at(features)[0]
        noise = self.total.carried(self.circuit.noise(features) + EPS * np.abs(features))[0]
        if not np.isfinite(values + noise).all() or self._jumps_by_round_off(features):
            return None
        rises, bends = np.diff(values), second_differences(points, values, noise)
        slopes = np.where(np.abs(rises) <= NOISE_MARGIN * (noise[1:] + noise[:-1]), 0.0, rises) / np.diff(points)
        curve = Span.zeros(1).widened((bends < 0).any(), (bends > 0).any())
        return Outline(Span(slopes.min(keepdims=True), slopes.max(keepdims=True)), curve)

    def _jumps_by_round_off(self, features: Floats) -> bool:
        """As sign does, where its sum misses 0 by round-off: the sum in another order may not."""
        layers = self.circuit.layers
        for layer in layers if any(k.gate.may_jump for k in layers) else ():
            sizes, band = np.abs(layer.arguments(features)), zero_band(layer.args.magnitude(features))
            if layer.gate.is_kinked and ((sizes > 0) & (sizes <= NOISE_MARGIN * band)).any():
                return True
        return False

    def on_range(self, lo: float, hi: float) -> Outline:
        """Cells end at the kinks that are known, and each of those is judged by the slopes on its two sides."""
        known = np.unique(kinks(self.circuit)) if not any(k.gate.may_jump for k in self.circuit.layers) else np.zeros(0)
        known = known[(lo < known) & (known < hi)]
        edges = np.union1d(_edges(lo, hi), known)
        reach = np.where(
            np.isin(edges, known), 0.0, _OVERLAP * np.minimum(np.diff(edges, prepend=lo), np.diff(edges, append=hi))
        )
        reach = np.nan_to_num(reach, nan=0.0, posinf=0.0)
        jet = self._jet(edges[:-1] - reach[:-1], edges[1:] + reach[1:])
        slope, curve = (Span(each.lo.min(axis=1), each.hi.max(axis=1)) for each in (jet.slope, jet.curve))
        is_refuted = (jet.curve.lo > 0).any() and (jet.curve.hi < 0).any()
        if curve.lo[0] < 0 < curve.hi[0] and not is_refuted and all(k.gate.is_symbolic for k in self.circuit.layers):
            from dsmodel.analysis.symbolic import slope_and_curve  # it sees what cancels exactly

            both = slope_and_curve(self.circuit, self.total, Span(np.array([lo]), np.array([hi])))
            slope, curve = slope.meet(both[:1]), curve.meet(both[1:])
        if not len(known):
            return Outline(slope, curve)
        step = _BESIDE * np.maximum(np.abs(known), np.abs(edges[np.isfinite(edges)]).max())
        left, right = (self._jet(known + a * step, known + b * step) for a, b in ((-2, -1), (1, 2)))
        jump, bend = right.slope + -left.slope, np.nan_to_num(np.maximum(left.curve.size, right.curve.size), posinf=0.0)
        doubt = NOISE_MARGIN * (8 * step * bend + EPS * (left.slope.size + right.slope.size))
        doubt = np.where(np.isfinite(doubt), doubt, 0.0)
        return Outline(slope, curve.widened(~(jump.lo >= -doubt).all(), ~(jump.hi <= doubt).all()))

    def _jet(self, lo: Floats, hi: Floats) -> Jet:
        return Jets(self.circuit, Span(lo[None], hi[None]), _OWN).row(self.total, 0)


def _edges(lo: float, hi: float) -> Floats:
    centre = float(np.clip(0.0, lo, hi))
    first, last = (end if np.isfinite(end) else centre + way * (16 + abs(centre)) for end, way in ((lo, -1), (hi, 1)))
    powers = (last - first) * 2.0 ** (np.arange(-_GRADED_CELLS, _GRADED_CELLS // 2) / 2)
    graded = np.concatenate([first + powers, last - powers])
    return np.unique(np.clip(np.concatenate([[lo, hi], np.linspace(first, last, _CELLS + 1), graded]), lo, hi))
