"""Vector instructions for loops over dimensions.

    for d in lanes(len(x)):
        v[d] = w * v[d] + c * (guide[d] - x[d])

reads like a loop over `range`, but `d` stands for WIDTH neighbouring indices at once, the last group being
masked. LLVM's own vectoriser spends a 10-D loop mostly on alias checks and a scalar remainder. The width is fixed
and nothing is reordered, so results do not depend on the processor's vector size. Arrays must be contiguous.

Without AVX-512 masks are slow and a group takes two registers. There a group is kept as two parts, and
peeling.py gives each size of the last group its own code, which has no masks and leaves out a part not in use.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8
HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
PART_WIDTH = WIDTH if HAS_AVX512 else WIDTH // 2
PARTS = range(0, WIDTH, PART_WIDTH)  # the first lane of each

_INDEX, _SMALL_INDEX, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_PART, _PART_BITS = ir.VectorType(_DOUBLE, PART_WIDTH), ir.VectorType(ir.IntType(1), PART_WIDTH)
_DOUBLES, _BITS = ir.ArrayType(_PART, len(PARTS)), ir.ArrayType(_PART_BITS, len(PARTS))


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


class SpansOfSize(types.SimpleIteratorType):
    """The same iterator, giving only groups with `size` indices in use."""

    def __init__(self, size: int) -> None:
        super().__init__(f"spans of {size}", SPAN)
        self.size = size


DOUBLES, _FLAGS, SPAN = _Doubles("doubles"), _Flags("flags"), _Span("span")
SPANS = _Spans("spans", SPAN)
_PAIR = ir.LiteralStructType([_INDEX, _INDEX])
_ITERATOR = _PAIR.as_pointer()

for _kind, _layout in (
    (_Doubles, _DOUBLES),
    (_Flags, _BITS),
    (_Span, _PAIR),
    (_Spans, _ITERATOR),
    (SpansOfSize, _ITERATOR),
):
    register_model(_kind)(lambda manager, kind, layout=_layout: models.PrimitiveModel(manager, kind, layout))


def lanes(count: int) -> Any:
    """In a kernel: 0 .. count - 1 in groups of WIDTH. Plain Python takes them one by one."""
    return range(count)


type_callable(lanes)(lambda context: lambda count: SPANS(types.int64))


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


lower_cast(_Spans, SpansOfSize)(lambda context, builder, source, target, value: value)


@lower_builtin("iternext", SpansOfSize)
@iternext_impl(RefType.UNTRACKED)
def _next_span_of_size(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    """The span ends with its group, so that every test of its size folds to a constant."""
    size, span = signature.args[0].size, builder.load(arguments[0])
    end = builder.add(_first(builder, span), _INDEX(size))
    fits = builder.icmp_signed(">=" if size == WIDTH else "==", _left(builder, span), _INDEX(size))
    result.set_valid(fits)
    result.yield_(builder.insert_value(span, end, 1))
    with builder.if_then(fits):
        builder.store(builder.insert_value(span, end, 0), arguments[0])


def repeat(builder: Any, value: Any) -> Any:
    """In every lane of one part."""
    vector = builder.insert_element(ir.VectorType(value.type, PART_WIDTH)(None), value, _SMALL_INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_SMALL_INDEX, PART_WIDTH)(None))


def joined(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, parts)


def _by_part(builder: Any, emit: Callable[..., Any], *values: Any) -> Any:
    parts = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
    return joined(builder, [emit(builder, *own) for own in parts])


def _first(builder: Any, span: Any) -> Any:
    return builder.extract_value(span, 0)


def _left(builder: Any, span: Any) -> Any:
    """How many indices the loop still has to cover, this group's included."""
    return builder.sub(builder.extract_value(span, 1), _first(builder, span))


def _is_whole(builder: Any, span: Any) -> Any:
    return builder.icmp_signed(">=", _left(builder, span), _INDEX(WIDTH))


def has_at_most(builder: Any, span: Any, count: int) -> Any:
    """Whether no more than `count` lanes are in use."""
    return builder.icmp_signed("<=", _left(builder, span), _INDEX(count))


