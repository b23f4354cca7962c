"""Replacements for libm, which cannot take lanes and whose calls spill every vector register.

Angles are in turns, so reducing one to a single period is exact.
"""

import math

import numpy as np

from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import fma

# Taylor's series, highest power first. A tuple's length is part of its type, so LLVM unrolls the loop over it.
# sin(pi r) / r in r^2: for |r| <= 1/2 the rest is below 1e-20.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11, -1, -1))
# (e^r - 1 - r) / r^2: for |r| <= ln(2) / 2 the rest is below 1e-16.
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(13, 1, -1))

# ln(2) in two parts, the first so short that its small multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
_HALVINGS = 0.5 ** np.arange(60)


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Takes an even number of coefficients: odd and even powers make two short chains in place of one long one."""
    square = x * x
    high, low = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        high, low = fma(high, square, coefficients[k]), fma(low, square, coefficients[k + 1])
    return fma(high, x, low)


@kernel
def sin_pi_squared(x: float) -> float:
    """sin(pi x)^2, with full relative accuracy near its zeros."""
    r = x - np.rint(x)
    series = _polynomial(_SINE, r * r)
    return series * series * (r * r)


@kernel
def cos_turns(x: float) -> float:
    """cos(2 pi x)."""
    return 1.0 - 2.0 * sin_pi_squared(x)


@kernel
def sin_turns(x: float) -> float:
    """sin(2 pi x)."""
    return cos_turns(x - 0.25)


@kernel
def decayed(x: float) -> float:
    """1 - e^-x for one number x >= 0, with full relative accuracy near 0."""
    if not 0.0 <= x < 40.0:
        return 1.0 if x >= 40.0 else math.nan
    halvings = np.rint(x * _LOG2_E)
    r = fma(halvings, _LN2_LOW, fma(halvings, _LN2_HIGH, -x))  # e^-x = e^r / 2^halvings
    scale = _HALVINGS[np.uint32(halvings)]
    return fma(-scale, fma(_polynomial(_EXPONENTIAL, r), r * r, r), 1.0 - scale)
