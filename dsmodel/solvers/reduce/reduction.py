"""What every reduction gives: smaller programs, each with the way back to the whole."""

from __future__ import annotations

from typing import NamedTuple

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats, Ints


class Reduced(NamedTuple):
    """A program on some of the whole's `entries`, whose domains may be narrower."""

    program: Program
    entries: Ints | slice = slice(None)

    def inward(self, whole: Floats) -> Floats:
        """The point of this program that is nearest to a point of the whole."""
        return self.program.entries.rounded(whole[self.entries])

    def outward(self, point: Floats, whole: Floats) -> Floats:
        """A point of the whole, with this program's entries taken from `point`."""
        restored = whole.copy()
        restored[self.entries] = point
        return restored
