"""A swarm as an Optuna sampler."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.algorithms.default import UNNAMED, advise_on_budget
from swarmtune.arrays import derived_seed, settled_seed
from swarmtune.core.optimizer import Optimizer
from swarmtune.distributions import to_variable
from swarmtune.errors import SwarmtuneError, whole_number

_ANY_NUMBER = 100_000


class SwarmSampler(optuna.samplers.BaseSampler):
    """Search any single-objective Optuna study with a swarm: `optuna.create_study(sampler=SwarmSampler("clpso"))`.

    `budget` is about how many trials there will be, which paces the inertia weight. After that many, a new swarm
    starts from the best trials; so does the first swarm in a study that already has some. The swarm searches the
    parameters that all finished trials share. The first trial, other parameters, and trials asked while every
    particle is out are drawn at random. Failed and pruned trials count as failures. Other keywords are
    `unique` and the algorithm's parameters. With "auto", which suits few trials, any number may be under way.
    """

    def __init__(self, algo: str = UNNAMED, *, budget: int = 1000, seed: int | None = None, **params: Any) -> None:
        self._budget, self._seed = whole_number("budget", budget, 1), settled_seed(seed)
        own = {name: value for name, value in params.items() if name != "unique"}
        find_algorithm(algo).params.resolve(own, dim=params.get("k", 1), budget=self._budget)
        self._algo, self._params = algo, params
        self._fallback = optuna.samplers.RandomSampler(self._seed % 2**32)
        self._shared = optuna.search_space.IntersectionSearchSpace()
        self._lock = threading.Lock()
        self._swarm: Optimizer | None = None
        self._searched: dict[str, BaseDistribution] = {}
        self._ids: dict[int, int] = {}  # by trial number

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise SwarmtuneError("SwarmSampler handles one objective.")
        with self._lock:
            return {name: d for name, d in self._shared.calculate(study).items() if not d.single()}

    def _new_swarm(self, study: optuna.Study, trial: FrozenTrial, searched: dict[str, BaseDistribution]) -> Optimizer:
        space = {name: to_variable(distribution) for name, distribution in searched.items()}
        earlier = [
            past
            for past in study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
            if all(name in past.params and variable.contains(past.params[name]) for name, variable in space.items())
        ]
        if self._swarm is None:
            advise_on_budget(self._algo, self._budget, len(space))
        return Optimizer(
            self._algo,
            space,
            budget=self._budget,
            seed=derived_seed(self._seed, trial.number),
            direction=study.direction.name.lower(),
            asynchronous=find_algorithm(self._algo).asynchronous,
            # Optuna decides how many trials are under way.
            parallel=_ANY_NUMBER if find_algorithm(self._algo).name == AUTO else None,
            evaluated=(
                [{name: past.params[name] for name in space} for past in earlier],
                [past.value for past in earlier],
            ),
            **self._params,
        )

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space or trial.system_attrs.get("fixed_params"):
            return {}
        with self._lock:
            if self._swarm is None or self._swarm.done or search_space != self._searched:
                self._swarm, self._searched, self._ids = self._new_swarm(study, trial, search_space), search_space, {}
            batch = self._swarm.ask(1)
            if not batch:
                return {}
            self._ids[trial.number] = int(batch.ids[0])
            return batch.params[0]

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            if self._swarm is not None and trial.number in self._ids:
                value = values[0] if state == TrialState.COMPLETE and values else math.nan
                self._swarm.tell(self._ids.pop(trial.number), value)
