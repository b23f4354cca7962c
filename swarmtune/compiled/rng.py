"""SplitMix64 as a counter-based generator.

A stream is one 64-bit word. Draw k from a position is a pure function of the two, so a loop over
dimensions reserves its draws first and takes them in lanes. Each particle has a stream of its own, which
makes its draws independent of the order in which particles move.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from swarmtune.arrays import Streams
from swarmtune.compiled.elementary import cos_turns
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import DOUBLES, HAS_AVX512, PART_WIDTH, PARTS, SPAN, WIDTH, has_at_most, joined, repeat

_STRIDE = 0x9E3779B97F4A7C15


@kernel
def skip(position: np.uint64, count: int) -> np.uint64:
    return position + np.uint64(count) * np.uint64(_STRIDE)


@kernel
def reserve(streams: Streams, stream: int, count: int) -> np.uint64:
    """Set `count` draws aside; read them with `uniform_at`."""
    position = streams[stream]
    streams[stream] = skip(position, count)
    return position


def _mixed(builder: Any, z: Any) -> Any:
    """The draw at position `z`, which is one word or a vector of them."""

    def each(value: Any) -> Any:
        value = ir.IntType(64)(value) if isinstance(value, int) else value
        return repeat(builder, value) if isinstance(z.type, ir.VectorType) else value

    z = builder.mul(builder.xor(z, builder.lshr(z, each(30))), each(0xBF58476D1CE4E5B9))
    z = builder.mul(builder.xor(z, builder.lshr(z, each(27))), each(0x94D049BB133111EB))
    z = builder.xor(z, builder.lshr(z, each(31)))
    # The top 52 bits under the exponent of 1.0 make a number in [1, 2), with no conversion instruction.
    one = each(ir.DoubleType()(1.0))
    bits = builder.or_(builder.lshr(z, each(12)), builder.bitcast(one, z.type))
    return builder.fsub(builder.bitcast(bits, one.type), one)


@intrinsic
def uniform_at(typing_context: Any, position: Any, k: Any) -> Any:
    """The k-th draw after `position`, in [0, 1). For the `d` of a loop over lanes, one draw per lane."""
    in_lanes = k == SPAN

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.extract_value(arguments[1], 0) if in_lanes else arguments[1]
        before = builder.add(arguments[0], builder.mul(first, first.type(_STRIDE)))
        strides = [_STRIDE * (lane + 1) % 2**64 for lane in range(WIDTH)]

        def single(lane: int) -> Any:
            return _mixed(builder, builder.add(before, before.type(strides[lane])))

        def part(lane: int) -> Any:
            z = repeat(builder, before)
            draws = _mixed(builder, builder.add(z, z.type(strides[lane : lane + PART_WIDTH])))
            if HAS_AVX512:
                return draws
            # AVX2 has no 64-bit multiplication, so a part with one or two lanes in use is faster in scalar registers.
            few = draws.type(None)
            for own in range(2):
                few = builder.insert_element(few, single(lane + own), ir.IntType(32)(own))
            return builder.select(has_at_most(builder, arguments[1], lane + 2), few, draws)

        return joined(builder, [part(lane) for lane in PARTS]) if in_lanes else single(0)

    return (DOUBLES(types.uint64, SPAN) if in_lanes else types.float64(types.uint64, types.int64)), generate


@kernel
def uniform(streams: Streams, stream: int) -> float:
    return uniform_at(reserve(streams, stream, 1), 0)


@kernel
def below(streams: Streams, stream: int, count: int) -> int:
    """One of 0 .. count - 1."""
    return int(uniform(streams, stream) * count)


@kernel
def other_than(streams: Streams, stream: int, count: int, excluded: int) -> int:
    """One of 0 .. count - 1, but not `excluded`."""
    drawn = below(streams, stream, count - 1)
    return drawn + (drawn >= excluded)


@kernel
def normal(streams: Streams, stream: int) -> float:
    """A standard normal draw (Box and Muller)."""
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(streams, stream)))
    return radius * cos_turns(uniform(streams, stream))
