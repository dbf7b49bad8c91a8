"""Interval arithmetic on arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, reduce_segments


def times(a: Any, b: Any) -> Floats:
    """A product in which 0 beats infinity, since an infinite end stands for a finite number."""
    product = a * b
    undefined = np.isnan(product)
    return np.where(undefined, 0.0, product) if undefined.any() else product


@dataclass(frozen=True, slots=True)
class Span:
    """Closed intervals [lo, hi], elementwise."""

    lo: Floats
    hi: Floats

    @staticmethod
    def exactly(values: Floats) -> Span:
        return Span(values, values)

    @staticmethod
    def zeros(size: int) -> Span:
        return Span(np.zeros(size), np.zeros(size))

    @staticmethod
    def unbounded(shape: tuple[int, ...]) -> Span:
        return Span(np.full(shape, -np.inf), np.full(shape, np.inf))

    @staticmethod
    def around(samples: list[Floats]) -> Span:
        """The hull of the samples; one that is NaN is left out."""
        lo = hi = samples[0]
        for sample in samples[1:]:
            lo, hi = np.fmin(lo, sample), np.fmax(hi, sample)
        return Span(lo, hi).without_nan()

    @staticmethod
    def joined(spans: list[Span]) -> Span:
        return Span(np.concatenate([span.lo for span in spans]), np.concatenate([span.hi for span in spans]))

    def without_nan(self) -> Span:
        return Span(np.where(np.isnan(self.lo), -np.inf, self.lo), np.where(np.isnan(self.hi), np.inf, self.hi))

    def __getitem__(self, key: Any) -> Span:
        return Span(self.lo[key], self.hi[key])

    def __setitem__(self, key: Any, other: Span) -> None:
        self.lo[key], self.hi[key] = other.lo, other.hi

    def __add__(self, other: Span) -> Span:
        return Span(self.lo + other.lo, self.hi + other.hi).without_nan()

    def __neg__(self) -> Span:
        return Span(-self.hi, -self.lo)

    def __mul__(self, other: Span) -> Span:
        if other.lo is other.hi:
            return self.scaled(other.lo)
        return Span.around([times(a, b) for a in (self.lo, self.hi) for b in (other.lo, other.hi)])

    def scaled(self, factor: Floats) -> Span:
        a, b = times(self.lo, factor), times(self.hi, factor)
        return Span(np.minimum(a, b), np.maximum(a, b))

    def widened(self, down: Bools | np.bool_, up: Bools | np.bool_) -> Span:
        return Span(np.where(down, -np.inf, self.lo), np.where(up, np.inf, self.hi))

    def meet(self, other: Span) -> Span:
        return Span(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def segment_sums(self, ptr: Ints) -> Span:
        return Span(reduce_segments(np.add, self.lo, ptr), reduce_segments(np.add, self.hi, ptr)).without_nan()

    @property
    def size(self) -> Floats:
        """The largest absolute value."""
        return np.maximum(np.abs(self.lo), np.abs(self.hi))

    @property
    def finite(self) -> Bools:
        return np.isfinite(self.lo) & np.isfinite(self.hi)
