"""Eight floats that kernels treat as one, so that eight small problems are solved side by side.

LLVM turns each operation into as many SIMD instructions as the processor needs. Lanes have +, -, *
and /, with one another. They are read from and written to flat, contiguous arrays of floats, at
offsets that are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .policy import kernel

LANES = 8
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
#: In annotations, a value of `LANES` floats.
Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xrobust.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_lanes, _flat, _table = _LanesType(), types.float64[::1], types.float64[:, ::1]


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for kernels from one that emits LLVM code, given a builder and the operands.

    An array is given to it as the address of its first element.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if kind in (_flat, _table)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            found = emit(builder, *operands)
            return context.get_dummy_value() if found is None else found

        typers: list[Callable[..., Any]] = [
            lambda _context, a: (signature, generate),
            lambda _context, a, b: (signature, generate),
            lambda _context, a, b, c: (signature, generate),
        ]
        return intrinsic(typers[len(signature.args) - 1])

    return define


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _FLOATS.as_pointer())


def _repeated(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _builtin(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


@_instruction(_lanes(_flat, types.intp))
def load(builder: Any, array: Any, offset: Any) -> Any:
    """array[offset : offset + LANES]"""
    return builder.load(_address(builder, array, offset), align=8)


@_instruction(types.none(_flat, types.intp, _lanes))
def store(builder: Any, array: Any, offset: Any, value: Any) -> None:
    """array[offset : offset + LANES] = value"""
    builder.store(value, _address(builder, array, offset), align=8)


@_instruction(_lanes(types.float64))
def splat(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    return _repeated(builder, value, _FLOATS)


@_instruction(_lanes(_flat, types.intp))
def splat_at(builder: Any, array: Any, offset: Any) -> Any:
    """array[offset] in every lane."""
    return _repeated(builder, builder.load(builder.gep(array, [offset])), _FLOATS)


@_instruction(_lanes(_lanes, _lanes, _lanes))
def less_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b, fused where the processor can."""
    return _builtin(builder, "fmuladd", builder.fsub(_FLOATS([-0.0] * LANES), a), b, total)


@_instruction(_lanes(_lanes, _lanes, _lanes))
def plus_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, fused where the processor can."""
    return _builtin(builder, "fmuladd", a, b, total)


@_instruction(_lanes(_lanes))
def sqrt(builder: Any, a: Any) -> Any:
    return _builtin(builder, "sqrt", a)


@_instruction(_lanes(_lanes, _lanes))
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The lesser, or b if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_instruction(_lanes(_lanes, _lanes))
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The greater, or b if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_lanes(_lanes, _lanes, _lanes))
def where_less(builder: Any, a: Any, b: Any, value: Any) -> Any:
    """The value where a < b, and zero elsewhere."""
    return builder.select(builder.fcmp_ordered("<", a, b), value, _FLOATS(None))


@_instruction(types.boolean(_lanes, _lanes))
def any_less(builder: Any, a: Any, b: Any) -> Any:
    """Whether a < b in some lane."""
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_instruction(_lanes(_lanes, types.int64, types.int64))
def tagged(builder: Any, value: Any, mask: Any, tag: Any) -> Any:
    """The value with the bits of `mask` replaced by those of `tag`."""
    kept = builder.and_(
        builder.bitcast(value, _BITS), _repeated(builder, builder.not_(mask), _BITS)
    )
    return builder.bitcast(builder.or_(kept, _repeated(builder, tag, _BITS)), _FLOATS)


@_instruction(types.float64(_lanes))
def first_lane(builder: Any, value: Any) -> Any:
    return builder.extract_element(value, ir.IntType(32)(0))


@_instruction(_lanes(_lanes, types.int64))
def low_bits(builder: Any, value: Any, count: Any) -> Any:
    """The last `count` bits of the mantissa, as the first bits of that of a number from 1 to 2."""
    moved = builder.shl(
        builder.bitcast(value, _BITS), _repeated(builder, builder.sub(count.type(64), count), _BITS)
    )
    mantissa = builder.lshr(moved, _BITS([12] * LANES))
    return builder.bitcast(builder.or_(mantissa, _BITS([1023 << 52] * LANES)), _FLOATS)


@_instruction(types.UniTuple(_lanes, LANES)(_table, _lanes, types.UniTuple(types.int64, 2)))
def rows_at(builder: Any, table: Any, value: Any, numbering: Any) -> Any:
    """The columns of the table's rows (bits of the value >> shift) - first, for (shift, first).

    The table has `LANES` columns. Reading rows and transposing them is faster than gathering.
    """
    shift, first = (builder.extract_value(numbering, i) for i in range(2))
    top, rows = builder.lshr(builder.bitcast(value, _BITS), _repeated(builder, shift, _BITS)), []
    for lane in range(LANES):
        row = builder.sub(builder.extract_element(top, ir.IntType(32)(lane)), first)
        rows.append(
            builder.load(_address(builder, table, builder.mul(row, row.type(LANES))), align=8)
        )
    order = ir.VectorType(ir.IntType(32), LANES)
    for bit in (1, 2, 4):  # exchange this bit of the row's number with that of the column's
        low = order([(j ^ bit) + LANES if j & bit else j for j in range(LANES)])
        high = order([j + LANES if j & bit else j ^ bit for j in range(LANES)])
        rows = [
            builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
            for i in range(LANES)
        ]
    return cgutils.pack_array(builder, rows)


def _arithmetic(operation: Any, name: str) -> None:
    apply = _instruction(_lanes(_lanes, _lanes))(lambda builder, a, b: getattr(builder, name)(a, b))

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda a, b: apply(a, b)) if a == _lanes and b == _lanes else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _as_written(_context: Any) -> Any:
    """Keep LLVM from unrolling and vectorising the calling function's loops, which are short or in
    lanes already. That would slow both them and the compiling."""

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


as_written: Any = intrinsic(_as_written)


@kernel
def aligned(size: int) -> np.ndarray:
    """Room for `size` floats, in which lanes at multiples of `LANES` straddle no cache line."""
    room = np.empty(size + LANES)
    return room[(-np.intp(room.ctypes.data) // 8) % LANES :]
