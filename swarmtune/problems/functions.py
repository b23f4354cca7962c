"""The test functions.

Sums of cosines are written with sin^2, which keeps their digits near the optimum.

Lanes past the end of x read as 0, so a term that is not 0 there is masked with `where(d, term, 0.0)`.
"""

import math

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.compiled.elementary import cos_turns, decayed, sin_pi_squared, sin_turns
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lane_product, lane_sum, lanes, position, where
from swarmtune.compiled.vectors import squared_length

_TURNS_PER_RADIAN = 1 / (2 * math.pi)
_SCHWEFEL_DEPTH = 418.9828872724338  # the rounded 418.9829 would leave a floor of 1.3e-5 per variable
# A root and a division per variable are slow, so Griewank's usual dimensions have a table.
_GRIEWANK_FREQUENCIES = _TURNS_PER_RADIAN / np.sqrt(np.arange(1.0, 1025))
_WEIERSTRASS_AMPLITUDES = 0.5 ** np.arange(21)
_WEIERSTRASS_FREQUENCIES = 3.0 ** np.arange(21)


@kernel
def sphere(x: Floats) -> float:
    return squared_length(x)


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
def ackley(x: Floats) -> float:
    ripples = 0.0
    for d in lanes(len(x)):
        ripples += sin_pi_squared(x[d])
    funnel = decayed(0.2 * math.sqrt(sphere(x) / len(x)))
    return 20.0 * funnel + math.e * decayed(2.0 * lane_sum(ripples) / len(x))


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
    product, is_tabled = 1.0, len(x) <= len(_GRIEWANK_FREQUENCIES)
    for d in lanes(len(x)):
        frequency = _GRIEWANK_FREQUENCIES[d] if is_tabled else _TURNS_PER_RADIAN / math.sqrt(position(d) + 1.0)
        product *= cos_turns(frequency * x[d])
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


@kernel
def schwefel_2_22(x: Floats) -> float:
    total, product = 0.0, 1.0
    for d in lanes(len(x)):
        total += abs(x[d])
        product *= where(d, abs(x[d]), 1.0)
    return lane_sum(total) + lane_product(product)


@kernel
def schwefel_1_2(x: Floats) -> float:
    total, so_far = 0.0, 0.0
    for d in range(len(x)):
        so_far += x[d]
        total += so_far * so_far
    return total


@kernel
def schwefel_2_21(x: Floats) -> float:
    largest = 0.0
    for d in range(len(x)):
        largest = max(largest, abs(x[d]))
    return largest


@kernel
def step(x: Floats) -> float:
    total = 0.0
    for d in lanes(len(x)):
        level = np.floor(x[d] + 0.5)
        total += level * level
    return lane_sum(total)


@kernel
def quartic(x: Floats) -> float:
    total = 0.0
    for d in lanes(len(x)):
        square = x[d] * x[d]
        total += (position(d) + 1.0) * square * square
    return lane_sum(total)


@kernel
def _walls(x: Floats, edge: float) -> float:
    """The sum of u(x, edge, 100, 4)."""
    total = 0.0
    for d in lanes(len(x)):
        beyond = max(abs(x[d]) - edge, 0.0)
        total += 100.0 * (beyond * beyond) * (beyond * beyond)
    return lane_sum(total)


@kernel
def penalized_1(x: Floats) -> float:
    # With y = 1 + (x + 1) / 4, `offset` is y - 1, and sin^2(pi y) = sin^2(pi (y - 1)).
    total, following = 0.0, x[1:]
    for d in lanes(len(following)):
        offset = (x[d] + 1.0) * 0.25
        total += where(d, offset * offset * (1.0 + 10.0 * sin_pi_squared((following[d] + 1.0) * 0.25)), 0.0)
    ends = 10.0 * sin_pi_squared((x[0] + 1.0) * 0.25) + ((x[-1] + 1.0) * 0.25) ** 2
    return math.pi / len(x) * (lane_sum(total) + ends) + _walls(x, 10.0)


@kernel
def penalized_2(x: Floats) -> float:
    total, following = 0.0, x[1:]
    for d in lanes(len(following)):
        offset = x[d] - 1.0
        total += where(d, offset * offset * (1.0 + sin_pi_squared(3.0 * following[d])), 0.0)
    ends = sin_pi_squared(3.0 * x[0]) + (x[-1] - 1.0) ** 2 * (1.0 + sin_pi_squared(2.0 * x[-1]))
    return 0.1 * (lane_sum(total) + ends) + _walls(x, 5.0)


@kernel
def six_hump_camel(x: Floats) -> float:
    a, b = x[0], x[1]
    return 4.0 * a**2 - 2.1 * a**4 + a**6 / 3.0 + a * b - 4.0 * b**2 + 4.0 * b**4


@kernel
def branin(x: Floats) -> float:
    valley = x[1] - 5.1 / (4.0 * math.pi**2) * x[0] ** 2 + 5.0 / math.pi * x[0] - 6.0
    return valley**2 + 10.0 * (1.0 - 1.0 / (8.0 * math.pi)) * cos_turns(x[0] * _TURNS_PER_RADIAN) + 10.0


@kernel
def goldstein_price(x: Floats) -> float:
    a, b = x[0], x[1]
    first = 1.0 + (a + b + 1.0) ** 2 * (19.0 - 14.0 * a + 3.0 * a**2 - 14.0 * b + 6.0 * a * b + 3.0 * b**2)
    second = 30.0 + (2.0 * a - 3.0 * b) ** 2 * (18.0 - 32.0 * a + 12.0 * a**2 + 48.0 * b - 36.0 * a * b + 27.0 * b**2)
    return first * second
