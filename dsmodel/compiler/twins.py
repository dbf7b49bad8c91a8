"""Gates that their lowered arguments show to be simpler ones: a product that is a square, and a log-sum-exp with 0."""

from __future__ import annotations

import numpy as np

from dsmodel.compiler import forms
from dsmodel.compiler.forms import Few, Form, Many
from dsmodel.core.arrays import FEW_ROUNDINGS, Floats, are_whole, owners, zero_band

_MOST_RATIO = 1e100  # beyond it, the square of one factor may leave float64 where the product does not


def as_square(first: Form, second: Form) -> tuple[Form, Floats] | None:
    """One of the factors, and weights that make its squares the products, if each row is a multiple of the other."""
    if isinstance(first, Few) and isinstance(second, Few):  # a loop makes many of these, which seldom match
        if any(a.keys() != b.keys() for a, b in zip(first.terms, second.terms)):
            return None
    elif first.depth != second.depth:
        return None
    a, b = forms.many(first), forms.many(second)
    if not (len(a.data) and np.array_equal(a.ptr, b.ptr) and np.diff(a.ptr).all()):
        return None
    if not np.array_equal(a.indices, b.indices):
        if len(a.data) == len(a.offset) or a.indices.sum() != b.indices.sum():
            return None
        a, b = forms.merged(a, owned=False), forms.merged(b, owned=False)
        if not (np.array_equal(a.ptr, b.ptr) and np.array_equal(a.indices, b.indices)):
            return None
    # The factor that was not scaled usually has whole coefficients, or is the only one without a row of zeros.
    for form, base, other in ((second, b, a), (first, a, b))[:: 1 if _plainness(b) >= _plainness(a) else -1]:
        if (weights := _ratios(other, base)) is not None:
            return form, weights
    return None


def _plainness(form: Many) -> int:
    return int(np.count_nonzero(np.abs(form.data[form.ptr[:-1]]) == 1))


@np.errstate(all="ignore")
def _ratios(top: Many, bottom: Many) -> Floats | None:
    ratios = top.data[top.ptr[:-1]] / bottom.data[top.ptr[:-1]]
    if not ((np.abs(ratios) < _MOST_RATIO) & ((np.abs(ratios) > 1 / _MOST_RATIO) | (ratios == 0))).all():
        return None
    if not are_whole(ratios).all() and are_whole(top.data).all() and are_whole(bottom.data).all():
        return None  # a product of whole numbers must stay exact
    pairs = ((top.offset, ratios * bottom.offset), (top.data, ratios[owners(top.ptr)] * bottom.data))
    return ratios if all((np.abs(a - b) <= zero_band(np.abs(a), FEW_ROUNDINGS)).all() for a, b in pairs) else None


def beside_zero(pairs: Form) -> Form | None:
    """The other row of each pair, if one of the two is always 0."""
    rows = forms.many(pairs)
    is_zero = ((np.diff(rows.ptr) == 0) & (rows.offset == 0)).reshape(-1, 2)
    return forms.take(pairs, 2 * np.arange(len(is_zero)) + is_zero[:, 0]) if is_zero.any(axis=1).all() else None
