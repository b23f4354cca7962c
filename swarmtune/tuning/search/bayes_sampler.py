"""The `bayes` method: batch Thompson sampling from the surrogate, as an Optuna sampler."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState
from scipy.stats import qmc

from swarmtune.arrays import Floats, settled_seed
from swarmtune.distributions import to_distribution, to_variable
from swarmtune.errors import one_of
from swarmtune.models.blas import one_blas_thread
from swarmtune.space import Params, Space, as_space
from swarmtune.tuning.scores import SCORES, Evidence
from swarmtune.tuning.search.surrogate import Surrogate, UnitCube

RUNS_ATTRIBUTE = "runs"

_FEWEST_OBSERVATIONS = 6
_RANDOM_POINTS, _LOCAL_POINTS, _SHORTLIST = 300, 700, 250
_PARENTS = 10
_SMALLEST_STEP, _LARGEST_STEP = 0.03, 0.3
_OPTIMISM = 1.5


def _nearby(cube: UnitCube, parents: Floats, count: int, generator: np.random.Generator) -> Floats:
    """Random steps from the parents, of many sizes. In a large space each changes only some parameters."""
    dim = parents.shape[1]
    points = parents[generator.integers(len(parents), size=count)]
    anywhere = generator.random((count, dim))
    sizes = _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** generator.random((count, 1))
    steps = sizes * generator.standard_normal((count, dim)) * (generator.random((count, dim)) < max(0.3, 5 / dim))
    redrawn = np.isnan(points) | (cube.is_choice & (generator.random((count, dim)) < sizes))
    return cube.settle(np.where(redrawn, anywhere, np.clip(points + steps * ~cube.is_choice, 0.0, 1.0)))


def promising_points(model: Surrogate, generator: np.random.Generator, optimism: float) -> Floats:
    """Distinct points, best first by the model's mean less `optimism` standard deviations."""
    cube = model.cube
    points = np.vstack([model.points, cube.settle(generator.random((_RANDOM_POINTS, len(cube.space))))])
    for _ in range(2):
        parents = points[np.argsort(model.predict(points), kind="stable")[:_PARENTS]]
        points = np.vstack([points, _nearby(cube, parents, _LOCAL_POINTS // 2, generator)])
    features, distinct = np.unique(cube.features(points), axis=0, return_index=True)
    mean, deviation = model.process.marginal(features)
    return points[distinct[np.argsort(mean - optimism * deviation, kind="stable")]]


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
        self._thompson: _Thompson | None = None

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
            if self._thompson is None or self._fitted_to != (study.study_name, len(finished)):
                space = self._space or Space({name: to_variable(d) for name, d in search_space.items()})
                sign = 1.0 if study.direction == optuna.study.StudyDirection.MINIMIZE else -1.0
                evidence = [_evidence(past, sign) for past in finished]
                generator = np.random.default_rng([self._seed, len(finished)])
                self._thompson = _Thompson(space, evidence, self._score, generator)
                self._fitted_to = (study.study_name, len(finished))
            return self._thompson.draw()

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)


def _finished(study: optuna.Study) -> list[FrozenTrial]:
    return study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))


def _evidence(trial: FrozenTrial, sign: float) -> Evidence:
    runs = trial.user_attrs.get(RUNS_ATTRIBUTE)
    if isinstance(runs, list):
        return Evidence(trial.params, runs if sign > 0 else [(i, r, -cost) for i, r, cost in runs])
    return Evidence(trial.params, [(0, 0, np.nan if trial.value is None else sign * trial.value)])


class _Thompson:
    """Proposals from one fit: each is the best unused point under one random draw of the score's landscape."""

    def __init__(self, space: Space, evidence: list[Evidence], score: str, generator: np.random.Generator) -> None:
        self._cube, self._generator = UnitCube(space), generator
        self._design = qmc.Halton(len(space), seed=generator)
        self._points = np.empty((0, len(space)))
        if len(evidence) >= _FEWEST_OBSERVATIONS:
            model = Surrogate(space, evidence, score)
            self._points = promising_points(model, generator, _OPTIMISM)[:_SHORTLIST]
            self._mean, self._spread = model.process.joint(self._cube.features(self._points))
        self._unused = np.ones(len(self._points), dtype=bool)

    def draw(self) -> Params:
        while self._unused.any():
            landscape = self._mean + self._spread @ self._generator.standard_normal(len(self._points))
            best = np.where(self._unused, landscape, np.inf).argmin()
            self._unused[best] = False
            params = self._cube.decode(self._points[[best]])[0]
            if self._cube.space.allows(params):
                return params
        # Before there is a model, or once its shortlist is used up: an even spread over the space.
        return self._cube.decode(self._design.random(1))[0]
