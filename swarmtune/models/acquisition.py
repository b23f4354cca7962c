"""What a point is worth trying, given a model's mean and doubt there."""

import math

import numpy as np
from scipy.special import erfcx, ndtr

from swarmtune.arrays import Floats


def log_expected_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """Of falling below `best`. As a logarithm it still ranks points where the improvement itself is 0 in doubles."""
    z = np.maximum((best - mean) / deviation, -1e6)
    far = np.minimum(z, -1.0)
    tail = np.maximum(1 + far * math.sqrt(math.pi / 2) * erfcx(-far / math.sqrt(2)), 0.5 / (1 + far**2) * (far < -30))
    near = np.maximum(z, -1.0)
    plain = math.sqrt(2 * math.pi) * near * ndtr(near) + np.exp(-near * near / 2)
    return np.log(deviation / math.sqrt(2 * math.pi)) + np.where(z < -1, np.log(tail) - far * far / 2, np.log(plain))
