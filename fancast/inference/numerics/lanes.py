"""Explicit SIMD vectors for kernels whose rows are too short for the automatic vectoriser.

A `Lanes` value holds `WIDTH` doubles and supports ``+ - * /``. LLVM lowers it to
whatever the processor has. `load` and `store` take a flat offset into a C-contiguous array and
check no bounds: rows must be padded with `padded`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from fancast.compiling.kernels import Array, kernel

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of a vector of `WIDTH` doubles."""


_lanes = Lanes(name="Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read `WIDTH` consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_lanes(array, types.intp), generate) if _is_contiguous(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write `WIDTH` consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), generate) if _is_contiguous(array) else None


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Copy a number into every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return _lanes(types.float64), generate


@intrinsic
def element(_: Any, array: Any, offset: Any) -> Any:
    """Read one element into every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, arguments)))

    return (_lanes(array, types.intp), generate) if _is_contiguous(array) else None


@intrinsic
def _peek(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return (types.float64(array, types.intp), generate) if _is_contiguous(array) else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Add up the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], WIDTH // 2
        while half:
            partners = ir.VectorType(_INDEX, WIDTH)([lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
            half //= 2
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_lanes), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _lanes(_lanes, _lanes), generate

    @overload(operation)
    def _(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if left == _lanes and right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@kernel
def dot(left: Array, left_offset: int, right: Array, right_offset: int, length: int) -> float:
    """The inner product of two stretches of C-contiguous arrays, which need no padding.

    It adds in a fixed order, so it is both vectorised and the same wherever it is compiled.
    """
    whole, summed = length // WIDTH * WIDTH, spread(0.0)
    for at in range(0, whole, WIDTH):
        summed = summed + load(left, left_offset + at) * load(right, right_offset + at)
    result = total(summed) if whole else 0.0
    for at in range(whole, length):
        result += _peek(left, left_offset + at) * _peek(right, right_offset + at)
    return result


@kernel
def padded(size: int) -> int:
    """The smallest multiple of `WIDTH` that holds `size`."""
    return (size + WIDTH - 1) // WIDTH * WIDTH


@kernel
def aligned_zeros(rows: int, columns: int) -> Array:
    """A zero matrix with padded rows, each of which starts on a cache line."""
    width = padded(columns)
    memory = np.zeros(rows * width + WIDTH)
    start = (WIDTH - np.int64(memory.ctypes.data) // 8 % WIDTH) % WIDTH
    return memory[start : start + rows * width].reshape(rows, width)


@kernel
def padded_copy(matrix: Array) -> Array:
    """Copy `matrix` into aligned, padded rows."""
    copy = aligned_zeros(matrix.shape[0], matrix.shape[1])
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            copy[row, column] = matrix[row, column]
    return copy
