"""The values of the functions of many arguments, shared by expressions and circuits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.errors import ModelError, ModelTypeError


def _log_sum_exp(flat: Floats, ptr: Ints) -> Floats:
    top = reduce_segments(np.maximum, flat, ptr)
    return top + np.log(reduce_segments(np.add, np.exp(flat - np.repeat(top, np.diff(ptr), axis=0)), ptr))


REDUCERS: dict[str, Callable[[Floats, Ints], Floats]] = {
    "max": lambda flat, ptr: reduce_segments(np.maximum, flat, ptr),
    "prod": lambda flat, ptr: reduce_segments(np.multiply, flat, ptr, empty=1),
    "log_sum_exp": _log_sum_exp,
}


def log_det_of(kernel: Floats, weights: Floats) -> float:
    """log det(I + diag(weights) kernel), on the non-zero weights alone."""
    used = np.flatnonzero(weights > 0)
    root = np.sqrt(weights[used])
    return float(np.linalg.slogdet(np.eye(len(used)) + root[:, None] * kernel[np.ix_(used, used)] * root)[1])


def oracle_value(function: Callable[..., Any], name: str, point: Floats) -> float:
    """Call a user's function on its own copy of the point, and check the answer."""
    answer = function(point.copy())
    if isinstance(answer, float) and -np.inf < answer < np.inf:
        return answer
    array = np.asarray(answer)
    where = np.array2string(point, threshold=40, separator=", ")
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise ModelTypeError(f"the function {name} returned {answer!r} at {where}: it must return one real number")
    if not np.isfinite(array).all():
        shown = "NaN" if np.isnan(array).all() else array.item()
        raise ModelError(
            f"the function {name} returned {shown} at {where}: it must be finite on the whole domain. "
            "Return a large number there, and rule those points out with a constraint"
        )
    return float(array.item())
