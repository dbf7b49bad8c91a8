"""Compiling expressions to a program, and again only as far as a change of parameter reaches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.compiler.bans import with_bans_kept
from dsmodel.compiler.cancellation import cancelled_constants
from dsmodel.compiler.conditions import as_rows, implied_rows
from dsmodel.compiler.gaps import outside_gaps
from dsmodel.compiler.layout import Layout
from dsmodel.compiler.lowering import Lowered, lower
from dsmodel.compiler.summands import Summand, summands, total
from dsmodel.compiler.validity import check_bounded_below, check_model
from dsmodel.core.errors import ModelError
from dsmodel.core.functions import NONZERO
from dsmodel.language import nodes
from dsmodel.language.atoms.structure import broadcast_to
from dsmodel.language.categories import require_numbers
from dsmodel.language.constraints import CLOSED, Constraint
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.labels import check_labels
from dsmodel.language.leaves import Parameter, as_expression, variables_in

_MOST_FACTORS = 32  # beyond this, lowering again is quicker than adding up the parts
_Scaled = list[tuple[Expression | None, Expression | None]]  # (a factor of parameters, a part), None being 1


def as_scalar(value: Any, what: str) -> Expression:
    expr = as_expression(value, what)
    require_numbers(expr)
    if expr.size != 1:
        raise ModelError(f"{what} must be a scalar, but {expr} has shape {expr.shape}: add it up with ds.sum(...)")
    return expr.reshape(()) if expr.shape else expr


class Compiler:
    """Compiles one objective, to be minimised, with its constraints.

    A parameter that only scales top-level terms, or is a constraint's limit, is kept out of the circuit.
    """

    def __init__(self, objective: Expression, constraints: Sequence[Constraint] = (), centred: bool = False) -> None:
        rows = as_rows(constraints)
        self.row_counts = [sum(row.size for row in each) for each in rows]  # of each constraint as it was written
        every = in_order([objective, *(c.expr if c.operator in CLOSED else c for c in constraints)])
        self.layout = Layout(variables_in(every), centred, moves_reals=not (centred and _tests_a_sum(every)))
        constraints = [*itertools.chain(*rows), *outside_gaps(self.layout.variables), *implied_rows(every)]
        self.roots = [objective, *(constraint.expr for constraint in constraints)]
        senses = np.array([constraint.sense == "==" for constraint in constraints], dtype=bool)
        self._equal = np.repeat(senses, [constraint.expr.size for constraint in constraints])
        self.node_count = len(every)
        check_labels(self.layout.variables, every, self.roots)
        self.parameters = [node for node in every if isinstance(node, Parameter)]
        parametric = _holding_parameters(every) if self.parameters else set()
        self._blocks = [objective, *_in_blocks(self.roots[1:], parametric)]
        self._scaled: list[_Scaled] = [
            _pull_out_parameters(block, parametric) if id(block) in parametric else [(None, block)]
            for block in self._blocks
        ]
        self._parts = [part for scaled in self._scaled for _, part in scaled if part is not None]
        inner = in_order(self._parts) if self.parameters else []
        self._inner = [node for node in inner if isinstance(node, Parameter)]
        self._lowered: tuple[Any, Lowered] | None = None
        self._program: tuple[Any, Program] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy compiles afresh: the circuit is larger than the model, and names its nodes one by one."""
        return vars(self) | {"_lowered": None, "_program": None}

    @property
    def lowered(self) -> Lowered:
        state = _state(self._inner)
        if self._lowered is None or self._lowered[0] != state:
            lowered = lower(self._parts, self.layout)
            check_model(lowered, self.roots)
            self._lowered = state, lowered
        return self._lowered[1]

    def program(self) -> Program:
        state = _state(self.parameters)
        if self._program is None or self._program[0] != state:
            program = self._assemble()
            if self._program is not None:
                program.objective.quadratic.borrow_hessian(self._program[1].objective.quadratic)
            self._program = state, program
        return self._program[1]

    def _assemble(self) -> Program:
        lowered = self.lowered
        circuit, parts = lowered.circuit, iter(lowered.rows)
        (objective, *limits) = [
            self._rows(root, scaled, parts, circuit.size) for root, scaled in zip(self._blocks, self._scaled)
        ]
        if not (np.isfinite(objective.matrix.data).all() and np.isfinite(objective.offset[0])):
            raise ModelError(f"{self.roots[0]} overflows float64: rescale the data")
        if circuit.forbids:
            circuit, (objective, *limits) = with_bans_kept(lowered, self._blocks, [objective, *limits])
        weighted = Weighted.summed(circuit, objective.matrix.indices, objective.matrix.data)
        check_bounded_below(lowered, weighted, self.roots)
        terms = Terms.of(weighted, float(objective.offset[0]), self.layout.entries)
        rows = Rows.stacked(limits or [Rows(sp.csr_array((0, circuit.size)), np.zeros(0))])
        cancelled = cancelled_constants(self.roots[1:], self.layout)
        return Program(terms, Constraints.of(circuit, rows, self._equal, self.layout.entries, cancelled))

    def _rows(self, root: Expression, scaled: _Scaled, parts: Iterator[Rows], size: int) -> Rows:
        if len(scaled) == 1 and scaled[0][0] is None:
            return next(parts)
        matrix, offset = sp.csr_array((root.size, size)), np.zeros(root.size)
        for factor, part in scaled:
            value = 1.0 if factor is None else evaluate([factor])[0]
            if part is None:
                offset = offset + np.broadcast_to(value, root.shape).ravel()
            else:
                rows = next(parts)
                matrix, offset = matrix + float(value) * rows.matrix, offset + float(value) * rows.offset
        return Rows(matrix, offset)


