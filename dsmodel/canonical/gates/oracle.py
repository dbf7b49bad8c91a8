"""A user's Python function."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.canonical.gates.base import OneAtATime
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.span import Span


@dataclass(frozen=True, eq=False)
class Oracle(OneAtATime):
    function: Callable[..., Any]
    shape: tuple[int, ...]
    name: str
    promise: str | None = None

    is_black_box = may_jump = True
    has_slope = False

    @property
    def key(self) -> Hashable:
        return id(self.function), self.shape, self.promise

    def value(self, args: Floats) -> float:
        """Call the function on its own copy of the point, and check the answer."""
        point = args.reshape(self.shape)
        answer = self.function(point.copy())
        if isinstance(answer, float) and -np.inf < answer < np.inf:
            return answer
        array = np.asarray(answer)
        where = np.array2string(point, threshold=40, separator=", ")
        if array.size != 1 or array.dtype.kind not in "biuf":
            raise ModelTypeError(
                f"the function {self.name} returned {answer!r} at {where}: it must return one real number"
            )
        if not np.isfinite(array).all():
            shown = "NaN" if np.isnan(array).all() else array.item()
            raise ModelError(
                f"the function {self.name} returned {shown} at {where}: it must be finite on the whole domain. "
                "Return a large number there, and rule those points out with a constraint"
            )
        return float(array.item())

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """A promise carries over to arguments that each follow one entry."""
        sign = {"submodular": -1.0, "supermodular": 1.0}.get(self.promise or "", 0.0)
        joint = reduce_segments(np.logical_or, np.diff(args.slopes.ptr) > 1, ptr) | (self.promise is None)
        promised = args.slopes.product_signs(ptr, across=True).times(Span.exactly(np.full(len(ptr) - 1, sign)))
        return promised.either(Signs(joint, joint))
