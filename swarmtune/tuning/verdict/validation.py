"""How much better one candidate is than another, from paired runs that played no part in choosing either."""

import math
from typing import Any

import numpy as np
from scipy import special

from swarmtune.arrays import Floats

CONFIDENCE = 0.95
_FEWEST_ROUNDS = 5


def paired_gain(baseline: Floats, challenger: Floats, rounds: int, score: str) -> dict[str, Any]:
    """The mean gain in score, its confidence interval and the two-sided p-value of a paired t-test.

    The scores come round by round, each round holding every instance once. Rounds are independent repeats of
    the same experiment, so the test is on their means; with too few rounds it is on the single pairs, which
    counts differences between instances as noise. For "rank" a pair counts +1 for a win and -1 for a loss.
    """
    gains = np.sign(baseline - challenger) if score == "rank" else baseline - challenger
    scale = float(np.abs(gains).max()) or 1.0
    samples = (gains / scale).reshape(rounds, -1).mean(axis=1) if rounds >= _FEWEST_ROUNDS else gains / scale
    gain = float(samples.mean()) * scale
    summary = {
        "gain": gain,
        "pairs": len(gains),
        "wins": int((gains > 0).sum()),
        "losses": int((gains < 0).sum()),
    }
    if len(samples) < 2:
        return summary | {"low": None, "high": None, "p_value": 1.0}
    error = float(samples.std(ddof=1)) / math.sqrt(len(samples)) * scale
    margin = float(special.stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2)) * error
    p_value = 2 * float(special.stdtr(len(samples) - 1, -abs(gain) / error)) if error else 0.0
    # A paired test cannot be surer than every pair falling the same way by chance. This covers an error of 0.
    floor = min(1.0, 2.0 ** (1 - min(1000, summary["wins"] + summary["losses"])))
    return summary | {"low": gain - margin, "high": gain + margin, "p_value": max(p_value, floor)}
