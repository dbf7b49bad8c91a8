"""The multilinear extension of an expression on binary entries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.compiler.points import by_variable
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.expectation.exact import ExactMean
from dsmodel.expectation.sampling import SampledMean
from dsmodel.language.data import as_array

_SAMPLES = 2000  # a standard error of about 2% of the sampled terms' spread
_SLACK = 1e-9  # steps that add up to 1 can pass it by round-off


class Multilinear:
    """The mean of an expression when each entry is 1, independently, with its own probability.

    Probabilities are an array for an expression of one variable, and else a dict {variable: array}; one number
    stands for every entry. For an entry with two other values, such as a spin, it is that of the larger.
    `is_exact` says whether every term has a formula. Parameters keep the values that they had when it was made.

    >>> z = ds.Variable(2, boolean=True)
    >>> f = ds.multilinear(ds.max(z))
    >>> f([0.5, 0.25]), f.gradient([0.5, 0.25]), f.is_exact, f.error(0.5)
    (0.625, array([0.75, 0.5 ]), True, 0.0)
    """

    @np.errstate(all="ignore")
    def __init__(self, expr: Any, samples: int = _SAMPLES, seed: int = 0) -> None:
        for name, number, least in (("samples", samples, 2), ("seed", seed, 0)):
            if isinstance(number, bool) or not isinstance(number, int | np.integer):
                raise ModelTypeError(f"{name} is {number!r}: give a whole number")
            if number < least:
                raise ModelError(f"{name} is {number}: give {least} or more")
        compiler = Compiler(as_scalar(expr, "the expression in multilinear"))
        self._layout, entries = compiler.layout, compiler.layout.entries
        if (wide := ~entries.listed | (entries.grid.sizes > 2)).any():
            entry = int(np.argmax(wide))
            raise ModelError(
                f"the multilinear extension needs binary entries, and {self._layout.name(entry)} is in "
                f"{entries.describe(entry)}: declare boolean=True, or use ds.extension for longer lists of values"
            )
        program = compiler.program()
        terms = program.objective
        if terms.total.pruned.circuit.forbids or compiler.roots[1:]:
            raise ModelError(
                f"the multilinear extension needs finite values, and {compiler.roots[0]} can be inf: put a large "
                "cost in place of each inf in a table, and write nearest as a facility_location of savings"
            )
        self._constant, self._exact = terms.constant, ExactMean(terms.total, entries.grid)
        rest = self._exact.rest
        self._sampled = SampledMean(rest, entries, int(samples), int(seed)) if len(rest) else None
        self.is_exact = self._sampled is None

    @np.errstate(all="ignore")
    def __call__(self, p: Any) -> float:
        flat = self._flat(p)
        estimate = self._sampled.value(flat)[0] if self._sampled else 0.0
        return float(_finite(self._constant + self._exact.value(flat) + estimate))

    @np.errstate(all="ignore")
    def gradient(self, p: Any) -> Any:
        """For each entry, the mean with it at 1 less the mean with it at 0. It is a dict if p is one."""
        flat = self._flat(p)
        estimate = self._sampled.gradient(flat)[0] if self._sampled else 0.0
        return self._shaped(self._exact.gradient(flat) + estimate, p)

    @np.errstate(all="ignore")
    def error(self, p: Any) -> float:
        """The standard error of the value, as the samples estimate it. It is 0 if the value is exact."""
        flat = self._flat(p)
        return float(_finite(self._sampled.value(flat)[1])) if self._sampled else 0.0

    @np.errstate(all="ignore")
    def gradient_error(self, p: Any) -> Any:
        """The standard error of each element of the gradient."""
        flat = self._flat(p)
        return self._shaped(self._sampled.gradient(flat)[1] if self._sampled else np.zeros(len(flat)), p)

    def _flat(self, p: Any) -> Floats:
        flat = np.zeros(self._layout.entries.n)
        for variable, given in by_variable(p, self._layout, "p").items():
            chances = as_array(given, f"p for {variable.name}")
            if chances.shape and chances.shape != variable.shape and not chances.size == variable.size == 1:
                raise ModelError(
                    f"p for {variable.name} has shape {chances.shape}: give shape {variable.shape}, or one number"
                )
            if (wrong := chances[(chances < -_SLACK) | (chances > 1 + _SLACK)]).size:
                raise ModelError(f"p for {variable.name} holds {wrong[0]:.12g}: give probabilities, from 0 to 1")
            if variable in self._layout:
                flat[self._layout.span(variable)] = np.clip(chances, 0.0, 1.0).ravel()
        return flat

    def _shaped(self, flat: Floats, p: Any) -> Any:
        arrays = self._layout.unpack(_finite(flat) + 0.0)
        if isinstance(p, Mapping):
            return {variable: arrays.get(variable, np.zeros(variable.shape)) for variable in p}
        return arrays[self._layout.variables[0]]


def _finite(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise ModelError("the multilinear extension overflows float64: rescale the data")
    return values


def multilinear(expr: Any, samples: int = _SAMPLES, seed: int = 0) -> Multilinear:
    """The multilinear extension: callable on probabilities, with `.gradient`, `.is_exact` and `.error`.

    Terms that have a formula are exact. The others are averaged over `samples` random points, drawn from `seed`.

    >>> z = ds.Variable(3, boolean=True)
    >>> f = ds.multilinear(ds.coverage([{"a", "b"}, {"b"}, {"c"}], z))
    >>> f([0.5, 0.5, 0.5]), f.gradient([0.5, 0.5, 0.5])
    (1.75, array([1.5, 0.5, 1. ]))
    """
    return Multilinear(expr, samples, seed)
