"""A study as an Optuna study, with a trial per candidate."""

import math
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from swarmtune.spaces.distributions import to_distribution
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.tuning.results.record import StudyRecord
from swarmtune.tuning.search.proposer import quiet_optuna

STUDY_NAME = "swarmtune"


def _covering(variable: Variable, values: list[Any]) -> BaseDistribution:
    """Defaults can lie outside a range, and a grid's second stage between its steps."""
    if isinstance(variable, Choice):
        return to_distribution(Choice(list(dict.fromkeys([*variable.choices, *values]))))
    if any(isinstance(value, str | None) for value in values):
        return to_distribution(Choice(list(dict.fromkeys(values))))
    low, high = min(variable.low, *values), max(variable.high, *values)
    kind = Int if isinstance(variable, Int) and all(value == int(value) for value in values) else Float
    return to_distribution(kind(low, high, log=variable.log and low > 0))


def _trials(record: StudyRecord) -> list[FrozenTrial]:
    standings = record.standings()
    raced = {candidate: record.candidates[candidate] for candidate in sorted(standings)}
    values = {name: [params[name] for params in raced.values() if name in params] for name in record.space}
    distributions = {name: _covering(record.space[name], found) for name, found in values.items() if found}
    runs, trials = record.runs_by_candidate, []
    best = standings[record.verdict["winner"]]["score"] or 0.0 if record.finished else -record.sign * math.inf
    curves: dict[int, Sequence[float]] = {}  # each candidate's longest
    for (candidate, _), detail in record.details.items():
        curves[candidate] = max(curves.get(candidate, ()), detail.steps, key=len)
    for candidate, params in raced.items():
        status, score = standings[candidate]["status"], standings[candidate]["score"]
        # A score at least as good as the winner's, from a shorter race, was not confirmed. As a complete trial it
        # would make the luckiest candidate Optuna's best.
        was_stopped = 0 < len(curves.get(candidate, ())) < record.settings.get("steps", 0)
        is_unconfirmed = status != "winner" and (
            was_stopped or score is None or record.sign * score <= record.sign * best
        )
        trials.append(
            optuna.trial.create_trial(
                state=TrialState.PRUNED if status == "dropped" or is_unconfirmed else TrialState.COMPLETE,
                value=best if status == "winner" else score,
                params=params,
                intermediate_values=dict(enumerate(curves.get(candidate, ()), 1)),
                distributions={name: distributions[name] for name in params},
                user_attrs={"candidate": candidate, "status": status, "run_count": int(runs[candidate])},
            )
        )
    return trials


def as_optuna(record: StudyRecord, storage: optuna.storages.BaseStorage | None = None) -> optuna.Study:
    with quiet_optuna():
        sampler = optuna.samplers.RandomSampler()
        copy = optuna.create_study(storage=storage, study_name=STUDY_NAME, sampler=sampler, direction=record.direction)
    copy.set_user_attr("score", record.settings["score"])
    copy.add_trials(_trials(record))
    return copy