def _in_use(builder: Any, span: Any) -> Any:
    # Worked out in scalar registers, since the vector units are the bottleneck.
    count = builder.select(_is_whole(builder, span), _INDEX(WIDTH), _left(builder, span))
    bits = builder.sub(builder.shl(_INDEX(1), count), _INDEX(1))
    parts = (builder.trunc(builder.lshr(bits, _INDEX(lane)), ir.IntType(PART_WIDTH)) for lane in PARTS)
    return joined(builder, [builder.bitcast(part, _PART_BITS) for part in parts])


@lower_cast(types.Number, _Doubles)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return joined(builder, [repeat(builder, context.cast(builder, value, source, types.float64))] * len(PARTS))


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


def _each_size(builder: Any, span: Any) -> Iterator[int]:
    """Branches on how many lanes are in use, and gives each number with the builder in its branch.

    With AVX-512 all the sizes of a last group share one branch, numbered 0, which must use a mask.
    """
    if HAS_AVX512:
        with builder.if_else(_is_whole(builder, span)) as (whole, partial):
            with whole:
                yield WIDTH
            with partial:
                yield 0
        return
    whole, after = builder.append_basic_block(), builder.append_basic_block()
    switch = builder.switch(_left(builder, span), whole)
    for size in range(1, WIDTH + 1):
        branch = whole if size == WIDTH else builder.append_basic_block()
        if size < WIDTH:
            switch.add_case(_INDEX(size), branch)
        builder.position_at_end(branch)
        yield size
        builder.branch(after)
    builder.position_at_end(after)


def _pieces(builder: Any, address: Any, size: int) -> Iterator[tuple[int, Any]]:
    """For each part in use: how many of its lanes are, and a pointer to just those."""
    for lane in range(0, size, PART_WIDTH):
        count = min(size - lane, PART_WIDTH)
        yield count, builder.bitcast(builder.gep(address, [_INDEX(lane)]), ir.VectorType(_DOUBLE, count).as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    """A position past the vector's end gives 0."""
    order = [min(lane, vector.type.count) for lane in order]
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(_SMALL_INDEX, len(order))(order))


@lower_builtin(operator.getitem, types.Array, _Span)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, span = arguments
    address, result = _address(context, builder, signature.args[0], array, span), cgutils.alloca_once(builder, _DOUBLES)
    for size in _each_size(builder, span):
        if size:
            pieces = (builder.load(pointer, align=8) for _, pointer in _pieces(builder, address, size))
            parts = [_shuffled(builder, piece, list(range(PART_WIDTH))) for piece in pieces]
        else:
            pointer, mask = (
                builder.bitcast(address, _PART.as_pointer()),
                builder.extract_value(_in_use(builder, span), 0),
            )
            parts = [
                _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _PART, pointer, _SMALL_INDEX(8), mask, _PART(None))
            ]
        builder.store(joined(builder, parts + [_PART(None)] * (len(PARTS) - len(parts))), result)
    return builder.load(result)


@lower_builtin(operator.setitem, types.Array, _Span, _Doubles)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, span, value = arguments
    address, parts = _address(context, builder, signature.args[0], array, span), cgutils.unpack_tuple(builder, value)
    for size in _each_size(builder, span):
        if size:
            for part, (count, pointer) in zip(parts, _pieces(builder, address, size), strict=False):
                builder.store(_shuffled(builder, part, list(range(count))), pointer, align=8)
        else:
            pointer, mask = (
                builder.bitcast(address, _PART.as_pointer()),
                builder.extract_value(_in_use(builder, span), 0),
            )
            _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), parts[0], pointer, _SMALL_INDEX(8), mask)
    return context.get_dummy_value()


