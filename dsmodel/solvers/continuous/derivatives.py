"""Values and derivatives of a circuit whose kinks may be rounded off."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.gates import Apply, Gate, Largest, Maximum
from dsmodel.core.arrays import EPS, Floats, owners
from dsmodel.core.functions import ABS, POS, ScalarFunction

TINY = 1e-300  # the least divisor: it stands in for 0, and its reciprocal is finite
_SOFT = Maximum(soft=True)


def is_kinked(gate: Gate) -> bool:
    return gate in (Apply(ABS), Apply(POS), Maximum()) or isinstance(gate, Largest)


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def softened(function: ScalarFunction, p: float, t: Floats, width: Floats | float) -> tuple[Floats, Floats, Floats]:
    """Value, slope and curvature, with a kink rounded off from below over about `width`."""
    if function in (ABS, POS) and np.all(width > 0):
        root = np.hypot(t, width)
        value, slope, curve = root - width, t / root, (width / root) ** 2 / root
        return (value, slope, curve) if function is ABS else ((value + t) / 2, (slope + 1) / 2, curve / 2)
    zero = np.zeros_like(t)
    if function.floor(p) == 0 != function.pole(p):  # a root: round-off may pass 0, where it is steep and not flat
        t = np.maximum(t, 0.0)
        slope = function.slope(np.where(t > 0, t, EPS * (t.max(initial=0) or 1.0)), p)
    else:
        slope = function.slope(t, p)
    return function.value(t, p), finite(slope + zero), finite(function.curve(t, p) + zero)


def typical_size(values: Floats) -> float:
    return float(np.abs(finite(values)).mean()) if values.any() else 1.0


class Differentiable:
    """A circuit with, for each kinked layer, the size of its arguments: the unit of softness."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.kinked = any(is_kinked(layer.gate) for layer in circuit.layers)
        self._widths = np.zeros(len(circuit.layers))
        self._partials: list[Floats] = []

    def set_widths(self, x: Floats) -> None:
        if self.kinked:
            features = self.circuit.evaluate(x)
            self._widths[:] = [typical_size(layer.args.at(features)) for layer in self.circuit.layers]

    def forward(self, x: Floats, softness: float) -> Floats:
        """Every feature's value. It also readies `backward`."""
        features = np.zeros(self.circuit.size)
        features[: len(x)], self._partials = x, []
        for layer, width in zip(self.circuit.layers, self._widths):
            features[layer.features], partials = _local(layer, layer.arguments(features), softness * width)
            self._partials.append(finite(partials))
        return features

    def backward(self, weights: Floats) -> Floats:
        """The gradient of `weights @ features` at the last point; of each column, if `weights` is a matrix."""
        adjoint = weights.copy()
        for layer, partials in zip(self.circuit.layers[::-1], self._partials[::-1]):
            adjoint += layer.args.matrix.T @ (adjoint[layer.features][owners(layer.ptr)].T * partials).T
        return adjoint[: self.circuit.n]


def _local(layer: Layer, args: Floats, width: float) -> tuple[Floats, Floats]:
    gate = layer.gate
    if isinstance(gate, Apply):
        return softened(gate.function, gate.parameter, args, width)[:2]
    if gate == Maximum() and width > 0:
        return width * _SOFT.values(args / width, layer.ptr), _SOFT.partials(args / width, layer.ptr)
    if isinstance(gate, Largest) and width > 0:
        values, partials = gate.softened(args / width, layer.ptr)
        return width * values, partials
    return gate.values(args, layer.ptr), gate.partials(args, layer.ptr)
