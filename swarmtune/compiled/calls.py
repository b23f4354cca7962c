"""Calling C functions by their address from a kernel. Arrays must be contiguous."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
# Every compiled objective is `void f(count, dim, double *points, double *values, void *context)`. It takes many
# points at once because the processor can then work on one while another's result is still on its way.
OBJECTIVE = types.void(types.intp, types.intp, _DOUBLES, _DOUBLES, types.voidptr)


def _call(builder: Any, address: Any, result: Any, arguments: list[Any], context: Any) -> Any:
    arguments = [*arguments, builder.inttoptr(context, cgutils.voidptr_t)]
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)


@intrinsic
def call_objective(typing_context: Any, address: Any, points: Any, values: Any, context: Any) -> Any:
    """Fill `values` with the objective's value at each row of `points`."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, results = (target.make_array(signature.args[k])(target, builder, arguments[k]) for k in (1, 2))
        shape = cgutils.unpack_tuple(builder, rows.shape)
        _call(builder, arguments[0], ir.VoidType(), [*shape, rows.data, results.data], arguments[3])
        return target.get_dummy_value()

    return types.none(types.int64, points, values, types.int64), generate


@intrinsic
def value_at(typing_context: Any, address: Any, x: Any, context: Any) -> Any:
    """The objective's value at one point."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point = target.make_array(x)(target, builder, arguments[1])
        one, value = point.nitems.type(1), cgutils.alloca_once(builder, ir.DoubleType())
        _call(builder, arguments[0], ir.VoidType(), [one, point.nitems, point.data, value], arguments[2])
        return builder.load(value)

    return types.float64(types.int64, x, types.int64), generate


@intrinsic
def call_low_level(typing_context: Any, address: Any, x: Any, data: Any) -> Any:
    """A user's `double f(int n, double *x, void *data)`, as in scipy.LowLevelCallable."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point = target.make_array(x)(target, builder, arguments[1])
        dim = builder.trunc(point.nitems, ir.IntType(32))
        return _call(builder, arguments[0], ir.DoubleType(), [dim, point.data], arguments[2])

    return types.float64(types.int64, x, types.int64), generate


@intrinsic
def floats_at(typing_context: Any, address: Any, shape: Any) -> Any:
    """The array of doubles at `address`. Kernels cannot call numba.carray, which needs reference counting."""
    is_tuple = isinstance(shape, types.BaseTuple)
    kind = types.Array(types.float64, len(shape) if is_tuple else 1, "C")

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, arguments[1]) if is_tuple else [arguments[1]]
        strides = [cgutils.intp_t(8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        array = target.make_array(kind)(target, builder)
        data = builder.inttoptr(arguments[0], array.data.type)
        target.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.UniTuple(types.int64, kind.ndim) if is_tuple else types.int64), generate
