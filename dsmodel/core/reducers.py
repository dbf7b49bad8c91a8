"""The values of the functions of many arguments, shared by expressions and circuits."""

from collections.abc import Callable

import numpy as np

from dsmodel.core.arrays import Floats, Ints, reduce_segments


def _log_sum_exp(flat: Floats, ptr: Ints) -> Floats:
    top = reduce_segments(np.maximum, flat, ptr)
    return top + np.log(reduce_segments(np.add, np.exp(flat - np.repeat(top, np.diff(ptr), axis=0)), ptr))


REDUCERS: dict[str, Callable[[Floats, Ints], Floats]] = {
    "max": lambda flat, ptr: reduce_segments(np.maximum, flat, ptr),
    "prod": lambda flat, ptr: reduce_segments(np.multiply, flat, ptr, empty=1),
    "log_sum_exp": _log_sum_exp,
}
