"""Eight float32 numbers in one register, for kernels.

Numba vectorises only the simplest loops, so a kernel says here what is to run side by side. `Lanes`
mix with numbers in `+ - * /`, `min` and `max`, and have `abs`, `math.sqrt` and `math.floor`. A
comparison gives 1 or 0 in each lane. Where either side is NaN, `min` and `max` give the second.

Arrays must be contiguous, and no index is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes = Any
"""For annotations. Only kernels hold such values."""

_INDEX, _OFFSET = ir.IntType(32), ir.IntType(64)
_VECTOR, _WORDS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INDEX, WIDTH)
_HALVES = ir.VectorType(ir.IntType(16), WIDTH)
_NUMBERS = (types.Number, types.Boolean)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Kernels call it without its first parameter, and with values in place of their types."""
    return intrinsic(prefer_literal=True)(definition)


def _floats(value: float) -> Any:
    return _VECTOR([value] * WIDTH)


def _words(value: int) -> Any:
    return _WORDS([value] * WIDTH)


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffled(builder, first, first, [0] * WIDTH)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Of `build(builder, *vectors)`, with any number among the arguments put in every lane."""
    return lambda context, builder, signature, values: build(
        builder,
        *(_as_lanes(context, builder, *x) for x in zip(values, signature.args, strict=True)),
    )


def _define_binary(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for number in _NUMBERS:
        lower_builtin(function, _LanesType, number)(_lowering(build))
        lower_builtin(function, number, _LanesType)(_lowering(build))
    lower_builtin(function, _LanesType, _LanesType)(_lowering(build))


def _define_unary(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a: _LANES if a == _LANES else None)
    lower_builtin(function, _LanesType)(_lowering(build))


def _choice(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(relation, a, b), _floats(1), _floats(0)
    )


def _library(name: str) -> Callable[..., Any]:
    kind, whole_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f32"
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, kind, whole_name), [a]
    )


for _operator, _name in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define_binary(getattr(operator, _prefix + _operator), getattr(ir.IRBuilder, _name))
_define_binary(min, _choice("<"))
_define_binary(max, _choice(">"))
_define_binary(operator.lt, _comparison("<"))
_define_binary(operator.gt, _comparison(">"))
_define_unary(operator.neg, ir.IRBuilder.fneg)
_define_unary(abs, _library("fabs"))
_define_unary(math.sqrt, _library("sqrt"))
_define_unary(math.floor, _library("floor"))


@_instruction
def broadcast(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES(number), _lowering(lambda _, lanes: lanes)


@_instruction
def lane(_: Any, lanes: Any, index: Any) -> Any:
    return types.float32(lanes, index), lambda _, builder, __, x: builder.extract_element(*x)


@_instruction
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the condition is above 0."""
    return _LANES(condition, chosen, otherwise), _lowering(
        lambda builder, c, a, b: builder.select(builder.fcmp_ordered(">", c, _floats(0)), a, b)
    )


@_instruction
def any_positive(_: Any, lanes: Any) -> Any:
    def build(builder: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", values, _floats(0)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), _lowering(build)


def _reduction(lanes: Any, combine: Callable[..., Any]) -> Any:
    def build(builder: Any, values: Any) -> Any:
        for step in (4, 2, 1):
            others = _shuffled(builder, values, values, [k ^ step for k in range(WIDTH)])
            values = combine(builder, values, others)
        return builder.extract_element(values, _INDEX(0))

    return types.float32(lanes), _lowering(build)


@_instruction
def greatest(_: Any, lanes: Any) -> Any:
    return _reduction(lanes, _choice(">"))


@_instruction
def sum_of(_: Any, lanes: Any) -> Any:
    return _reduction(lanes, ir.IRBuilder.fadd)


@_instruction
def exponent(_: Any, lanes: Any) -> Any:
    """floor(log2(lanes)), of positive numbers."""

    def build(builder: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values, _WORDS), _words(23))
        return builder.sitofp(builder.sub(biased, _words(127)), _VECTOR)

    return _LANES(lanes), _lowering(build)


@_instruction
def power_of_two(_: Any, whole: Any) -> Any:
    """For whole numbers from -126 to 127."""

    def build(builder: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values, _WORDS), _words(127))
        return builder.bitcast(builder.shl(biased, _words(23)), _VECTOR)

    return _LANES(whole), _lowering(build)


