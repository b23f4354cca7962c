"""How large a gain is in the target's own units: the two means, and the factor or difference between them."""

import math
from typing import Any

import numpy as np
from scipy import special

from swarmtune.arrays import Floats
from swarmtune.tuning.scores import ERROR_FLOOR
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.validation import ALPHA

_FAR_BEHIND = 0.5  # a factor below this counts without a test, which a few huge costs would never pass


def _margin(terms: Floats) -> float | None:
    """Half the interval of the mean of (rounds, instances) terms, for new seeds on these instances."""
    counts = np.isfinite(terms).sum(axis=0)
    by_instance = len(terms) > 1 and counts.sum() > np.count_nonzero(counts)
    centres = np.nansum(terms, axis=0) / np.maximum(counts, 1) if by_instance else np.nanmean(terms)
    freedom = counts.sum() - (np.count_nonzero(counts) if by_instance else 1)
    if freedom < 1:
        return None
    squares = np.nansum((terms - centres) ** 2, axis=0)
    if by_instance and squares.any():  # Welch's, since one instance may have most of the variance
        freedom = squares.sum() ** 2 / (squares**2 / np.maximum(counts - 1, 1)).sum()
    variance = squares.sum() / (counts.sum() - (np.count_nonzero(counts) if by_instance else 1))
    return float(special.stdtrit(freedom, 1 - ALPHA / 2) * math.sqrt(variance / counts.sum()))


def size_of(pairs: Pairs, direction: str, score: str) -> dict[str, Any] | None:
    """Over the pairs in which both ran. `factor` is above 1, and `difference` above 0, where the winner is better.

    Under "log-error" the means are geometric. Means on both sides of 0 have a difference, but no factor.
    """
    values = np.where(np.isnan(pairs.defaults + 0 * pairs.winner), np.nan, pairs[:2])
    if np.isnan(values).all():
        return None
    is_geometric, sign = score == "log-error", -1.0 if direction == "maximize" else 1.0
    scale = 1.0 if is_geometric else float(np.nanmax(np.abs(values))) or 1.0
    values = np.log(np.maximum(values, ERROR_FLOOR)) if is_geometric else values / scale
    before, after = np.nanmean(values, axis=(1, 2)).tolist()
    has_factor = is_geometric or (np.nanmin(values) >= 0 and min(before, after) > 0)
    if has_factor and not is_geometric:
        centre, terms = math.log(before / after), values[0] / before - values[1] / after
    else:
        centre, terms = before - after, values[0] - values[1]
    margin = 0.0 if pairs.is_exact else _margin(terms)
    shown = (lambda x: math.exp(min(x, 700))) if has_factor else (lambda x: float(np.clip(x * scale, -1e308, 1e308)))
    means = (math.exp(mean) if is_geometric else mean * scale for mean in (before, after))
    return {
        **dict(zip(("defaults", "winner"), means, strict=True)),
        "factor" if has_factor else "difference": shown(sign * centre),
        "low": None if margin is None else shown(sign * centre - margin),
        "high": None if margin is None else shown(sign * centre + margin),
        "is_geometric": is_geometric,
    }


def is_clearly_behind(size: dict[str, Any] | None) -> bool:
    if size is None:
        return False
    is_shown = size["high"] is not None and size["high"] < (1 - 1e-9 if "factor" in size else 0)
    return bool(is_shown or size.get("factor", 1) < _FAR_BEHIND)
