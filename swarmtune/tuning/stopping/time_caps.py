"""Caps on run times, from what the quicker runs on the same instance needed."""

import math
from collections import defaultdict, deque

from scipy import special

from swarmtune.tuning.run_table import COUNTED_PHASES
from swarmtune.tuning.stopping.stopper import Detail, Stopper

_RECENT, _QUICK_SHARE = 24, 0.25
# A cap is this many times the quick runs' time. A candidate that earns more runs gets longer ones, up to a finalist's.
_FIRST_SLACK, _GROWTH, _FINAL_SLACK = 1.5, 1.5, 5.0
_ALL = -1  # stands for the runs on all instances together
_SHORTEST = 1e-3  # of the timeout
_LOG_SPREAD = 1.2  # of run times about their instance's median


class TimeCaps(Stopper):
    def __init__(self, timeout: float, penalty: float) -> None:
        self._timeout, self._penalty = timeout, penalty
        self._times: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT))
        self._best: dict[int, float] = {}

    def _quartile(self, instance: int) -> float:
        """The lower one of the recent times, or if most of those were capped the longest that was not."""
        times = sorted(self._times[instance])
        finished = [time for time in times[: int(_QUICK_SHARE * len(times)) + 1] if time < math.inf]
        return finished[-1] if finished else self._best.get(instance, math.inf)

    def _quick(self, instance: int) -> float:
        """The other instances count as one run on this. Until one finishes here, each capped run doubles the guess."""
        own, others, count = self._quartile(instance), self._quartile(_ALL), len(self._times[instance])
        if own == math.inf:
            return max(others, _SHORTEST * self._timeout) * 2 ** (count + 1)
        return min(own, (own ** (count / (count + 1))) * others ** (1 / (count + 1)))

    def limit(self, phase: str, instance: int, earlier_runs: int) -> float:
        if phase not in COUNTED_PHASES:
            return self._timeout
        slack = _FINAL_SLACK if phase == "final" else min(_FINAL_SLACK, _FIRST_SLACK * _GROWTH ** min(earlier_runs, 9))
        # Capped runs tell nothing of how long they would take, so a series of them loosens the cap.
        times = self._times[instance]
        slack *= max(1.0, 4 * times.count(math.inf) / (len(times) + 1) - 1.5)
        return min(self._timeout, float(f"{max(slack * self._quick(instance), _SHORTEST * self._timeout):.3g}"))

    def is_whole(self, limit: float) -> bool:
        return limit >= self._timeout

    def add(self, instance: int, cost: float, detail: Detail) -> None:
        if not math.isnan(cost):
            time = math.inf if detail.is_cut_short or detail.has_timed_out else cost
            for key in (instance, _ALL):
                self._times[key].append(time)
                self._best[key] = min(time, self._best.get(key, math.inf))

    def estimate(self, instance: int, cost: float, detail: Detail) -> float:
        """The mean log time beyond the cap, if times are log-normal about a median that the quick runs suggest."""
        centre = math.log(max(min(self._quick(instance), cost), 1e-9)) - special.ndtri(_QUICK_SHARE) * _LOG_SPREAD
        z = (math.log(cost) - centre) / _LOG_SPREAD
        beyond = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
        return min(math.exp(centre + _LOG_SPREAD * beyond), self._penalty * self._timeout)
