"""What a run reports, kept up to date trial by trial, so that reporting never has to read the whole log."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from swarmtune.core.goal import Goal, has_failed, rank
from swarmtune.spaces.space import Params
from swarmtune.strategies.protocol import Outcome, State
from swarmtune.trials import Trial, trial_from_text

if TYPE_CHECKING:
    from swarmtune.core.front import Front

MOST_NAMED = 10  # ids for each reason
_MOST_CONTENDERS = 64
_MOST_ON_A_FRONT = 1000  # of a run that keeps no log


def place_of(goal: Goal, trial: Trial) -> Params:
    """A repeat that was run a little off still measures the point that was asked for."""
    is_repeat = trial.asked is not None and trial.part == "confirmation" and goal.is_near(trial)
    return goal.present(trial.asked if trial.asked and is_repeat else trial.params)


class Leaders:
    """The best single result, what is left out, and under noise all results at the points that could be best."""

    def __init__(self, goal: Goal, directions: list[list[Any]], is_noisy: bool, has_log: bool) -> None:
        """`directions` has each direction that the run has had, after the first id that was asked under it."""
        self._directions, self._is_noisy, self._has_log = directions, is_noisy, has_log
        self.front: Front | None = None
        self._on_the_front: dict[int, Trial] = {}  # without a log, those that did not come in arrays
        if goal.others:
            from swarmtune.core import front

            self.front = front.Front(len(goal.objectives), len(goal.box), math.inf if has_log else _MOST_ON_A_FRONT)
        self.best: Trial | None = None
        self.confirmations: dict[int, Trial] = {}  # the fresh evaluations of the latest winner
        self.contenders: dict[str, list[Trial]] = {}  # by point
        self.left_out: dict[str, tuple[int, list[int]]] = {}  # by reason, how many results and the first ids
        self._best_rank: tuple[int, float] | None = None

    def anew(self, goal: Goal, next_id: int) -> Self:
        """For going through the trials again, under a goal that holds from this id on."""
        is_same = self._directions[-1][1] == goal.direction
        directions = [*self._directions, *([] if is_same else [[next_id, goal.direction]])]
        return type(self)(goal, directions, self._is_noisy, self._has_log)

    def crown(self, best: Trial | None) -> None:
        self.best, self._best_rank = best, None

    def _still_confirms(self, goal: Goal, trial: Trial) -> bool:
        """The winner of another objective or direction is no winner now."""
        then = next((direction for first, direction in reversed(self._directions) if first <= trial.id), None)
        return trial.confirms is not None and then == goal.direction and goal.is_near(trial)

    def consider(self, goal: Goal, trial: Trial, outcome: Outcome, why_left_out: str | None = None) -> bool:
        """Gives whether the trial counts."""
        if self.front is not None:
            if why_left_out is None and rank(outcome)[0] == 0:
                self._offer(goal, self.front, trial, outcome)
            self.front.counted(trial.id >= 0)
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
            if place_of(goal, latest) == place_of(goal, trial):
                self.confirmations[trial.id] = trial
            elif trial.id > latest.id:
                self.confirmations = {trial.id: trial}
        if self._is_noisy and self.front is None:
            self._enter(goal, trial)
        return True

    def _offer(self, goal: Goal, front: "Front", trial: Trial, outcome: Outcome) -> None:
        front.offer(np.array([trial.id]), np.array([[outcome.value, *outcome.others]]), goal.point(trial.params)[None])
        if not self._has_log:
            self._on_the_front[trial.id] = trial
            if len(self._on_the_front) > 3 * _MOST_ON_A_FRONT:
                self._forget_the_beaten(front)

    def _forget_the_beaten(self, front: "Front") -> None:
        self._on_the_front = {id_: self._on_the_front[id_] for id_ in front.ids.tolist() if id_ in self._on_the_front}

    def front_trials(self, goal: Goal) -> list[Trial]:
        """For a run without a log."""
        if self.front is None:
            return []
        rows = zip(
            self.front.ids.tolist(),
            goal.values_of(self.front.points),
            (self.front.costs * goal.signs).tolist(),
            strict=True,
        )
        return [
            self._on_the_front.get(id_) or Trial(id_, goal.variables.named(row), [goal.measurement_of(values)])
            for id_, row, values in rows
        ]

    def _enter(self, goal: Goal, trial: Trial) -> None:
        self.contenders.setdefault(repr(place_of(goal, trial)), []).append(trial)
        if len(self.contenders) > 2 * _MOST_CONTENDERS:
            # Points that were measured again stay, and of the others the best.
            def standing(entry: tuple[str, list[Trial]]) -> tuple[bool, tuple[int, float]]:
                trials = entry[1]
                return len(trials) == 1 and trials[0].confirms is None, min(rank(goal.outcome(own)) for own in trials)

            ranked = sorted(self.contenders.items(), key=standing)
            once = [entry for entry in ranked if standing(entry)[0]]
            self.contenders = dict(ranked[: len(ranked) - len(once)][: _MOST_CONTENDERS // 2] + once[:_MOST_CONTENDERS])

    def state(self) -> State:
        fresh = [trial.to_text() for trial in self.confirmations.values()]
        contenders = [(key, [trial.to_text() for trial in trials]) for key, trials in self.contenders.items()]
        if self.front is not None:
            self._forget_the_beaten(self.front)
        lists = [
            self._directions,
            list(self.left_out.items()),
            contenders,
            [t.to_text() for t in self._on_the_front.values()],
        ]
        return {
            "best": self.best and self.best.to_text(),
            "confirmations": fresh,
            "lists": lists,
            "front": self.front and self.front.state(),
        }

    def restore(self, state: State) -> None:
        self._directions, left_out, contenders, on_the_front = state["lists"]
        self._on_the_front = {trial.id: trial for trial in map(trial_from_text, on_the_front)}
        if self.front is not None:
            self.front.restore(state["front"])
        self.left_out = dict(left_out)
        self.contenders = {key: list(map(trial_from_text, texts)) for key, texts in contenders}
        self.best = state["best"] and trial_from_text(state["best"])
        self.confirmations = {trial.id: trial for trial in map(trial_from_text, state["confirmations"])}
