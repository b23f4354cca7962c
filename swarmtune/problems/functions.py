"""The test functions.

Sums of cosines are written with sin^2, which keeps their digits near the optimum.

Lanes past the end of x read as 0, so a term that is not 0 there is masked with `where(d, term, 0.0)`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lane_product, lane_sum, lanes, position, where
from swarmtune.compiled.trig import cos_turns, sin_pi_squared, sin_turns

_TURNS_PER_RADIAN = 1 / (2 * math.pi)
_SCHWEFEL_DEPTH = 418.9828872724338  # the rounded 418.9829 would leave a floor of 1.3e-5 per variable
_WEIERSTRASS_AMPLITUDES = 0.5 ** np.arange(21)
_WEIERSTRASS_FREQUENCIES = 3.0 ** np.arange(21)


@dataclass(frozen=True)
class TestFunction:
    formula: Callable[[Floats], float]
    box: tuple[float, float]
    solution: float | tuple[float, ...] = 0.0  # one number stands for every coordinate
    optimum: float = 0.0
    least_dim: int = 1
    output_noise: float = 0.0
    shift_reach: float | None = None  # how far a shift may move the solution; None for most of the box


@kernel
def sphere(x: Floats) -> float:
    total = 0.0
    for d in lanes(len(x)):
        total += x[d] * x[d]
    return lane_sum(total)


@kernel
def cigar(x: Floats) -> float:
    return x[0] * x[0] + 1e6 * sphere(x[1:])


@kernel
def discus(x: Floats) -> float:
    return 1e6 * x[0] * x[0] + sphere(x[1:])


@kernel
def zakharov(x: Floats) -> float:
    terms = 0.0
    for d in lanes(len(x)):
        terms += 0.5 * (position(d) + 1.0) * x[d]
    square = lane_sum(terms) ** 2
    return sphere(x) + square + square * square


@kernel
def rosenbrock(x: Floats) -> float:
    total, following = 0.0, x[1:]
    for d in lanes(len(following)):
        valley, offset = following[d] - x[d] * x[d], x[d] - 1.0
        total += where(d, 100.0 * valley * valley + offset * offset, 0.0)
    return lane_sum(total)


@kernel
def rastrigin(x: Floats) -> float:
    total = 0.0
    for d in lanes(len(x)):
        total += x[d] * x[d] + 20.0 * sin_pi_squared(x[d])
    return lane_sum(total)


@kernel
def noncontinuous_rastrigin(x: Floats) -> float:
    total = 0.0
    for d in lanes(len(x)):
        y = where(abs(x[d]) < 0.5, x[d], np.floor(2.0 * abs(x[d]) + 0.5) * 0.5)
        total += y * y + 20.0 * sin_pi_squared(y)
    return lane_sum(total)


@kernel
def schwefel(x: Floats) -> float:
    # Past +-500 the plain formula has deeper valleys than its optimum, and a shift or a rotation can reach
    # there. Liang et al. put a gentle bowl in their place.
    total = 0.0
    for d in lanes(len(x)):
        beyond = abs(x[d]) - 500.0
        valley = x[d] * sin_turns(math.sqrt(abs(x[d])) * _TURNS_PER_RADIAN)
        total += where(d, _SCHWEFEL_DEPTH - where(beyond <= 0.0, valley, -0.001 * beyond * beyond), 0.0)
    return lane_sum(total)


@kernel
def _exp_minus_one(x: float) -> float:
    # libm's exp is several times faster than its expm1, and as exact away from 0.
    return math.expm1(x) if x > -0.25 else math.exp(x) - 1.0


@kernel
def ackley(x: Floats) -> float:
    ripples = 0.0
    for d in lanes(len(x)):
        ripples += sin_pi_squared(x[d])
    funnel = _exp_minus_one(-0.2 * math.sqrt(sphere(x) / len(x)))
    return -20.0 * funnel - math.e * _exp_minus_one(-2.0 * lane_sum(ripples) / len(x))


@kernel
def weierstrass(x: Floats) -> float:
    # 3^k is odd, so cos(2 pi 3^k (x + 1/2)) - cos(pi 3^k) = 2 sin^2(pi 3^k x).
    total = 0.0
    for d in lanes(len(x)):
        for k in range(len(_WEIERSTRASS_AMPLITUDES)):
            total += _WEIERSTRASS_AMPLITUDES[k] * sin_pi_squared(_WEIERSTRASS_FREQUENCIES[k] * x[d])
    return 2.0 * lane_sum(total)


@kernel
def griewank(x: Floats) -> float:
    product = 1.0
    for d in lanes(len(x)):
        product *= cos_turns(x[d] * _TURNS_PER_RADIAN / math.sqrt(position(d) + 1.0))
    return sphere(x) / 4000.0 + (1.0 - lane_product(product))


@kernel
def happycat(x: Floats) -> float:
    # (sum x^2 / 2 + sum x) / D + 1/2 is half the mean of (x + 1)^2.
    excess, bowl = 0.0, 0.0
    for d in lanes(len(x)):
        offset = where(d, x[d] + 1.0, 0.0)
        excess += (x[d] - 1.0) * offset
        bowl += offset * offset
    return math.sqrt(math.sqrt(abs(lane_sum(excess)))) + 0.5 * lane_sum(bowl) / len(x)


FUNCTIONS = {
    "sphere": TestFunction(sphere, (-100, 100)),
    "cigar": TestFunction(cigar, (-100, 100)),
    "discus": TestFunction(discus, (-100, 100)),
    "zakharov": TestFunction(zakharov, (-100, 100)),
    "rosenbrock": TestFunction(rosenbrock, (-30, 30), solution=1.0, least_dim=2),
    "rastrigin": TestFunction(rastrigin, (-5.12, 5.12)),
    "noncontinuous-rastrigin": TestFunction(noncontinuous_rastrigin, (-5.12, 5.12)),
    "schwefel": TestFunction(schwefel, (-500, 500), solution=420.96874635998205, shift_reach=10.0),
    "ackley": TestFunction(ackley, (-32.768, 32.768)),
    "weierstrass": TestFunction(weierstrass, (-0.5, 0.5)),
    "griewank": TestFunction(griewank, (-600, 600)),
    "happycat": TestFunction(happycat, (-100, 100), solution=-1.0),
}
