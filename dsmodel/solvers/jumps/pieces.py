"""The cost of a path as a function of its last level, on an interval where that is smooth and convex.

A piece is held as its value and slope at its own minimiser. So it is a sum of parts that are not negative, and none of
the cancellation of running sums of squares arises.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import EPS, HUGE
from dsmodel.lattice.runtime.jit import inline, record, routine
from dsmodel.solvers.jumps.cells import Shape, curve_at

# value + slope * u + square * u**2 + curve * (G(x) - at_centre), where u = x - centre. Its segment began at `start`.
PIECE = record(
    left="f8", right="f8", centre="f8", value="f8", slope="f8", square="f8", curve="f8", at_centre="f8", start="i8"
)

_NEWTON_STEPS = 30  # after which bisection takes over
_MOST_STEPS = 2200  # enough to bisect any interval of floats down to two neighbours


@inline
def begin(piece: Any, left: float, right: float, value: float, start: int) -> None:
    piece.left, piece.right, piece.centre, piece.value, piece.start = left, right, left, value, start
    piece.slope = piece.square = piece.curve = piece.at_centre = 0.0


@inline
def height(piece: Any, shape: Shape, x: float) -> float:
    u = x - piece.centre
    value = piece.value + u * (piece.slope + piece.square * u)
    return value + piece.curve * (curve_at(shape, x)[0] - piece.at_centre) if piece.curve > 0 else value


@inline
def _hinges(piece: Any, cell: Any, terms: Any, x: float) -> tuple[float, float, float]:
    """The cell without its curve, as a quadratic around x. No knot lies inside the piece."""
    u = x - cell.centre
    value, slope, square = u * (cell.slope + cell.square * u), cell.slope + 2 * cell.square * u, cell.square
    for at in range(cell.first, cell.stop):
        term = terms[at]
        u = x - term.root
        if piece.left >= term.root + term.reach:
            value, slope = value + (term.weight * term.reach**2 + term.right * (u - term.reach)), slope + term.right
        elif piece.left < term.root - term.reach:
            value, slope = value + (term.weight * term.reach**2 + term.left * (u + term.reach)), slope + term.left
        else:
            value, slope, square = value + term.weight * u * u, slope + 2 * term.weight * u, square + term.weight
    return value, slope, square


@inline
def absorb(piece: Any, cell: Any, terms: Any, shape: Shape) -> None:
    """Add a cell's loss, whose terms are all hinges, and move the centre to the new minimiser."""
    if piece.square == 0 and piece.slope == 0 and piece.curve == 0:
        piece.centre = min(max(cell.centre, piece.left), piece.right)
    _, slope, square = _hinges(piece, cell, terms, piece.centre)
    slope, square, curve = slope + piece.slope, square + piece.square, cell.curve + piece.curve
    if curve > 0:
        x = _lowest(piece, slope, square, curve, shape)
    elif square > 0:
        x = piece.centre - slope / (2 * square)
    else:
        x = piece.left if slope > 0 else piece.right if slope < 0 else piece.centre
    x = min(max(x, piece.left), piece.right)
    added, slope, _ = _hinges(piece, cell, terms, x)
    u = x - piece.centre
    added += u * (piece.slope + piece.square * u)
    if curve > 0:
        at_centre = curve_at(shape, x)[0]
        added += piece.curve * (at_centre - piece.at_centre) + cell.curve * at_centre
        piece.at_centre = at_centre
    piece.value += added
    piece.slope += 2 * piece.square * u + slope
    piece.centre, piece.square, piece.curve = x, square, curve


@inline
def _next_guess(x: float, newton: float, low: float, high: float, step: int) -> float:
    """x is an end of the bracket. The answer is inside it, unless its ends are neighbours."""
    if newton == x:
        newton = np.nextafter(x, high if x == low else low)
    return newton if step < _NEWTON_STEPS and low < newton < high else low / 2 + high / 2


@routine
def _lowest(piece: Any, slope: float, square: float, curve: float, shape: Shape) -> float:
    low, high = piece.left, piece.right
    if slope + 2 * square * (low - piece.centre) + curve * curve_at(shape, low)[1] >= 0:
        return low
    if slope + 2 * square * (high - piece.centre) + curve * curve_at(shape, high)[1] <= 0:
        return high
    x = min(max(piece.centre, low), high)
    for step in range(_MOST_STEPS):
        _, rise, bend = curve_at(shape, x)
        total = slope + 2 * square * (x - piece.centre) + curve * rise
        if abs(total) <= 4 * EPS * (abs(slope) + curve * abs(rise)) < np.inf:
            break
        low, high = (x, high) if total < 0 else (low, x)
        x = _next_guess(x, x - total / (2 * square + curve * bend), low, high, step)
        if not low < x < high:
            break
    return x


@routine
def crossing(piece: Any, shape: Shape, level: float, inside: float, outside: float) -> float:
    """Where the piece reaches the level, between a point below it and a point above."""
    side = 1.0 if outside > inside else -1.0
    low, high = min(inside, outside), max(inside, outside)
    if piece.curve == 0:
        room, slope = level - piece.value, side * piece.slope
        root = np.sqrt(slope * slope + 4 * piece.square * room)
        if not 1 / HUGE < root < HUGE:  # the squares have left the range of floats
            root = np.hypot(slope, 2 * np.sqrt(piece.square) * np.sqrt(room))
        u = 2 * room / (slope + root) if slope >= 0 else (root - slope) / (2 * piece.square)
        return min(max(piece.centre + side * u, low), high)
    x = outside
    for step in range(_MOST_STEPS):
        value, rise, _ = curve_at(shape, x)
        u = x - piece.centre
        excess = piece.value - level + u * (piece.slope + piece.square * u) + piece.curve * (value - piece.at_centre)
        if abs(excess) <= EPS * (abs(level) + abs(u * piece.slope) + piece.curve * abs(value)) < np.inf:
            break
        low, high = (low, x) if side * excess > 0 else (x, high)
        x = _next_guess(x, x - excess / (piece.slope + 2 * piece.square * u + piece.curve * rise), low, high, step)
        if not low < x < high:
            break
    return x
