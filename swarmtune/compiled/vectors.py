"""Small operations on vectors, for use inside kernels."""

from swarmtune.arrays import Floats
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lane_sum, lanes


@kernel
def copy(source: Floats, target: Floats) -> None:
    for d in lanes(len(source)):
        target[d] = source[d]


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def lowest(values: Floats) -> int:
    """The position of the first least value."""
    found = 0
    for i in range(1, len(values)):
        found = i if values[i] < values[found] else found
    return found


@kernel
def highest(values: Floats) -> int:
    found = 0
    for i in range(1, len(values)):
        found = i if values[i] > values[found] else found
    return found


@kernel
def rank_among(values: Floats, i: int) -> int:
    """1 for the least value and N for the greatest; equal ones rank by position."""
    rank = 1
    for j in range(len(values)):
        rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
    return rank


@kernel
def squared_length(a: Floats) -> float:
    total = 0.0
    for d in lanes(len(a)):
        total += a[d] * a[d]
    return lane_sum(total)


@kernel
def squared_distance(a: Floats, b: Floats) -> float:
    total = 0.0
    for d in lanes(len(a)):
        total += (a[d] - b[d]) * (a[d] - b[d])
    return lane_sum(total)
