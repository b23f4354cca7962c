"""New candidates from an Optuna study that is kept in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.trial import Trial, TrialState, create_trial

from swarmtune.arrays import derived_seed
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.distributions import to_distribution
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Int, Variable
from swarmtune.tuning.search.bayes_sampler import RUNS_ATTRIBUTE
from swarmtune.tuning.settings import Settings

_TRIES_PER_CANDIDATE = 200


@contextlib.contextmanager
def quiet_optuna() -> Iterator[None]:
    """Optuna announces every study and trial on stderr."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)


def lies_in(space: Space, params: Params) -> bool:
    """Whether Optuna can hold these values. Defaults may lie outside the ranges, or between their steps."""
    for name, value in params.items():
        variable = space.active(name, params)
        if variable is None or not variable.contains(value):
            return False
        if not isinstance(variable, Choice) and variable.spacing and variable.snap(np.float64(value)) != value:
            return False
    return True


def _suggest_one(trial: Trial, name: str, variable: Variable) -> Any:
    if isinstance(variable, Choice):
        return trial.suggest_categorical(name, variable.choices)
    if isinstance(variable, Int):
        low, high, step = int(variable.low), int(variable.last), int(variable.spacing)
        return trial.suggest_int(name, low, high, step=step, log=variable.log)
    return trial.suggest_float(name, variable.low, variable.last, step=variable.step, log=variable.log)


class Proposer:
    """A trial is one candidate. It is told once, after its first runs, which it gets as an attribute."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._open: list[tuple[Params, Trial]] = []
        with quiet_optuna():
            self._study = optuna.create_study(sampler=self._sampler(0))

    def _sampler(self, batch: int) -> optuna.samplers.BaseSampler:
        # A new seed for each batch: a resumed study then goes on exactly as an unbroken one.
        settings, seed = self._settings, derived_seed("proposals", self._settings.seed, batch)
        if settings.method == "tpe":
            return optuna.samplers.TPESampler(seed=seed)
        if settings.method == "random":
            return optuna.samplers.RandomSampler(seed=seed)
        assert not isinstance(settings.method, str)
        return settings.method

    def _suggest(self, trial: Trial) -> Params:
        params: Params = {}
        for name in self._settings.space:
            variable = self._settings.space.active(name, params)
            if variable is not None:
                value = _suggest_one(trial, name, variable)
                params[name] = value if isinstance(variable, Choice) else self._settings.space.rounded(variable, value)
        return params

    def _tell(self, trial: Trial, value: float | None, state: TrialState) -> None:
        try:
            self._study.tell(trial, value, state=state)
        except RuntimeError as error:
            # A sampler that has run out calls Study.stop, which refuses under ask/tell; the trial is told by then.
            if "Study.stop" not in str(error):
                raise

    def propose(self, batch: int, count: int) -> list[Params]:
        """Up to `count` distinct allowed candidates, and at least one."""
        self._study.sampler = self._sampler(batch)
        proposed: list[Params] = []
        repeats = 0
        with quiet_optuna():
            for _ in range(_TRIES_PER_CANDIDATE + 5 * count):
                trial = self._study.ask()
                params = self._suggest(trial)
                if params in proposed or not self._settings.space.allows(params):
                    repeats += params in proposed
                    self._tell(trial, None, TrialState.FAIL)
                else:
                    proposed.append(params)
                    self._open.append((params, trial))
                if len(proposed) == count or repeats >= count:
                    break
            if isinstance(self._settings.method, str):
                # The built-in samplers learn from `report` alone, which a resumed study replays exactly.
                while self._open:
                    self._tell(self._open.pop()[1], None, TrialState.FAIL)
        if not proposed:
            raise SwarmtuneError("no allowed configuration was found: nearly every combination is forbidden.")
        return proposed

    def report(self, params: Params, value: float, runs: Sequence[Sequence[float]]) -> None:
        """How a candidate did: its mean score, and (instance, round, cost) of each run."""
        space = self._settings.space
        trial = next((trial for proposed, trial in self._open if proposed == params), None)
        if trial is not None:
            self._open.remove((params, trial))
            trial.set_user_attr(RUNS_ATTRIBUTE, runs)
            with quiet_optuna():
                self._tell(trial, value, TrialState.COMPLETE)
        elif lies_in(space, params):
            distributions = {name: to_distribution(space.active(name, params) or space[name]) for name in params}
            attributes = {RUNS_ATTRIBUTE: runs}
            self._study.add_trial(
                create_trial(params=params, distributions=distributions, value=value, user_attrs=attributes)
            )