def _define(function: Any, arity: int, result: Any, emit: Callable[..., Any]) -> None:
    """Let a Python operator or function take lanes."""

    def typer(*kinds: Any) -> Any:
        fits = DOUBLES in kinds and all(kind == DOUBLES or isinstance(kind, types.Number) for kind in kinds)
        return result(*[DOUBLES] * arity) if fits else None

    type_callable(function)(lambda context: (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b)))
    lower_builtin(function, *[_Doubles] * arity)(
        lambda context, builder, signature, values: _by_part(builder, emit, *values)
    )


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
        lambda builder, a, name=_name: _call(builder, f"llvm.{name}.v{PART_WIDTH}f64", _PART, a),
    )
_define(operator.neg, 1, DOUBLES, ir.IRBuilder.fneg)
_define(max, 2, DOUBLES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, 2, DOUBLES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""
    kind, suffix = (DOUBLES, f"v{PART_WIDTH}f64") if DOUBLES in (a, b, c) else (types.float64, "f64")

    def emit(builder: Any, *values: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{suffix}", values[0].type, *values)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _by_part(builder, emit, *values) if kind == DOUBLES else emit(builder, *values)

    return kind(kind, kind, kind), generate


@intrinsic
def where(typing_context: Any, flags: Any, if_true: Any, if_false: Any) -> Any:
    """Chooses lane by lane. With a loop's `d` for flags it chooses the lanes in use."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = _in_use(builder, values[0]) if flags == SPAN else values[0]
        return _by_part(builder, ir.IRBuilder.select, chosen, *values[1:])

    return DOUBLES(flags, DOUBLES, DOUBLES), generate


@intrinsic
def any_lane(typing_context: Any, span: Any, flags: Any) -> Any:
    """Whether the flag of any lane in use is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        used = _by_part(builder, ir.IRBuilder.and_, _in_use(builder, values[0]), values[1])
        merged, bits = functools.reduce(builder.or_, cgutils.unpack_tuple(builder, used)), ir.IntType(PART_WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(merged, bits), bits(0))

    return types.boolean(SPAN, _FLAGS), generate


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set, for going through a set of indices that is kept as bits."""
    return types.uint64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], cgutils.false_bit
    )


@intrinsic
def position(typing_context: Any, span: Any) -> Any:
    """A loop's `d` as a number: 0.0, 1.0, ..."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = repeat(builder, builder.sitofp(_first(builder, values[0]), _DOUBLE))
        offsets = (_PART([float(lane + k) for k in range(PART_WIDTH)]) for lane in PARTS)
        return joined(builder, [builder.fadd(first, offset) for offset in offsets])

    return DOUBLES(SPAN), generate


@intrinsic
def pick(typing_context: Any, matrix: Any, rows: Any, span: Any) -> Any:
    """matrix[rows[d], d]. Lane by lane, which beats the gather instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        span = values[2]
        columns, chosen = (_address(context, builder, signature.args[k], values[k], span) for k in (0, 1))
        stride = builder.extract_value(context.make_array(matrix)(context, builder, values[0]).shape, 1)
        parts = [cgutils.alloca_once_value(builder, _PART(None)) for _ in PARTS]

        def fetch(lane: int) -> None:
            row = builder.load(builder.gep(chosen, [_INDEX(lane)]))
            value = builder.load(builder.gep(columns, [builder.add(builder.mul(row, stride), _INDEX(lane))]))
            part = parts[lane // PART_WIDTH]
            builder.store(builder.insert_element(builder.load(part), value, _SMALL_INDEX(lane % PART_WIDTH)), part)

        with builder.if_else(_is_whole(builder, span)) as (whole, partial):
            with whole:
                for lane in range(WIDTH):
                    fetch(lane)
            with partial, contextlib.ExitStack() as nested:
                for lane in range(WIDTH - 1):
                    nested.enter_context(builder.if_then(builder.icmp_signed("<", _INDEX(lane), _left(builder, span))))
                    fetch(lane)
        return joined(builder, [builder.load(part) for part in parts])

    return DOUBLES(matrix, rows, SPAN), generate


def _across(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = functools.reduce(functools.partial(combine, builder), cgutils.unpack_tuple(builder, values[0]))
        half = PART_WIDTH // 2
        while half:
            swapped = ir.VectorType(_SMALL_INDEX, PART_WIDTH)([lane ^ half for lane in range(PART_WIDTH)])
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
