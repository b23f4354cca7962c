"""What our Optuna samplers have in common."""

import threading
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from swarmtune.arrays import settled_seed


class LockedSampler(optuna.samplers.BaseSampler):
    """Threads take turns at `_lock`. A parameter that no finished trial has yet is drawn at random."""

    def __init__(self, seed: int | None) -> None:
        self._seed = settled_seed(seed)
        self._fallback = optuna.samplers.RandomSampler(self._seed % 2**32)
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def identity(study: optuna.Study) -> tuple[Any, ...]:
    """Tells apart the studies that one sampler is used for, even under one name."""
    return study.study_name, study.directions, [trial.datetime_start for trial in study.get_trials(deepcopy=False)[:1]]
