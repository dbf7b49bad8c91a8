"""A maximum is at least the mean of its arguments: the bound for a makespan, or for the spread between teams."""

import numpy as np

from dsmodel.canonical.gates import Maximum
from dsmodel.canonical.unary import unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import FEW_ROUNDINGS, owners, reduce_segments
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, Bound

_MOST_CELLS = 4e6  # every feature is evaluated at every level


class Averages(Relaxation):
    name = "the mean of each maximum's arguments"

    def applies(self) -> bool:
        terms, joint = self.case.program.objective, self.case.program.objective.joint
        circuit = joint.circuit
        if not (self.case.is_listed and len(joint) and (joint.weights > 0).all()) or circuit.forbids:
            return False
        if (
            not circuit.made_by(Maximum())[joint.features].all()
            or circuit.cost * terms.entries.grid.width > _MOST_CELLS
        ):
            return False
        return all((circuit.reach.count[k.args.matrix.indices] == 1).all() for k, _ in circuit.by_layer(joint.features))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        terms, grid = self.case.program.objective, self.case.program.entries.grid
        circuit, joint = terms.joint.circuit, terms.joint
        slopes, sizes = np.zeros((2, circuit.size))
        slopes[terms.unary.features], constant, size = terms.unary.weights, 0.0, 0.0
        sizes += np.abs(slopes)
        for layer, at in circuit.by_layer(joint.features):
            shares = (joint.weights[at] / np.diff(layer.ptr))[owners(layer.ptr)]
            slopes, sizes = slopes + shares @ layer.args.matrix, sizes + shares @ abs(layer.args.matrix)
            constant, size = (
                constant + float(shares @ layer.args.offset),
                size + float(shares @ np.abs(layer.args.offset)),
            )
        read = np.flatnonzero(sizes)
        part, number = circuit.restricted(read)
        features = part.evaluate(grid.padded(np.arange(grid.n), grid.width))
        doubts = FEW_ROUNDINGS * np.abs(features) + part.noise(features)
        noise = (sizes[read] @ doubts[number[read]].max(axis=1) + FEW_ROUNDINGS * size) * np.log2(2 + circuit.cost)
        least = reduce_segments(np.minimum, unary_table(Weighted.summed(circuit, read, slopes[read]), grid), grid.ptr)
        incumbent.spend(20.0 * features.size)
        return Relaxed(Bound(constant + least.sum(), noise) if np.isfinite(least.sum() + noise) else NO_BOUND)
