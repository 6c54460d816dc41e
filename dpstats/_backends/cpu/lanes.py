"""Short vectors for compiled loops: a value of several lanes that stays in SIMD registers.

Numba vectorises simple loops by itself, but passes through memory between one loop and the next. With
lanes a distance, its exponential and the sum happen in registers. LLVM fits any number of lanes to the
processor at hand. Lanes take + - * / << < > != with each other and with scalars. Nothing checks an offset:
callers pad their arrays to whole vectors.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = Any  # A value of `_LanesType`, in annotations.

# Four registers of independent work hide an operation's latency.
_CHOSEN = getattr(config, "CPU_FEATURES", None)
CPU_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
BUSY_BYTES = 4 * (64 if "+avx512f" in CPU_FEATURES else 32)
LINE = 16  # 32-bit numbers in a cache line. Rows of whole features are padded to it on every processor.
_FUSABLE = ("contract",)
intrinsic: Any = extending.intrinsic  # Untyped: compiled code calls these without the first argument.


class _LanesType(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Lanes({element}, {count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), kind.count)
        )


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    vector, zero = context.get_value_type(wanted)(ir.Undefined), ir.IntType(32)(0)
    first = builder.insert_element(vector, context.cast(builder, value, kind, wanted.element), zero)
    return builder.shuffle_vector(first, vector, ir.VectorType(zero.type, wanted.count)(None))


def _define(function: Callable[..., Any], on_floats: Any, on_integers: Any, compares: bool = False) -> None:
    def lanes_of(a: Any, b: Any) -> Any:
        return a if isinstance(a, _LanesType) else b if isinstance(b, _LanesType) else None

    def result(a: Any, b: Any) -> Any:
        kind = lanes_of(a, b)
        return _LanesType(types.boolean, kind.count) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = lanes_of(*signature.args)
        a, b = (_as_lanes(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return (on_floats if isinstance(kind.element, types.Float) else on_integers)(builder, a, b)

    type_callable(function)(lambda context: result)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


_define(operator.add, lambda ir, a, b: ir.fadd(a, b, flags=_FUSABLE), lambda ir, a, b: ir.add(a, b))
_define(operator.sub, lambda ir, a, b: ir.fsub(a, b, flags=_FUSABLE), lambda ir, a, b: ir.sub(a, b))
_define(operator.mul, lambda ir, a, b: ir.fmul(a, b, flags=_FUSABLE), lambda ir, a, b: ir.mul(a, b))
_define(operator.truediv, lambda ir, a, b: ir.fdiv(a, b), None)
_define(operator.lshift, None, lambda ir, a, b: ir.shl(a, b))
_define(operator.lt, lambda ir, a, b: ir.fcmp_ordered("<", a, b), None, compares=True)
_define(operator.gt, lambda ir, a, b: ir.fcmp_ordered(">", a, b), None, compares=True)
_define(operator.ne, None, lambda ir, a, b: ir.icmp_signed("!=", a, b), compares=True)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: _LanesType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """`count` entries of a C-contiguous array, from a flat offset; or as many as the lanes `count` has."""
    if not isinstance(count, types.IntegerLiteral | _LanesType) or array.layout != "C":
        return None
    kind = _LanesType(array.dtype, count.count if isinstance(count, _LanesType) else count.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, kind)
        return builder.load(address, align=1, typ=context.get_value_type(kind))

    return kind(array, offset, count), lower


@intrinsic(prefer_literal=True)
def gather(_: Any, array: Any, indices: Any, offset: Any, count: Any) -> Any:
    """`array[indices[offset:][:count]]` for unsigned indices. Plain loads beat gather instructions."""
    if not isinstance(count, types.IntegerLiteral) or indices.dtype.signed or sys.byteorder != "little":
        return None
    kind = _LanesType(array.dtype, count.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, places = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in (0, 1)
        )
        first = context.cast(builder, values[2], offset, types.intp)
        vector = context.get_value_type(kind)(ir.Undefined)
        word, bits = ir.IntType(64), indices.dtype.bitwidth
        for lane in range(kind.count):
            if not (shift := lane * bits % 64):  # Loads are scarcer than shifts, so take a word of indices.
                address = builder.gep(places, [builder.add(first, first.type(lane))])
                packed = builder.load(builder.bitcast(address, word.as_pointer()), align=1, typ=word)
            place = builder.and_(builder.lshr(packed, word(shift)), word(2**bits - 1))
            entry = builder.load(builder.gep(data, [place]))
            vector = builder.insert_element(vector, entry, ir.IntType(32)(lane))
        return vector

    return kind(array, indices, offset, count), lower


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset. It never faults."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, _LanesType(array.dtype, 1))
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), flag(0), flag(2), flag(1)])

    return types.void(array, offset), lower


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    if array.layout != "C" or array.dtype != lanes.element:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, lanes), align=1)

    return types.void(array, offset, lanes), lower


@intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = _LanesType(types.float64, count.literal_value)
    return kind(count), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def where(_: Any, condition: Any, lanes: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], _as_lanes(context, builder, values[2], otherwise, lanes))

    return lanes(condition, lanes, otherwise), lower


@intrinsic
def convert(_: Any, lanes: Any, dtype: Any) -> Any:
    """To floats of another width, or from 32-bit integers read as signed."""
    kind = _LanesType(dtype.instance_type, lanes.count)
    how = "sitofp" if isinstance(lanes.element, types.Integer) else "fpext"
    how = "fptrunc" if kind.element.bitwidth < lanes.element.bitwidth else how
    return kind(lanes, dtype), lambda context, ir, _, values: getattr(ir, how)(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def view(_: Any, lanes: Any, dtype: Any) -> Any:
    """The same bits as another type."""
    kind = _LanesType(dtype.instance_type, lanes.count)
    return kind(lanes, dtype), lambda context, ir, _, values: ir.bitcast(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, by halves."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, index = values[0], ir.IntType(32)
        while (half := vector.type.count // 2) >= 1:
            masks = (
                ir.VectorType(index, half)([index(first + i) for i in range(half)]) for first in (0, half)
            )
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
        return builder.extract_element(vector, index(0))

    return lanes.element(lanes), lower


def _elementwise(name: str) -> Any:
    def typer(_: Any, lanes: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            symbol = f"llvm.{name}.v{lanes.count}f{lanes.element.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

        return lanes(lanes), lower

    return intrinsic(typer)


absolute, square_root, nearest_integer = map(_elementwise, ("fabs", "sqrt", "rint"))
