"""The loss of one entry as kernels read it.

A cell holds `square * u**2 + slope * u + curve * G(x)`, where `u = x - centre` and G is the same for all cells, and a
run of further terms. Sums of cells without such terms keep that form, which is what makes them fast.
"""

from typing import Any, TypeAlias

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.lattice.runtime.jit import inline, kernel, record, routine

Shape: TypeAlias = tuple[int, float, float]  # G's kind, rate and root

# With u = rate * (x - root). A HINGE has rate 1, and is weight * u**2 within `reach` of 0 and linear beyond.
HINGE, EXP, MINUS_LOG, LOGISTIC, POWER = range(5)
CELL = record(lo="f8", hi="f8", centre="f8", square="f8", slope="f8", curve="f8", first="i8", stop="i8")
TERM = record(kind="i8", weight="f8", rate="f8", root="f8", reach="f8", left="f8", right="f8", power="f8")

_NEXT_TO_THE_POLE = 1e-150  # a logarithm's least argument, at which its derivatives are still finite


@inline
def curve_at(shape: Shape, x: float) -> tuple[float, float, float]:
    """G and its two derivatives."""
    kind, rate, root = shape
    u = rate * (x - root)
    if kind == EXP:
        value = np.exp(u)
        return value, rate * value, rate * rate * value
    if kind == MINUS_LOG:
        u = max(u, _NEXT_TO_THE_POLE)
        return -np.log(u), -rate / u, (rate / u) ** 2
    small = np.exp(-abs(u))
    share = 1 / (1 + small)
    return max(u, 0.0) + np.log1p(small), rate * share * (1.0 if u > 0 else small), small * (rate * share) ** 2


@inline
def _term_at(term: Any, x: float) -> tuple[float, float]:
    u = x - term.root
    if term.kind == HINGE:
        if u > term.reach:
            return term.weight * term.reach**2 + term.right * (u - term.reach), term.right
        if u < -term.reach:
            return term.weight * term.reach**2 + term.left * (u + term.reach), term.left
        return term.weight * u * u, min(max(2 * term.weight * u, term.left), term.right)
    if term.kind == POWER:
        steepness = term.weight * abs(term.rate) * abs(term.rate * u) ** (term.power - 1)
        return steepness * abs(u), term.power * steepness * np.sign(u)
    value, slope, _ = curve_at((term.kind, term.rate, term.root), x)
    return term.weight * value, term.weight * slope


@routine
def loss_at(cell: Any, terms: Any, shape: Shape, x: float) -> tuple[float, float, float]:
    """The value, a slope, and the sum of the sizes of the value's parts."""
    u = x - cell.centre
    value, slope = u * (cell.slope + cell.square * u), cell.slope + 2 * cell.square * u
    size = abs(u * cell.slope) + cell.square * u * u
    if cell.curve > 0:
        part, rise, _ = curve_at(shape, x)
        value, slope, size = value + cell.curve * part, slope + cell.curve * rise, size + cell.curve * abs(part)
    for at in range(cell.first, cell.stop):
        part, rise = _term_at(terms[at], x)
        value, slope, size = value + part, slope + rise, size + abs(part)
    return value, slope, size


@kernel
def _evaluate(cells: Any, terms: Any, shape: Shape, x: Floats, found: Floats) -> None:
    for at in range(len(cells)):
        found[0, at], found[1, at], found[2, at] = loss_at(cells[at], terms, shape, x[at])


def losses_at(cells: Any, terms: Any, shape: Shape, x: Any) -> Floats:
    """`loss_at` for each cell, as three rows."""
    found = np.empty((3, cells.size))
    _evaluate(cells.ravel(), terms, shape, (x + np.zeros(cells.shape)).ravel(), found)
    return found
