"""The hybrid composition functions F15 and F16 of CEC 2005 (Suganthan et al.), on any offsets and matrices."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from swarmtune.arrays import Floats, unshared
from swarmtune.compiled.calls import floats_at
from swarmtune.compiled.jit import kernel, objective_address, once
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.vectors import squared_distance
from swarmtune.problems.functions import ackley, griewank, rastrigin, sphere, weierstrass
from swarmtune.problems.objective import CompiledObjective, formula_address, with_context
from swarmtune.problems.transforms import random_rotation, rotate

BIAS = 120.0
_COMPONENTS = 10
_FORMULAS = (rastrigin, weierstrass, griewank, ackley, sphere)  # each serves two components
_STRETCHES = np.repeat([1, 10, 5 / 60, 5 / 32, 5 / 100], 2)
_CONTEXT = np.dtype([(name, "i8") for name in ("offsets", "matrices", "heights", "weights", "scratch")])


class CompositionData(NamedTuple):
    offsets: Floats  # (10, D); the first is the solution
    matrices: Floats | None  # (10, D, D), applied to row vectors


def seeded_data(generator: np.random.Generator, dim: int, rotated: bool) -> CompositionData:
    offsets = generator.uniform(-4.5, 4.5, (_COMPONENTS, dim))
    offsets[-1] = 0.0  # as in the official data: a trap for searches that are drawn to the origin
    matrices = np.array([random_rotation(generator, dim, 2.0) for _ in range(_COMPONENTS)]) if rotated else None
    return CompositionData(offsets, matrices)


@kernel
def _component(k: int, z: Floats) -> float:
    if k < 2:
        return rastrigin(z)
    if k < 4:
        return weierstrass(z)
    if k < 6:
        return griewank(z)
    return ackley(z) if k < 8 else sphere(z)


@kernel
def _weigh(x: Floats, offsets: Floats, weights: Floats) -> None:
    """Nearness to each offset. All but the greatest are damped, and only then are they normalised."""
    nearest = math.inf
    for k in range(_COMPONENTS):
        weights[k] = squared_distance(x, offsets[k]) / (2 * len(x))
        nearest = min(nearest, weights[k])
    damping, total = -math.expm1(-10.0 * nearest), 0.0
    for k in range(_COMPONENTS):
        # Relative to the greatest, so that far outside the box they do not all round to 0.
        weights[k] = 1.0 if weights[k] == nearest else damping * math.exp(nearest - weights[k])
        total += weights[k]
    for k in range(_COMPONENTS):
        weights[k] /= total


@kernel
def _value(setup: Any, x: Floats) -> float:
    dim = len(x)
    offsets = floats_at(setup["offsets"], (_COMPONENTS, dim))
    weights, heights = floats_at(setup["weights"], _COMPONENTS), floats_at(setup["heights"], _COMPONENTS)
    scratch = floats_at(setup["scratch"], (2, dim))
    _weigh(x, offsets, weights)
    total = 0.0
    for k in range(_COMPONENTS):
        z = scratch[0]
        for d in lanes(dim):
            z[d] = (x[d] - offsets[k][d]) / _STRETCHES[k]
        if setup["matrices"] != 0:
            rotate(z, floats_at(setup["matrices"], (_COMPONENTS, dim, dim))[k], scratch[1])
            z = scratch[1]
        total += weights[k] * (2000.0 * _component(k, z) / heights[k] + 100.0 * k)
    return BIAS + total


def _composition(count: int, dim: int, pointer: Any, values: Any, context: Any) -> None:
    setup, points = numba.carray(context, 1, _CONTEXT)[0], numba.carray(pointer, (count, dim))
    for row in range(count):
        values[row] = _value(setup, points[row])


@once
def _address() -> int:
    return objective_address(_composition, "any")


def composition(data: CompositionData) -> CompiledObjective:
    offsets = np.ascontiguousarray(data.offsets, dtype=float)
    matrices = None if data.matrices is None else np.ascontiguousarray(data.matrices, dtype=float)
    corners = np.full(offsets.shape, 5.0) / _STRETCHES[:, None]
    if matrices is not None:
        corners = np.einsum("kd,kde->ke", corners, matrices)
    heights = [CompiledObjective(formula_address(_FORMULAS[k // 2]))(corners[[k]])[0] for k in range(_COMPONENTS)]
    return with_context(
        _address(),
        _CONTEXT,
        offsets=offsets,
        matrices=0 if matrices is None else matrices,
        heights=np.abs(heights),
        weights=unshared(np.zeros(_COMPONENTS)),
        scratch=unshared(np.zeros((2, offsets.shape[1]))),
    )
