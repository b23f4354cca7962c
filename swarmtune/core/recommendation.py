"""Which point a noisy run recommends: its confirmed winner, unless the measurements speak against that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swarmtune.core.goal import Goal, rank
from swarmtune.core.leaders import Leaders, place_of
from swarmtune.trials import Trial, mean_of

_ENOUGH = 5  # degrees of freedom


class Recommendation(NamedTuple):
    trial: Trial  # with the measurements whose mean is reported
    standard_error: float
    is_confirmed: bool
    remark: str


class _Point(NamedTuple):
    trial: Trial  # with all its measurements that worked
    values: list[float]  # lower is better

    @property
    def mean(self) -> float:
        return mean_of(self.values)


def _pooled(goal: Goal, trials: Sequence[Trial]) -> _Point:
    measurements = [each for trial in trials for each in trial.measurements if each.has_worked]
    values = [goal.sign * goal.numbers(each).get(goal.objective, math.nan) for each in measurements]
    first = min(trials, key=lambda trial: trial.id)
    pooled = Trial(first.id, place_of(goal, first), measurements, first.confirms or first.part)
    return _Point(pooled, [value for value in values if math.isfinite(value)])


def _deviation(points: Sequence[_Point]) -> tuple[float, int]:
    """Of one measurement, and its degrees of freedom. Squares of huge values would overflow, but `hypot` does not."""
    freedom = sum(len(point.values) - 1 for point in points)
    means = [point.mean for point in points]
    gaps = [value - mean for point, mean in zip(points, means, strict=True) for value in point.values]
    return math.hypot(*gaps) / math.sqrt(freedom) if freedom else math.nan, freedom


def _error(point: _Point) -> float:
    return _deviation([point])[0] / math.sqrt(len(point.values))


def recommendation(goal: Goal, leaders: Leaders, results: int) -> Recommendation | None:
    """None while no point has been measured twice or confirmed."""
    points = [_pooled(goal, trials) for trials in leaders.contenders.values()]
    noise, freedom = _deviation(points)
    feasible = [point for point in points if rank(goal.outcome(point.trial))[0] == 0]
    remark = ""
    if leaders.confirmations:
        winner = _pooled(goal, list(leaders.confirmations.values()))
        whole = next((point for point in points if point.trial.params == winner.trial.params), winner)
        rivals = [point for point in feasible if point is not whole]
        fresh_noise = _deviation([winner, *(point for point in points if point is not whole)])
        if 0 < fresh_noise[1] < _ENOUGH:  # two values may agree by chance, but the best few results hardly do
            leading = sorted(rival.mean for rival in rivals)[:_ENOUGH]
            spread = _deviation([_Point(winner.trial, leading)])[0] if len(leading) > 1 else 0.0
            fresh_noise = max(fresh_noise[0], 1.5 * spread), fresh_noise[1]
        if rivals and any(rank(goal.outcome(point.trial))[0] for point in (winner, whole)):
            remark = "the winner broke a limit when it was measured again, so "
        elif any(_is_clearly_better(rival, winner, *fresh_noise, results) for rival in rivals):
            remark = "the winner was clearly worse when it was measured again, so "
        else:
            count = len(winner.values)
            remark = f"the value is the mean of {count} fresh evaluation{'s' if count > 1 else ''}"
            return Recommendation(winner.trial, _error(winner), True, remark)
        feasible, (noise, freedom) = rivals, fresh_noise
    elif not freedom:
        return None
    # A mean of few measurements owes more to luck.
    safest = min(feasible, key=lambda p: p.mean + (noise if freedom else 0) / math.sqrt(len(p.values)), default=None)
    if safest is None:
        return None
    basis = f"the mean of {len(safest.values)} measurements" if len(safest.values) > 1 else "a single measurement"
    return Recommendation(
        safest.trial, _error(safest), False, f"{remark}the value is not confirmed: it is {basis}, and probably lucky"
    )


def _is_clearly_better(rival: _Point, winner: _Point, noise: float, freedom: int, results: int) -> bool:
    """By more than the luckiest of so many results would be. A noise that is known from few repeats counts for more."""
    if not freedom:
        return False
    luck = (math.sqrt(2 * math.log(max(results, 2))) + 0.5) * (1 + 1 / freedom)
    return winner.mean - rival.mean > luck * noise * math.sqrt(1 / len(rival.values) + 1 / len(winner.values))
