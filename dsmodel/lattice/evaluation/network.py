"""Laying a circuit out for compiled, incremental evaluation."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical import gates
from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, Ints, pointers, zero_band
from dsmodel.core.grid import Grid
from dsmodel.core.memory import require_memory
from dsmodel.lattice.evaluation import propagation
from dsmodel.lattice.evaluation.propagation import ENTRY, GATE, LAYER, READER, Net
from dsmodel.lattice.runtime.jit import Spend, kernel, uncounted

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3, ctypes.c_double)
_CHEAP = (functions.ABS, functions.POS, functions.NONZERO, functions.SQUARE, functions.SQRT, functions.HUBER)
_DRIFT = 1e-12  # of an argument's size, after many updates
_DRIFT_OF_ONE_PART = 1e-15  # an argument with a single part has only that part's round-off
_MOST_UPDATES = 2000  # of a log-determinant's matrix, before their round-off is cleared
_GIVE_UP = 2**50  # more work than any budget, so that the running kernel returns
_FORBIDDEN_IN_A_CONSTRAINT = 1e12  # the value of an infinite cell there: beyond any limit, yet finite


class Kernel(NamedTuple):
    """How `propagation` computes a gate. Work is in nanoseconds, roughly."""

    operation: int
    parameter: float = 0.0
    data: Floats = np.zeros(0)
    work: int = 4
    work_per_argument: int = 0


def _scalar_kernel(gate: gates.Apply) -> Kernel:
    operation = list(functions.FUNCTIONS).index(gate.function.name)
    return Kernel(operation, gate.parameter, work=4 if gate.function in _CHEAP else 22)


def python_kernel(gate: gates.OneAtATime) -> Kernel:
    """Calls the gate's `value` back in Python."""
    return Kernel(propagation.ORACLE, work=5000)


KERNELS: dict[type, Callable[[Any], Kernel]] = {
    gates.Apply: _scalar_kernel,
    gates.Product: lambda gate: Kernel(propagation.PRODUCT),
    gates.Maximum: lambda gate: (
        Kernel(propagation.SOFT_MAXIMUM, work_per_argument=6) if gate.soft else Kernel(propagation.MAXIMUM)
    ),
    gates.Rank: lambda gate: Kernel(propagation.RANK, len(gate.midpoints), gate.midpoints),
    gates.Table: lambda gate: Kernel(propagation.TABLE, data=gate.cells),
    gates.LogDet: lambda gate: Kernel(propagation.LOG_DET, data=propagation.log_det_data(gate.dense)),
    gates.Largest: lambda gate: Kernel(propagation.LARGEST, gate.count, np.zeros(gate.count), 4 + 20 * gate.count),
    gates.Dimension: lambda gate: Kernel(
        propagation.DIMENSION, gate.vectors.shape[1], propagation.dimension_data(gate.vectors), work_per_argument=1
    ),
    gates.Oracle: python_kernel,
}


