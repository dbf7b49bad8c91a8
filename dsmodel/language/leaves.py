"""The leaves of an expression: variables, parameters and constants."""

from __future__ import annotations

import itertools
import operator
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats, are_whole
from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name
from dsmodel.core.span import Span
from dsmodel.language.alignment import aligned, labels_of
from dsmodel.language.data import as_array, as_matrix, is_pandas
from dsmodel.language.domains import Categorical, resolve_domain
from dsmodel.language.expression import Expression, Shape
from dsmodel.language.nodes import holds_expression, joined

_serials = itertools.count(1)
_VARIABLE_ARGUMENTS = ("shape", "domain", "name", "boolean", "integer", "bounds", "nonneg", "nonpos")
_DECLARATIONS: dict[str, tuple[str, Callable[[Floats], Any]]] = {
    "nonneg": ("numbers of 0 or more", lambda values: values >= 0),
    "nonpos": ("numbers of 0 or less", lambda values: values <= 0),
    "pos": ("numbers above 0", lambda values: values > 0),
    "neg": ("numbers below 0", lambda values: values < 0),
    "integer": ("whole numbers", are_whole),
    "boolean": ("0 or 1", lambda values: (values == 0) | (values == 1)),
}
_OTHER = {"pos": "neg", "neg": "pos"}
_SHARE_OF_SIZE, _SHARE_OF_STEP = 1e-12, 1e-6  # forgives 0.1 + 0.2 for 0.3, but never a real share of a step


class Constant(Expression):
    """A private copy of some data. Plain arrays become constants by themselves.

    Wrap one to name it, or to index it by expressions, as in `ds.Constant(D)[p[:, None], p]`.

    >>> x = ds.Variable(2, domain=ds.Binary, name="x")
    >>> print(ds.Constant([3, 4], name="price") @ x)
    price @ x
    """

    __slots__ = ("data", "name")

    def __init__(self, value: Any, name: str | None = None) -> None:
        self._hold(value, name or "the constant")
        self.name = name

    def _hold(self, value: Any, what: str) -> None:
        self.args, self.constant, self.categories = (), True, None
        if isinstance(value, (float, int)) and abs(value) <= sys.float_info.max:
            self.data, self.shape, self.labels = np.float64(value), (), None
        else:
            self.data = as_matrix(value, what)
            self.shape, self.labels = self.data.shape, labels_of(value)

    def compute(self, *args: Any) -> Any:
        return self.data


def is_sparse(node: Expression) -> bool:
    """Whether it is data in a sparse matrix."""
    return isinstance(node, Constant) and sp.issparse(node.data)


class _Settable(Expression):
    """A named leaf with a value that can be set."""

    __slots__ = ("name", "serial", "_value")

    def __init__(self, shape: Any, name: str | None, prefix: str) -> None:
        super().__init__((), _as_shape(shape))
        if name is not None and not isinstance(name, str):
            raise ModelTypeError(f"name is {name!r}: give a string")
        self.serial = next(_serials)
        self.name = name or f"{prefix}{self.serial}"
        self._value: Floats | None = None

    @property
    def value(self) -> Any:
        """A float or an array (a copy), or None before it is set."""
        if self._value is None:
            return None
        if self.categories is not None:
            return self.categories.decoded(self._value)
        return self._value.copy() if self.shape else float(self._value)

    @value.setter
    def value(self, value: Any) -> None:
        self._value = None if value is None else self.checked(value, f"the value of {self.name}")

    def checked(self, value: Any, what: str) -> Floats:
        array = as_array(value, what)
        if array.shape != self.shape and not array.size == self.size == 1:
            raise ModelError(f"{what} has shape {array.shape}, but {self.name} has shape {self.shape}: reshape it")
        return array.reshape(self.shape)

    def compute(self, *args: Any) -> Any:
        if self._value is None:
            fix = f"set {self.name}.value" + ("" if self.constant else ", or solve a problem that holds it")
            raise ModelError(f"the {type(self).__name__.lower()} {self.name} has no value: {fix}")
        return self._value


class Parameter(_Settable):
    """A constant that can change between solves.

    `nonneg`, `nonpos`, `pos`, `neg`, `integer` and `boolean` are checked whenever a value is set.

    >>> x = ds.Variable(domain=[0, 1, 2])
    >>> target = ds.Parameter(value=0.2, name="target")
    >>> problem = ds.Problem(ds.Minimize(ds.square(x - target)))
    >>> problem.solve()[x]
    0.0
    >>> target.value = 1.8
    >>> problem.solve()[x]
    2.0
    """

    __slots__ = ("_declared",)

    def __init__(self, shape: Any = (), value: Any = None, name: str | None = None, **declared: bool) -> None:
        for option, flag in declared.items():
            if option not in _DECLARATIONS:
                raise unknown_name("argument", option, ("shape", "value", "name", *_DECLARATIONS))
            if not isinstance(flag, int | np.bool_):
                raise ModelTypeError(f"{option} is {flag!r}: give True or False")
        self._declared = [option for option, flag in declared.items() if flag]
        if shape == () and value is not None:
            shape = as_array(value, f"the value of {name or 'the parameter'}").shape
        super().__init__(shape, name, "param")
        self.value = value
        self.labels = labels_of(value) if self.shape else None

    def checked(self, value: Any, what: str) -> Floats:
        array = super().checked(value, what)
        for declared, given in zip(self.labels or (), labels_of(value) or ()):
            aligned(declared, given)
        for option in self._declared:
            wanted, holds = _DECLARATIONS[option]
            if (wrong := array[~holds(array)]).size:
                raise ModelError(
                    f"{what} holds {wrong[0]:.12g}, but {self.name} was declared with {option}=True: give {wanted}"
                )
        return array

    @property
    def declared_values(self) -> tuple[Span, bool]:
        """The range that its declarations leave it, and whether they make it whole."""
        declared = set(self._declared)
        lo = 0.0 if declared & {"nonneg", "pos", "boolean"} else -np.inf
        hi = 0.0 if declared & {"nonpos", "neg"} else 1.0 if "boolean" in declared else np.inf
        return Span(np.array(lo), np.array(hi)), bool(declared & {"integer", "boolean"})

    def __repr__(self) -> str:
        return f"Parameter({self.shape}, name={self.name!r})"


