"""Cholesky factors of a kernel's chosen rows, which grow a row at a time and span all of its columns."""

import numpy as np

from dsmodel.core.arrays import Floats, Ints, Sparse
from dsmodel.core.memory import require_memory

_FIRST_ROWS = 64  # the room for a dense factor, which doubles as it fills


class DenseFactor:
    def __init__(self, kernel: Floats) -> None:
        self._kernel, self._lines, self._rank = kernel, np.zeros((0, len(kernel))), 0

    def extend(self, row: int, scale: float) -> tuple[slice, Floats]:
        """Add the scaled part of a row that the factor does not explain, and return its columns and values."""
        earlier, width = self._lines[: self._rank], len(self._kernel)
        if self._rank == len(self._lines):
            count = min(max(2 * self._rank, _FIRST_ROWS), width)
            require_memory(8.0 * count * width, f"greedy's factor of {count:,} rows of log_det", "choose fewer items")
            self._lines = np.empty((count, width))
            self._lines[: self._rank] = earlier
        self._lines[self._rank] = line = scale * (self._kernel[row] - earlier[:, row] @ earlier)
        self._rank += 1
        return slice(None), line


class SparseFactor:
    """Only picks that overlap fill it in."""

    def __init__(self, kernel: Sparse) -> None:
        self._kernel, self._lines = kernel, list[tuple[Ints, Floats]]()
        self._is_reached = np.zeros(kernel.shape[0], dtype=bool)

    def extend(self, row: int, scale: float) -> tuple[Ints, Floats]:
        cells = slice(*self._kernel.indptr[row : row + 2])
        parts = [(self._kernel.indices[cells], self._kernel.data[cells])]
        for columns, values in self._lines if self._is_reached[row] else ():
            at = columns.searchsorted(row)
            if at < len(columns) and columns[at] == row:
                parts.append((columns, -values[at] * values))
        columns, place = np.unique(np.concatenate([part[0] for part in parts]), return_inverse=True)
        self._lines.append((columns, scale * np.bincount(place, np.concatenate([part[1] for part in parts]))))
        self._is_reached[columns] = True
        return self._lines[-1]
