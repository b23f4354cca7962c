"""The commonest reasons why runs failed, and the values that they go with."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from swarmtune.arrays import Bools
from swarmtune.errors import is_number
from swarmtune.spaces.space import Params

_MOST_REASONS, _MOST_VALUES, _LEVEL = 3, 40, 0.01
NO_NUMBER = "the target gave no finite number"


def _conditions(name: str, values: Sequence[Any]) -> Iterator[tuple[str, Bools]]:
    distinct = list(dict.fromkeys(value for value in values if value is not ...))
    if name != "instance" and len(distinct) > 2 and all(map(is_number, distinct)):
        numbers = np.array([np.nan if value is ... else value for value in values], dtype=float)
        for bound in np.unique(np.nanquantile(numbers, np.linspace(0, 1, _MOST_VALUES), method="nearest")):
            yield f"{name} >= {bound:g}", numbers >= bound
            yield f"{name} <= {bound:g}", numbers <= bound
    if len(distinct) <= _MOST_VALUES:
        for value in distinct:
            yield f"{name}={value}", np.array([own == value for own in values])


def _companion(has_failed: Bools, conditions: Sequence[tuple[str, Bools]]) -> dict[str, Any]:
    """The condition that chance explains least, by Fisher's exact test, if that holds among all that were tried."""
    inside, hits = np.array([[meets.sum(), (meets & has_failed).sum()] for _, meets in conditions]).reshape(-1, 2).T
    p_values = stats.hypergeom.sf(hits - 1, len(has_failed), has_failed.sum(), inside)
    if not len(p_values) or p_values.min() * len(p_values) >= _LEVEL:
        return {"goes_with": None}
    best = int(p_values.argmin())
    return {"goes_with": conditions[best][0], "failed_there": int(hits[best]), "runs_there": int(inside[best])}


def failure_causes(runs: Sequence[tuple[Params, Any, str | None]]) -> list[dict[str, Any]]:
    """From each run's parameters, instance and reason for failing. Reasons that differ only in numbers are one."""
    kinds = defaultdict[str, list[int]](list)
    for place, (_, _, reason) in enumerate(runs):
        if reason is not None:
            kinds[re.sub(r"(?<!code )(?<![\w.])[-\d.]*\d(e[-+]?\d+)?", "#", reason)].append(place)
    if not kinds:
        return []
    names = dict.fromkeys(name for params, _, _ in runs for name in params)
    columns = [(name, [params.get(name, ...) for params, _, _ in runs]) for name in names]
    conditions = [c for column in (*columns, ("instance", [run[1] for run in runs])) for c in _conditions(*column)]
    return [
        {"reason": runs[places[0]][2], "runs": len(places)} | _companion(np.isin(range(len(runs)), places), conditions)
        for places in sorted(kinds.values(), key=len, reverse=True)[:_MOST_REASONS]
    ]


def short_reason(error: str | None) -> str:
    """Its first line, and for a program the last that it wrote to standard error."""
    first, *rest = (error or NO_NUMBER).splitlines() or [NO_NUMBER]
    last_words = [line.strip().removeprefix("stderr:").strip() for line in rest if line.lstrip().startswith("stderr:")]
    return ": ".join([first.rstrip("."), *last_words[-1:]])[:200]
