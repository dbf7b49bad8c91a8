"""How far the kernels' running sums can take a term from its value, anywhere on the domains."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Layer
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.core.arrays import ROUND_OFF, Floats, reduce_segments, zero_band
from dsmodel.core.span import Span
from dsmodel.solvers.claims import DRIFT

_CLEAR = 1e3  # a row whose parts are this many times its zero band lands in the band by a rare chance alone


def kernel_errors(terms: Terms) -> Floats:
    """For each feature of the pruned circuit; inf if a jump or a pole may be misread."""
    circuit, entries = terms.total.pruned.circuit, terms.entries
    spans = circuit.enclose(Span(entries.lo, entries.hi))
    sizes = np.where(spans.finite, spans.size, 0.0)
    errors, steps = ROUND_OFF * sizes, np.append(entries.least_step, np.zeros(circuit.size - circuit.n))
    for layer in circuit.layers:
        matrix, offset, args = abs(layer.args.matrix), np.abs(layer.args.offset), layer.args.enclose(spans)
        finest = reduce_segments(np.fmin, matrix.data * steps[matrix.indices], matrix.indptr, empty=np.inf)
        finest = np.where(offset > 0, np.minimum(finest, offset), finest)
        steps[layer.features] = reduce_segments(np.minimum, finest, layer.ptr, empty=np.inf)
        if layer.gate.is_sensitive_at_zero:
            band = zero_band(layer.args.magnitude(sizes), DRIFT)
            is_blurred = (finest <= _CLEAR * band) & (args.lo <= band) & (-args.hi <= band)
            errors[layer.features] += np.where(is_blurred, _misreading(layer, band), 0.0)
            least = np.minimum(np.maximum(finest, band), args.hi)  # a smaller argument is read as 0, without drift
            args = Span(np.maximum(args.lo, least), args.hi)
        carried = layer.gate.partials_on(args, layer.ptr).size * (matrix @ errors + ROUND_OFF * offset)
        errors[layer.features] += reduce_segments(np.add, np.where(np.isfinite(carried), carried, 0.0), layer.ptr)
    return errors


def _misreading(layer: Layer, band: Floats) -> Floats:
    """What reading the band as 0 can change in a bound, which takes a difference of two values for each part."""
    gate = layer.gate
    assert isinstance(gate, Apply)
    change = np.abs(gate.values(band, layer.ptr) - gate.values(0 * band, layer.ptr))
    return np.where(gate.may_jump, np.inf, 2 * np.diff(layer.reads) * change)
