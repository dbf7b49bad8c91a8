"""Calling compiled code by its address.

A kernel that calls a routine directly holds its own copy, which takes seconds to compile for a large one. An
address is a plain number, so the callee is compiled once and both can be cached.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD, _REAL = ir.IntType(64), ir.DoubleType()


@intrinsic
def pointer_to(context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@intrinsic
def call_at(context: Any, address: Any, first: Any, second: Any, third: Any, real: Any) -> Any:
    """Call the C function `double(int64, int64, int64, double)` at that address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(_REAL, [_WORD, _WORD, _WORD, _REAL]).as_pointer()
        return builder.call(builder.inttoptr(args[0], function), args[1:])

    return types.float64(types.int64, types.int64, types.int64, types.int64, types.float64), emit
