"""Shift, rotation and noise around any compiled objective."""

from typing import Any

import numba
import numpy as np

from swarmtune.arrays import Floats
from swarmtune.compiled.jit import call_objective, floats_at, kernel, objective_address, once
from swarmtune.compiled.lanes import fma, lanes
from swarmtune.compiled.rng import reserve, uniform, uniform_at
from swarmtune.problems.objective import CompiledObjective, with_context

_CONTEXT = np.dtype(
    [
        *((name, "i8") for name in ("inner", "inner_context", "centre", "inner_centre", "rotation", "scratch")),
        ("input_noise", "f8"),
        ("output_noise", "f8"),
        ("stream", "u8", (1,)),
    ]
)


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


def _transformed(dim: int, pointer: Any, context: Any) -> float:
    setup = numba.carray(context, 1, _CONTEXT)[0]
    x, scratch = numba.carray(pointer, dim), floats_at(setup["scratch"], (2, dim))
    centre, inner_centre = floats_at(setup["centre"], dim), floats_at(setup["inner_centre"], dim)
    z, width, is_rotated = scratch[0], setup["input_noise"], setup["rotation"] != 0
    draws = reserve(setup["stream"], 0, dim)
    for d in lanes(dim):
        offset = x[d] - centre[d]
        if width != 0.0:
            offset += width * uniform_at(draws, d)
        z[d] = offset if is_rotated else offset + inner_centre[d]
    if is_rotated:
        rotate(z, floats_at(setup["rotation"], (dim, dim)), scratch[1])
        for d in lanes(dim):
            z[d] = scratch[1][d] + inner_centre[d]
    value = call_objective(setup["inner"], z, setup["inner_context"])
    if setup["output_noise"] != 0.0:
        value += setup["output_noise"] * uniform(setup["stream"], 0)
    return value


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
        # Padded, so that two threads' scratch spaces never share a cache line.
        scratch=np.zeros(2 * len(centre) + 32)[16:],
        input_noise=input_noise,
        output_noise=output_noise,
        stream=noise_seed,
    )
