"""A swarm as an Optuna sampler."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from swarmtune.algorithms import find_algorithm
from swarmtune.algorithms.default import UNNAMED, advise_on_budget, default_for
from swarmtune.arrays import derived_seed
from swarmtune.core.commit import commit
from swarmtune.core.optimizer import MOST_PARALLEL, Optimizer, campaign_of, settings_of
from swarmtune.errors import whole_number
from swarmtune.spaces.distributions import Distributions, TrialSpace
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import LARGEST_BOUND
from swarmtune.trials import Trial
from swarmtune.tuning.search.bayes_sampler import constraints_of, current_distributions
from swarmtune.tuning.search.shared_sampler import LockedSampler, identity

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


class SwarmSampler(LockedSampler):
    """Search any Optuna study with a swarm: `optuna.create_study(sampler=SwarmSampler("clpso"))`.

    The swarm follows the study's trials, whoever made them: enqueued ones, and those of other processes. It searches
    every parameter that a trial has had, conditional ones too; one that is new is drawn at random. Failed and pruned
    trials count as failures, and no trial is waited for. It follows ranges that change, and steers by
    `trial.set_constraint`.

    `budget` is about how many trials there will be, which paces the inertia weight. After that many, a new swarm
    starts from the best trials. With several objectives the default is auto. Other keywords are `unique`
    and the algorithm's parameters.
    """

    def __init__(self, algo: str = UNNAMED, *, budget: int = 1000, seed: int | None = None, **params: Any) -> None:
        super().__init__(seed)
        self._budget = whole_number("budget", budget, 1)
        own = {name: value for name, value in params.items() if name != "unique"}
        find_algorithm(algo).params.resolve(own, dim=params.get("k", 1), budget=self._budget)
        self._algo, self._params = algo, params
        self._swarm: Optimizer | None = None
        self._made_for: tuple[Any, ...] = ()
        self._asked: dict[int, tuple[int, Params]] = {}  # by trial number, the swarm's id and point
        self._seen: set[int] = set()
        self._has_warned = False
        self._constraints: list[str] = []

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        return current_distributions(study.get_trials(deepcopy=False, states=_FINISHED[:2]))

    def _start(self, study: optuna.Study, trial: FrozenTrial, searched: TrialSpace) -> Optimizer:
        space, algo = searched.space, default_for(self._algo, len(study.directions) > 1)
        algorithm = find_algorithm(algo)
        finished, middle = study.get_trials(deepcopy=False, states=_FINISHED), space.middle()
        complete = [(middle | searched.from_trial(t.params), t) for t in finished if t.state == _FINISHED[0]]
        earlier = [(params, t) for params, t in complete if all(space[k].contains(v) for k, v in params.items())]
        self._constraints = sorted({name for past in finished for name in constraints_of(past)})
        violations = [self._violations(past) for _, past in earlier] if self._constraints and earlier else None
        if self._swarm is None:
            advise_on_budget(algo, self._budget, len(space))
        self._asked, self._seen = {}, {past.number for past in finished}
        return Optimizer(
            algo,
            space,
            budget=self._budget,
            seed=derived_seed(self._seed, trial.number),
            direction=[direction.name.lower() for direction in study.directions],
            asynchronous=algorithm.asynchronous,
            parallel=None if algorithm.is_swarm else MOST_PARALLEL,  # Optuna decides how many are under way
            evaluated=([params for params, _ in earlier], [past.values for _, past in earlier], violations),
            keep_evaluations=False,
            **self._params,
        )

    def _violations(self, trial: FrozenTrial) -> list[float] | None:
        """As in Optuna, a constraint that a trial did not state holds."""
        stated = constraints_of(trial)
        return [min(max(stated.get(name, 0.0), -LARGEST_BOUND), LARGEST_BOUND) for name in self._constraints] or None

    def _learn(self, swarm: Optimizer, searched: TrialSpace, trial: FrozenTrial, values: Sequence[float]) -> None:
        """A trial that the swarm did not ask for takes the place of one of its moves."""
        self._seen.add(trial.number)
        if constraints_of(trial).keys() - self._constraints:
            self._made_for = (None, {})  # the next trial starts a swarm that knows the new constraint
        campaign, settings, own = campaign_of(swarm), settings_of(swarm), self._asked.pop(trial.number, None)
        can_move = settings.is_plain_swarm and settings.asynchronous
        if own is None and can_move and all(map(math.isfinite, values)) and len(batch := swarm.ask(1)):
            own = int(batch.ids[0]), batch.params[0]
        id_, asked = own or (-1, searched.space.middle())
        params = asked | searched.from_trial(trial.params)
        is_inside = campaign.goal.why_outside(params) is None
        measured = [campaign.goal.measurement_of(values, self._violations(trial))]
        if own is not None and (params == asked or (can_move and is_inside)):
            commit(campaign, [Trial(id_, params, measured, asked=None if params == asked else asked)], reach=math.inf)
            return
        if own is not None:
            swarm.give_up(id_)
        commit(campaign, [Trial(campaign.lowest_id - 1, params, measured)])

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions) -> dict[str, Any]:
        if not search_space or search_space.keys() <= trial.system_attrs.get("fixed_params", {}).keys():
            return {}
        with self._lock:
            searched, made_for = TrialSpace(search_space), (identity(study), search_space)
            swarm = self._swarm if made_for == self._made_for else None
            if swarm is not None:
                for past in study.get_trials(deepcopy=False, states=_FINISHED):
                    if past.number not in self._seen:
                        self._learn(swarm, searched, past, _values(study, past.state, past.values))
                while not len(batch := swarm.ask(1)) and self._asked and not swarm.done:
                    # The oldest may have been abandoned. If it does end, it is learnt from then.
                    swarm.give_up(self._asked.pop(min(self._asked))[0])
            if swarm is None or not len(batch) or made_for != self._made_for:
                self._swarm, self._made_for = self._start(study, trial, searched), made_for
                batch = self._swarm.ask(1)
            if not len(batch):  # every point of a finite space is known
                return {}
            self._asked[trial.number] = int(batch.ids[0]), batch.params[0]
            return searched.for_trial(batch.params[0])

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        if self._made_for and param_name in self._made_for[1] and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"SwarmSampler draws {param_name!r} at random: its range has just changed, or no new point is left.",
                stacklevel=2,
            )
        return super().sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            if self._swarm is not None and trial.number in self._asked and self._made_for[0] == identity(study):
                self._learn(self._swarm, TrialSpace(self._made_for[1]), trial, _values(study, state, values))


def _values(study: optuna.Study, state: TrialState, values: Sequence[float] | None) -> Sequence[float]:
    return values if state == TrialState.COMPLETE and values else [math.nan] * len(study.directions)
