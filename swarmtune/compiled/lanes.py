"""Vector instructions for loops over dimensions.

    for d in lanes(len(x)):
        v[d] = w * v[d] + c * (guide[d] - x[d])

reads like a loop over `range`, but `d` stands for WIDTH neighbouring indices at once, the last group being
masked. LLVM's own vectoriser spends a 10-D loop mostly on alias checks and a scalar remainder. The width is fixed
and nothing is reordered, so results do not depend on the processor's vector size. Arrays must be contiguous.
"""

import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8

_INDEX, _SMALL_INDEX, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_DOUBLES, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(1), WIDTH)


class _Doubles(types.Type):
    """WIDTH doubles. A number that meets them is repeated in every lane."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        from numba.core.typeconv import Conversion

        return Conversion.safe if isinstance(other, types.Number) else None


class _Flags(types.Type):
    """The outcome of comparing WIDTH pairs."""


class _Span(types.Type):
    """WIDTH neighbouring indices: the first one, and the end of the loop."""


class _Spans(types.SimpleIteratorType):
    """What `lanes` gives."""


DOUBLES, _FLAGS, SPAN = _Doubles("doubles"), _Flags("flags"), _Span("span")
_SPANS = _Spans("spans", SPAN)
_PAIR = ir.LiteralStructType([_INDEX, _INDEX])

for _kind, _layout in ((_Doubles, _DOUBLES), (_Flags, _BITS), (_Span, _PAIR), (_Spans, _PAIR.as_pointer())):
    register_model(_kind)(lambda manager, kind, layout=_layout: models.PrimitiveModel(manager, kind, layout))


def lanes(count: int) -> Any:
    """In a kernel: 0 .. count - 1 in groups of WIDTH. Plain Python takes them one by one."""
    return range(count)


type_callable(lanes)(lambda context: lambda count: _SPANS(types.int64))


@lower_builtin(lanes, types.Integer)
def _start_loop(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, builder.insert_value(_PAIR([0, 0]), arguments[0], 1))


@lower_builtin("iternext", _Spans)
@iternext_impl(RefType.UNTRACKED)
def _next_span(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    span = builder.load(arguments[0])
    first, end = builder.extract_value(span, 0), builder.extract_value(span, 1)
    result.set_valid(builder.icmp_signed("<", first, end))
    result.yield_(span)
    builder.store(builder.insert_value(span, builder.add(first, _INDEX(WIDTH)), 0), arguments[0])


def repeat(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _SMALL_INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_SMALL_INDEX, WIDTH)(None))


def _first(builder: Any, span: Any) -> Any:
    return builder.extract_value(span, 0)


def _left(builder: Any, span: Any) -> Any:
    """How many indices the loop still has to cover, this group's included."""
    return builder.sub(builder.extract_value(span, 1), _first(builder, span))


def _is_whole(builder: Any, span: Any) -> Any:
    return builder.icmp_signed(">=", _left(builder, span), _INDEX(WIDTH))


def _in_use(builder: Any, span: Any) -> Any:
    # Worked out in scalar registers, since the vector units are the bottleneck.
    count = builder.select(_is_whole(builder, span), _INDEX(WIDTH), _left(builder, span))
    bits = builder.sub(builder.shl(_INDEX(1), count), _INDEX(1))
    return builder.bitcast(builder.trunc(bits, ir.IntType(WIDTH)), _BITS)


@lower_cast(types.Number, _Doubles)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return repeat(builder, context.cast(builder, value, source, types.float64))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, span: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [_first(builder, span)])


def _is_row(array: Any, index: Any) -> bool:
    return index == SPAN and array.dtype == types.float64 and array.ndim == 1 and array.layout == "C"


type_callable(operator.getitem)(lambda context: lambda array, index: DOUBLES if _is_row(array, index) else None)
type_callable(operator.setitem)(
    lambda context: lambda array, index, value: types.none(array, index, DOUBLES) if _is_row(array, index) else None
)


# Masks cost time, above all without AVX-512, so only a loop's last group gets one.
@lower_builtin(operator.getitem, types.Array, _Span)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, span = arguments
    address = builder.bitcast(_address(context, builder, signature.args[0], array, span), _DOUBLES.as_pointer())
    result = cgutils.alloca_once(builder, _DOUBLES)
    with builder.if_else(_is_whole(builder, span)) as (whole, partial):
        with whole:
            builder.store(builder.load(address, align=8), result)
        with partial:
            name, mask = f"llvm.masked.load.v{WIDTH}f64.p0", _in_use(builder, span)
            builder.store(_call(builder, name, _DOUBLES, address, _SMALL_INDEX(8), mask, _DOUBLES(None)), result)
    return builder.load(result)


