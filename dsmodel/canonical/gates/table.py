"""Looking a value up: `Rank` turns values into positions, and `Table` reads the cell at one."""

from dataclasses import dataclass, field

import numpy as np

from dsmodel.canonical.gates.base import Gate
from dsmodel.core.arrays import Bools, Floats, Ints, all_whole
from dsmodel.core.span import Span


@dataclass(frozen=True, eq=False)
class Rank(Gate):
    """The position of its argument among sorted values."""

    domain: Floats

    has_slope = False

    @property
    def midpoints(self) -> Floats:
        return (self.domain[1:] + self.domain[:-1]) / 2

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return np.searchsorted(self.midpoints, args).astype(float)

    def is_whole(self, whole_args: Bools) -> Bools:
        return np.ones_like(whole_args)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr))


@dataclass(eq=False)
class Table(Gate):
    """Reads the cell that its argument numbers. All of a circuit's tables lie in one array."""

    cells: Floats = field(default_factory=lambda: np.zeros(0))

    has_slope = False

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return self.cells[np.rint(args).astype(np.int64)]

    def is_whole(self, whole_args: Bools) -> Bools:
        return np.full_like(whole_args, all_whole(self.cells))

    def values_on(self, args: Span, ptr: Ints) -> Span:
        ends = np.clip(np.rint(np.stack([args.lo, args.hi + 1], axis=-1)), 0, len(self.cells)).astype(np.int64)
        bounds, which = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
        cells = np.append(self.cells, 0.0)
        lo, hi = (ufunc.reduceat(cells, bounds.ravel())[::2] for ufunc in (np.minimum, np.maximum))
        return Span(lo[which].reshape(args.lo.shape), hi[which].reshape(args.lo.shape))