def _pointer(context: Any, builder: Any, kinds: Any, values: Any, to: Any) -> Any:
    """Into the array that is the first of the values, at the index or indices that are the second.
    Those left out are 0."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    several = isinstance(kinds[1], types.BaseTuple)
    given = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    pairs = zip(given, kinds[1] if several else [kinds[1]], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    index += [_OFFSET(0)] * (kinds[0].ndim - len(index))
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, to.as_pointer())


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    """The float32 values from this index on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, values, _VECTOR), align=4)

    fits = array.dtype == types.float32 and array.layout == "C"
    return (_LANES(array, index), build) if fits else None


@_instruction
def put(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store as `load` reads."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _pointer(context, builder, signature.args, values, _VECTOR)
        builder.store(_as_lanes(context, builder, values[2], lanes), place, align=4)
        return context.get_dummy_value()

    fits = array.dtype == types.float32 and array.layout == "C"
    return (types.none(array, index, lanes), build) if fits else None


@_instruction
def take(_: Any, values: Any, indices: Any, row: Any) -> Any:
    """`values[indices[row]]`, of flattened float32 values and int32 indices (m, WIDTH)."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = _pointer(context, builder, signature.args[1:], given[1:], _INDEX)
        data, lanes = context.make_array(values)(context, builder, given[0]).data, _floats(0)
        for k in map(_INDEX, range(WIDTH)):
            value = builder.load(builder.gep(data, [builder.load(builder.gep(first, [k]))]))
            lanes = builder.insert_element(lanes, value, k)
        return lanes

    fits = (values.dtype, indices.dtype, values.layout) == (types.float32, types.int32, "C")
    return (_LANES(values, indices, row), build) if fits else None


@_instruction
def load_bytes(_: Any, table: Any, row: Any, count: Any) -> Any:
    """A row of a uint8 array (n, count), then zeros. `count` must be a constant."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        length = count.literal_value
        data = context.make_array(table)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], values[1].type(length))])
        packed = builder.load(builder.bitcast(start, ir.IntType(8 * length).as_pointer()), align=1)
        padded = builder.zext(packed, ir.IntType(8 * WIDTH))
        return builder.uitofp(builder.bitcast(padded, ir.VectorType(ir.IntType(8), WIDTH)), _VECTOR)

    if table.dtype == types.uint8 and table.layout == "C":
        return _LANES(table, types.intp, count), build
    return None


@_instruction
def gather(_: Any, array: Any, start: Any, row: Any, pitch: Any, column: Any, count: Any) -> Any:
    """In each lane, the `count` values from `start + row * pitch + column` on in the flattened
    array, as so many `Lanes`. `row` and `column` are `Lanes`, and `count` is a constant. The array
    is of float32, uint8 or uint16, and the values fill 16 or 32 bytes."""
    if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
        return None
    bits, result = array.dtype.bitwidth, types.UniTuple(_LANES, count.literal_value)
    words = count.literal_value * bits // 32

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        pitches = builder.insert_element(_words(0), builder.trunc(values[3], _INDEX), _INDEX(0))
        pitches = _shuffled(builder, pitches, pitches, [0] * WIDTH)
        rows, columns = (builder.fptosi(values[k], _WORDS) for k in (2, 4))
        offsets, parts = builder.add(builder.mul(rows, pitches), columns), []
        for k in range(WIDTH):
            first = builder.gep(
                data, [builder.zext(builder.extract_element(offsets, _INDEX(k)), _OFFSET)]
            )
            kind = ir.VectorType(_INDEX, words).as_pointer()
            parts.append(builder.load(builder.bitcast(first, kind), align=1))
        while len(parts) > 2:
            joined = list(range(2 * parts[0].type.count))
            parts = [
                _shuffled(builder, parts[k], parts[k + 1], joined) for k in range(0, len(parts), 2)
            ]
        lanes = []
        for word in range(words):
            packed = _shuffled(
                builder, parts[0], parts[1], [word + k * words for k in range(WIDTH)]
            )
            for shift in range(0, 32, bits):
                if bits == 32:
                    lanes.append(builder.bitcast(packed, _VECTOR))
                else:
                    value = builder.and_(builder.lshr(packed, _words(shift)), _words(2**bits - 1))
                    lanes.append(builder.sitofp(value, _VECTOR))
        return context.make_tuple(builder, result, lanes)

    return result(array, types.intp, _LANES, types.intp, _LANES, count), build
