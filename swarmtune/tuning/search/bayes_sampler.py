"""The model and the proposals of the `bayes` method, as an Optuna sampler."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from swarmtune.errors import is_number, one_of
from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.distributions import (
    Distributions,
    TrialSpace,
    all_distributions,
    refuse_several_objectives,
    to_distribution,
)
from swarmtune.spaces.space import Params, as_space
from swarmtune.tuning.scores import SCORES, as_runs, oriented
from swarmtune.tuning.search.shared_sampler import LockedSampler, identity
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.search.thompson import Thompson, spread_out

RUNS_ATTRIBUTE = "runs"

_FEWEST_OBSERVATIONS, _MOST_TRIES = 6, 30


class BayesSampler(LockedSampler):
    """A noise-aware Gaussian-process sampler for any single-objective Optuna study.

    Trials that are asked together get different proposals from one fit. Pruned trials count with their last
    value, and failed ones as worse than any other. If a trial's user attribute "runs" is a list of (instance, round,
    cost), it is used in place of the value, so that the model knows what each mean rests on; `score` says how such
    costs are compared. Give `space` if parameters are conditional; otherwise it is inferred from the trials.
    """

    def __init__(self, space: Any = None, *, score: str = "mean", seed: int | None = None) -> None:
        super().__init__(seed)
        self._space = None if space is None else as_space(space)
        self._score = one_of("score", score, SCORES)
        self._fitted_to: tuple[Any, ...] | None = None
        self._proposals: Iterator[Params] | None = None
        self._handed_out: list[dict[str, Any]] = []  # lately; a trial may not have stored its values yet

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_proposals": None}

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        refuse_several_objectives(study, self)
        if self._space is not None:
            return {name: to_distribution(variable) for name, variable in self._space.items()}
        return all_distributions(_finished(study))

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions) -> dict[str, Any]:
        if not search_space or search_space.keys() <= trial.system_attrs.get("fixed_params", {}).keys():
            return {}
        finished, searched = _finished(study), None if self._space else TrialSpace(search_space)
        with self._lock, one_blas_thread():
            fitted_to = identity(study), len(finished), search_space
            if self._proposals is None or self._fitted_to != fitted_to:
                cube = Cube(searched.space if searched else as_space(self._space or {}), keeps_fixed=True)
                points = cube.encode([searched.from_trial(t.params) if searched else t.params for t in finished])
                runs = [_runs_of(past, study.direction.name.lower(), self._score) for past in finished]
                generator = np.random.default_rng([self._seed, len(finished), trial.number])
                self._proposals, self._fitted_to = _proposals(cube, points, runs, self._score, generator), fitted_to
            known = [past.params for past in study.get_trials(deepcopy=False)] + self._handed_out
            for proposed in itertools.islice(self._proposals, _MOST_TRIES):  # a small space has to repeat itself
                params = searched.for_trial(proposed) if searched else proposed
                if params not in known:
                    break
            self._handed_out = [*self._handed_out[-100:], params]
            return params


def _finished(study: optuna.Study) -> list[FrozenTrial]:
    states = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
    return [trial for trial in study.get_trials(deepcopy=False, states=states) if trial.params]


def _is_a_run(entry: Any) -> bool:
    is_triple = isinstance(entry, list | tuple) and len(entry) == 3 and all(map(is_number, entry))
    return is_triple and all(isinstance(number, int | np.integer) and number >= 0 for number in entry[:2])


def _runs_of(trial: FrozenTrial, direction: str, score: str) -> list[tuple[int, int, float]]:
    runs = trial.user_attrs.get(RUNS_ATTRIBUTE)
    if not (isinstance(runs, list) and runs and all(map(_is_a_run, runs))):
        runs = [(0, 0, np.nan if trial.value is None else trial.value)]
    return [(instance, round_, float(oriented(cost, direction, score))) for instance, round_, cost in runs]


def _proposals(
    cube: Cube,
    points: np.ndarray,
    trials: list[list[tuple[int, int, float]]],
    score: str,
    generator: np.random.Generator,
) -> Iterator[Params]:
    """From the model, and before there is one or once its shortlist is used up, an even spread over the space."""
    design = spread_out(cube, int(generator.integers(2**31)))
    if len(trials) < _FEWEST_OBSERVATIONS:
        return design
    rows: dict[tuple[int, int], int] = {}
    runs = [
        (number, instance, rows.setdefault((instance, round_), len(rows)), cost)
        for number, own in enumerate(trials)
        for instance, round_, cost in own
    ]
    model = Surrogate(cube, points, as_runs(runs), score)
    ranked = model.tried[np.argsort(model.estimates(model.tried), kind="stable")]
    return itertools.chain(Thompson(model, model.points[ranked], generator).proposals(), design)
