"""A few numbers in one processor register, for compiled loops.

Numba vectorises long loops only. Sparse solves for a handful of right-hand sides consist of very
short ones, and run several times faster when written with these operations. The number of
lanes is the length of a tuple, and so known when the loop is compiled. Nothing checks bounds.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from .._util.checks import require_shape
from .._util.types import Array

Lanes = tuple[int, ...]
Values = tuple[ir.Value, ...]
Typed = tuple[Signature, object]  # an operation's signature, and the builder of its instructions
LANES = 8  # the widest block: two registers, and a cache line


def _operation(definition: Callable[..., Typed]) -> Callable[..., Any]:
    """Make an operation for compiled loops, which call it without the first argument, `typing`."""
    return intrinsic(definition)


def aligned_empty(*shape: int) -> Array:
    """An empty array that starts on a cache line. Rows across two lines take 50% longer."""
    size = math.prod(shape)
    room = np.empty(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Array:
    """An array of zeros that starts on a cache line."""
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def plain(array: Array) -> Array:
    """Return the array as contiguous, writable doubles. Other kinds would compile loops anew."""
    return np.require(array, float, ["C", "W"])


def in_lanes(solve: Callable[[Array, Lanes], None], right: Array, size: int) -> None:
    """Let a compiled solve overwrite a vector or any matrix, a few columns at a time."""
    require_shape(right, (size, *right.shape[1:2]), "The right-hand side")
    columns = right.reshape(size, -1)
    for k in range(0, columns.shape[1], LANES):
        part = columns[:, k : k + LANES]
        count = part.shape[1]
        width = next(width for width in (2, 4, LANES) if width >= count)  # 1 is no quicker
        if width == count and part.flags.carray and part.dtype == float:
            solve(part, (0,) * width)
        else:
            block = aligned_zeros(size, width)
            block[:, :count] = part
            solve(block, (0,) * width)
            part[:] = block[:, :count]


class _Register(types.Type):
    """Numba's type for the numbers in one register."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(_Register)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Register) -> None:
        number = ir.DoubleType()  # a plain one lets the loop around it vectorise
        super().__init__(
            manager, kind, ir.VectorType(number, kind.count) if kind.count > 1 else number
        )


def _pointer(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    args: Values,
    vector: ir.Type,
    by_rows: bool = True,
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    start = builder.gep(
        data, [builder.mul(row, row.type(getattr(vector, "count", 1) if by_rows else 1))]
    )
    return builder.bitcast(start, vector.as_pointer())


def _loading(array: types.Array, index: types.Type, lanes: types.UniTuple, by_rows: bool) -> Typed:
    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_pointer(context, builder, signature, args, vector, by_rows), align=8)

    return _Register(len(lanes))(array, index, lanes), build


@_operation
def load(typing: object, array: types.Array, row: types.Type, lanes: types.UniTuple) -> Typed:
    """Load a row of a contiguous array whose rows have ``len(lanes)`` numbers."""
    return _loading(array, row, lanes, True)


@_operation
def load_from(typing: object, array: types.Array, at: types.Type, lanes: types.UniTuple) -> Typed:
    """Load ``len(lanes)`` numbers of a flat array, from the position `at` on."""
    return _loading(array, at, lanes, False)


@_operation
def blank(typing: object, lanes: types.UniTuple) -> Typed:
    """A register of ``len(lanes)`` zeros."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return context.get_value_type(signature.return_type)(None)

    return _Register(len(lanes))(lanes), build


@_operation
def store(typing: object, array: types.Array, row: types.Type, value: _Register) -> Typed:
    """Overwrite a row of a contiguous array whose rows are as long as the register."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        builder.store(args[2], _pointer(context, builder, signature, args, args[2].type), align=8)

    return types.void(array, row, value), build


@_operation
def add_scaled(typing: object, total: types.Type, factor: types.Type, value: _Register) -> Typed:
    """``total + factor * value``, or only the product if `total` is None."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        factors = args[2].type(None) if value.count > 1 else args[1]
        for lane in range(value.count if value.count > 1 else 0):
            factors = builder.insert_element(factors, args[1], ir.IntType(32)(lane))
        product = builder.fmul(factors, args[2], flags=["contract"])
        return (
            product if total == types.none else builder.fadd(args[0], product, flags=["contract"])
        )

    return value(total, types.float64, value), build
