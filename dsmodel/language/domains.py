"""The sets that a variable's entries range over."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from contextlib import suppress
from enum import Enum, EnumMeta
from typing import Any

import numpy as np

from dsmodel.core.arrays import EXACT_INTEGERS, HUGE, Floats, Ints, pointers, ranges
from dsmodel.core.entries import INTEGERS, INTERVAL, LISTED, Entries
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.grid import Grid
from dsmodel.core.memory import fits, require_memory
from dsmodel.language.alignment import broadcast_labels, labels_of
from dsmodel.language.data import as_array
from dsmodel.language.unions import united

_LONGEST_LISTED_RANGE = 4097  # 0 to 4096; a wider range is searched on coarser grids
_MOST_LISTED_INTEGERS = 3 * 10**7  # over all the entries of a variable
_BYTES_PER_VALUE = 48  # with the grid's index arrays
_MOST_SHOWN_LABELS = 12
_EXAMPLES = "domain=[0, 1, 2], domain=ds.Integers(-5, 5) or domain=ds.Interval(-10, 10)"


class Domain(ABC):
    """The values that each entry of a variable may take."""

    @abstractmethod
    def entries(self, shape: tuple[int, ...]) -> Entries: ...

    def __or__(self, other: Any) -> Domain:
        """The union.

        >>> w = ds.Variable(3, domain=ds.Finite([0]) | ds.Interval(0.05, 1))
        >>> ds.Minimize(ds.norm1(w - [0.01, 0.04, 2])).solve()[w]
        array([0.  , 0.05, 1.  ])
        """
        if not isinstance(other, Domain):
            raise ModelTypeError(f"| joins two domains, and {other!r} is not one: write values as ds.Finite([0, 2])")
        if isinstance(self, Categorical) and isinstance(other, Categorical):
            return Categorical(self.values + other.values)
        if isinstance(self, Categorical) or isinstance(other, Categorical):
            raise ModelTypeError("| cannot join labels with numbers: list them all in one ds.Categorical")
        if isinstance(self, Finite) and isinstance(other, Finite):
            return Finite(np.append(self.values, other.values))
        return _Union([member for side in (self, other) for member in getattr(side, "members", [side])])

    __ror__ = __or__
    __array_ufunc__ = None  # so that an array on the left comes to __ror__


class Finite(Domain):
    """The given values, in any order.

    >>> ds.Finite([3, -1, 0, 3])
    Finite([-1, 0, 3])
    """

    def __init__(self, values: Any) -> None:
        if isinstance(values, range):
            require_memory(_BYTES_PER_VALUE * len(values), f"listing {values}", "use ds.Integers(lo, hi)")
        is_lazy = hasattr(values, "__iter__") and not hasattr(values, "__array__") and not isinstance(values, str)
        array = as_array(list(values) if is_lazy else values, "the domain")
        if array.ndim != 1:
            raise ModelError(
                f"the domain must be a flat list of values, not of shape {array.shape}: write {_EXAMPLES}. "
                "For a different domain in each entry, pass a list of domains such as [ds.Finite([0, 1]), "
                "ds.Spin]; for tuples as labels, write ds.Categorical(...)"
            )
        if array.size == 0:
            raise ModelError("the domain is empty: give at least one value, as in domain=[0, 1]")
        self.values = np.unique(array) + 0.0
        self.values.flags.writeable = False

    def entries(self, shape: tuple[int, ...]) -> Entries:
        n, k = math.prod(shape), len(self.values)
        fix = "use fewer values, or ds.Integers or ds.Interval, which are solved coarse to fine"
        require_memory(float(_BYTES_PER_VALUE) * n * k, f"a variable of {n:,} entries with {k:,} values each", fix)
        return Entries.of(Grid.shared(self.values, n))

    def __repr__(self) -> str:
        return f"Finite({_shown(self.values)})"


class Categorical(Domain):
    """Labels of any hashable kind. They have no order and no arithmetic: compare them, or look values up by them.

    >>> colour = ds.Variable(2, domain=ds.Categorical(["red", "green"]))
    >>> ds.Problem(ds.Maximize(colour[0] == "green"), [colour[0] != colour[1]]).solve()[colour]
    array(['green', 'red'], dtype=object)
    """

    def __init__(self, labels: Any) -> None:
        if isinstance(labels, str | bytes) or not np.iterable(labels):
            raise ModelTypeError(f"the labels are {labels!r}: give a list, as in ds.Categorical(['red', 'green'])")
        if isinstance(labels, set | frozenset):  # whose order varies between processes
            labels = sorted(labels, key=repr)
        try:
            self.values = tuple(dict.fromkeys(item.item() if isinstance(item, np.generic) else item for item in labels))
        except TypeError as error:
            raise ModelTypeError(f"a label must be hashable ({error}): use strings, numbers or tuples") from None
        if not self.values:
            raise ModelError("the domain is empty: give at least one label")
        if any(isinstance(label, Domain) or hasattr(label, "is_submodular") for label in self.values):
            raise ModelTypeError("a domain or an expression cannot be a label: use strings, numbers or tuples")
        if any(isinstance(label, float) and math.isnan(label) for label in self.values):
            raise ModelError("NaN cannot be a label, since it equals nothing: drop it, or give it a name")
        self.code_of = {label: code for code, label in enumerate(self.values)}

    def entries(self, shape: tuple[int, ...]) -> Entries:
        return Finite(range(len(self.values))).entries(shape)

    def codes(self, value: Any, what: str) -> Any:
        """Of a label, or of nested lists or an array of them."""
        with suppress(TypeError, KeyError):
            return self.code_of[value]
        if isinstance(value, list | tuple | range) or np.ndim(value):
            items = value if isinstance(value, list | tuple | range) else np.asarray(value).tolist()
            if not (isinstance(value, tuple) and any(isinstance(label, tuple) for label in self.values)):
                return [self.codes(item, what) for item in items]
        raise ModelError(f"{what} holds {value!r}, which is not one of the labels {self.describe()}")

    def decoded(self, codes: Any) -> Any:
        """A label, or an array of them."""
        return np.fromiter(self.values, object, len(self.values))[np.rint(codes).astype(np.int64)]

    def places_along(self, names: Any, count: int, what: str) -> Ints:
        """Each label's position on an axis of data: by the axis' own names if it has any, and else in order."""
        if names is not None and (set(self.values) <= set(names) or list(names) != list(range(count))):
            place = {name: at for at, name in enumerate(names)}
            for label in self.values:
                if label not in place:
                    raise ModelError(f"{what} has nothing for the label {label!r}: give a value for each label")
            return np.array([place[label] for label in self.values])
        if count != len(self.values):
            raise ModelError(f"{what} has {count} values for the labels {self.describe()}: give one for each, in order")
        return np.arange(count)

    def not_numbers(self, node: object) -> ModelTypeError:
        return ModelTypeError(
            f"{node} holds labels, and arithmetic does not apply to them: compare it, as in {node} == "
            f"{self.values[0]!r}, or give each label a number with ds.table(values, {node})"
        )

    def describe(self) -> str:
        shown = [repr(label) for label in self.values]
        if len(shown) > _MOST_SHOWN_LABELS:
            shown[_MOST_SHOWN_LABELS - 2 : -1] = ["..."]
        return "{" + ", ".join(shown) + "}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Categorical) and (self is other or self.values == other.values)

    def __hash__(self) -> int:
        return hash(self.values)

    def __repr__(self) -> str:
        return f"Categorical([{self.describe()[1:-1]}])"


class _Range(Domain):
    def __init__(self, lo: Any, hi: Any) -> None:
        self.lo, self.hi = _bound(lo, "lower", -np.inf), _bound(hi, "upper", np.inf)
        try:
            shape = np.broadcast_shapes(self.lo.shape, self.hi.shape)
            self.labels = broadcast_labels(labels_of(lo), labels_of(hi), shape)
            self._check_order(*np.broadcast_arrays(self.lo, self.hi))
        except ModelError:
            raise
        except ValueError:
            raise ModelError(f"the bounds have shapes {self.lo.shape} and {self.hi.shape}: make them agree") from None

    def _check_order(self, lo: Floats, hi: Floats) -> None:
        if (lo > hi).any():
            at = tuple(int(i) for i in np.argwhere(lo > hi)[0])
            place = f" at position {list(at)}" if at else ""
            raise ModelError(
                f"the domain is empty{place}: the lower bound {lo[at]:g} is above the upper bound "
                f"{hi[at]:g}. Write {type(self).__name__}(lo, hi) with lo <= hi"
            )

    @property
    def _largest_bound(self) -> float:
        return max(np.abs(end).max(initial=0, where=np.isfinite(end)) for end in (self.lo, self.hi))

    def _ends(self, shape: tuple[int, ...]) -> Floats:
        n = math.prod(shape)
        require_memory(2.0 * _BYTES_PER_VALUE * n, f"a variable of {n:,} entries", "use fewer entries")
        try:
            return np.stack([np.broadcast_to(end, shape).ravel() for end in (self.lo, self.hi)], axis=1)
        except ValueError:
            raise ModelError(
                f"the bounds, of shapes {self.lo.shape} and {self.hi.shape}, do not fit a variable of shape "
                f"{shape}: give numbers, or arrays of the variable's shape"
            ) from None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({_shown(self.lo)}, {_shown(self.hi)})"


class Integers(_Range):
    """The integers from `lo` to `hi`, both included. The bounds may be arrays, and None for no bound.

    >>> x = ds.Variable(2, domain=ds.Integers(0, [3, 10**9]))
    >>> ds.Minimize(ds.sum_squares(x - [7.2, 123456.7])).solve()[x]
    array([3.00000e+00, 1.23457e+05])
    """

    def __init__(self, lo: Any = None, hi: Any = None) -> None:
        super().__init__(lo, hi)
        self.lo, self.hi = np.ceil(self.lo), np.floor(self.hi)
        self._check_order(*np.broadcast_arrays(self.lo, self.hi))
        if self._largest_bound > EXACT_INTEGERS:
            raise ModelError("float64 cannot count integers beyond 2**53: narrow the bounds, or write None for none")

    def entries(self, shape: tuple[int, ...]) -> Entries:
        if not (self.lo.shape or self.hi.shape) and (size := self.hi - self.lo + 1) <= _LONGEST_LISTED_RANGE:
            total = size * math.prod(shape)
            if total <= _MOST_LISTED_INTEGERS and fits(_BYTES_PER_VALUE * total):
                return Entries.of(Grid.shared(self.lo + np.arange(size), math.prod(shape)))
        lo, hi = self._ends(shape).T
        sizes = np.minimum(hi - lo + 1, 4.0 * EXACT_INTEGERS).astype(np.int64)
        listed = sizes <= _LONGEST_LISTED_RANGE
        total = sizes[listed].sum()
        if total > _MOST_LISTED_INTEGERS or not fits(_BYTES_PER_VALUE * total):
            listed = sizes <= 2
        counts = np.where(listed, sizes, 2)
        ptr = pointers(counts)
        values = ranges(0 * counts, counts) + np.repeat(lo, counts)
        values[ptr[1:] - 1] = hi + 0.0
        kind = np.where(listed, np.int8(LISTED), np.int8(INTEGERS))
        return Entries(Grid(values, ptr), kind, np.zeros(len(lo), dtype=np.int32))


class Interval(_Range):
    """The real numbers from `lo` to `hi`. The bounds may be arrays, and None for no bound.

    `points` sizes the solver's first grid.

    >>> x = ds.Variable(domain=ds.Interval(-10, 10))
    >>> round(ds.Minimize(ds.square(x - 1.2345)).solve()[x], 6)
    1.2345
    """

    def __init__(self, lo: Any = None, hi: Any = None, points: int | None = None) -> None:
        super().__init__(lo, hi)
        if self._largest_bound > HUGE:
            raise ModelError("a bound beyond 1e150 overflows when squared: write None for no bound")
        if points is not None and (not isinstance(points, numbers.Integral) or not 2 <= points < 2**31):
            raise ModelError(f"points is {points!r}: give a whole number of at least 2, or leave it out")
        self.points = points

    def entries(self, shape: tuple[int, ...]) -> Entries:
        return Entries.of(Grid.of_rows(self._ends(shape)), INTERVAL, self.points or 0)


class _Union(Domain):
    def __init__(self, members: list[Domain]) -> None:
        self.members, self.labels, shape = members, None, tuple[int, ...]()
        for member in members:
            if isinstance(member, _Range):
                try:
                    shape = np.broadcast_shapes(shape, member.lo.shape, member.hi.shape)
                except ValueError:
                    raise ModelError(f"the bounds in {self} differ in shape: make them agree") from None
                self.labels = broadcast_labels(self.labels, member.labels, shape)

    def entries(self, shape: tuple[int, ...]) -> Entries:
        return united([member.entries(shape) for member in self.members])

    def __repr__(self) -> str:
        return " | ".join(map(repr, self.members))


class _EachEntry(Domain):
    def __init__(self, domains: Any) -> None:
        self.domains = np.array(domains, dtype=object)
        for domain in self.domains.flat:
            if isinstance(domain, Categorical):
                raise ModelTypeError(
                    "the entries of a variable share one list of labels: give them all, and rule some out with !="
                )
            if not isinstance(domain, Domain):
                raise ModelTypeError(
                    f"a list of domains holds {domain!r}: make each item a domain, such as ds.Finite([0, 2])"
                )

    def entries(self, shape: tuple[int, ...]) -> Entries:
        domains = self.domains.reshape(shape) if self.domains.shape == (math.prod(shape),) else self.domains
        try:
            each = np.broadcast_to(domains, shape).ravel()
        except ValueError:
            raise ModelError(
                f"{self.domains.size} domains do not fit a variable of shape {shape}: give one for each entry"
            ) from None
        scalars = {domain: domain.entries(()) for domain in set(each)}
        return Entries.joined([scalars[domain] for domain in each])

    def __repr__(self) -> str:
        return f"<{self.domains.size} domains>"


def resolve_domain(domain: Any, boolean: bool, integer: bool, bounds: Any, nonneg: bool, nonpos: bool) -> Domain:
    """The one domain that a variable's arguments spell."""
    if not all(isinstance(flag, int | np.bool_) for flag in (boolean, integer, nonneg, nonpos)):
        raise ModelTypeError(
            "boolean=, integer=, nonneg= and nonpos= take True or False: for some entries only, give a list of "
            "domains, one for each"
        )
    if domain is not None:
        if boolean or integer or nonneg or nonpos or bounds is not None:
            raise ModelError("give either domain= or CVXPY's boolean=, integer=, bounds= and signs, not both")
        return _as_domain(domain)
    if boolean:
        if bounds is not None or nonpos:
            raise ModelError("boolean=True already sets the bounds: drop bounds= and nonpos=, or use integer=True")
        return Binary
    if bounds is not None and (not hasattr(bounds, "__len__") or len(bounds) != 2):
        raise ModelError(f"bounds is {bounds!r}: give a lower and an upper bound, as in bounds=(-10, 10) or (0, None)")
    kind = Integers if integer else Interval
    declared = kind(*(None, None) if bounds is None else bounds)
    if not (nonneg or nonpos):
        return declared
    signed = kind(
        np.maximum(declared.lo, 0.0 if nonneg else -np.inf), np.minimum(declared.hi, 0.0 if nonpos else np.inf)
    )
    signed.labels = declared.labels
    return signed