def _tests_a_sum(every: list[Expression]) -> bool:
    """What `nonzero` takes for 0 there follows the size of the sum's parts, which a new origin would shrink."""
    tested = [node.args[0] for node in every if type(node) is nodes.Elementwise and node.function is NONZERO]
    return any(each.args and type(each) is not nodes.Rearrange for each in in_order(tested))


def _state(parameters: list[Parameter]) -> list[bytes]:
    return [parameter.compute().tobytes() for parameter in parameters]


def _holding_parameters(order: list[Expression]) -> set[int]:
    """The ids of the nodes that have a parameter below them."""
    found: set[int] = set()
    for node in order:
        if isinstance(node, Parameter) or not found.isdisjoint(map(id, node.args)):
            found.add(id(node))
    return found


def _in_blocks(limits: list[Expression], parametric: set[int]) -> Iterator[Expression]:
    """Each run of constraints without parameters as one vector, since a loop can write thousands."""
    for has_parameters, group in itertools.groupby(limits, key=lambda limit: id(limit) in parametric):
        run = tuple(group)
        if has_parameters or len(run) == 1:
            yield from run
        else:
            yield nodes.Rearrange(run, np.arange(sum(limit.size for limit in run)), ("concatenate", ""))


def _pull_out_parameters(root: Expression, parametric: set[int]) -> _Scaled:
    by_factor: dict[int, tuple[Expression | None, list[Summand]]] = {}
    constants = []
    for weight, node in summands(root):
        factor = None
        if node.constant:
            constants.append(Summand(weight, node))
            continue
        if isinstance(node, nodes.Multiply):
            for one, other in (node.args, node.args[::-1]):
                if one.constant and not one.shape and id(one) in parametric:
                    factor, node = one, other
        if node.shape != root.shape:
            node = broadcast_to(node, root.shape)
        by_factor.setdefault(id(factor), (factor, []))[1].append(Summand(weight, node))
    if len(by_factor) > _MOST_FACTORS:
        return [(None, root)]
    scaled: _Scaled = [(factor, total(parts)) for factor, parts in by_factor.values()]
    return scaled + ([(total(constants) + as_expression(np.zeros(root.shape)), None)] if constants else [])
