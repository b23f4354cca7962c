"""Many tests at one level."""

import numpy as np

from swarmtune.arrays import Floats


def holm(p_values: Floats) -> Floats:
    """P-values adjusted so that the chance of any false finding among them stays at the level."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(1.0, np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1)))
    return adjusted
