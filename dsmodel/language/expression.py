"""The base class of expressions: NumPy's operators, and helpful refusals of the rest."""

from __future__ import annotations

import dis
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from dsmodel.core.errors import ModelTypeError
from dsmodel.language.alignment import Labels, let_pandas_defer
from dsmodel.language.graph import flatten, in_order, unflatten

if TYPE_CHECKING:
    from dsmodel.language.domains import Categorical
    from dsmodel.language.leaves import Parameter, Variable

Shape: TypeAlias = tuple[int, ...]
Axis: TypeAlias = int | tuple[int, ...] | None


class Expression:
    """An immutable array-valued formula in variables, with NumPy's operators, indexing and broadcasting.

    >>> x = ds.Variable(3, domain=[0, 1, 2], name="x")
    >>> expr = (2 * x[1:] - x[0]).sum()
    >>> print(expr)
    sum(2 * x[1:] - x[0])
    >>> x.value = [1, 2, 0]
    >>> expr.value
    2.0
    """

    __slots__ = ("args", "shape", "constant", "labels", "categories")
    args: tuple[Expression, ...]
    shape: Shape
    constant: bool  # no variable is below this node
    labels: Labels  # of the axes
    categories: Categorical | None  # the labels that its values stand for, if they are not plain numbers

    __array_priority__ = 100
    __pandas_priority__ = 5000
    __hash__ = object.__hash__

    def __init__(self, args: tuple[Expression, ...], shape: Shape, labels: Labels = None) -> None:
        self.args, self.shape, self.labels = args, shape, labels
        self.constant, self.categories, labelled = True, None, None
        for arg in args:
            if not arg.constant:
                self.constant = False
            if arg.categories is not None:
                labelled = arg
        if labelled is not None:
            self.categories = self.categories_from(labelled)

    def categories_from(self, labelled: Expression) -> Categorical | None:
        """This node's labels, when that argument holds some. Most nodes are arithmetic, and refuse."""
        assert labelled.categories is not None
        raise labelled.categories.not_numbers(labelled)

    def compute(self, *args: Any) -> Any:
        """This node's value from its arguments' values."""
        raise NotImplementedError

    @property
    def value(self) -> Any:
        """The value at the variables' current values: a float or a label, or an array of them."""
        return evaluation.as_output(self, evaluation.evaluate([self])[0])

    @value.setter
    def value(self, value: Any) -> None:
        raise ModelTypeError(f"only a variable or a parameter takes a value, not {self}: set the whole variable's")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> Expression:
        return structure.transpose(self)

    def variables(self) -> list[Variable]:
        """The variables in this expression, in order of creation."""
        return leaves.variables_in(in_order([self]))

    def parameters(self) -> list[Parameter]:
        return [node for node in in_order([self]) if isinstance(node, leaves.Parameter)]

    def is_modular(self) -> bool:
        """True only when proved."""
        return self._verdict().kind == "modular"

    def is_submodular(self) -> bool:
        """True only when proved; a modular expression counts."""
        return self._verdict().kind in ("modular", "submodular")

    def is_supermodular(self) -> bool:
        """True only when proved; a modular expression counts."""
        return self._verdict().kind in ("modular", "supermodular")

    def is_increasing(self) -> bool:
        """True only when it is proved that raising an entry never lowers the value."""
        return bool(self._verdict().increasing)

    def is_decreasing(self) -> bool:
        """True only when it is proved that raising an entry never raises the value."""
        return bool(self._verdict().decreasing)

    def is_dr_submodular(self) -> bool:
        """True only with a proof of diminishing returns: it is submodular, and concave along each entry."""
        return bool(self._verdict().dr_submodular)

    def is_convex(self) -> NoReturn:
        raise ModelTypeError("a model need not be convex: ask is_submodular(), ds.classify or ds.explain instead")

    is_concave = is_affine = is_dcp = is_convex

    @property
    def curvature(self) -> NoReturn:
        raise AttributeError("an expression has no curvature here, since a model need not be convex: see ds.classify")

    def _verdict(self) -> Any:
        from dsmodel.queries import classify

        return classify(self)

    def sum(self, axis: Axis = None, *more: Any, **options: Any) -> Expression:
        return numpy_api.reduce_by_method(np.sum, self, axis, more, options)

    def mean(self, axis: Axis = None, *more: Any, **options: Any) -> Expression:
        return numpy_api.reduce_by_method(np.mean, self, axis, more, options)

    def max(self, axis: Axis = None, *more: Any, **options: Any) -> Expression:
        return numpy_api.reduce_by_method(np.max, self, axis, more, options)

    def min(self, axis: Axis = None, *more: Any, **options: Any) -> Expression:
        return numpy_api.reduce_by_method(np.min, self, axis, more, options)

    def prod(self, axis: Axis = None, *more: Any, **options: Any) -> Expression:
        return numpy_api.reduce_by_method(np.prod, self, axis, more, options)

    def var(self, *args: Any, **options: Any) -> Expression:
        return numpy_api.call(np.var, (self, *args), options)

    def std(self, *args: Any, **options: Any) -> Expression:
        return numpy_api.call(np.std, (self, *args), options)

    def cumsum(self, *args: Any, **options: Any) -> Expression:
        return numpy_api.call(np.cumsum, (self, *args), options)

    def trace(self, *args: Any, **options: Any) -> Expression:
        return numpy_api.call(np.trace, (self, *args), options)

    def all(self, axis: Axis = None) -> constraints.Constraint:
        return logic.quantified("all", self, axis)

    def any(self, axis: Axis = None) -> constraints.Constraint:
        return logic.quantified("any", self, axis)

    def astype(self, dtype: Any) -> Expression:
        """Values are float64 throughout, so this changes nothing, except that `bool` gives a condition."""
        return numpy_api.as_type(self, dtype)

    def reshape(self, *shape: Any, order: str = "C") -> Expression:
        return structure.reshape(self, shape[0] if len(shape) == 1 else shape, order)

    def ravel(self, order: str = "C") -> Expression:
        return structure.reshape(self, -1, order)

    flatten = ravel

    def diagonal(self, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Expression:
        return structure.moved_by(np.diagonal)(self, *((offset, axis1, axis2) if offset or axis1 or axis2 != 1 else ()))

    def dot(self, other: Any) -> Expression:
        return numpy_api.dot(self, other)

    def __getitem__(self, key: Any) -> Expression:
        return structure.index(self, key) if type(key) is int else lookups.index(self, key)

    def __len__(self) -> int:
        if not self.shape:
            raise ModelTypeError(
                f"{self} is a scalar: it has no length and no items. As an index, it needs ds.Constant(data)[i]"
            )
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[row] for row in range(len(self)))

    def __add__(self, other: Any) -> Expression:
        return operators.add(self, other)

    def __radd__(self, other: Any) -> Expression:
        return operators.add(other, self)

    def __sub__(self, other: Any) -> Expression:
        return operators.subtract(self, other)

    def __rsub__(self, other: Any) -> Expression:
        return operators.subtract(other, self)

    def __mul__(self, other: Any) -> Expression:
        operators.refuse_matrix_class(other, self)
        return operators.multiply(self, other)

    def __rmul__(self, other: Any) -> Expression:
        operators.refuse_matrix_class(other, self)
        return operators.multiply(other, self)

    def __truediv__(self, other: Any) -> Expression:
        return operators.divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return operators.divide(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return operators.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return operators.matmul(other, self)

    def __pow__(self, other: Any) -> Expression:
        return elementwise.power(self, other)

    def __rpow__(self, other: Any) -> Expression:
        return elementwise.power(other, self)

    def __neg__(self) -> Expression:
        return operators.negate(self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return elementwise.abs(self)

    def __le__(self, other: Any) -> constraints.Constraint:
        return constraints.Constraint(self, "<=", other)

    def __ge__(self, other: Any) -> constraints.Constraint:
        return constraints.Constraint(self, ">=", other)

    def __eq__(self, other: Any) -> constraints.Constraint:  # type: ignore[override]
        return constraints.Constraint(self, "==", other)

    def __ne__(self, other: Any) -> constraints.Constraint:  # type: ignore[override]
        return constraints.Constraint(self, "!=", other)

    def __lt__(self, other: Any) -> constraints.Constraint:
        return constraints.Constraint(self, "<", other)

    def __gt__(self, other: Any) -> constraints.Constraint:
        return constraints.Constraint(self, ">", other)

    def __and__(self, other: Any) -> constraints.Constraint:
        return logic.both(self, other)

    def __rand__(self, other: Any) -> constraints.Constraint:
        return logic.both(other, self)

    def __or__(self, other: Any) -> constraints.Constraint:
        return logic.either(self, other)

    def __ror__(self, other: Any) -> constraints.Constraint:
        return logic.either(other, self)

    def __xor__(self, other: Any) -> constraints.Constraint:
        return logic.just_one(self, other)

    def __rxor__(self, other: Any) -> constraints.Constraint:
        return logic.just_one(other, self)

    def __invert__(self) -> constraints.Constraint:
        return logic.negation(self)

    def __bool__(self) -> NoReturn:
        raise ModelTypeError(
            f"{self} is neither true nor false until it is solved: use ds.where, ds.implies, &, | or ~ "
            "in the model, or .value afterwards"
        )

    def __float__(self) -> NoReturn:
        raise ModelTypeError(
            f"{self} is an expression, not a number: use dsmodel's atoms (ds.sqrt, ds.exp, ds.log) in place "
            "of the math module's, ds.hstack to collect expressions (as in np.all(ds.hstack([a, b]))), "
            "ds.Constant(data)[i] to look data up, or .value for its current value"
        )

    __int__ = __float__

    def __index__(self) -> NoReturn:
        raise ModelTypeError(
            f"{self} cannot be a size, or an index into plain data: wrap the data, as in ds.Constant(D)[i, j], use "
            "ds.table(values, i), or use int(i.value) after solving"
        )

    def __format__(self, spec: str) -> str:
        return format(float(self) if spec[-1:] in tuple("efgd%") else str(self), spec)

    def __mod__(self, other: Any) -> Expression:
        return numpy_api.divide_whole(np.remainder, self, other)

    def __rmod__(self, other: Any) -> Expression:
        return numpy_api.divide_whole(np.remainder, other, self)

    def __floordiv__(self, other: Any) -> Expression:
        return numpy_api.divide_whole(np.floor_divide, self, other)

    def __rfloordiv__(self, other: Any) -> Expression:
        return numpy_api.divide_whole(np.floor_divide, other, self)

    def __round__(self, digits: Any = None) -> NoReturn:
        raise ModelTypeError(f"round does not apply to {self}: write ds.floor(x + 0.5), which rounds halves up")

    def __floor__(self) -> Expression:
        return numpy_api.call(np.floor, (self,), {})

    def __ceil__(self) -> Expression:
        return numpy_api.call(np.ceil, (self,), {})

    def __rshift__(self, other: Any) -> NoReturn:
        raise ModelTypeError(
            f">> and << do not apply to {self}: there are no semidefinite constraints; for if-then, use ds.implies"
        )

    __lshift__ = __rrshift__ = __rlshift__ = __rshift__

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise ModelTypeError(f"{self} is immutable: fix an entry with a constraint such as x[0] == 1")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return numpy_api.call(ufunc, inputs, options, method)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return numpy_api.call(function, args, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if dtype is not None and np.dtype(dtype).kind != "O":
            float(self)
        # SciPy hands `sparse @ x` back to us only if x looks like one object. Others, such as `A.dot(x)`,
        # would then multiply by it as by a scalar, so they get the items.
        frame = sys._getframe(1)
        caller = frame.f_globals.get("__name__", "")
        if _is_subscripting(frame):  # NumPy would replace the error of `__index__` with its own
            self.__index__()
        if caller.startswith("numpy.ma"):
            raise ModelTypeError(
                f"a masked array cannot be combined with {self}: fill or drop its masked entries, as with .filled(0)"
            )
        whole = caller.startswith("scipy.sparse")
        items = np.empty(() if whole else self.shape, dtype=object)
        for position in np.ndindex(items.shape):
            items[position] = self[position] if position else self
        return items

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (unflatten, (flatten(self),)) if self.args else object.__reduce_ex__(self, max(protocol, 2))

    def __str__(self) -> str:
        return printing.Printer([self]).text(self)

    def __repr__(self) -> str:
        return f"Expression({self}, shape={self.shape})"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {latex.LatexPrinter([self]).text(self)}$"


def _is_subscripting(frame: Any) -> bool:
    """Whether the frame is in the middle of `a[...]`. From Python 3.14 on, that is one of the binary operators."""
    operation, detail = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
    if dis.opname[operation] == "BINARY_OP":
        return bool(vars(dis)["_nb_ops"][detail][0] == "NB_SUBSCR")
    return dis.opname[operation] == "BINARY_SUBSCR"


let_pandas_defer(Expression)

# These modules subclass Expression or build its subclasses, so they load after it.
from dsmodel.language import constraints, evaluation, latex, leaves, numpy_api, operators, printing  # noqa: E402
from dsmodel.language.atoms import elementwise, logic, lookups, structure  # noqa: E402
