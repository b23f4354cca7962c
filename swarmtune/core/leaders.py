"""What a run reports, kept up to date trial by trial, so that reporting never has to read the whole log."""

import math
from typing import Self

import numpy as np

from swarmtune.core.goal import Goal, has_failed, rank
from swarmtune.strategies.protocol import Outcome, State
from swarmtune.trials import Trial, trial_from_text


class Leaders:
    """The best single result, and a noisy run's fresh evaluations of its latest winner."""

    def __init__(self) -> None:
        self.best: Trial | None = None
        self.confirmations: dict[int, Trial] = {}
        self._best_rank: tuple[int, float] | None = None

    def anew(self) -> Self:
        """For going through the trials again."""
        return type(self)()

    def consider(self, goal: Goal, trial: Trial, outcome: Outcome, why_left_out: str | None = None) -> bool:
        """Gives whether the trial counts."""
        if why_left_out is not None:
            return False
        if has_failed(outcome):
            return True
        if self.best is not None and self._best_rank is None:
            self._best_rank = rank(goal.outcome(self.best))
        own, best = rank(outcome), self._best_rank or (2, 0.0)
        # Of equal results the first asked wins, in whatever order they were told.
        if own < best or (own == best and self.best is not None and 0 <= trial.id < self.best.id):
            self.best, self._best_rank = trial, own
        if trial.confirms is not None:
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
        values = np.array([measurement.numbers.get(goal.objective, math.nan) for measurement in measurements])
        unit = np.abs(values).max() or 1.0  # squares of huge values would overflow
        error = unit * (values / unit).std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
        return Trial(fresh[0].id, _planned(fresh[0]), measurements, fresh[0].confirms or ""), float(error)

    def state(self) -> State:
        fresh = [trial.to_text() for trial in self.confirmations.values()]
        return {"best": self.best and self.best.to_text(), "confirmations": fresh}

    def restore(self, state: State) -> None:
        self.best = state["best"] and trial_from_text(state["best"])
        self.confirmations = {trial.id: trial for trial in map(trial_from_text, state["confirmations"])}


def _planned(trial: Trial) -> dict:
    return dict(trial.asked or trial.params)
