"""A pack of doubles that compiled loops compute with as if it were one number.

Numba's own vectoriser keeps intermediate arrays in memory and gives up on short loops. A pack
stays in registers, and LLVM maps it onto whatever vector instructions the machine has.

Numba's cache does not watch this file: after changing it, delete the `__pycache__` folders.
"""

import operator
from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 32
QUARTER = WIDTH // 4

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORD = ir.IntType(32)
_FAST = ("contract", "reassoc", "nsz")


class _Pack(types.Type):
    def __init__(self) -> None:
        super().__init__(f"Pack{WIDTH}")


_PACK = _Pack()
register_model(_Pack)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def shuffle(builder: Builder, vector: Value, lanes: list[int]) -> Value:
    """IR for the vector made of these `lanes` of `vector`."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_WORD, len(lanes))(lanes))


def repeat(builder: Builder, number: Value, count: int) -> Value:
    """IR for a vector of `count` copies of `number`."""
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, _WORD(0))
    return shuffle(builder, first, [0] * count)


def add_lanes(builder: Builder, vector: Value) -> Value:
    """IR for the sum of a vector's lanes."""
    while (half := vector.type.count // 2) > 0:
        low, high = (shuffle(builder, vector, list(range(k, k + half))) for k in (0, half))
        vector = builder.fadd(low, high, flags=_FAST)
    return builder.extract_element(vector, _WORD(0))


def _address(
    context: Context, builder: Builder, kind: Type, array: Value, at: Value, lanes: int = WIDTH
) -> Value:
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(start, vector.as_pointer())


def _masked(builder: Builder, verb: str, address: Value, count: Value, values: Value) -> Value:
    lanes = ir.VectorType(_WORD, WIDTH)(list(range(WIDTH)))
    mask = builder.icmp_signed("<", lanes, repeat(builder, builder.trunc(count, _WORD), WIDTH))
    arguments = (
        [address, _WORD(4), mask, values] if verb == "load" else [values, address, _WORD(4), mask]
    )
    signature = ir.FunctionType(
        values.type if verb == "load" else ir.VoidType(), [a.type for a in arguments]
    )
    name = f"llvm.masked.{verb}.v{WIDTH}f32.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def load(typing: object, array: Type, row: Type) -> tuple:
    """Row `row` of a C-ordered float64 array that is `WIDTH` wide."""

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> Value:
        at = builder.mul(arguments[1], arguments[1].type(WIDTH))
        return builder.load(_address(context, builder, array, arguments[0], at), align=8)

    return _PACK(array, types.intp), build


@intrinsic
def store(typing: object, array: Type, row: Type, pack: Type) -> tuple:
    """The reverse of `load`."""

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> None:
        at = builder.mul(arguments[1], arguments[1].type(WIDTH))
        builder.store(arguments[2], _address(context, builder, array, arguments[0], at), align=8)

    return types.void(array, types.intp, pack), build


@intrinsic
def read(typing: object, array: Type, at: Type, count: Type) -> tuple:
    """Up to `count` values of a C-ordered float32 array from the flat index `at`, then zeros."""

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> Value:
        address = _address(context, builder, array, *arguments[:2])
        zeros = ir.VectorType(ir.FloatType(), WIDTH)(None)
        return builder.fpext(_masked(builder, "load", address, arguments[2], zeros), _DOUBLES)

    return _PACK(array, types.intp, types.intp), build


@intrinsic
def write(typing: object, array: Type, at: Type, count: Type, pack: Type) -> tuple:
    """The reverse of `read`."""

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> None:
        singles = builder.fptrunc(arguments[3], ir.VectorType(ir.FloatType(), WIDTH))
        _masked(
            builder,
            "store",
            _address(context, builder, array, *arguments[:2]),
            arguments[2],
            singles,
        )

    return types.void(array, types.intp, types.intp, pack), build


@intrinsic
def filled(typing: object, number: Type) -> tuple:
    """A pack with `number` in every lane."""
    return _PACK(types.float64), lambda context, builder, _, arguments: repeat(
        builder, arguments[0], WIDTH
    )


@intrinsic
def accumulate(typing: object, sums: Type, row: Type, a: Type, b: Type) -> tuple:
    """Add the lanes of `a * b` to row `row` of `sums`, which is `QUARTER` wide.

    Adding across a register is slow, so that waits until the end, when the row is summed.
    """

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> None:
        at = builder.mul(arguments[1], arguments[1].type(QUARTER))
        address = _address(context, builder, sums, arguments[0], at, QUARTER)
        value = builder.load(address, align=8)
        for start in range(0, WIDTH, QUARTER):
            parts = (
                shuffle(builder, x, list(range(start, start + QUARTER))) for x in arguments[2:]
            )
            value = builder.fadd(value, builder.fmul(*parts, flags=_FAST), flags=_FAST)
        builder.store(value, address, align=8)

    return types.void(sums, types.intp, a, b), build


@intrinsic
def drain(typing: object, sums: Type, row: Type) -> tuple:
    """The sum of a row that `accumulate` has filled, which is then zero again."""

    def build(context: Context, builder: Builder, signature: Signature, arguments: list) -> Value:
        at = builder.mul(arguments[1], arguments[1].type(QUARTER))
        address = _address(context, builder, sums, arguments[0], at, QUARTER)
        value = builder.load(address, align=8)
        builder.store(value.type(None), address, align=8)
        return add_lanes(builder, value)

    return types.float64(sums, types.intp), build


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def aligned(rows: int, columns: int) -> np.ndarray:
    """Zeros that start on a cache line. Packs that straddle two lines take twice as long."""
    buffer = np.zeros(rows * columns + 8)
    skip = -(np.int64(buffer.ctypes.data) // 8) % 8
    return buffer[skip : skip + rows * columns].reshape(rows, columns)


def _lane_by_lane(emit: Callable[[Builder, Value, Value], Value]) -> Callable:
    """An intrinsic on two packs, or on a pack and a number."""

    @intrinsic
    def operation(typing: object, a: Type, b: Type) -> tuple:
        def build(
            context: Context, builder: Builder, signature: Signature, arguments: list
        ) -> Value:
            return emit(
                builder,
                *(x if x.type == _DOUBLES else repeat(builder, x, WIDTH) for x in arguments),
            )

        return _PACK(*(kind if kind == _PACK else types.float64 for kind in (a, b))), build

    return operation


larger = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _define(symbols: tuple[Callable, ...], instruction: str) -> None:
    operation = _lane_by_lane(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST)
    )
    for symbol in symbols:
        overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if _PACK in (a, b) else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
