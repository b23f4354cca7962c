"""How much better one candidate is than another, from paired runs that played no part in choosing either."""

import math
from typing import Any

import numpy as np
from scipy import special

from swarmtune.arrays import Bools, Floats
from swarmtune.tuning.racing.elimination import fails_more_often
from swarmtune.tuning.scores import ROUNDING
from swarmtune.tuning.settings import MOST_INSTANCES_IN_ROUNDS

CONFIDENCE = 0.95
ALPHA = 1 - CONFIDENCE
FEWEST_ROUNDS = 5
_FAILURE_MARGIN = 0.1  # of the range of the successes
ESTIMATE = ("gain", "low", "high", "p_value")


def gains_of(baseline: Floats, challenger: Floats, score: str) -> Floats:
    """For "rank" a pair counts +1 for a win and -1 for a loss."""
    return np.sign(baseline - challenger) if score == "rank" else baseline - challenger


def tempered(scores: Floats, failed: Bools) -> Floats:
    """Two candidates' (2, rounds, instances) scores, with failures only just behind their instance's worst success.

    Where both fail about equally often, the full penalty is noise that would hide any gain. Elsewhere it stays.
    """
    if not failed.any() or fails_more_often(*failed) or fails_more_often(*failed[::-1]):
        return scores
    best, worst = (extreme(np.ma.masked_array(scores, failed), axis=(0, 1)).filled(0) for extreme in (np.min, np.max))
    return np.where(failed & (worst > best), worst + _FAILURE_MARGIN * (worst - best), scores)


def _mean(gains: Floats) -> float:
    scale = float(np.abs(gains).max()) or 1.0
    mean = float((gains / scale).mean())
    return mean * scale if abs(mean) > ROUNDING else 0.0


def tested(samples: Floats, decided: int, score: str) -> dict[str, Any]:
    """The mean of independent gains, its confidence interval, and the two-sided p-value of a t-test.

    `decided` is the number of untied pairs behind them. No test can be surer than all of those falling one way by
    chance. Where that bound bites the interval is widened to match, so that the two always agree.
    """
    gain, floor = _mean(samples), min(1.0, 2.0 ** (1 - min(200, decided)))
    if len(samples) < 2 or (floor == 1 and gain):
        return {"gain": gain, "low": None, "high": None, "p_value": 1.0}
    freedom, scale = len(samples) - 1, float(np.abs(samples).max()) or 1.0
    reach = float(special.stdtrit(freedom, 1 - ALPHA / 2))
    error = float((samples / scale).std(ddof=1)) / math.sqrt(len(samples)) * scale
    if gain:
        error = max(error, abs(gain) / abs(float(special.stdtrit(freedom, floor / 2))))
    if score == "rank" and decided:  # a clean sweep still leaves room for rare losses
        error = max(error, 2 * abs(gain) * (1 - (ALPHA / 2) ** (1 / decided)) / reach)
    low, high = gain - reach * error, gain + reach * error
    if score == "rank":
        low, high = max(low, -1.0), min(high, 1.0)
    p_value = 2 * float(special.stdtr(freedom, -abs(gain) / error)) if gain and error else float(not gain)
    return {"gain": gain, "low": low, "high": high, "p_value": max(p_value, floor)}


def _counts(gains: Floats) -> dict[str, int]:
    return {"pairs": gains.size, "wins": int((gains > 0).sum()), "losses": int((gains < 0).sum())}


def paired_gain(baseline: Floats, challenger: Floats, rounds: int, score: str) -> dict[str, Any]:
    """The gain on these instances under new seeds.

    The scores come round by round, each round holding every instance once. Rounds are independent repeats of
    the same experiment, so the test is on their means. With few rounds or many instances it is on the single
    pairs, which counts differences between instances as noise.
    """
    gains = gains_of(baseline, challenger, score).reshape(rounds, -1)
    by_rounds = rounds >= FEWEST_ROUNDS and gains.shape[1] <= MOST_INSTANCES_IN_ROUNDS
    samples = (gains / gains.shape[1]).sum(axis=1) if by_rounds else gains.ravel()
    return tested(samples, int(np.count_nonzero(gains)), score) | _counts(gains)


def across_instances(gains: Floats, score: str) -> dict[str, Any]:
    """The gain on further instances of the kind: each column of `gains` is one observation, however many its rows."""
    means = (gains / len(gains)).sum(axis=0)
    return tested(means, int(np.count_nonzero(means)), score)


def group_gain(
    baseline: Floats, challenger: Floats, score: str, *, is_blind: bool, is_held_out: bool
) -> dict[str, Any]:
    """From (rounds, instances) scores. `is_blind` says that the target is known to ignore its seed."""
    rounds, gains = len(baseline), gains_of(baseline, challenger, score)
    are_copies = bool((baseline == baseline[0]).all() and (challenger == challenger[0]).all())
    beyond = {"across_instances": across_instances(gains, score)} if is_held_out else {}
    if not are_copies:
        return paired_gain(baseline.ravel(), challenger.ravel(), rounds, score) | beyond | {"exact": False}
    if not (is_blind or gains.size - gains.shape[1] >= 2 * FEWEST_ROUNDS):
        return paired_gain(baseline[0], challenger[0], 1, score) | beyond | {"exact": False}
    # These costs chose the winner, so there is nothing to test them for. Held-out ones are a sample of instances.
    gain = _mean(gains[0])
    estimate = beyond.get("across_instances") or {"gain": gain, "low": gain, "high": gain, "p_value": None}
    return estimate | _counts(gains[0]) | beyond | {"exact": True}


def side_of(estimate: dict[str, Any]) -> int:
    """1 if the challenger is shown to be better on these instances, -1 if worse, and otherwise 0."""
    is_shown = estimate.get("exact") or estimate["p_value"] < estimate.get("level", ALPHA)
    return int(np.sign(estimate["gain"])) if is_shown else 0


def level_of(look: int) -> float:
    """What p must be below at a study's first, second, ... validation.

    The tests are two-sided, so the first claims a false gain at half of ALPHA. All the later ones share the other half.
    """
    return round(ALPHA, 12) / max(1, look * (look - 1))
