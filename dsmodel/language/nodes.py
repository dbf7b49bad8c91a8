"""The few kinds of inner node from which every operator and atom is built."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.canonical.gates import OneAtATime
from dsmodel.core.arrays import Floats, Ints, reduce_segments, zero_band
from dsmodel.core.errors import ModelError, ModelIndexError, ModelTypeError
from dsmodel.core.functions import LOG, NONZERO, POWER, ScalarFunction
from dsmodel.core.reducers import REDUCERS, of_largest
from dsmodel.core.span import times
from dsmodel.language.data import densified, is_pandas
from dsmodel.language.expression import Expression, Shape
from dsmodel.language.graph import in_order

if TYPE_CHECKING:
    from dsmodel.language.domains import Categorical

USE_ENTR = ". For p * log(p), write -ds.entr(p), which is 0 at 0"


class Add(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        return densified(args[0]) + densified(args[1])


class Subtract(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        return densified(args[0]) - densified(args[1])


class Negate(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        return -args[0]


class Multiply(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        a, b = densified(args[0]), densified(args[1])
        product = a * b
        if not (np.isnan(product).any() if self.shape else product != product):
            return product
        # A weight of 0 hides an overflow, but lifts no ban.
        return np.where(np.isnan(product), a + b, product) if forbids(self) else times(a, b)


class Divide(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        denominator = densified(args[1])
        require_defined(self, POWER, denominator, -1.0)
        return densified(args[0]) / denominator


class MatMul(Expression):
    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        a, b = args
        if all(arg.constant or not np.isinf(value).any() for arg, value in zip(self.args, args)):
            return a @ b
        a, b = densified(a), densified(b)
        finite = np.where(np.isinf(a), 0.0, a) @ np.where(np.isinf(b), 0.0, b)
        # As in a product, a weight of 0 hides an overflow, but lifts no ban.
        signs = [np.where(side == 0, 1.0 * forbids(self), np.sign(side)) for side in (a, b)]
        count = (np.isinf(a) * 1.0) @ np.abs(signs[1]) + np.abs(signs[0]) @ (np.isinf(b) * 1.0)
        net = (np.isinf(a) * signs[0]) @ signs[1] + signs[0] @ (np.isinf(b) * signs[1])
        return np.where(count > 0, np.where(net == -count, -np.inf, np.inf), finite)


class Rearrange(Expression):
    """Picks `positions` from its arguments, flattened and joined. `text` is the printed form's template."""

    __slots__ = ("positions", "text")

    def __init__(self, args: tuple[Expression, ...], positions: Any, text: tuple[str, Any]) -> None:
        super().__init__(args, () if isinstance(positions, int) else positions.shape)
        self.positions, self.text = positions, text

    @property
    def slices(self) -> Any:
        """The key, if it only takes slices, which is quicker than picking positions."""
        kind, key = self.text
        parts = key if type(key) is tuple else (key,)
        return key if kind == "index" and self.shape and all(type(part) is slice for part in parts) else None

    def categories_from(self, labelled: Expression) -> Categorical | None:
        for arg in self.args:
            if arg.categories != labelled.categories:
                raise ModelTypeError(
                    f"{labelled} and {arg} cannot be joined, since they do not hold the same labels: declare both "
                    "with one list"
                )
        return labelled.categories

    def compute(self, *args: Any) -> Any:
        if self.slices is not None:
            return densified(args[0]).reshape(self.args[0].shape)[self.slices]
        if len(args) == 1:
            return densified(args[0]).ravel()[self.positions]
        return np.concatenate([np.ravel(densified(arg)) for arg in args])[self.positions]


class Elementwise(Expression):
    """A scalar function of its first argument. A second, constant argument is the function's parameter."""

    __slots__ = ("function",)

    def __init__(self, function: ScalarFunction, *args: Expression) -> None:
        super().__init__(args, args[0].shape, args[0].labels)
        self.function = function

    def compute(self, *args: Any) -> Any:
        t, p = densified(args[0]), self.parameter(*args[1:])
        if self.function.is_partial(p):
            require_defined(self, self.function, t, p)
        return self.function.value(t, p)

    def parameter(self, value: Any = 0.0) -> float:
        if self.function.name == "huber" and value < 0:
            raise ModelError(f"M is {float(value):g} in {self}: give a threshold of 0 or more")
        return float(value)


