"""A convex function of linear forms, with its Hessian and the planes that lie below it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Apply
from dsmodel.core.arrays import EPS, Floats, Ints, Matrix, dense_of
from dsmodel.core.clock import cross_product
from dsmodel.core.functions import HUBER, LOGISTIC, SQUARE, ScalarFunction

_FLAT_CURVE = 1e-3  # of the secant's curvature, where a loss is straight: with none, Newton steps run to the box
_ROW_WORK, _CALL_WORK = 25, 20_000  # for one row's function, and for Python's share of a family


class Curved(NamedTuple):
    """`weights @ gate(t)`, or `weights @ gate(kink(t))`. It is convex and differentiable."""

    gate: Apply
    weights: Floats
    kink: ScalarFunction | None = None

    @property
    def is_quadratic(self) -> bool:
        return self.gate.function is SQUARE and self.kink is None

    def at(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's value, slope and curvature."""
        function, p, weights = self.gate.function, self.gate.parameter, self.weights
        if function is LOGISTIC:  # with one exponential in place of seven
            small = np.exp(-np.abs(t))
            scaled = weights / (1 + small)
            values = weights * (np.maximum(t, 0.0) + np.log1p(small))
            return values, scaled * np.where(t > 0, 1.0, small), scaled * small / (1 + small)
        if self.kink is not None:
            inner, signs = self.kink.value(t, 0.0), self.kink.slope(t, 0.0)
            curves = function.curve(np.maximum(inner, _FLAT_CURVE**2 * (inner.mean() or 1.0)), p)
            curves = curves * np.where((t < 0) & (signs == 0), _FLAT_CURVE**2, 1.0)
            return weights * function.value(inner, p), weights * signs * function.slope(inner, p), weights * curves
        curves = function.curve(t, p)
        if function is HUBER:
            curves = np.maximum(curves, 2 * _FLAT_CURVE * p / np.maximum(np.abs(t), p))
        return weights * function.value(t, p), weights * function.slope(t, p), weights * curves


