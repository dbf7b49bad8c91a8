"""log det(I + diag(weights) K), for a positive semidefinite K."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates.base import OneAtATime
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Floats, Ints, Matrix, dense_of, reduce_segments
from dsmodel.core.memory import require_memory
from dsmodel.core.span import Span, times

_MOST_COMPARED_CELLS = 250_000  # a larger kernel is known by its identity, to spare hashing it
_MOST_DENSE_ROWS = 500  # of a sparse kernel's chosen rows, whose determinant is then quicker as a dense one
_BYTES_PER_CELL = 24.0  # the kernel, and a search's two copies


@dataclass(frozen=True, eq=False)
class LogDet(OneAtATime):
    kernel: Matrix

    noun, argument_noun = "a log-determinant", "weights"
    floor, is_concave = 0.0, True

    @property
    def key(self) -> Hashable:
        is_small = isinstance(self.kernel, np.ndarray) and self.kernel.size <= _MOST_COMPARED_CELLS
        return self.kernel.tobytes() if is_small else id(self.kernel)

    @cached_property
    def dense(self) -> Floats:
        """The kernel, for the searches that update all of it."""
        rows = self.kernel.shape[0]
        require_memory(_BYTES_PER_CELL * rows**2, f"searching log_det over {rows:,} rows", 'use method="greedy"')
        return dense_of(self.kernel)

    def value(self, args: Floats) -> float:
        used = np.flatnonzero(args > 0)
        root = np.sqrt(args[used])
        if isinstance(self.kernel, np.ndarray) or len(used) <= _MOST_DENSE_ROWS:
            chosen = dense_of(self.kernel[np.ix_(used, used)])
            return float(np.linalg.slogdet(np.eye(len(used)) + root[:, None] * chosen * root)[1])
        from scipy.sparse.linalg import splu

        chosen = sp.diags_array(root) @ self.kernel[used][:, used] @ sp.diags_array(root) + sp.eye_array(len(used))
        return float(np.log(np.abs(splu(sp.csc_array(chosen)).U.diagonal())).sum())

    def sensitivities(self, weights: Floats) -> Floats:
        """K (I + diag(weights) K)^-1, whose diagonal is the gradient."""
        used = np.flatnonzero(weights > 0)
        scaled = np.sqrt(weights[used])[:, None] * self.dense[used]
        inner = np.eye(len(used)) + scaled[:, used] * np.sqrt(weights[used])
        return self.dense - scaled.T @ np.linalg.solve(inner, scaled)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        return np.concatenate([np.diag(self.sensitivities(row)) for row in args.reshape(len(ptr) - 1, -1)])

    def values_on(self, args: Span, ptr: Ints) -> Span:
        # Hadamard's inequality.
        top = reduce_segments(np.add, np.log1p(times(self.partials_on(args, ptr).hi, np.maximum(args.hi, 0))), ptr)
        return Span(np.zeros_like(top), top)

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        diagonal = np.tile(self.kernel.diagonal(), len(ptr) - 1)
        return Span(np.zeros_like(args.lo), (np.zeros_like(args.lo).T + diagonal).T)

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        return Span.exactly(np.ones(len(ptr) - 1))

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """Every second derivative of log det(I + diag(x) K) is minus a square."""
        return args.slopes.product_signs(ptr, across=False).negated()