def _as_domain(domain: Any) -> Domain:
    if isinstance(domain, Domain):
        return domain
    if isinstance(domain, EnumMeta):
        return Categorical(domain)
    if isinstance(domain, type | str):
        raise ModelTypeError(f"{domain!r} is not a domain: write domain=ds.Binary, {_EXAMPLES}")
    if isinstance(domain, range) and abs(domain.step) == 1 and domain:
        return Integers(min(domain[0], domain[-1]), max(domain[0], domain[-1]))
    may_hold_domains = isinstance(domain, list | tuple) or getattr(domain, "dtype", None) == np.dtype(object)
    if may_hold_domains and any(isinstance(item, Domain) for item in np.array(domain, dtype=object).flat):
        return _EachEntry(domain)
    domain = list(domain) if hasattr(domain, "__next__") else domain
    if _lists_labels(domain):
        return Categorical(domain)
    if isinstance(domain, tuple) and len(domain) == 2:
        lo, hi = domain
        raise ModelError(
            f"domain={domain!r} could be two values or an interval: write domain=[{lo}, {hi}] (or "
            f"ds.Finite([{lo}, {hi}])) for the two values, or domain=ds.Interval({lo}, {hi}) for all between"
        )
    if isinstance(domain, list | tuple) and any(isinstance(item, str) for item in domain):
        raise ModelTypeError(
            f"the domain holds the text {next(item for item in domain if isinstance(item, str))!r} among other things: "
            "give numbers alone, or write ds.Categorical(...) to make them all labels"
        )
    return Finite(domain)