class Length(NamedTuple):
    """The square root of `weights @ t**2`."""

    weights: Floats
    is_quadratic: bool = False

    def at(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's share of the value, its slope, and the curvature of the parabola that touches from above."""
        curves = self.weights / (float(np.sqrt(self.weights @ (t * t))) or 1.0)
        return curves * t * t, curves * t, curves


class Kinks(NamedTuple):
    """For each row, the greatest `y * t` with y from `least` to `most`: |t|, max(t, 0), or a linear constraint.

    A feasible point may miss a constraint by its `slack`.
    """

    least: Floats
    most: Floats
    slack: Floats


class Multipliers(NamedTuple):
    """The kinks are rounded off as in an augmented Lagrangian, about the slopes `centre`."""

    centre: Floats
    stiffness: Floats


class Plane(NamedTuple):
    """`intercept + gradient @ x` is below the loss on the feasible set, the gradient being that of the rows' `slopes`.

    `value` and `curves` are of the loss with its kinks rounded off, which lies `drift` below the plane at its point.
    """

    value: float
    slopes: Floats
    curves: Floats
    intercept: float
    size: float  # of the intercept's parts
    drift: float


@dataclass(frozen=True, eq=False)
class Loss:
    """Functions of `x @ columns + offset`, the families' rows first and the kinks' last; plus `x @ matrix @ x / 2`."""

    columns: Matrix
    offset: Floats
    families: list[Curved | Length]
    kinks: Kinks
    matrix: Floats | None
    cancellation: float  # how many times its size the matrix's parts were

    @cached_property
    def rows(self) -> list[slice]:
        """Of each family, and then of the kinks."""
        ends = np.cumsum([0, *(len(family.weights) for family in self.families), len(self.kinks.most)])
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def is_quadratic(self) -> bool:
        return not len(self.kinks.most) and all(family.is_quadratic for family in self.families)

    @cached_property
    def cost(self) -> float:
        """Of one plane."""
        return _CALL_WORK * (1 + len(self.families)) + _ROW_WORK * len(self.offset)

    @cached_property
    def round_off(self) -> float:
        """Of a sum over the rows or the entries, as a share of its parts' sizes."""
        return EPS * (4 + self.cancellation + float(np.sqrt(max(self.columns.shape))))

    @cached_property
    def lengths(self) -> list[Floats]:
        """Of the columns, within each range of `rows`. Ranges may differ in scale, so they are kept apart."""
        blocks = (self.columns[:, rows] for rows in self.rows)
        return [np.sqrt(b.power(2).sum(axis=1) if sp.issparse(b) else np.einsum("ij,ij->i", b, b)) for b in blocks]

    @cached_property
    def steady_curves(self) -> Floats:
        """The curvature of the rows that are squares; 0 for the others."""
        curves = (2 * family.weights * family.is_quadratic for family in self.families)
        return np.concatenate([*curves, 0 * self.kinks.slack])

    @cached_property
    def steady_hessian(self) -> Floats:
        """Of the quadratic part, on all entries."""
        return self.hessian(np.arange(self.columns.shape[0]), self.columns, self.steady_curves)

    def plane(self, chosen: Ints, block: Matrix, x: Floats, multipliers: Multipliers) -> Plane:
        """At the point where the chosen entries, whose columns are `block`, are x and the others 0."""
        t = x @ block + self.offset
        values, slopes, curves = np.empty((3, len(t)))
        for family, rows in zip(self.families, self.rows):
            values[rows], slopes[rows], curves[rows] = family.at(t[rows])
        drift = slack = 0.0
        if len(multipliers.centre):
            rows, (centre, stiffness), kinks = self.rows[-1], multipliers, self.kinks
            wanted = centre + stiffness * t[rows]
            y = slopes[rows] = np.clip(wanted, kinks.least, kinks.most)
            reach = np.where(kinks.most < np.inf, kinks.most - kinks.least, 0.0)
            secant = np.fmin(reach / (reach + np.abs(wanted - y)), 1.0)
            values[rows], curves[rows] = y * t[rows], stiffness * np.where(y == wanted, 1.0, _FLAT_CURVE * secant)
            drift, slack = float(np.square(y - centre) @ (0.5 / stiffness)), float(np.abs(y) @ kinks.slack)
        value = float(values.sum())
        intercept = value + float(slopes @ (self.offset - t)) - slack
        size = float(np.abs(values).sum() + np.abs(slopes) @ (np.abs(self.offset) + np.abs(t)))
        if self.matrix is not None:
            half = float(x @ self.matrix[chosen][:, chosen] @ x) / 2
            value, intercept, size = value + half, intercept - half, size + self._spread(chosen, x) ** 2
        return Plane(value - drift - slack, slopes, curves, intercept, size, drift)

    def gradient(self, wanted: Ints, block: Matrix, chosen: Ints, x: Floats, plane: Plane) -> Floats:
        """For the `wanted` entries, whose columns are `block`."""
        gradient = block @ plane.slopes
        return gradient if self.matrix is None else gradient + (x @ self.matrix[chosen])[wanted]

    def gradient_noise(self, chosen: Ints, x: Floats, plane: Plane) -> Floats:
        """For every entry, by Cauchy-Schwarz."""
        sizes = np.zeros(self.columns.shape[0]) if self.matrix is None else self._roots * self._spread(chosen, x)
        for lengths, rows in zip(self.lengths, self.rows):
            sizes = sizes + lengths * float(plane.slopes[rows] @ plane.slopes[rows]) ** 0.5
        return np.asarray(self.round_off * sizes)

    def hessian(self, chosen: Ints, block: Matrix, curves: Floats) -> Floats:
        scaled = sp.csr_array(block * np.sqrt(curves)).T if sp.issparse(block) else (block * np.sqrt(curves)).T
        hessian = np.ascontiguousarray(dense_of(cross_product(scaled, scaled, symmetric=True)))
        return hessian if self.matrix is None else hessian + self.matrix[chosen][:, chosen]

    @cached_property
    def _roots(self) -> Floats:
        assert self.matrix is not None
        return np.sqrt(self.matrix.diagonal())

    def _spread(self, chosen: Ints, x: Floats) -> float:
        return float(self._roots[chosen] @ np.abs(x))
