"""The files that a study folder derives from its database: best.json and the Optuna storage."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import BaseJournalBackend
from optuna.trial import FrozenTrial, TrialState

from swarmtune.distributions import to_distribution
from swarmtune.files import write_atomically
from swarmtune.tuning.run_table import BEST_FILE, OPTUNA_FILE
from swarmtune.tuning.search.proposer import quiet_optuna
from swarmtune.variables import Choice, Float, Int, Variable

if TYPE_CHECKING:
    from swarmtune.tuning.results.study import Study

STUDY_NAME = "swarmtune"


class _MemoryJournal(BaseJournalBackend):
    """Collects a journal so that it can be written whole. Appending to a file syncs each line, and a kill tears it."""

    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs


def _covering(variable: Variable, values: list[Any]) -> BaseDistribution:
    """Defaults can lie outside a range, and a grid's second stage between its steps."""
    if isinstance(variable, Choice):
        return to_distribution(Choice(list(dict.fromkeys([*variable.choices, *values]))))
    if any(isinstance(value, str | None) for value in values):
        return to_distribution(Choice(list(dict.fromkeys(values))))
    low, high = min(variable.low, *values), max(variable.high, *values)
    kind = Int if isinstance(variable, Int) and all(value == int(value) for value in values) else Float
    return to_distribution(kind(low, high, log=variable.log and low > 0))


def _trials(study: "Study") -> list[FrozenTrial]:
    standings = study._standings()
    raced = {candidate: study._candidates[candidate] for candidate in sorted(standings)}
    values = {name: [params[name] for params in raced.values() if name in params] for name in study._space}
    distributions = {name: _covering(study._space[name], found) for name, found in values.items() if found}
    runs = np.bincount(study._counted["candidate"], minlength=len(study._candidates))
    trials = []
    for candidate, params in raced.items():
        status, score = standings[candidate]["status"], standings[candidate]["score"]
        # A score at least as good as the winner's, from a shorter race, was not confirmed. As a complete trial it
        # would make the luckiest candidate Optuna's best.
        is_unconfirmed = study.finished and status != "winner" and score <= study._verdict["score"]
        trials.append(
            optuna.trial.create_trial(
                state=TrialState.PRUNED if status == "dropped" or is_unconfirmed else TrialState.COMPLETE,
                value=score,
                params=params,
                distributions={name: distributions[name] for name in params},
                user_attrs={"candidate": candidate, "status": status, "run_count": int(runs[candidate])},
            )
        )
    return trials


def as_optuna(study: "Study", storage: optuna.storages.BaseStorage | None = None) -> optuna.Study:
    with quiet_optuna():
        copy = optuna.create_study(storage=storage, study_name=STUDY_NAME, sampler=optuna.samplers.RandomSampler())
    copy.set_user_attr("score", study.settings["score"])
    copy.add_trials(_trials(study))
    return copy


def write_exports(study: "Study") -> None:
    assert study.folder is not None
    journal = _MemoryJournal()
    as_optuna(study, optuna.storages.JournalStorage(journal))
    write_atomically(study.folder / OPTUNA_FILE, "".join(json.dumps(log) + "\n" for log in journal.logs))
    if study.finished:
        write_atomically(study.folder / BEST_FILE, json.dumps(study.to_dict(), indent=2) + "\n")
