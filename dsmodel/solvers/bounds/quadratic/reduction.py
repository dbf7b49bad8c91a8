"""A basis of a lattice with short and nearly orthogonal vectors (Lenstra, Lenstra and Lovász)."""

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.lattice.runtime.jit import SLICE, Spend, kernel

_LOVASZ = 0.99  # the strongest usual setting: a listing costs far more than the reduction
_LARGEST = 2.0**26  # of a coefficient, so that every product of two is exact


@kernel
def _reduce(upper: Floats, basis: Floats, k: int, most_work: int) -> tuple[int, int]:
    """Go on from column k. Returns the next column, which is n at the end, and the work."""
    n, work = len(upper), 0
    while k < n and work < most_work:
        work += 20 * n
        for j in range(k - 1, -1, -1):
            times = np.rint(upper[j, k] / upper[j, j])
            if times != 0:
                work += 4 * n
                for i in range(n):
                    if not abs(times) + abs(basis[i, k] - times * basis[i, j]) < _LARGEST:
                        return n, work
                for i in range(n):
                    upper[i, k] -= times * upper[i, j]
                    basis[i, k] -= times * basis[i, j]
        length = np.hypot(upper[k - 1, k], upper[k, k])
        if length**2 >= _LOVASZ * upper[k - 1, k - 1] ** 2:
            k += 1
            continue
        cos, sin = upper[k - 1, k] / length, upper[k, k] / length
        for i in range(n):
            upper[i, k - 1], upper[i, k] = upper[i, k], upper[i, k - 1]
            basis[i, k - 1], basis[i, k] = basis[i, k], basis[i, k - 1]
        for j in range(k - 1, n):
            above, below = upper[k - 1, j], upper[k, j]
            upper[k - 1, j], upper[k, j] = cos * above + sin * below, cos * below - sin * above
        upper[k, k - 1], k = 0.0, max(k - 1, 1)
    return k, work


def reduced_basis(upper: Floats, spend: Spend) -> Floats:
    """Whole numbers with determinant 1 or -1, whatever the round-off, such that `upper @ basis` is reduced."""
    upper, basis, k = np.array(upper, order="F"), np.eye(len(upper), order="F"), 1
    while k < len(upper):
        k, work = _reduce(upper, basis, k, SLICE)
        spend(work)
    return basis
