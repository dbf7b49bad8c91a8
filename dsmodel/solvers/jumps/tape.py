"""What a sweep along the chain reads and writes, whichever kernel makes it."""

from typing import Any

import numpy as np

from dsmodel.lattice.runtime.jit import inline, record

# A segment may start at a row for the cost `given`, or for `price` more than the best path to the row before. No path
# costs less than `ahead` from the row on. The sweep finds the `least` cost up to the row, and its last `start`.
ROW = record(given="f8", price="f8", ahead="f8", least="f8", start="i8")
# The sweep is at `row`, with `count` pieces alive and room `wanted` for so many. Nothing is given after `last_given`,
# and paths that cannot stay below `cap` are dropped.
STATE = record(row="i8", count="i8", wanted="i8", last_given="i8", cap="f8", is_refitting="?")


@inline
def is_over(tape: Any, state: Any) -> bool:
    return state.row == len(tape) or (state.count == 0 and state.row > state.last_given)


@inline
def opening(tape: Any, state: Any) -> tuple[float, float]:
    """The cost of starting a segment at this row, and the cost from which an older segment is of no use."""
    row = tape[state.row]
    fresh = min(row.given, tape[state.row - 1].least + row.price) if state.count else row.given
    ceiling = state.cap - row.ahead
    return (fresh, fresh) if fresh < ceiling else (np.inf, ceiling)
