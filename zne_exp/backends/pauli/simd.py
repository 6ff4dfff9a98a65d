"""Explicit vectors for Numba kernels.

LLVM does not vectorise sparse products by itself. These intrinsics give it vectors of a fixed length,
which it splits into the registers of whatever processor it compiles for. A position counts elements
from the start of a C-contiguous array of any shape, and is not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class Vector(types.Type):
    def __init__(self, dtype: types.Float, length: int) -> None:
        self.dtype, self.length = dtype, length
        super().__init__(f"Vector({dtype}, {length})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.length))


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """Return the address that a call's first two arguments, an array and a position, stand for."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    position = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [position]), pointee.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _broadcast(builder: Any, scalar: Any, length: int) -> Any:
    single = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    single = builder.insert_element(single, scalar, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * length)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, position: Any, length: Any) -> Any:
    """Return `array.flat[position : position + length]`, for a constant length."""
    vector = Vector(array.dtype, length.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, context.get_value_type(vector)), align=4)

    return vector(array, position, length), build


@intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """Set `array.flat[position : position + len(vector)]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=4)

    return types.void(array, position, vector), build


@intrinsic(prefer_literal=True)
def part(_: Any, vector: Any, start: Any, length: Any) -> Any:
    """Return `vector[start : start + length]`, for constant bounds."""
    picks = range(start.literal_value, start.literal_value + length.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[0], picks)

    return Vector(vector.dtype, len(picks))(vector, start, length), build


@intrinsic
def times(_: Any, scalar: Any, vector: Any) -> Any:
    """Return `scalar * vector`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_broadcast(builder, args[0], vector.length), args[1])

    return vector(vector.dtype, vector), build


@intrinsic
def fma(_: Any, scalar: Any, vector: Any, total: Any) -> Any:
    """Return `scalar * vector + total`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{vector.length}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(args[1].type, [args[1].type] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [_broadcast(builder, args[0], vector.length), args[1], args[2]])

    return vector(vector.dtype, vector, vector), build
