"""The operations of `fwcode.core.simd` in portable LLVM, which picks the CPU's own instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fwcode.core.simd import INTEGER_LANES, LANES

__all__ = [
    "absolute",
    "add_compare_select",
    "add_pair_products",
    "blend",
    "butterflies",
    "clamp",
    "float_bits",
    "gather",
    "largest",
    "load",
    "prefetch",
    "splat",
    "square_root",
    "store",
    "store_by_labels",
    "store_shifted",
    "store_truncated",
    "total",
]

_INT16, _INT32 = ir.IntType(16), ir.IntType(32)


class _VectorType(types.Type):
    pass


FLOATS, INTEGERS = _VectorType("float32x8"), _VectorType("int32x16")
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT32, INTEGER_LANES)
_SHORTS, _PAIRS = ir.VectorType(_INT16, INTEGER_LANES), ir.VectorType(_INT16, 2 * INTEGER_LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == FLOATS else _INTEGERS)


def _define_operator(functions: tuple[Any, Any], instruction: str) -> None:
    def typer(context: Any) -> Any:
        return lambda left, right: FLOATS if left == right == FLOATS else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    for function in functions:
        type_callable(function)(typer)
        lower_builtin(function, FLOATS, FLOATS)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def emit(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """An intrinsic made by `build(builder, *arguments)`; arrays arrive as `_pointers`.

    `result` and `kinds` are Numba's types. With no result, `build` returns None.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            _pointers(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds, values, strict=True)
        ]
        return build(builder, *arguments)

    return result(*kinds), generate


def _pointers(context: Any, builder: Any, kind: Any, value: Any) -> Callable[..., Any]:
    array = cgutils.create_struct_proxy(kind)(context, builder, value)
    # Numba does not document its bounds check, which only NUMBA_BOUNDSCHECK=1 turns on.
    checked = getattr(context, "enable_boundscheck", False) and hasattr(cgutils, "do_boundscheck")

    def pointer(index: Any, target: Any, count: int) -> Any:
        for end in (0, count - 1) if checked else ():
            place = builder.add(index, index.type(end))
            cgutils.do_boundscheck(context, builder, place, array.nitems)
        return builder.bitcast(builder.gep(array.data, [index]), target.as_pointer())

    return pointer


def _read(builder: Any, pointer: Any, index: Any, target: Any, count: int) -> Any:
    return builder.load(pointer(index, target, count), typ=target, align=1)


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


def _spread(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return _pick(builder, builder.insert_element(empty, value, _INT32(0)), [0] * lanes)


def _write_shorts(builder: Any, pointer: Any, index: Any, integers: Any) -> None:
    shorts = ir.VectorType(_INT16, integers.type.count)
    builder.store(builder.trunc(integers, shorts), pointer(index, shorts, shorts.count), align=1)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _extreme(builder: Any, order: str, first: Any, second: Any) -> Any:
    compare = builder.icmp_signed if first.type == _INTEGERS else builder.fcmp_ordered
    return builder.select(compare(order, first, second), first, second)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        vector = combine(vector, _pick(builder, vector, [i ^ distance for i in range(LANES)]))
    return builder.extract_element(vector, _INT32(0))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    kinds = {types.float32: (FLOATS, _FLOATS), types.int32: (INTEGERS, _INTEGERS)}
    result, target = kinds[array.dtype]
    count = target.count
    return emit(result, (array, types.int64), lambda b, at, i: _read(b, at, i, target, count))


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(builder: Any, pointer: Any, at: Any, value: Any) -> None:
        builder.store(value, pointer(at, _FLOATS, LANES), align=1)

    return emit(types.none, (array, types.int64, FLOATS), build)


@intrinsic
def gather(typing: Any, array: Any, base: Any, offsets: Any, first: Any) -> Any:
    def build(builder: Any, values: Any, start: Any, places: Any, index: Any) -> Any:
        vector = ir.Constant(_FLOATS, None)
        for lane in range(LANES):
            offset = _read(builder, places, builder.add(index, index.type(lane)), index.type, 1)
            value = _read(builder, values, builder.add(start, offset), ir.FloatType(), 1)
            vector = builder.insert_element(vector, value, _INT32(lane))
        return vector

    return emit(FLOATS, (array, types.int64, offsets, types.int64), build)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    def build(builder: Any, pointer: Any, at: Any) -> None:
        address = pointer(at, ir.IntType(8), 1)
        read, keep, data = _INT32(0), _INT32(3), _INT32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep, data)

    return emit(types.none, (array, types.int64), build)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return emit(FLOATS, (types.float32,), _spread)


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    return emit(FLOATS, (FLOATS,), lambda b, value: _call(b, "llvm.fabs.v8f32", _FLOATS, value))


@intrinsic
def square_root(typing: Any, vector: Any) -> Any:
    return emit(FLOATS, (FLOATS,), lambda b, value: _call(b, "llvm.sqrt.v8f32", _FLOATS, value))


