"""The best few points that differ in a discrete entry, or in which real entries are 0."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries


class Pool:
    def __init__(self, entries: Entries, size: int) -> None:
        self._real, self.size = entries.continuous, size
        self._members: dict[bytes, tuple[float, Floats]] = {}
        self.worst = np.inf  # the value that a new member must beat
        self.is_filling = False  # whether the best point is settled, and the search is for the others

    def add(self, point: Floats, value: float) -> None:
        if self.size == 1 or not value < self.worst:
            return
        key, members = (np.where(self._real, point != 0, point) + 0.0).tobytes(), self._members
        if key in members and members[key][0] <= value:
            return
        members[key] = value, point + 0.0
        if len(members) > self.size:
            del members[max(reversed(members), key=lambda key: members[key][0])]
        if len(members) == self.size:
            self.worst = max(value for value, _ in members.values())

    @property
    def points(self) -> list[Floats]:
        """Best first."""
        return [point for _, point in sorted(self._members.values(), key=lambda member: member[0])]