class Indicator(Elementwise):
    """1 where its argument is not 0 or, if `one_sided`, is above 0."""

    __slots__ = ("one_sided",)

    def __init__(self, difference: Expression, one_sided: bool) -> None:
        super().__init__(NONZERO, difference)
        self.one_sided = one_sided

    def compute(self, *args: Any) -> Any:
        return 1.0 * (args[0] > 0 if self.one_sided else args[0] != 0)


class Reduce(Expression):
    """Reduces each segment of its flattened argument: by "sum", "max", "prod", "log_sum_exp" or "sum_largest"."""

    __slots__ = ("kind", "ptr", "count")

    def __init__(self, kind: str, arg: Expression, ptr: Ints, shape: Shape, count: int = 1) -> None:
        super().__init__((arg,), shape)
        self.kind, self.ptr = kind, ptr
        self.count = count  # of the largest, for "sum_largest"

    def compute(self, *args: Any) -> Any:
        flat = np.ravel(densified(args[0]))
        if self.kind == "sum_largest":
            return of_largest(np.add, flat, self.ptr, self.count).reshape(self.shape)
        if self.kind != "sum":
            return REDUCERS[self.kind](flat, self.ptr).reshape(self.shape)
        if self.size == 1:
            return flat.sum().reshape(self.shape)
        return reduce_segments(np.add, flat, self.ptr).reshape(self.shape)


class Lookup(Expression):
    """Reads `values` at the ranks of its arguments. `starts` has the flat start of each element's table."""

    __slots__ = ("values", "starts", "entries")

    def __init__(self, values: Floats, starts: Ints, args: tuple[Expression, ...], entries: list[Any]) -> None:
        super().__init__(args, starts.shape)
        self.values, self.starts = values, starts
        self.entries = entries  # for each argument: its variable's grid, and its positions in that variable

    def compute(self, *args: Any) -> Any:
        cell = 0
        for value, (grid, positions), width in zip(args, self.entries, self.values.shape[-len(args) :]):
            cell = cell * width + grid.nearest(np.asarray(value), positions)
        return self.values.ravel()[self.starts + cell]

    def categories_from(self, labelled: Expression) -> None:
        return None


class Pick(Expression):
    """The elements of a constant at flat positions that are themselves an expression."""

    __slots__ = ()

    def __init__(self, data: Expression, cell: Expression) -> None:
        super().__init__((data, cell), cell.shape, cell.labels)

    def compute(self, *args: Any) -> Any:
        return np.ravel(densified(args[0]))[np.rint(args[1]).astype(np.int64)]


class Position(Expression):
    """A constant as an index among `count` elements. It is checked when it is read, since it may hold a parameter."""

    __slots__ = ("count",)

    def __init__(self, index: Expression, count: int) -> None:
        super().__init__((index,), index.shape)
        self.count = count

    def compute(self, *args: Any) -> Any:
        index = np.asarray(densified(args[0]))
        if (wrong := index[(index % 1 != 0) | (index < -self.count) | (index >= self.count)]).size:
            raise ModelIndexError(
                f"the index {self.args[0]} holds {wrong[0]:g}: give whole numbers from 0 to {self.count - 1}"
            )
        return index % self.count


class WholeBelow(Expression):
    """The largest whole number that is below a constant by more than round-off."""

    __slots__ = ()

    def compute(self, *args: Any) -> Any:
        limit = densified(args[0])
        nearest = np.rint(limit)
        return np.where(np.abs(limit - nearest) <= zero_band(2 * np.abs(limit)), nearest - 1, np.floor(limit))


class Provided(Expression):
    """Its second argument if no element of the first is below 1, and else inf. A problem gets that as a constraint."""

    __slots__ = ()

    def __init__(self, counts: Expression, body: Expression) -> None:
        super().__init__((counts, body), body.shape)

    def compute(self, *args: Any) -> Any:
        return args[1] if (args[0] >= 1).all() else np.full(self.shape, np.inf)


class Call(Expression):
    """One gate on all the elements of x. It prints as `name(*data, x)`."""

    __slots__ = ("gate", "name", "data")

    def __init__(self, gate: OneAtATime, x: Expression, name: str, data: tuple[Floats, ...] = ()) -> None:
        super().__init__((x,), ())
        self.gate, self.name, self.data = gate, name, data

    def compute(self, *args: Any) -> Any:
        gate, flat = self.gate, np.ravel(densified(args[0]))
        if (flat < gate.floor).any():
            rule = f"its {gate.argument_noun} must be >= {gate.floor:g}"
            raise ModelError(f"{self} is undefined here: {rule}, and one is {flat.min():g}")
        return np.float64(gate.value(flat))


