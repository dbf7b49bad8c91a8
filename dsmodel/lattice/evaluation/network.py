"""Laying a circuit out for compiled, incremental evaluation."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from dsmodel.canonical import gates
from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, Ints, pointers
from dsmodel.core.grid import Grid
from dsmodel.core.memory import require_memory
from dsmodel.lattice.evaluation import propagation
from dsmodel.lattice.evaluation.propagation import ENTRY, GATE, LAYER, READER, Net
from dsmodel.lattice.runtime.jit import Spend, kernel, uncounted

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3, ctypes.c_double)
_CHEAP = (functions.ABS, functions.POS, functions.NONZERO, functions.SQUARE, functions.SQRT, functions.HUBER)
_DRIFT = 1e-12  # of an argument's size, after many updates
_ORACLE_WORK, _MOST_UPDATES, _GIVE_UP = 5000, 2000, 2**50


class Network:
    """A weighted sum of a circuit's gates. `big_m` is the cost of a forbidden cell, and `work` a shared counter."""

    def __init__(self, circuit: Circuit, weights: Floats, grid: Grid, big_m: float, work: Ints) -> None:
        self.circuit = circuit
        self.spend: Spend = uncounted
        self._failure: BaseException | None = None
        self._reusable, self._value = bool(weights.any()), 0.0
        layers, n = circuit.layers, circuit.n
        stored = sum(layer.args.matrix.nnz for layer in layers)
        require_memory(60.0 * stored, f"searching over {stored:,} coefficients", "use sparse data, or fewer rows")
        table = np.zeros(circuit.size - n, GATE)
        table["weight"] = weights
        data, first_row, first_datum = [np.zeros(0)], 0, 0
        for index, layer in enumerate(layers):
            records = table[layer.start - n : layer.features.stop - n]
            records["layer"], records["first"], records["last"] = (
                index,
                first_row + layer.ptr[:-1],
                first_row + layer.ptr[1:],
            )
            data.append(_describe(layer, records, big_m))
            records["data"] += first_datum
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
        header[propagation.ENTRY_POINT], header[propagation.SELF] = (
            propagation.entry_point().address,
            header.ctypes.data,
        )
        flat = all(isinstance(layer.gate, gates.Apply) and circuit.reads_entries_only(layer) for layer in layers)
        self.net.header[propagation.FLAT] = flat
        if any(isinstance(layer.gate, gates.Oracle) for layer in layers):
            self._callback = _CALLBACK(self._ask_oracle)
            self.net.header[propagation.CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value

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
        network = Network(circuit, np.zeros(circuit.size - grid.n), grid, 1e12, work)
        records = network.net.gates[-count:]
        records["operation"] = np.where(constraints.equal, propagation.MISS, propagation.EXCESS)
        records["zero_tolerance"] = constraints.largest_allowance(grid)
        return network

    def place(self, point: Floats) -> float:
        """Start afresh at a point, and return the value."""
        if not self.circuit.layers:
            return 0.0
        header, entries = self.net.header, self.net.state[: len(point)]
        if header[propagation.FRESH] and np.array_equal(entries, point):
            return self._value
        for layer in self.circuit.layers:
            if isinstance(layer.gate, gates.LogDet):
                fresh = _log_det_data(layer.gate)
                for start in self.net.gates["data"][layer.start - len(point) :][: layer.count]:
                    if not self.net.data[start + 1] <= _MOST_UPDATES or not np.isfinite(self.net.data[start]):
                        self.net.data[start : start + len(fresh)] = fresh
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

    def _set_zero_tolerances(self, table: Ints, grid: Grid) -> None:
        circuit = self.circuit
        sensitive = [k for k in circuit.layers if isinstance(k.gate, gates.Apply) and k.gate.sensitive_at_zero]
        sizes = _feature_sizes(circuit, grid) if sensitive else np.zeros(0)
        for layer in sensitive:
            # An argument with a single part is 0 only up to the round-off in that part.
            share = np.where(np.diff(layer.args.matrix.indptr) > 1, _DRIFT, 1e-15)
            table["zero_tolerance"][layer.start - grid.n :][: layer.count] = share * layer.args.magnitude(sizes)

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


def _log_det_data(gate: gates.LogDet) -> Floats:
    m = len(gate.kernel)
    return np.concatenate([np.zeros(2 + m), gate.kernel.ravel(), np.zeros(m + propagation.FEW_CHANGES**2)])


def _describe(layer: Layer, records: Ints, big_m: float) -> Floats:
    """Fill in what a layer's gates do, and return the data that they read."""
    gate, records["work"] = layer.gate, 4
    if isinstance(gate, gates.Apply):
        records["operation"], records["parameter"] = (
            list(functions.FUNCTIONS).index(gate.function.name),
            gate.parameter,
        )
        records["work"] = 4 if gate.function in _CHEAP else 22
    elif isinstance(gate, gates.Maximum):
        records["operation"] = propagation.SOFT_MAXIMUM if gate.soft else propagation.MAXIMUM
        records["work"] += 6 * np.diff(layer.ptr).astype(np.int32) * gate.soft
    elif isinstance(gate, gates.Product):
        records["operation"] = propagation.PRODUCT
    elif isinstance(gate, gates.Rank):
        records["operation"], records["parameter"] = propagation.RANK, len(gate.domain) - 1
        return (gate.domain[1:] + gate.domain[:-1]) / 2
    elif isinstance(gate, gates.Table):
        records["operation"], records["parameter"] = (
            propagation.TABLE,
            big_m / np.where(records["weight"], records["weight"], 1.0),
        )
        return gate.cells
    elif isinstance(gate, gates.LogDet):
        fresh = _log_det_data(gate)
        records["operation"], records["data"] = propagation.LOG_DET, len(fresh) * np.arange(layer.count)
        return np.tile(fresh, layer.count)
    else:
        records["operation"], records["work"] = propagation.ORACLE, _ORACLE_WORK
    return np.zeros(0)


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
