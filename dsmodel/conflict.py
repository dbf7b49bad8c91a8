"""The constraints to blame for an infeasible model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.compiler.conditions import as_rows
from dsmodel.core.arrays import Ints, owners, pointers
from dsmodel.language.constraints import Constraint
from dsmodel.language.printing import Printer

_MOST_LINES, _MOST_ELEMENTS = 12, 10  # that are printed


class Elements:
    """The elements of all the constraints, numbered in order. Each row has an `owner` and an element's `number`.

    Logic can make several rows of one element. Where they cannot be told apart, the first element stands for them all.
    """

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints, rows = constraints, as_rows(constraints)
        self.ptr = pointers(np.array([constraint.size for constraint in constraints], dtype=np.int64))
        self.is_traced = list(map(_can_be_traced, constraints, rows))
        numbers = [
            first + is_traced * np.arange(part.size) * constraint.size // part.size
            for first, constraint, parts, is_traced in zip(self.ptr, constraints, rows, self.is_traced)
            for part in parts
        ]
        self.number = np.concatenate([np.zeros(0, np.int64), *numbers])
        self.owner = owners(self.ptr)[self.number]


def _can_be_traced(constraint: Constraint, parts: list[Constraint]) -> bool:
    """Whether the leading axes of each part are the constraint's own."""
    is_aligned = all(part.shape[: constraint.ndim] == constraint.shape for part in parts)
    return constraint.size == 1 or (is_aligned and (len(parts) == 1 or constraint.ndim == 1))


class Conflict(list[Constraint]):
    """A list of a problem's own constraints that are proved not to hold together on the variables' domains.

    `positions` has their places in `problem.constraints`, and `elements` has for each the indices of the elements
    that take part. `is_irreducible` says that without any one of those elements, the others were seen to hold.

    >>> x = ds.Variable(3, boolean=True, name="x")
    >>> result = ds.Problem(ds.Minimize(x[0]), [x <= [1, 0, 0], x[0] <= x[1], x[1] + x[2] >= 1]).solve()
    >>> print(result.conflict)
    These constraints cannot hold together on the domains, and each is needed for that:
      0: x <= [1, 0, 0], at [1], [2]
      2: x[1] + x[2] >= 1
    >>> result.conflict.positions, result.conflict.elements
    ([0, 2], [[(1,), (2,)], [()]])
    """

    def __init__(self, every: Elements, chosen: Ints, is_irreducible: bool, has_bans: bool) -> None:
        constraints, ptr = every.constraints, every.ptr
        places, firsts = np.unique(owners(ptr)[chosen], return_index=True)
        super().__init__(constraints[place] for place in places)
        self.positions: list[int] = places.tolist()
        self.elements: list[list[tuple[int, ...]]] = [
            _indices(
                own - ptr[place] if every.is_traced[place] else np.arange(constraints[place].size),
                constraints[place].shape,
            )
            for place, own in zip(places, np.split(chosen, firsts[1:]))
        ]
        self.is_irreducible = is_irreducible and all(every.is_traced[place] for place in places)
        self._has_bans = has_bans

    def __str__(self) -> str:
        domains = "the domains" + ", less what the objective forbids" * self._has_bans
        if not self:
            return f"There is no point in {domains}, whatever the constraints."
        if len(self) == 1 == len(self.elements[0]):
            head = f"This constraint cannot hold on {domains}:"
        else:
            needed = "and each is needed for that" if self.is_irreducible else "though fewer may be enough"
            head = f"These constraints cannot hold together on {domains}, {needed}:"
        shown = self[:_MOST_LINES]
        printer = Printer(shown)
        lines = [
            f"  {place}: {printer.text(constraint)}{_where(elements, constraint.size)}"
            for place, constraint, elements in zip(self.positions, shown, self.elements)
        ]
        return "\n".join([head, *lines, *[f"  and {len(self) - len(shown):,} more"] * (len(self) > len(shown))])


def _indices(flat: Ints, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(zip(*(axis.tolist() for axis in np.unravel_index(flat, shape)))) if shape else [()]


def _where(elements: list[tuple[int, ...]], size: int) -> str:
    if len(elements) == size:
        return f", at all {size:,} elements" * (size > 1)
    more = len(elements) - _MOST_ELEMENTS
    return f", at {', '.join(str(list(index)) for index in elements[:_MOST_ELEMENTS])}" + f" and {more:,} more" * (
        more > 0
    )
