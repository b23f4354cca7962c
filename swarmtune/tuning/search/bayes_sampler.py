"""The model and the proposals of the `bayes` method, as an Optuna sampler."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from swarmtune.arrays import settled_seed
from swarmtune.distributions import to_distribution, to_variable
from swarmtune.errors import one_of
from swarmtune.models.blas import one_blas_thread
from swarmtune.space import Params, Space, as_space
from swarmtune.tuning.scores import SCORES, as_runs
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.search.thompson import Thompson, spread_out
from swarmtune.tuning.search.unit_cube import UnitCube

RUNS_ATTRIBUTE = "runs"

_FEWEST_OBSERVATIONS = 6


class BayesSampler(optuna.samplers.BaseSampler):
    """A noise-aware Gaussian-process sampler for any single-objective Optuna study.

    Trials that are asked together get different proposals from one fit. Pruned trials count with their last
    value. A trial's user attribute "runs", a list of (instance, round, cost), is used in place of its value, so
    that the model knows what each mean rests on; `score` says how such costs are compared. Give `space` if
    parameters are conditional; otherwise it is inferred from the trials.
    """

    def __init__(self, space: Any = None, *, score: str = "mean", seed: int | None = None) -> None:
        self._space = None if space is None else as_space(space)
        self._score = one_of("score", score, SCORES)
        self._seed = settled_seed(seed)
        self._fallback = optuna.samplers.RandomSampler(self._seed % 2**32)
        self._fitted_to: tuple[Any, ...] | None = None
        self._proposals: Iterator[Params] | None = None

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError("BayesSampler handles one objective.")
        if self._space is not None:
            return {name: to_distribution(variable) for name, variable in self._space.items()}
        return {name: d for past in _finished(study) for name, d in past.distributions.items() if not d.single()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space or trial.system_attrs.get("fixed_params"):
            return {}
        finished = _finished(study)
        with one_blas_thread():
            if self._proposals is None or self._fitted_to != (study.study_name, len(finished)):
                space = self._space or Space({name: to_variable(d) for name, d in search_space.items()})
                sign = 1.0 if study.direction == optuna.study.StudyDirection.MINIMIZE else -1.0
                generator = np.random.default_rng([self._seed, len(finished)])
                self._proposals = _proposals(UnitCube(space), finished, sign, self._score, generator)
                self._fitted_to = (study.study_name, len(finished))
            return next(self._proposals)

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def _finished(study: optuna.Study) -> list[FrozenTrial]:
    return study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))


def _runs_of(trial: FrozenTrial, sign: float) -> list[tuple[int, int, float]]:
    runs = trial.user_attrs.get(RUNS_ATTRIBUTE)
    if isinstance(runs, list):
        return [(instance, round_, sign * cost) for instance, round_, cost in runs]
    return [(0, 0, np.nan if trial.value is None else sign * trial.value)]


def _proposals(
    cube: UnitCube, finished: list[FrozenTrial], sign: float, score: str, generator: np.random.Generator
) -> Iterator[Params]:
    """From the model, and before there is one or once its shortlist is used up, an even spread over the space."""
    design = spread_out(cube, int(generator.integers(2**31)))
    if len(finished) < _FEWEST_OBSERVATIONS:
        return design
    rows: dict[tuple[int, int], int] = {}
    runs = [
        (number, instance, rows.setdefault((instance, round_), len(rows)), cost)
        for number, trial in enumerate(finished)
        for instance, round_, cost in _runs_of(trial, sign)
    ]
    model = Surrogate(cube, cube.encode([trial.params for trial in finished]), as_runs(runs), score)
    ranked = model.tried[np.argsort(model.estimates(model.tried), kind="stable")]
    return itertools.chain(Thompson(model, model.points[ranked], generator).proposals(), design)