class Variable(_Settable):
    """An array of unknowns, each ranging over a finite set or an interval.

    `domain` is a list of values or of labels, a domain object or a list of domain objects, one for each entry.
    `boolean`, `integer`, `bounds`, `nonneg` and `nonpos` are CVXPY's spellings of the same. With none of these, an
    entry is any real number.

    >>> x = ds.Variable((2, 3), domain=[-1, 0, 1], name="x")
    >>> count = ds.Variable(integer=True, bounds=(0, 9))
    >>> x.shape, count.domain
    ((2, 3), Integers(0, 9))
    """

    __slots__ = ("domain", "entries")

    def __init__(
        self,
        shape: Any = (),
        domain: Any = None,
        name: str | None = None,
        *,
        boolean: bool = False,
        integer: bool = False,
        bounds: Any = None,
        nonneg: bool = False,
        nonpos: bool = False,
        **others: Any,
    ) -> None:
        for option in others:
            if option in ("pos", "neg"):
                raise ModelTypeError(
                    f"{option}= leaves 0 out, so an optimum need not exist: write non{_OTHER[option]}=True"
                )
            raise unknown_name("argument", option, _VARIABLE_ARGUMENTS)
        super().__init__(shape, name, "var")
        self.constant = False
        self.domain = resolve_domain(domain, boolean, integer, bounds, nonneg, nonpos)
        self.entries = self.domain.entries(self.shape)
        self.categories = self.domain if isinstance(self.domain, Categorical) else None

    def checked(self, value: Any, what: str) -> Floats:
        """The value as an array of exact domain values."""
        flat = super().checked(value if self.categories is None else self.categories.codes(value, what), what).ravel()
        nearest = self.entries.rounded(flat)
        size = np.where(self.entries.unbounded, np.abs(flat), np.maximum(-self.entries.lo, self.entries.hi))
        step = np.where(self.entries.continuous, np.inf, self.entries.least_step)
        outside = np.abs(nearest - flat) > np.minimum(_SHARE_OF_SIZE * size, _SHARE_OF_STEP * step)
        if outside.any():
            at = int(np.argmax(outside))
            raise ModelError(
                f"{what} puts {self.entry_name(at)} at {flat[at]:.12g}, outside its domain "
                f"{self.entries.describe(at)}: the nearest allowed value is {nearest[at]:.12g}"
            )
        return nearest.reshape(self.shape)

    def describe(self, position: int) -> str:
        """An entry's domain."""
        return self.entries.describe(position) if self.categories is None else self.categories.describe()

    def entry_name(self, position: int) -> str:
        index = ", ".join(str(i) for i in np.unravel_index(position, self.shape))
        return f"{self.name}[{index}]" if self.shape else self.name

    def __repr__(self) -> str:
        return f"Variable({self.shape}, domain={self.domain!r}, name={self.name!r})"


def variables_in(nodes: Iterable[Expression]) -> list[Variable]:
    return sorted((node for node in nodes if isinstance(node, Variable)), key=lambda variable: variable.serial)


def as_expression(value: Any, what: str = "the data") -> Expression:
    """An expression, some data, or nested lists of both, as an expression."""
    if isinstance(value, Expression):
        return value
    if not isinstance(value, float | int) and holds_expression(value):
        items = value.to_numpy() if is_pandas(value) else value
        if isinstance(items, np.ndarray) and items.ndim == 0:
            return as_expression(items.item(), what)
        return joined("stack", tuple(as_expression(item, what) for item in items), "", np.stack)
    constant = object.__new__(Constant)
    constant.name = None
    try:
        constant._hold(value, what)
    except ModelTypeError:
        if type(value).__module__.startswith(("dsmodel.", "cvxpy.", "sympy.")) or hasattr(value, "__next__"):
            raise ModelTypeError(f"{what} is a {type(value).__name__}, not an expression: {_advice(value)}") from None
        raise
    return constant


def _advice(value: Any) -> str:
    if hasattr(value, "__next__"):
        return "wrap it in a list"
    return {
        "cvxpy": "build the whole model from ds.Variable and dsmodel's atoms",
        "sympy": "convert it with ds.from_sympy",
        "dsmodel": "a domain goes in ds.Variable, and an objective's formula is its .expr",
    }[type(value).__module__.partition(".")[0]]


def _as_shape(shape: Any) -> Shape:
    try:
        sizes = tuple(operator.index(size) for size in (shape if isinstance(shape, tuple | list) else (shape,)))
    except TypeError:
        raise ModelTypeError(
            f"the shape is {shape!r}: give a whole number or a tuple of them. Values go in domain= or value="
        ) from None
    if any(size < 0 for size in sizes):
        raise ModelError(f"the shape {sizes} has a negative size: give sizes of 0 or more")
    return sizes
