"""Re-evaluating a circuit after one entry changes, touching only the gates that it reaches."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from dsmodel.core.arrays import HUGE, Floats, Ints
from dsmodel.core.functions import FUNCTIONS
from dsmodel.lattice.runtime.jit import addressable, inline, record, routine
from dsmodel.lattice.runtime.pointers import call_at, pointer_to

# Operations 0 and up are the scalar functions, in the order of FUNCTIONS.
EXCESS, MISS, PRODUCT, MAXIMUM, SOFT_MAXIMUM, RANK, TABLE, LOG_DET, ORACLE = range(-1, -10, -1)
# The places in a net's header. From ARRAYS on, it holds the address and length of each of the net's arrays.
ENTRY_POINT, SELF, VIOLATED, WOULD_VIOLATE, JOURNALLED, FLAT, FRESH, CALLBACK, ARRAYS = range(9)
HEADER = ARRAYS + 18
SHIFT, PROBE, EVALUATE = range(3)
VALUE, UPDATES, WEIGHTS = range(3)  # the places in a log-determinant's data
_FEW_CHANGES = 6  # a log-determinant is updated once more weights than this have changed

GATE = record(
    **dict.fromkeys(("weight", "parameter", "zero_tolerance", "top"), "f8"),
    **dict.fromkeys(("operation", "layer", "first", "last", "dirty", "stack", "work", "holder"), "i4"),
    data="i8",
)
READER = record(weight="f8", place="i4", gate="i4")
LAYER = record(start="i8", waiting="i8")
ENTRY = record(place="i8", value="f8")


class Net(NamedTuple):
    state: Floats  # entries, then gates, then their arguments
    places: Ints  # of each argument in `state`
    gates: Ints
    reader_ptr: Ints  # for each feature, the arguments that read it
    readers: Ints
    layers: Ints
    journal: Ints  # what the last shift overwrote
    data: Floats
    work: Ints
    header: Ints


def _either(code: int, function: Any, others: Any) -> Any:
    return inline(lambda operation, t, p: function(t, p) if operation == code else others(operation, t, p))


def _all_scalar_functions() -> Any:
    chain = inline(lambda operation, t, p: max(t, 0.0) if operation == EXCESS else abs(t))
    for code, function in reversed(list(enumerate(FUNCTIONS.values()))):
        chain = _either(code, inline(function.value), chain)
    return chain


_scalar_function = _all_scalar_functions()


@inline
def _bounded(value: float) -> float:
    """HUGE stands for overflow, so that differences stay numbers."""
    return value if abs(value) < HUGE else -HUGE if value < 0 else HUGE


@inline
def _applied(gate: Any, t: float) -> float:
    return _bounded(_scalar_function(gate.operation, 0.0 if abs(t) <= gate.zero_tolerance else t, gate.parameter))


def log_det_data(kernel: Floats) -> Floats:
    """A value and an update count; the weights and K (I + diag(weights) K)^-1 behind them; and scratch space."""
    m = len(kernel)
    return np.concatenate([np.zeros(WEIGHTS + m), kernel.ravel(), np.zeros(m + _FEW_CHANGES**2)])


@inline
def _log_det(net: Net, g: int) -> float:
    """A few changed weights take a small determinant; more are folded into the matrix, one rank at a time."""
    gate, data = net.gates[g], net.data
    m = gate.last - gate.first
    weights = gate.data + WEIGHTS
    matrix = weights + m
    scratch = matrix + m * m  # which weights changed, or else one column of the matrix
    minor = scratch + m  # the small matrix on the changed weights
    count = 0
    for j in range(m):
        if net.state[net.places[gate.first + j]] != data[weights + j]:
            data[scratch + count] = j
            count += 1
    if count <= _FEW_CHANGES:
        for a in range(count):
            j = int(data[scratch + a])
            change = net.state[net.places[gate.first + j]] - data[weights + j]
            for b in range(count):
                data[minor + a * count + b] = (a == b) + change * data[matrix + j * m + int(data[scratch + b])]
        value = data[gate.data + VALUE]
        for a in range(count):
            pivot = data[minor + a * count + a]
            value += np.log(pivot)
            for row in range(a + 1, count):
                for b in range(a + 1, count):
                    data[minor + row * count + b] -= data[minor + row * count + a] * data[minor + a * count + b] / pivot
        return value
    for j in range(m):
        change = net.state[net.places[gate.first + j]] - data[weights + j]
        if change != 0:
            pivot = 1 + change * data[matrix + j * m + j]
            data[gate.data + VALUE] += np.log(pivot)
            data[weights + j] = net.state[net.places[gate.first + j]]
            for a in range(m):
                data[scratch + a] = data[matrix + j * m + a]
            column = data[scratch:minor]
            for a in range(m):
                factor, line = change * column[a] / pivot, data[matrix + a * m : matrix + a * m + m]
                for b in range(m):
                    line[b] -= factor * column[b]
    data[gate.data + UPDATES] += count
    net.work[0] += count * m * m // 3
    return data[gate.data + VALUE]


@routine
def _combined(net: Net, g: int) -> float:
    """The value of a gate that is not a scalar function."""
    gate, state, places = net.gates[g], net.state, net.places
    operation, value = gate.operation, state[places[gate.first]]
    net.work[0] += 20 + 2 * (gate.last - gate.first)
    if operation == ORACLE:
        value = call_at(net.header[CALLBACK], g, 0, 0, 0.0)
    elif operation == LOG_DET:
        value = _log_det(net, g)
    elif operation == TABLE:
        value = net.data[gate.data + int(value + 0.5)]
        value = value if value < np.inf else gate.parameter
    elif operation == RANK:
        low, high = 0, int(gate.parameter)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if net.data[gate.data + middle] < value else (low, middle)
        value = float(low)
    elif operation == PRODUCT:
        for row in range(gate.first + 1, gate.last):
            value *= state[places[row]]
    else:
        for row in range(gate.first + 1, gate.last):
            value = max(value, state[places[row]])
        if operation == SOFT_MAXIMUM:
            total = 0.0
            for row in range(gate.first, gate.last):
                total += np.exp(state[places[row]] - value)
            value += np.log(total)
    return _bounded(value)


@routine
def _still_largest(net: Net, g: int, before: float) -> float:
    """A maximum whose largest argument fell. Another often ties with it, and the one that last did is tried first."""
    gate, largest = net.gates[g], -np.inf
    count, ceiling = gate.last - gate.first, before if gate.holder >= 0 else np.inf
    at = max(gate.holder, 0)
    for _ in range(count):
        largest = max(largest, net.state[net.places[gate.first + at]])
        net.work[0] += 2
        if largest == ceiling:
            break
        at = at + 1 if at + 1 < count else 0
    gate.holder = at
    return _bounded(largest)


@inline
def _shift(net: Net, entry: int, value: float) -> float:
    """Give an entry a new value, and return the change in the gates' weighted sum."""
    state, gates, journal, layers = net.state, net.gates, net.journal, net.layers
    n = len(net.reader_ptr) - 1 - len(gates)
    feature, used, layer, change, work = entry, 0, 0, 0.0, 30
    while True:
        step = value - state[feature]
        if step != 0:
            journal[used].place, journal[used].value = feature, state[feature]
            used += 1
            state[feature] = value
            for at in range(net.reader_ptr[feature], net.reader_ptr[feature + 1]):
                reader = net.readers[at]
                before = state[reader.place]
                journal[used].place, journal[used].value = reader.place, before
                used += 1
                state[reader.place] = after = before + reader.weight * step
                gate = gates[reader.gate]
                if gate.operation == MAXIMUM:
                    top = gate.top if gate.dirty else state[n + reader.gate]
                    if before < top and after <= top:
                        continue
                    gate.top = after if after >= top else np.nan  # NaN: the largest fell, so look at the others
                    if after > state[n + reader.gate]:
                        gate.holder = -1  # one has risen, so the old value is no ceiling
                if not gate.dirty:
                    gate.dirty = 1
                    queue = layers[gate.layer]
                    gates[queue.start + queue.waiting].stack = reader.gate
                    queue.waiting += 1
        while layer < len(layers) and layers[layer].waiting == 0:
            layer += 1
        if layer == len(layers):
            break
        layers[layer].waiting -= 1
        g: Any = np.int64(gates[layers[layer].start + layers[layer].waiting].stack)
        gate, feature = gates[g], n + g
        gate.dirty = 0
        if gate.operation >= MISS:
            value = _applied(gate, state[net.places[gate.first]])
            if gate.operation < 0:
                net.header[VIOLATED] += int(value > 0) - int(state[feature] > 0)
        elif gate.operation == MAXIMUM:
            value = gate.top if gate.top == gate.top else _still_largest(net, g, state[feature])
            gate.holder = max(gate.holder, 0)
        else:
            value = _combined(net, g)
        change += gate.weight * (value - state[feature])
        work += gate.work
    net.header[JOURNALLED] = used
    net.work[0] += work + 4 * used + layer
    return change


