"""Four floats at a time, for kernels whose loops are too short for the compiler to vectorise well.

Each function is written in NumPy, which runs when the compiler is off, and again as LLVM's vector instruction.
No value may be NaN. Nothing is checked: an array must hold `WIDTH` floats from the place that is given.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from dsmodel.core.arrays import Floats

WIDTH = 4  # what AVX2 holds; LLVM splits it on narrower processors
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("dsmodel lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def load(array: Floats, at: int) -> Any:
    return array[at : at + WIDTH].copy()


def store(array: Floats, at: int, lanes: Any) -> None:
    array[at : at + WIDTH] = lanes


def filled(value: float) -> Any:
    return np.full(WIDTH, value)


def lesser(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


def least(lanes: Any) -> float:
    return float(lanes.min())


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _shuffled(builder: Any, lanes: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.Constant(ir.VectorType(_INDEX, WIDTH), places))


def _lower(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def _load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def _store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


@intrinsic
def _filled(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffled(builder, builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INDEX(0)), [0] * WIDTH)

    return _LANES(types.float64), emit


@intrinsic
def _least(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (value,) = args
        for half in (2, 1):
            value = _lower(builder, value, _shuffled(builder, value, [k ^ half for k in range(WIDTH)]))
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_LANES), emit


def _on_two(function: Any, instruction: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, args: instruction(builder, *args)

    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


overload(load)(lambda array, at: lambda array, at: _load(array, at))
overload(store)(lambda array, at, lanes: lambda array, at, lanes: _store(array, at, lanes))
overload(filled)(lambda value: lambda value: _filled(value))
overload(least)(lambda lanes: lambda lanes: _least(lanes))
_on_two(lesser, _lower)
_on_two(operator.add, ir.IRBuilder.fadd)
_on_two(operator.sub, ir.IRBuilder.fsub)
_on_two(operator.mul, ir.IRBuilder.fmul)
