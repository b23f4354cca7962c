"""Shift, rotation and noise around any compiled objective."""

from typing import Any

import numba
import numpy as np

from swarmtune.arrays import Floats, unshared
from swarmtune.compiled.calls import call_objective, floats_at
from swarmtune.compiled.jit import kernel, objective_address, once
from swarmtune.compiled.lanes import fma, lanes
from swarmtune.compiled.rng import reserve, skip, uniform_at
from swarmtune.problems.objective import CompiledObjective, with_context

_CONTEXT = np.dtype(
    [
        *((name, "i8") for name in ("inner", "inner_context", "centre", "inner_centre", "rotation", "scratch")),
        ("input_noise", "f8"),
        ("output_noise", "f8"),
        ("stream", "u8", (1,)),
    ]
)
_SCRATCH_SIZE = 1024  # numbers, which stay in the fastest cache


def random_rotation(generator: np.random.Generator, dim: int, condition: float = 1.0) -> Floats:
    """A uniformly drawn orthogonal matrix, or one stretched to the given condition number."""

    def orthogonal() -> Floats:
        q, r = np.linalg.qr(generator.standard_normal((dim, dim)))
        return q * np.sign(np.diag(r))

    matrix = orthogonal()
    if condition != 1.0:
        matrix = (matrix * condition ** np.linspace(0, 1, dim)) @ orthogonal()
    return np.ascontiguousarray(matrix)


@kernel
def rotate(vector: Floats, matrix: Floats, result: Floats) -> None:
    """result = vector @ matrix."""
    dim = len(vector)
    for d in lanes(dim):
        even, odd = 0.0, 0.0  # two sums, so that each addition need not wait for the last
        for k in range(0, dim - 1, 2):
            even, odd = fma(vector[k], matrix[k][d], even), fma(vector[k + 1], matrix[k + 1][d], odd)
        if dim % 2:
            even = fma(vector[dim - 1], matrix[dim - 1][d], even)
        result[d] = even + odd


@kernel
def _rows_at_once(dim: int) -> int:
    return max(1, _SCRATCH_SIZE // dim)


@kernel
def _move(setup: Any, x: Floats, draws: np.uint64, z: Floats, unrotated: Floats) -> None:
    """z = (x - centre + input_noise u) @ rotation + inner_centre."""
    dim, width, is_rotated = len(x), setup["input_noise"], setup["rotation"] != 0
    centre, inner_centre = floats_at(setup["centre"], dim), floats_at(setup["inner_centre"], dim)
    for d in lanes(dim):
        offset = x[d] - centre[d]
        if width != 0.0:
            offset += width * uniform_at(draws, d)
        if is_rotated:
            unrotated[d] = offset
        else:
            z[d] = offset + inner_centre[d]
    if is_rotated:
        rotate(unrotated, floats_at(setup["rotation"], (dim, dim)), z)
        for d in lanes(dim):
            z[d] += inner_centre[d]


def _transformed(count: int, dim: int, point_pointer: Any, value_pointer: Any, context: Any) -> None:
    setup, most = numba.carray(context, 1, _CONTEXT)[0], _rows_at_once(dim)
    points, values = numba.carray(point_pointer, (count, dim)), numba.carray(value_pointer, count)
    scratch = floats_at(setup["scratch"], (most + 1, dim))
    # Each point takes its own run of draws, so the noise does not depend on how points are batched.
    each = dim + (setup["output_noise"] != 0.0)
    draws = reserve(setup["stream"], 0, count * each)
    for first in range(0, count, most):
        end = min(first + most, count)
        for row in range(first, end):
            _move(setup, points[row], skip(draws, row * each), scratch[row - first], scratch[most])
        call_objective(setup["inner"], scratch[: end - first], values[first:end], setup["inner_context"])
    if setup["output_noise"] != 0.0:
        for row in range(count):
            values[row] += setup["output_noise"] * uniform_at(draws, row * each + dim)


@once
def _address() -> int:
    return objective_address(_transformed, "any")


def transformed(
    inner: CompiledObjective,
    *,
    centre: Floats,
    inner_centre: Floats,
    rotation: Floats | None,
    input_noise: float,
    output_noise: float,
    noise_seed: int,
) -> CompiledObjective:
    """inner((x - centre + input_noise u) @ rotation + inner_centre) + output_noise u, each u uniform in [0, 1)."""
    return with_context(
        _address(),
        _CONTEXT,
        inner,
        inner=inner.address,
        inner_context=inner.context,
        centre=centre,
        inner_centre=inner_centre,
        rotation=0 if rotation is None else rotation,
        scratch=unshared(np.empty((_rows_at_once(len(centre)) + 1, len(centre)))),
        input_noise=input_noise,
        output_noise=output_noise,
        stream=noise_seed,
    )
