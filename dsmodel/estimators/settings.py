"""Checking an estimator's parameters, and reading those that name columns."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import scipy.sparse as sp

import dsmodel as ds


def check_number(name: str, value: Any, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value < np.inf):
        raise ds.ModelError(f"{name} is {value!r}: give a {'whole' if whole else 'finite'} number of 0 or more")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ds.ModelError(f"{name} is {value!r}: give True or False")


def checked_weights(given: Any, n: int) -> Any:
    try:
        weights = np.asarray(1.0 if given is None else given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ds.ModelError(f"sample_weight must hold numbers: {error}") from None
    if weights.ndim and weights.shape != (n,):
        raise ds.ModelError(f"sample_weight has shape {weights.shape}, but X has {n} rows: give one weight for each")
    weights = weights + np.zeros(n)
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise ds.ModelError(f"sample_weight[{bad[0]}] is {weights[bad[0]]}: give finite weights of 0 or more")
    if not weights.any():
        raise ds.ModelError("every sample_weight is zero: give at least one row a non-zero weight")
    return weights


def membership(groups: Any, always: Any, n: int, names: Any) -> sp.csr_array:
    """A 0-1 matrix with a row for each group that is counted. A column in no group is a group of its own."""
    label = _labels(groups, n, names)
    counted = np.setdiff1d(np.arange(n), _columns("always", () if always is None else always, n, names))
    found, row = np.unique(label[counted], return_inverse=True)
    return sp.csr_array((np.ones(len(counted)), (row, counted)), shape=(len(found), n))


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _labels(groups: Any, n: int, names: Any) -> Any:
    if groups is None:
        return np.arange(n)
    if not _is_list(groups):
        raise ds.ModelError(f"groups is {groups!r}: give a label for each column, or a list of lists of columns")
    items = list(groups.values() if isinstance(groups, Mapping) else groups)
    if isinstance(groups, Mapping) and not all(map(_is_list, items)):
        raise ds.ModelError("groups is a dict, so each value must be a list of columns, as in {'size': ['a', 'b']}")
    if not any(map(_is_list, items)):
        if len(items) != n:
            raise ds.ModelError(f"groups has {len(items)} labels, but X has {n} columns: give one label for each")
        if names is not None and hasattr(groups, "reindex") and set(groups.index) == set(names):
            items = list(groups.reindex(names))  # a Series, by the columns' names
        if any(item is None or item != item for item in items):
            raise ds.ModelError("groups has a missing label: give a column that stands alone a label of its own")
        number: dict[Any, int] = {}
        return np.array([number.setdefault(item, len(number)) for item in items])
    label = np.arange(n)
    for group, item in enumerate(items):
        columns = _columns("groups", item, n, names)
        if len(twice := columns[label[columns] >= n]):
            column = int(twice[0]) if names is None else names[twice[0]]
            raise ds.ModelError(f"groups has the column {column!r} in two groups: put it in one")
        label[columns] = n + group
    return label


def _columns(what: str, given: Any, n: int, names: Any) -> Any:
    """From names, positions or a mask."""
    items = list(given) if _is_list(given) else [given]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n:
            raise ds.ModelError(f"{what} is a mask of {len(items)} values, but X has {n} columns: give one for each")
        return np.flatnonzero(items)
    place = {} if names is None else {name: at for at, name in enumerate(names)}
    for item in items:
        if isinstance(item, str) and names is None:
            raise ds.ModelError(f"{what} names {item!r}, but X has no column names: pass a DataFrame, or positions")
        if isinstance(item, str) and item not in place:
            nearest = get_close_matches(item, list(place), n=1)
            fix = f"did you mean {nearest[0]!r}?" if nearest else "see feature_names_in_"
            raise ds.ModelError(f"{what} names {item!r}, which is not a column of X: {fix}")
        if not isinstance(item, str) and not (isinstance(item, int | np.integer) and -n <= item < n):
            raise ds.ModelError(f"{what} holds {item!r}: give a column's name, or its position from 0 to {n - 1}")
    return np.array([place[item] if isinstance(item, str) else item % n for item in items], dtype=int)
