"""Pandas labels: carried along expressions, so that misaligned data is caught."""

import sys
from functools import wraps
from typing import Any, TypeAlias

from dsmodel.core.errors import ModelError
from dsmodel.language.data import is_pandas

Labels: TypeAlias = tuple[Any, ...] | None  # for each axis, a pandas index or None


def labels_of(data: Any) -> Labels:
    return tuple(data.axes) if is_pandas(data) else None


def aligned(first: Any, second: Any) -> Any:
    """The labels of an axis on which two operands meet."""
    if first is None or second is None or len(first) != len(second):
        return max((first, second), key=lambda labels: -1 if labels is None else len(labels))
    if first.equals(second):
        return first
    same_labels = set(first) == set(second)
    for plain, named in ((first, second), (second, first)):
        if not same_labels and list(plain) == list(range(len(plain))):
            return named
    require_same_order(first, second, "the pandas labels")
    return first


def require_same_order(first: Any, second: Any, what: str) -> None:
    for at, (a, b) in enumerate(zip(first, second)):
        if a != b and (a == a or b == b):  # two missing labels are alike
            raise ModelError(
                f"{what} do not match{' in order' * (set(first) == set(second))}: position {at} is {a!r} on one "
                f"side and {b!r} on the other. Align them, as with y.loc[X.index], or drop the labels with .to_numpy()"
            )


def broadcast_labels(first: Labels, second: Labels, shape: tuple[int, ...]) -> Labels:
    padded = [(None,) * (len(shape) - len(labels or ())) + (labels or ()) for labels in (first, second)]
    merged = map(aligned, *padded)
    return tuple(axis if axis is not None and len(axis) == size else None for axis, size in zip(merged, shape))


def let_pandas_defer() -> None:
    """Make `DataFrame @ expression` and `Series @ expression` reach the expression.

    Pandas honours `__pandas_priority__` in every operator but `@`, which always converts the other operand.
    The wrapper changes nothing for other operands.
    """
    for name in ("DataFrame", "Series"):
        kind = getattr(sys.modules.get("pandas"), name, None)
        if kind is not None and not hasattr(kind.__matmul__, "defers_to_dsmodel"):
            kind.__matmul__ = _deferring(kind.__matmul__)


def _deferring(original: Any) -> Any:
    @wraps(original)
    def matmul(self: Any, other: Any) -> Any:
        return NotImplemented if type(other).__module__.startswith("dsmodel.") else original(self, other)

    vars(matmul)["defers_to_dsmodel"] = True
    return matmul