@inline
def _probe_flat(net: Net, entry: int, value: float) -> float:
    """For scalar functions of sums of entries, which no gate reads: nothing need be written."""
    state, n = net.state, len(net.reader_ptr) - 1 - len(net.gates)
    step, change, violated, work = value - state[entry], 0.0, net.header[VIOLATED], 15
    for at in range(net.reader_ptr[entry], net.reader_ptr[entry + 1]):
        reader = net.readers[at]
        gate, old = net.gates[reader.gate], state[n + reader.gate]
        new = _applied(gate, state[reader.place] + reader.weight * step)
        change += gate.weight * (new - old)
        work += gate.work
        if gate.operation < 0:
            violated += int(new > 0) - int(old > 0)
    net.work[0] += work
    net.header[WOULD_VIOLATE] = violated
    return change


@inline
def _evaluate(net: Net) -> float:
    """The gates' weighted sum, from a state that holds the entries and the arguments' offsets."""
    state, size = net.state, len(net.reader_ptr) - 1
    n, total, net.header[VIOLATED] = size - len(net.gates), 0.0, 0
    for feature in range(size):
        if feature >= n:
            gate = net.gates[feature - n]
            simple = gate.operation >= MISS
            value = _applied(gate, state[net.places[gate.first]]) if simple else _combined(net, feature - n)
            state[feature] = value
            total += gate.weight * value
            net.header[VIOLATED] += simple and gate.operation < 0 and value > 0
            net.work[0] += gate.work
        value = state[feature]
        for at in range(net.reader_ptr[feature], net.reader_ptr[feature + 1] if value != 0 else 0):
            state[net.readers[at].place] += net.readers[at].weight * value
    net.work[0] += len(net.readers) // 2 + len(state)
    return total