@lower_builtin(operator.setitem, types.Array, _Span, _Doubles)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, span, value = arguments
    address = builder.bitcast(_address(context, builder, signature.args[0], array, span), _DOUBLES.as_pointer())
    with builder.if_else(_is_whole(builder, span)) as (whole, partial):
        with whole:
            builder.store(value, address, align=8)
        with partial:
            name = f"llvm.masked.store.v{WIDTH}f64.p0"
            _call(builder, name, ir.VoidType(), value, address, _SMALL_INDEX(8), _in_use(builder, span))
    return context.get_dummy_value()


def _define(function: Any, arity: int, result: Any, emit: Callable[..., Any]) -> None:
    """Let a Python operator or function take lanes."""

    def typer(*kinds: Any) -> Any:
        fits = DOUBLES in kinds and all(kind == DOUBLES or isinstance(kind, types.Number) for kind in kinds)
        return result(*[DOUBLES] * arity) if fits else None

    type_callable(function)(lambda context: (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b)))
    lower_builtin(function, *[_Doubles] * arity)(lambda context, builder, signature, values: emit(builder, *values))


for _name, _method in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, 2, DOUBLES, getattr(ir.IRBuilder, _method))
for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.le, "<=")):
    _define(_function, 2, _FLAGS, lambda builder, a, b, symbol=_symbol: builder.fcmp_ordered(symbol, a, b))
for _function, _name in ((abs, "fabs"), (math.sqrt, "sqrt"), (np.rint, "rint"), (np.floor, "floor")):
    _define(
        _function,
        1,
        DOUBLES,
        lambda builder, a, name=_name: _call(builder, f"llvm.{name}.v{WIDTH}f64", _DOUBLES, a),
    )
_define(operator.neg, 1, DOUBLES, ir.IRBuilder.fneg)
_define(max, 2, DOUBLES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, 2, DOUBLES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""
    kind, suffix = (DOUBLES, f"v{WIDTH}f64") if DOUBLES in (a, b, c) else (types.float64, "f64")
    return kind(kind, kind, kind), lambda context, builder, signature, values: _call(
        builder, f"llvm.fmuladd.{suffix}", values[0].type, *values
    )


@intrinsic
def where(typing_context: Any, flags: Any, if_true: Any, if_false: Any) -> Any:
    """Chooses lane by lane. With a loop's `d` for flags it chooses the lanes in use."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_in_use(builder, values[0]) if flags == SPAN else values[0], *values[1:])

    return DOUBLES(flags, DOUBLES, DOUBLES), generate


@intrinsic
def any_lane(typing_context: Any, flags: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return types.boolean(_FLAGS), lambda context, builder, signature, values: builder.icmp_unsigned(
        "!=", builder.bitcast(values[0], bits), bits(0)
    )


@intrinsic
def position(typing_context: Any, span: Any) -> Any:
    """A loop's `d` as a number: 0.0, 1.0, ..."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = repeat(builder, builder.sitofp(_first(builder, values[0]), _DOUBLE))
        return builder.fadd(first, _DOUBLES([float(lane) for lane in range(WIDTH)]))

    return DOUBLES(SPAN), generate


@intrinsic
def pick(typing_context: Any, matrix: Any, rows: Any, span: Any) -> Any:
    """matrix[rows[d], d]. Lane by lane, which beats the gather instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        span = values[2]
        columns, chosen = (_address(context, builder, signature.args[k], values[k], span) for k in (0, 1))
        stride = builder.extract_value(context.make_array(matrix)(context, builder, values[0]).shape, 1)
        result = cgutils.alloca_once(builder, _DOUBLES)

        def fetch(lane: int) -> None:
            row = builder.load(builder.gep(chosen, [_INDEX(lane)]))
            value = builder.load(builder.gep(columns, [builder.add(builder.mul(row, stride), _INDEX(lane))]))
            builder.store(builder.insert_element(builder.load(result), value, _SMALL_INDEX(lane)), result)

        builder.store(_DOUBLES(None), result)
        with builder.if_else(_is_whole(builder, span)) as (whole, partial):
            with whole:
                for lane in range(WIDTH):
                    fetch(lane)
            with partial, contextlib.ExitStack() as nested:
                for lane in range(WIDTH - 1):
                    nested.enter_context(builder.if_then(builder.icmp_signed("<", _INDEX(lane), _left(builder, span))))
                    fetch(lane)
        return builder.load(result)

    return DOUBLES(matrix, rows, SPAN), generate


def _across(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], WIDTH // 2
        while half:
            swapped = ir.VectorType(_SMALL_INDEX, WIDTH)([lane ^ half for lane in range(WIDTH)])
            vector, half = (
                combine(builder, vector, builder.shuffle_vector(vector, vector, swapped)),
                half // 2,
            )
        return builder.extract_element(vector, _SMALL_INDEX(0))

    return types.float64(DOUBLES), generate


@intrinsic
def lane_sum(typing_context: Any, values: Any) -> Any:
    return _across(ir.IRBuilder.fadd)


@intrinsic
def lane_product(typing_context: Any, values: Any) -> Any:
    return _across(ir.IRBuilder.fmul)
