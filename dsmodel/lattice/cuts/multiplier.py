"""The search for the price at which a minimiser's load crosses a limit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from dsmodel.core.arrays import Ints

_FLAT = 1e-9  # of the gap between the two values: a point that is no further below their chord lies on it


class Priced(NamedTuple):
    point: Ints
    value: float
    load: float


def bracket(
    minimise: Callable[[float], Priced], light: Priced, heavy: Priced, lo: float, hi: float, steps: int
) -> tuple[Priced, Priced]:
    """Two points whose loads enclose `lo` to `hi`, or one twice if it lies within. `light` and `heavy` are such a pair.

    `minimise(price)` minimises `value + price * load`. Each price is the one at which the pair ties (Eisner and
    Severance), so the search ends at two neighbours on the lower convex hull of load and value.
    """
    for _ in range(steps):
        if not light.load < lo <= hi < heavy.load:
            break
        price = (light.value - heavy.value) / (heavy.load - light.load)
        found = minimise(price)
        if lo <= found.load <= hi:
            return found, found
        below = light.value - found.value + price * (light.load - found.load)
        if below <= _FLAT * abs(light.value - heavy.value):
            break
        light, heavy = (found, heavy) if found.load < lo else (light, found)
    return light, heavy