class Named(Expression):
    """An atom defined by a formula (its last argument), and printed by its name and other arguments."""

    __slots__ = ("name", "options")

    def __init__(self, name: str, shown: tuple[Expression, ...], body: Expression, options: str = "") -> None:
        super().__init__((*shown, body), body.shape, body.labels)
        self.name, self.options = name, options

    def compute(self, *args: Any) -> Any:
        return args[-1]

    def categories_from(self, labelled: Expression) -> Categorical | None:
        return self.args[-1].categories


class Recast(Named):
    """The body's numbers as the codes of those labels, or with None as plain numbers. It may print as `shown`."""

    __slots__ = ()

    def __init__(self, body: Expression, categories: Categorical | None, shown: Expression | None = None) -> None:
        super().__init__("", (body if shown is None else shown,), body)
        self.categories = categories


class Condition(Named):
    """A formula whose values are 0 and 1, with the `operator` that made it."""

    __slots__ = ("operator",)

    def __init__(self, operator: str, shown: tuple[Expression, ...], truth: Expression, options: str = "") -> None:
        super().__init__(operator, shown, truth, options)
        self.operator = operator


class Choice(Named):
    """Each element is one from the arguments at `places`. An index also has its `key`, for printing."""

    __slots__ = ("places", "key")

    def __init__(
        self, name: str, shown: tuple[Expression, ...], body: Expression, places: tuple[int, ...], key: Any = None
    ) -> None:
        super().__init__(name, shown, body)
        self.places, self.key = places, key

    @property
    def options_among(self) -> list[Expression]:
        return [self.args[place] for place in self.places]


class Placeholder:
    """Stands for an expression in the key of an index."""


def picked(node: Expression, positions: Any) -> Expression:
    """The elements at those flat positions."""
    positions = np.asarray(positions)
    if positions.shape == node.shape and np.array_equal(positions, positions_of(node.shape)):
        return node
    return Rearrange((node,), positions if positions.ndim else int(positions), ("pick", ""))


def holds_expression(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(not isinstance(item, float | int) and holds_expression(item) for item in value)
    if (isinstance(value, np.ndarray) or is_pandas(value)) and np.asarray(value).dtype.kind == "O":
        return any(isinstance(item, Expression) for item in np.asarray(value).flat)
    return isinstance(value, Expression)


def require_defined(node: Expression, function: ScalarFunction, t: Floats, p: float) -> None:
    undefined = function.undefined(t, p)
    if undefined.any():
        first = np.asarray(t)[undefined].flat[0]
        raise ModelError(
            f"{node} is undefined where its argument is {first:g}: narrow the domain, or shift the argument"
            + USE_ENTR * bool(function is LOG and first == 0)
        )


def forbids(root: Expression) -> bool:
    """Whether a table below the root has a forbidden cell."""
    return any(isinstance(node, Lookup) and np.isinf(node.values).any() for node in in_order([root]))


def is_linear(node: Expression) -> bool:
    """Whether the node is linear in those of its arguments that hold variables."""
    if isinstance(node, (Multiply, MatMul)):
        return node.args[0].constant or node.args[1].constant
    if isinstance(node, Divide):
        return node.args[1].constant
    if isinstance(node, Reduce):
        return node.kind == "sum"
    return isinstance(node, (Rearrange, Add, Subtract, Negate, Named))


@lru_cache(maxsize=8)
def positions_of(shape: Shape) -> Ints:
    """Each element's flat position. Cached, since a loop indexes one variable many times."""
    positions = np.arange(math.prod(shape)).reshape(shape)
    positions.flags.writeable = False
    return positions


def joined(name: str, args: tuple[Expression, ...], detail: str, join: Callable[[list[Ints]], Ints]) -> Expression:
    """The arguments' elements, placed as `join` places their positions."""
    if name != "vstack" and not detail and not any(arg.shape for arg in args):
        return Rearrange(args, np.arange(len(args)), (name, detail))
    starts = np.cumsum([0, *(arg.size for arg in args)])
    try:
        positions = join([positions_of(arg.shape) + start for arg, start in zip(args, starts)])
    except ValueError as error:
        shapes = ", ".join(str(arg.shape) for arg in args[:8])
        raise ModelError(f"{name} cannot join the shapes {shapes}: {error}") from None
    return Rearrange(args, positions, (name, detail))