@intrinsic
def clamp(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    def build(builder: Any, value: Any, least: Any, most: Any) -> Any:
        raised = _extreme(builder, ">", value, _spread(builder, least))
        return _extreme(builder, "<", raised, _spread(builder, most))

    return emit(FLOATS, (FLOATS, types.float32, types.float32), build)


@intrinsic
def blend(typing: Any, odd_lanes: Any, new: Any, old: Any) -> Any:
    def build(builder: Any, odd: Any, first: Any, second: Any) -> Any:
        parities = ir.Constant(ir.VectorType(_INT32, LANES), [lane % 2 for lane in range(LANES)])
        chosen = builder.icmp_signed("==", parities, _spread(builder, odd))
        return builder.select(chosen, first, second)

    return emit(FLOATS, (types.int32, FLOATS, FLOATS), build)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    return emit(types.float32, (FLOATS,), lambda b, value: _fold(b, value, b.fadd))


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    def build(builder: Any, value: Any) -> Any:
        return _fold(builder, value, lambda one, other: _extreme(builder, ">", one, other))

    return emit(types.float32, (FLOATS,), build)


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    return emit(types.int32, (types.float32,), lambda b, number: b.bitcast(number, _INT32))


@intrinsic
def store_truncated(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(builder: Any, pointer: Any, at: Any, value: Any) -> None:
        _write_shorts(builder, pointer, at, builder.fptosi(value, ir.VectorType(_INT32, LANES)))

    return emit(types.none, (array, types.int64, FLOATS), build)


@intrinsic
def store_shifted(typing: Any, array: Any, index: Any, vector: Any, shift: Any, low: Any) -> Any:
    def build(builder: Any, pointer: Any, at: Any, value: Any, bits: Any, least: Any) -> None:
        value = builder.ashr(value, _spread(builder, bits, INTEGER_LANES))
        value = _extreme(builder, ">", value, _spread(builder, least, INTEGER_LANES))
        value = _extreme(builder, "<", value, _spread(builder, _INT32(0x7FFF), INTEGER_LANES))
        _write_shorts(builder, pointer, at, value)

    return emit(types.none, (array, types.int64, INTEGERS, types.int32, types.int32), build)


@intrinsic
def add_pair_products(
    typing: Any, sums: Any, pair: Any, pair_index: Any, table: Any, table_index: Any
) -> Any:
    def build(builder: Any, start: Any, inputs: Any, at: Any, weights: Any, index: Any) -> Any:
        both = _spread(builder, _read(builder, inputs, at, _INT32, 2), INTEGER_LANES)
        repeated, count = builder.bitcast(both, _PAIRS), _PAIRS.count
        factors, wide = _read(builder, weights, index, _PAIRS, count), ir.VectorType(_INT32, count)
        products = builder.mul(builder.sext(repeated, wide), builder.sext(factors, wide))
        halves = (_pick(builder, products, range(first, count, 2)) for first in (0, 1))
        return builder.add(start, builder.add(*halves))

    return emit(INTEGERS, (INTEGERS, pair, types.int64, table, types.int64), build)


@intrinsic
def store_by_labels(typing: Any, array: Any, index: Any, labels: Any, values: Any) -> Any:
    def build(builder: Any, pointer: Any, at: Any, names: Any, four: Any) -> None:
        octets = ir.VectorType(ir.IntType(8), INTEGER_LANES)
        named = builder.zext(_read(builder, names, at.type(0), octets, INTEGER_LANES), _SHORTS)
        chosen = ir.Constant(_SHORTS, None)
        for label in range(len(values)):
            value = _spread(builder, builder.extract_value(four, label), INTEGER_LANES)
            is_named = builder.icmp_signed("==", named, _SHORTS([label] * INTEGER_LANES))
            chosen = builder.select(is_named, value, chosen)
        builder.store(chosen, pointer(at, _SHORTS, INTEGER_LANES), align=1)

    return emit(types.none, (array, types.int64, labels, types.UniTuple(types.int16, 4)), build)


@intrinsic
def butterflies(
    typing: Any, costs: Any, upper: Any, lower: Any, straight: Any, cross: Any, out: Any
) -> Any:
    def build(builder: Any, pointer: Any, *places: Any) -> Any:
        high, low, along, across = (
            _read(builder, pointer, at, _SHORTS, INTEGER_LANES) for at in places[:-1]
        )
        order = [lane // 2 + lane % 2 * INTEGER_LANES for lane in range(_PAIRS.count)]
        woven = ir.Constant(ir.VectorType(_INT32, len(order)), order)
        survivors, leads = [], []
        for from_high, from_low in ((along, across), (across, along)):
            first = builder.add(high, from_high)
            lead = builder.sub(builder.add(low, from_low), first)
            is_cheaper = builder.icmp_signed("<", lead, _SHORTS(None))
            survivors.append(builder.add(first, builder.select(is_cheaper, lead, _SHORTS(None))))
            leads.append(lead)
        target = pointer(places[-1], _PAIRS, _PAIRS.count)
        builder.store(builder.shuffle_vector(*survivors, woven), target, align=1)
        cheaper = builder.icmp_signed("<", builder.shuffle_vector(*leads, woven), _PAIRS(None))
        return builder.bitcast(cheaper, _INT32)

    return emit(types.uint32, (costs, *[types.int64] * 5), build)


def add_compare_select(sources: list[list[int]], branches: list[list[int]]) -> Any:
    states, count = len(sources[0]), max(map(max, branches)) + 1
    paths = ir.VectorType(ir.FloatType(), states)

    def build(builder: Any, pointer: Any) -> Any:
        index = ir.IntType(64)
        before = _read(builder, pointer, index(0), paths, states)
        steps = [
            _read(builder, pointer, index(states + i), ir.FloatType(), 1) for i in range(count)
        ]
        prices = ir.Constant(ir.VectorType(ir.FloatType(), count), None)
        for lane, step in enumerate(steps):
            prices = builder.insert_element(prices, step, _INT32(lane))
        first, second = (
            builder.fadd(_pick(builder, before, source), _pick(builder, prices, branch))
            for source, branch in zip(sources, branches, strict=True)
        )
        cheaper = builder.fcmp_ordered("<", second, first)
        builder.store(
            builder.select(cheaper, second, first), pointer(index(0), paths, states), align=1
        )
        return builder.zext(builder.bitcast(cheaper, ir.IntType(states)), index)

    return intrinsic(lambda typing, costs: emit(types.int64, (costs,), build))
