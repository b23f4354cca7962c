"""Stopping a run whose steps so far are behind those of every run that ended well."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.tuning.scores import ERROR_FLOOR
from swarmtune.tuning.stopping.stopper import Detail, Stopper

_FEWEST_WHOLE, _MOST_KEPT = 3, 200  # whole runs on an instance
_GOOD_SHARE, _FEWEST_GOOD, _MOST_GOOD = 0.2, 2, 8
_FREE_EVERY = 16  # one run in so many goes on whatever its start, so that slow starters can show themselves
_NEIGHBOURS = 3
_LEAST_AGREEMENT = 0.5  # the share of pairs in the right order, less that in the wrong one


class StopRule(NamedTuple):
    """Goes with a run to its worker. Its numbers are scores: lower is better."""

    bars: Sequence[float]  # by step: the worst score there of the runs that ended well
    goal: float  # what those ended with, at the worst
    sign: float
    is_log: bool

    def score(self, value: float) -> float:
        return self.sign * (math.log10(max(value, ERROR_FLOOR)) if self.is_log else value)

    def at_its_own_pace(self, values: Sequence[float]) -> float:
        """Where a run would end if each doubling of its steps gained as much as the last."""
        step, now = len(values), self.score(values[-1])
        gain = (self.score(values[step // 2 - 1]) - now) / math.log2(step / (step // 2))
        return now - max(gain, 0.0) * math.log2(len(self.bars) / step)

    def stops(self, values: Sequence[float]) -> bool:
        """After the last of these. A run that is behind goes on if its own pace would still bring it to the goal."""
        is_behind = 2 <= len(values) < len(self.bars) and self.score(values[-1]) > self.bars[len(values) - 1]
        return is_behind and self.at_its_own_pace(values) > self.goal


class Curves(Stopper):
    def __init__(self, steps: int, sign: float, is_log: bool) -> None:
        self._steps, self._scale, self._issued = steps, StopRule((), 0.0, sign, is_log), 0
        self._whole: defaultdict[int, Floats] = defaultdict(lambda: np.empty((0, steps)))  # the best end first
        self._rules: dict[int, StopRule] = {}

    def limit(self, phase: str, instance: int, earlier_runs: int) -> StopRule | None:
        self._issued += 1
        return self._rules.get(instance) if phase == "search" and self._issued % _FREE_EVERY else None

    def add(self, instance: int, cost: float, detail: Detail) -> None:
        if detail.is_cut_short or not detail.steps or math.isnan(cost):
            return
        curve = np.pad(list(map(self._scale.score, detail.steps)), (0, self._steps - len(detail.steps)), "edge")
        whole = np.vstack([self._whole[instance], curve])
        whole = self._whole[instance] = whole[np.argsort(whole[:, -1], kind="stable")[:_MOST_KEPT]]
        if len(whole) >= _FEWEST_WHOLE:
            good = whole[: int(np.clip(_GOOD_SHARE * len(whole), _FEWEST_GOOD, _MOST_GOOD))]
            bars = np.where(_predicts_the_end(whole), good.max(axis=0), math.inf)
            self._rules[instance] = self._scale._replace(bars=tuple(bars.tolist()), goal=float(good[-1, -1]))

    def estimate(self, instance: int, cost: float, detail: Detail) -> float:
        """Between its own pace and the gain of the whole runs that were nearest to it then. It does not end well."""
        if instance not in self._rules:
            return cost
        whole, step, now = self._whole[instance], len(detail.steps) - 1, self._scale.score(detail.steps[-1])
        nearest, rule = (
            whole[np.argsort(np.abs(whole[:, step] - now), kind="stable")[:_NEIGHBOURS]],
            self._rules[instance],
        )
        like_them = now - float(np.median(nearest[:, step] - nearest[:, -1]))
        score = max((rule.at_its_own_pace(detail.steps) + like_them) / 2, rule.goal)
        return self._scale.sign * 10 ** min(self._scale.sign * score, 300) if self._scale.is_log else score

    def share(self, detail: Detail) -> float:
        return (len(detail.steps) or self._steps) / self._steps


def _predicts_the_end(whole: Floats) -> np.ndarray:
    """By step: whether the runs that ended in the better half were ahead of the others there, in most pairs."""
    half = len(whole) // 2
    return np.sign(whole[half:, None] - whole[None, :half]).mean(axis=(0, 1)) > _LEAST_AGREEMENT
