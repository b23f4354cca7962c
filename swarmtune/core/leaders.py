"""What a run reports, kept up to date trial by trial, so that reporting never has to read the whole log."""

import math
from typing import Any, Self

import numpy as np

from swarmtune.core.goal import Goal, has_failed, rank
from swarmtune.strategies.protocol import Outcome, State
from swarmtune.trials import Trial, trial_from_text

MOST_NAMED = 10  # ids for each reason


class Leaders:
    """The best single result, a noisy run's fresh evaluations of its latest winner, and what is left out."""

    def __init__(self, directions: list[list[Any]]) -> None:
        """`directions` has each direction that the run has had, after the first id that was asked under it."""
        self._directions = directions
        self.best: Trial | None = None
        self.confirmations: dict[int, Trial] = {}
        self.left_out: dict[str, tuple[int, list[int]]] = {}  # by reason, how many results and the first ids
        self._best_rank: tuple[int, float] | None = None

    def anew(self, goal: Goal, next_id: int) -> Self:
        """For going through the trials again, under a goal that holds from this id on."""
        is_same = self._directions[-1][1] == goal.direction
        return type(self)(self._directions if is_same else [*self._directions, [next_id, goal.direction]])

    def crown(self, best: Trial | None) -> None:
        self.best, self._best_rank = best, None

    def _still_confirms(self, goal: Goal, trial: Trial) -> bool:
        """The winner of another objective or direction is no winner now."""
        then = next((direction for first, direction in reversed(self._directions) if first <= trial.id), None)
        return trial.confirms is not None and then == goal.direction

    def consider(self, goal: Goal, trial: Trial, outcome: Outcome, why_left_out: str | None = None) -> bool:
        """Gives whether the trial counts."""
        if why_left_out is not None:
            count, ids = self.left_out.get(why_left_out, (0, []))
            self.left_out[why_left_out] = count + 1, [*ids, trial.id][:MOST_NAMED]
            return False
        if has_failed(outcome):
            return True
        if self.best is not None and self._best_rank is None:
            self._best_rank = rank(goal.outcome(self.best))
        own, best = rank(outcome), self._best_rank or (2, 0.0)
        # Of equal results the first asked wins, in whatever order they were told.
        if own < best or (own == best and self.best is not None and 0 <= trial.id < self.best.id):
            self.best, self._best_rank = trial, own
        if self._still_confirms(goal, trial):
            latest = self.confirmations[max(self.confirmations)] if self.confirmations else trial
            if _planned(latest) == _planned(trial):
                self.confirmations[trial.id] = trial
            elif trial.id > latest.id:
                self.confirmations = {trial.id: trial}
        return True

    def confirmed(self, goal: Goal) -> tuple[Trial, float] | None:
        """The winner with all its fresh measurements, and the standard error of their mean."""
        fresh = [self.confirmations[id_] for id_ in sorted(self.confirmations)]
        if not fresh:
            return None
        measurements = [each for trial in fresh for each in trial.measurements if each.has_worked]
        values = np.array([goal.numbers(measurement).get(goal.objective, math.nan) for measurement in measurements])
        unit = np.abs(values).max() or 1.0  # squares of huge values would overflow
        error = unit * (values / unit).std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
        winner = Trial(fresh[0].id, _planned(fresh[0]), measurements, fresh[0].confirms or "")
        if goal.outcome(winner).violation > 0 and self.best and rank(goal.outcome(self.best))[0] == 0:
            return None
        return winner, float(error)

    def state(self) -> State:
        fresh = [trial.to_text() for trial in self.confirmations.values()]
        lists = [self._directions, list(self.left_out.items())]
        return {"best": self.best and self.best.to_text(), "confirmations": fresh, "lists": lists}

    def restore(self, state: State) -> None:
        self._directions, self.left_out = state["lists"][0], dict(state["lists"][1])
        self.best = state["best"] and trial_from_text(state["best"])
        self.confirmations = {trial.id: trial for trial in map(trial_from_text, state["confirmations"])}


def _planned(trial: Trial) -> dict:
    return dict(trial.asked or trial.params)