def _propagate(address: int, task: int, entry: int, value: float) -> float:
    header = carray(pointer_to(address), HEADER, np.int64)
    at, lengths = header[ARRAYS::2], header[ARRAYS + 1 :: 2]
    net = Net(
        carray(pointer_to(at[0]), lengths[0], np.float64),
        carray(pointer_to(at[1]), lengths[1], np.int32),
        carray(pointer_to(at[2]), lengths[2], GATE),
        carray(pointer_to(at[3]), lengths[3], np.int64),
        carray(pointer_to(at[4]), lengths[4], READER),
        carray(pointer_to(at[5]), lengths[5], LAYER),
        carray(pointer_to(at[6]), lengths[6], ENTRY),
        carray(pointer_to(at[7]), lengths[7], np.float64),
        carray(pointer_to(at[8]), lengths[8], np.int64),
        header,
    )
    if task == EVALUATE:
        return _evaluate(net)
    if task == PROBE and header[FLAT]:
        return _probe_flat(net, entry, value)
    violated = header[VIOLATED]
    change = _shift(net, entry, value)
    header[FRESH] &= task == PROBE  # whether nothing has moved since the last evaluation
    if task == PROBE:
        header[WOULD_VIOLATE], header[VIOLATED] = header[VIOLATED], violated
        for line in range(header[JOURNALLED] - 1, -1, -1):
            net.state[net.journal[line].place] = net.journal[line].value
    return change


@cache
def entry_point() -> Any:
    """Compiled only once a model has a circuit."""
    return addressable(_propagate, "float64(int64, int64, int64, float64)")


@inline
def propagate(header: Ints, task: int, entry: int, value: float) -> float:
    """The change in the gates' weighted sum if the entry takes the value. A SHIFT makes it so; a PROBE does not."""
    return call_at(header[ENTRY_POINT], header[SELF], task, entry, value) if header[ENTRY_POINT] else 0.0