def _lists_labels(domain: Any) -> bool:
    """Whether it holds words or members of an enumeration alone. Other labels could be slips, and need Categorical."""
    if isinstance(domain, range) or not np.iterable(domain):
        return False
    is_label = (isinstance(item, str | Enum) and not isinstance(item, numbers.Number) for item in domain)
    return next(is_label, False) and all(is_label)


def _bound(value: Any, side: str, open_end: float) -> Floats:
    """None leaves the side open, for all the entries or for one."""
    if isinstance(value, list | tuple) and any(item is None for item in value):
        value = [open_end if item is None else item for item in value]
    array = as_array(open_end if value is None else value, f"the {side} bound", infinite=True)
    if (array == -open_end).any():
        raise ModelError(f"the {side} bound is {-open_end}, which leaves no value: write None for no bound")
    return array


def _shown(values: Floats) -> str:
    formats: Any = {"float_kind": "{:.12g}".format}
    return np.array2string(values, separator=", ", threshold=8, formatter=formats)


Binary = Finite([0, 1])
Binary.__doc__ = """The domain {0, 1}.

>>> ds.Variable(3, domain=ds.Binary).domain
Finite([0, 1])
"""
Spin = Finite([-1, 1])
Spin.__doc__ = """The domain {-1, 1}.

>>> ds.Variable(3, domain=ds.Spin).domain
Finite([-1, 1])
"""
