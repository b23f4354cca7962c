"""A result as the one number that kernels and searches compare. It loads without Numba."""

import math

# Costs from here up stand for infeasible or failed points: their order means something, their size does not.
LARGEST_PLAIN_COST = 1e300


def cost_of(value: float, violation: float) -> float:
    """One number that orders results: feasible by value, then infeasible by violation, then failed.

    The top of the floating-point range is set aside for that, so algorithms need know nothing of constraints.
    """
    if violation == 0.0 and abs(value) < LARGEST_PLAIN_COST:
        return value
    if not (abs(value) < math.inf and violation < math.inf):
        return math.inf
    if violation > 0.0:
        return LARGEST_PLAIN_COST * (1000.0 + math.log(violation))  # the logarithm is above -745
    return math.copysign(LARGEST_PLAIN_COST * (1.0 + math.log(abs(value) / LARGEST_PLAIN_COST)), value)


def is_feasible(cost: float) -> bool:
    """Whether the cost is a feasible result's own value, so that differences between such costs mean something."""
    return abs(cost) < LARGEST_PLAIN_COST