class Network:
    """A weighted sum of a circuit's gates. `big_m` is the cost of a forbidden cell, and `work` a shared counter."""

    def __init__(self, circuit: Circuit, weights: Floats, grid: Grid, big_m: float, work: Ints) -> None:
        self.circuit = circuit
        self.spend: Spend = uncounted
        self._failure: BaseException | None = None
        self._reusable, self._value = bool(weights.any()), 0.0
        self._log_dets: list[tuple[int, Floats]] = []  # where the data of each start, and their fresh values
        layers, n = circuit.layers, circuit.n
        stored = sum(layer.args.matrix.nnz for layer in layers)
        require_memory(60.0 * stored, f"searching over {stored:,} coefficients", "use sparse data, or fewer rows")
        table = np.zeros(circuit.size - n, GATE)
        table["weight"] = weights
        data, first_row, first_datum = [np.zeros(0)], 0, 0
        for index, layer in enumerate(layers):
            records = table[layer.start - n : layer.features.stop - n]
            records["first"], records["last"] = first_row + layer.ptr[:-1], first_row + layer.ptr[1:]
            records["layer"], records["data"] = index, first_datum
            data.append(self._describe(layer, records, big_m))
            first_row, first_datum = first_row + len(layer.args), first_datum + len(data[-1])
        self._set_zero_tolerances(table, grid)
        reads = sum(np.bincount(layer.args.matrix.indices, minlength=circuit.size) for layer in layers)
        starts = np.zeros(len(layers), LAYER)
        starts["start"] = [layer.start - n for layer in layers]
        self.net = Net(
            np.zeros(circuit.size + first_row),
            np.full(first_row, -1, np.int32),
            table,
            pointers(reads + np.zeros(circuit.size, np.int64)),
            np.empty(stored, READER),
            starts,
            np.empty(stored + len(table) + 1, ENTRY),
            np.concatenate(data),
            work,
            np.zeros(propagation.HEADER, np.int64),
        )
        self._offsets = np.zeros(first_row)
        if not layers:
            return
        self._link()
        header = self.net.header
        header[propagation.ARRAYS :] = [part for array in self.net[:-1] for part in (array.ctypes.data, len(array))]
        header[propagation.ENTRY_POINT] = propagation.entry_point().address
        header[propagation.SELF] = header.ctypes.data
        header[propagation.FLAT] = all(k.gate.is_scalar_function and circuit.reads_entries_only(k) for k in layers)
        if (table["operation"] == propagation.ORACLE).any():
            self._callback = _CALLBACK(self._ask_oracle)
            header[propagation.CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value

    @staticmethod
    def of_terms(terms: Weighted, grid: Grid, big_m: float, work: Ints) -> Network:
        circuit = terms.pruned.circuit if len(terms) else Circuit(grid.n, [])
        weights = np.zeros(circuit.size)
        if len(terms):
            weights[terms.pruned.features] = terms.weights
        return Network(circuit, weights[grid.n :], grid, big_m, work)

    @staticmethod
    def of_constraints(constraints: Constraints | None, grid: Grid, work: Ints) -> Network:
        """The last gates are the violations of the rows, and their weights are the penalties."""
        if not constraints:
            return Network(Circuit(grid.n, []), np.zeros(0), grid, 0.0, work)
        count = len(constraints)
        circuit = constraints.circuit.extended(gates.Apply(functions.POS), constraints.rows, np.arange(count + 1))
        network = Network(circuit, np.zeros(circuit.size - grid.n), grid, _FORBIDDEN_IN_A_CONSTRAINT, work)
        records = network.net.gates[-count:]
        records["operation"] = np.where(constraints.equal, propagation.MISS, propagation.EXCESS)
        records["zero_tolerance"] = constraints.working_allowance(grid)
        return network

    def place(self, point: Floats) -> float:
        """Start afresh at a point, and return the value."""
        if not self.circuit.layers:
            return 0.0
        header, entries = self.net.header, self.net.state[: len(point)]
        if header[propagation.FRESH] and np.array_equal(entries, point):
            return self._value
        for start, fresh in self._log_dets:
            data = self.net.data[start : start + len(fresh)]
            if not (data[propagation.UPDATES] <= _MOST_UPDATES and np.isfinite(data[propagation.VALUE])):
                data[:] = fresh
        self.net.state[: len(point)], self.net.state[self.circuit.size :] = point, self._offsets
        value = propagation.entry_point().ctypes(self.net.header.ctypes.data, propagation.EVALUATE, 0, 0.0)
        self.raise_failure()
        # A constraint's weights and tolerances change behind the net's back.
        header[propagation.FRESH], self._value = self._reusable, value
        return value

    def raise_failure(self) -> None:
        """Raise what a user's function raised inside the last kernel."""
        failure, self._failure = self._failure, None
        if failure is not None:
            self.net.header[propagation.FRESH] = False
            self.net.work[0] = 0
            raise failure

    def _ask_oracle(self, index: int, *_: float) -> float:
        try:
            if self._failure is None:
                self.spend(0)
                record = self.net.gates[index]
                oracle: Any = self.circuit.layers[record["layer"]].gate
                return oracle.value(self.net.state[self.net.places[record["first"] : record["last"]]])
        except BaseException as error:  # it cannot pass through compiled code
            self._failure = error
            self.net.work[0] += _GIVE_UP
        return 0.0

    def _describe(self, layer: Layer, records: Ints, big_m: float) -> Floats:
        """Fill in what a layer's gates do, and return the data that they read."""
        kind = type(layer.gate)
        if kind not in KERNELS:
            raise NotImplementedError(f"the gate {kind.__name__} has no kernel: add one to {__name__}.KERNELS")
        operation, parameter, data, work, work_per_argument = KERNELS[kind](layer.gate)
        records["operation"], records["parameter"] = operation, parameter
        records["work"] = work + work_per_argument * np.diff(layer.ptr) if work_per_argument else work
        if operation == propagation.TABLE:  # the parameter stands in for a forbidden cell
            records["parameter"] = big_m / np.where(records["weight"], records["weight"], 1.0)
        elif operation in (propagation.LOG_DET, propagation.DIMENSION):  # each gate updates a copy of its own
            records["data"] += len(data) * np.arange(layer.count)
            if operation == propagation.LOG_DET:
                self._log_dets += [(start, data) for start in records["data"]]
            return np.tile(data, layer.count)
        return data

    def _set_zero_tolerances(self, table: Ints, grid: Grid) -> None:
        circuit = self.circuit
        sensitive = [k for k in circuit.layers if k.gate.is_sensitive_at_zero]
        sizes = _feature_sizes(circuit, grid) if sensitive else np.zeros(0)
        for layer in sensitive:
            share = np.where(np.diff(layer.args.matrix.indptr) > 1, _DRIFT, _DRIFT_OF_ONE_PART)
            table["zero_tolerance"][layer.start - grid.n :][: layer.count] = zero_band(
                layer.args.magnitude(sizes), share
            )

    def _link(self) -> None:
        net, free, first_row = self.net, self.net.reader_ptr[:-1].copy(), 0
        for layer in self.circuit.layers:
            matrix = layer.args.matrix
            rows = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
            gate_ptr, first_gate = layer.ptr.astype(np.int64, copy=False), layer.start - self.circuit.n
            _transpose(
                net.readers, free, *rows, np.require(matrix.data, float, ["C", "W"]), gate_ptr, first_gate, first_row
            )
            first_row += len(layer.args)
        offsets = np.concatenate([layer.args.offset for layer in self.circuit.layers])
        _place_arguments(net.readers, net.places, offsets, self._offsets, self.circuit.size)


def _feature_sizes(circuit: Circuit, grid: Grid) -> Floats:
    """Roughly how large each feature gets."""
    sizes = np.zeros(circuit.size)
    for corner in (grid.lo, grid.hi):
        features = np.abs(circuit.evaluate(corner))
        sizes = np.maximum(sizes, np.where(np.isfinite(features), features, 0.0))
    return sizes


@kernel
def _transpose(
    readers: Ints, free: Ints, ptr: Ints, read: Ints, weights: Floats, gate_ptr: Ints, gate: int, first_row: int
) -> None:
    for g in range(len(gate_ptr) - 1):
        for row in range(gate_ptr[g], gate_ptr[g + 1]):
            for at in range(ptr[row], ptr[row + 1]):
                reader = readers[free[read[at]]]
                reader.weight, reader.place, reader.gate = weights[at], first_row + row, gate + g
                free[read[at]] += 1


@kernel
def _place_arguments(readers: Ints, places: Ints, offsets: Floats, placed_offsets: Floats, size: int) -> None:
    """Store arguments in the order that moves meet them, which keeps a move's memory together."""
    following = size
    for reader in readers:
        if places[reader.place] < 0:
            places[reader.place] = following
            following += 1
        reader.place = places[reader.place]
    for row in range(len(places)):
        if places[row] < 0:
            places[row] = following
            following += 1
        if offsets[row] != 0:
            placed_offsets[places[row] - size] = offsets[row]
