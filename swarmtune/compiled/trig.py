"""Sines and cosines of one number or of lanes, which libm cannot take.

Angles are in turns, so reducing one to a single period is exact.
"""

import math

import numpy as np

from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import fma

# Taylor's series of sin(pi r) / r in r^2, highest power first. For |r| <= 1/2 the rest is below 1e-20.
_SERIES = np.array([(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11, -1, -1)])
_TERMS = len(_SERIES)


@kernel
def sin_pi_squared(x: float) -> float:
    """sin(pi x)^2, with full relative accuracy near its zeros."""
    r = x - np.rint(x)
    square = r * r
    # Odd and even powers apart: two short chains of dependent instructions in place of one long one.
    fourth = square * square
    high, low = _SERIES[0], _SERIES[1]
    for k in range(2, _TERMS, 2):
        high, low = fma(high, fourth, _SERIES[k]), fma(low, fourth, _SERIES[k + 1])
    series = fma(high, square, low)
    return series * series * square


@kernel
def cos_turns(x: float) -> float:
    """cos(2 pi x)."""
    return 1.0 - 2.0 * sin_pi_squared(x)


@kernel
def sin_turns(x: float) -> float:
    """sin(2 pi x)."""
    return cos_turns(x - 0.25)
