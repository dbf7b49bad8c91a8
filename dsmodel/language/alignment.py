"""Pandas labels: carried along expressions, so that misaligned data is caught."""

import importlib.util
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

from dsmodel.core.errors import ModelError
from dsmodel.language.data import is_pandas

Labels: TypeAlias = tuple[Any, ...] | None  # for each axis, a pandas index or None


def labels_of(data: Any) -> Labels:
    return tuple(data.axes) if is_pandas(data) else None


def is_numbering(labels: Any) -> bool:
    """Whether each label is its own position, as in data that was given none."""
    return list(labels) == list(range(len(labels)))


def aligned(first: Any, second: Any) -> Any:
    """The labels of an axis on which two operands meet."""
    if first is None or second is None or len(first) != len(second):
        return max((first, second), key=lambda labels: -1 if labels is None else len(labels))
    if first.equals(second):
        return first
    same_labels = set(first) == set(second)
    for plain, named in ((first, second), (second, first)):
        if not same_labels and is_numbering(plain):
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


def let_pandas_defer(expression: type) -> None:
    """Make `DataFrame @ expression` and `Series @ expression` reach the expression, whenever pandas is imported.

    Pandas honours `__pandas_priority__` in every operator but `@`, which always converts the other operand.
    The wrappers change nothing for other operands.
    """

    def patch(pandas: Any) -> None:
        for kind in (getattr(pandas, name) for name in ("DataFrame", "Series") if hasattr(pandas, name)):
            # A subclass's own `@` goes through one of these, and so keeps whatever else it does.
            for name in ("__matmul__", "dot"):
                setattr(kind, name, _deferring(getattr(kind, name), expression))

    if sys.modules.get("pandas") is None:
        sys.meta_path.insert(0, _AfterPandasImport(patch))
    else:
        patch(importlib.import_module("pandas"))  # which waits, should another thread be importing it


def _deferring(original: Any, expression: Any) -> Any:
    @wraps(original)
    def product(self: Any, other: Any) -> Any:
        return other.__rmatmul__(self) if isinstance(other, expression) else original(self, other)

    return product


class _AfterPandasImport:
    """An import hook that calls `action` once pandas has loaded, and then removes itself."""

    def __init__(self, action: Callable[[Any], None]) -> None:
        self._action, self._searching = action, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "pandas" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _LoaderThen(spec.loader, self._finish)
        return spec

    def _finish(self, pandas: Any) -> None:
        # A new list, since another thread may be walking the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        self._action(pandas)


class _LoaderThen:
    def __init__(self, loader: Any, then: Callable[[Any], None]) -> None:
        self._loader, self._then = loader, then

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._then(module)
