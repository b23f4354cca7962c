"""Rising maps of values onto a scale on which a smooth model can fit them."""

import numpy as np

from swarmtune.arrays import Floats

PLAIN, SQUEEZED, LOG_ABOVE, LOG_BELOW = "plain", "squeezed", "log above", "log below"
_OFFSET = 0.3  # of a logarithm, in distances of the median from the end that it starts at
_LARGEST_EXPONENT = 600.0


class Warp:
    """Gives the values that it is made from mean 0 and deviation 1, whatever their scale and offset.

    SQUEEZED leaves the lower half as it is, so that a few huge costs do not flatten the rest. LOG_ABOVE suits values
    that span decades above their least, as errors do, and LOG_BELOW the opposite, as negated yields do.
    """

    def __init__(self, kind: str, values: Floats) -> None:
        self._kind, self._sign = kind, -1.0 if kind == LOG_BELOW else 1.0
        self._end = (self._sign * values).min() / 2  # halves, so that differences stay finite
        gaps = self._sign * values / 2 - self._end
        typical = gaps.max() if kind == PLAIN else np.median(gaps) or (np.median(gaps[gaps > 0]) if gaps.any() else 0)
        self._unit, self._mean, self._spread = float(typical or 1.0), 0.0, 1.0
        warped = self(values)
        self._mean, self._spread = float(warped.mean()), float(warped.std() or 1.0)

    def _gaps(self, values: Floats) -> Floats:
        return np.minimum((self._sign * values / 2 - self._end) / self._unit, 1e300)

    def __call__(self, values: Floats) -> Floats:
        gaps = self._gaps(values)
        if self._kind == SQUEEZED:
            gaps = np.where(gaps > 1, 1 + np.log(np.maximum(gaps, 1.0)), gaps)
        elif self._kind != PLAIN:  # below the least value it goes on straight
            gaps = np.where(gaps > 0, np.log1p(np.maximum(gaps, 0.0) / _OFFSET), gaps / _OFFSET)
        return (self._sign * gaps - self._mean) / self._spread

    def undone(self, warped: Floats) -> Floats:
        gaps = self._sign * (warped * self._spread + self._mean)
        capped = np.minimum(gaps, _LARGEST_EXPONENT)
        if self._kind == SQUEEZED:
            gaps = np.where(gaps > 1, np.exp(capped - 1), gaps)
        elif self._kind != PLAIN:
            gaps = _OFFSET * np.where(gaps > 0, np.expm1(capped), gaps)
        return 2 * self._sign * (gaps * self._unit + self._end)

    def log_slopes(self, values: Floats) -> float:
        """Their sum. A loss on the warped scale, less this, compares with that of another warp."""
        gaps = self._gaps(values)
        inverse = {PLAIN: np.ones(len(gaps)), SQUEEZED: np.maximum(gaps, 1.0)}.get(self._kind, gaps + _OFFSET)
        return -float(np.log(inverse).sum() + len(gaps) * (np.log(self._unit) + np.log(self._spread)))
