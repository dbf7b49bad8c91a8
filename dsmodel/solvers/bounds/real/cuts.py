"""Linear inequalities that Y = z z' obeys for z = (1, e) in the cube: finding broken ones, and projecting on them.

A triangle (i, j, k, s, t) says 1 + s Y_ij + t Y_ik + s t Y_jk >= 0. Those with i = 0 are McCormick's inequalities.
A row a with a'z >= 0 gives the products (a'z)(1 + z_j) >= 0 and (a'z)(1 - z_j) >= 0.
"""

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel


@inline
def _add(matrix: Floats, i: int, j: int, amount: float) -> None:
    matrix[i, j] += amount
    matrix[j, i] += amount


@kernel
def sweep_triangles(matrix: Floats, triangles: Ints, weights: Floats, tune: bool) -> None:
    """Add the cuts' normals with these weights; or `tune` the weights of those already added, by Hildreth's method."""
    for c in range(len(weights)):
        i, j, k, s, t = triangles[c, 0], triangles[c, 1], triangles[c, 2], triangles[c, 3], triangles[c, 4]
        step = weights[c]
        if tune:
            step = max(-(1 + s * matrix[i, j] + t * matrix[i, k] + s * t * matrix[j, k]) / 1.5, -step)
            weights[c] += step
        if step != 0:
            _add(matrix, i, j, s * step / 2)
            _add(matrix, i, k, t * step / 2)
            _add(matrix, j, k, s * t * step / 2)


@kernel
def sweep_products(matrix: Floats, rows: Floats, equal: Bools, weights: Floats, tune: bool) -> None:
    """The same for rows of length 1. `weights[r, j]` has the two signs; an equality's are for (a'z) z_j = 0 alone."""
    n = len(matrix)
    for r in range(len(rows)):
        for j in range(n):
            sides = 1 if equal[r] or j == 0 else 2
            for side in range(sides):
                one, sign, step = sides - 1.0, 1.0 - 2 * side, weights[r, j, side]
                if tune:
                    value = 0.0
                    for i in range(n):
                        value += rows[r, i] * (one * matrix[0, i] + sign * matrix[j, i])
                    change = -2 * value / (1 + one + (one * rows[r, 0] + sign * rows[r, j]) ** 2)
                    step = change if equal[r] else max(change, -step)
                    weights[r, j, side] += step
                for i in range(n if step != 0 else 0):
                    _add(matrix, 0, i, one * step * rows[r, i] / 2)
                    _add(matrix, j, i, sign * step * rows[r, i] / 2)


@kernel
def worst_triangles(matrix: Floats, triangles: Ints, misses: Floats) -> None:
    """For each pair, the triangle on it that is broken most."""
    n, c = len(matrix), 0
    for j in range(n):
        for k in range(j + 1, n):
            third, misses[c] = 0, 0.0
            for i in range(n):
                a, b = matrix[j, i], matrix[k, i]
                miss = max(abs(a + b) - matrix[j, k], abs(a - b) + matrix[j, k]) - 1
                if miss > misses[c] and i != j and i != k:
                    third, misses[c] = i, miss
            first, last = min(third, j), max(third, k)
            middle = third + j + k - first - last
            a, b, across = matrix[first, middle], matrix[first, last], matrix[middle, last]
            product = -1 if abs(a - b) + across > abs(a + b) - across else 1
            triangles[c, 0], triangles[c, 1], triangles[c, 2] = first, middle, last
            triangles[c, 3] = -1 if a + product * b > 0 else 1
            triangles[c, 4] = product * triangles[c, 3]
            c += 1
