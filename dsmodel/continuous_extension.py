"""The continuous extension of an expression on finite domains."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsmodel.compiler.compile import Compiler, as_scalar
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.errors import ModelError
from dsmodel.language.data import as_array


class Extension:
    """The Lovasz extension on matrices X with a row for each entry: X[i, l] stands for [level of entry i > l].

    Rows follow the variables in order of creation, each row-major, and must not increase. Columns beyond an
    entry's own levels are ignored. The extension is convex exactly when the expression is submodular.

    >>> x = ds.Variable(2, domain=[0, 1, 2])
    >>> f = ds.extension(ds.abs(x[0] - x[1]))
    >>> f.shape, f([[1, 0.5], [0.25, 0]])
    ((2, 2), 1.25)
    """

    def __init__(self, expr: Any) -> None:
        from dsmodel.lattice.function import LatticeFunction

        compiler = Compiler(as_scalar(expr, "the expression in extension"))
        with np.errstate(all="ignore"):
            self._terms = terms = compiler.program().objective
            entries = terms.entries
            if not entries.listed.all():
                name = compiler.layout.name(int(np.argmin(entries.listed)))
                raise ModelError(f"the extension needs finite domains, and that of {name} is a range: list its values")
            if terms.total.pruned.circuit.forbids:
                raise ModelError("the extension needs finite values: put a large cost in place of each inf in a table")
            self._function = LatticeFunction.of(terms, entries.grid, entries.rounded(np.zeros(entries.n)))
        self.shape = (entries.n, entries.grid.width - 1)

    def __call__(self, X: Any) -> float:
        heights, _, marginals = self._along_chain(X)
        with np.errstate(all="ignore"):
            return float(self._terms.constant + self._terms.at(self._function.grid.lo) + heights @ marginals)

    def subgradient(self, X: Any) -> Floats:
        """The marginal gains along the chain that sorts X; a true subgradient if the expression is submodular."""
        nodes, matrix = self._function.nodes, np.zeros(self.shape)
        matrix[nodes.entry, nodes.level - 1] = self._along_chain(X)[2]
        return matrix

    def round(self, X: Any) -> Floats:
        """The entries' values at the best point on that chain. It is no worse than the extension at X."""
        _, chain, marginals = self._along_chain(X)
        length = np.argmin(np.append(0.0, np.cumsum(marginals[chain])))
        return self._function.grid.at(np.bincount(self._function.nodes.entry[chain[:length]], minlength=self.shape[0]))

    def _along_chain(self, X: Any) -> tuple[Floats, Ints, Floats]:
        matrix, nodes = as_array(X, "X"), self._function.nodes
        matrix = matrix[:, None] if matrix.ndim == 1 and self.shape[1] == 1 else matrix
        if matrix.shape != self.shape:
            raise ModelError(f"X has shape {matrix.shape}: give shape {self.shape}, a row for each entry")
        heights = matrix[nodes.entry, nodes.level - 1]
        rising = (np.diff(heights, prepend=0.0) > 1e-9) & (nodes.level > 1)
        if rising.any():
            raise ModelError(f"row {nodes.entry[np.argmax(rising)]} of X increases: sort each row downwards")
        chain = np.argsort(-nodes.decreasing(heights), kind="stable")
        with np.errstate(all="ignore"):
            return heights, chain, self._function.marginals(chain)


def extension(expr: Any) -> Extension:
    """The continuous extension: callable on a row-non-increasing matrix, with `.subgradient` and `.round`.

    >>> x = ds.Variable(2, domain=ds.Binary)
    >>> f = ds.extension(ds.max(x) - x[0])
    >>> f([[0.5], [0.75]]), f.subgradient([[0.5], [0.75]]).ravel()
    (0.25, array([-1.,  1.]))
    """
    return Extension(expr)
