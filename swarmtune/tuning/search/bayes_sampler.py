"""The model and the proposals of the `bayes` method, as an Optuna sampler."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError, is_number, one_of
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

_FEWEST_OBSERVATIONS, _MOST_TRIES, _MOST_FORBIDDEN = 6, 30, 20_000
_SETTLED = 5  # trials in a row with one range, after which earlier ranges no longer count
_LEAST_KEPT, _PENALTY = 10, 100.0  # points to choose among, and the cost of a violation on the model's scale


def _spanning(ranges: list[Any]) -> BaseDistribution:
    """The last range, widened to cover those others that have the same steps."""
    span = copy.copy(ranges[-1])
    for other in ranges:
        if other.step == span.step and (span.step is None or round((other.low - span.low) / span.step, 6) % 1 == 0):
            span.low, span.high = min(span.low, other.low), max(span.high, other.high)
    return span  # type: ignore[no-any-return]


def current_distributions(trials: Sequence[FrozenTrial]) -> Distributions:
    """Each parameter's latest range. While that keeps changing, one that spans all its ranges."""
    found = all_distributions(reversed(trials))
    for name, latest in found.items():
        ranges = (own for t in reversed(trials) if (own := t.distributions.get(name)) and not own.single())
        lately = list(itertools.islice(ranges, _SETTLED))
        if not isinstance(latest, CategoricalDistribution) and any(own != latest for own in lately):
            found[name] = _spanning([*ranges, *reversed(lately)])
    return found


def constraints_of(trial: FrozenTrial) -> Mapping[str, float]:
    """What `trial.set_constraint` was given. Optuna has that from version 5 on."""
    return getattr(trial, "constraints", {})


class BayesSampler(LockedSampler):
    """A noise-aware Gaussian-process sampler for any single-objective Optuna study.

    Trials that are asked together get different proposals from one fit. Pruned trials count with their last
    value, and failed ones as worse than any other. If a trial's user attribute "runs" is a list of (instance, round,
    cost), it is used in place of the value, so that the model knows what each mean rests on; `score` says how such
    costs are compared. Each `trial.set_constraint` gets a model of its own. Give `space` if parameters are
    conditional or it has `requires`; otherwise it is inferred from the trials, and follows their ranges.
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
        return current_distributions(_finished(study))

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        refuse_several_objectives(study, self)
        return super().sample_independent(study, trial, param_name, param_distribution)

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions) -> dict[str, Any]:
        if not search_space or search_space.keys() <= trial.system_attrs.get("fixed_params", {}).keys():
            return {}
        finished, searched = _finished(study), None if self._space else TrialSpace(search_space)
        with self._lock, one_blas_thread():
            fitted_to = identity(study), len(finished), search_space
            if self._proposals is None or self._fitted_to != fitted_to:
                cube = Cube(searched.space if searched else as_space(self._space or {}), keeps_fixed=True)
                generator = np.random.default_rng([self._seed, len(finished), trial.number])
                points = cube.encode([searched.from_trial(t.params) if searched else t.params for t in finished])
                if searched:  # after a range has narrowed, trials outside it would draw proposals to its edge
                    is_inside = ~(np.abs(points - 0.5) > 0.5 + 1e-9).any(axis=1)
                    points, finished = points[is_inside], [finished[k] for k in np.flatnonzero(is_inside)]
                runs = [_runs_of(past, study.direction.name.lower(), self._score) for past in finished]
                self._proposals = _proposals(cube, points, runs, _limits(finished), self._score, generator)
                self._fitted_to = fitted_to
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


def _limits(trials: Sequence[FrozenTrial]) -> list[Floats]:
    """For each constraint that some trial broke, its values in about unit size; NaN where it was not stated."""
    stated, columns = list(map(constraints_of, trials)), []
    for name in sorted({name for own in stated for name, value in own.items() if value > 0}):
        column = np.array([own.get(name, np.nan) for own in stated])
        size = np.abs(column[np.isfinite(column)]).max(initial=0.0) or 1.0
        column = np.clip(column / size, -2.0, 2.0)
        if not (column < 0).any():  # it is 0 wherever it holds, which a smooth model would put on the boundary
            column[column == 0] = -np.median(column[column > 0]) / 2
        columns.append(column)
    return columns


def _model_of(cube: Cube, points: Floats, values: Floats) -> Surrogate:
    return Surrogate(cube, points, as_runs([(k, 0, 0, v) for k, v in enumerate(values) if not np.isnan(v)]), "mean")


class _ConstrainedModel(Surrogate):
    """`limits` has each constraint's model, and by how many deviations this fit takes it to be off."""

    limits: Sequence[tuple[Surrogate, float]] = ()

    def violation(self, points: Floats) -> Floats:
        features, total = self.cube.features(points), np.zeros(len(points))
        for limit, draw in self.limits:
            total += np.maximum(limit.mean_scores(features, draw * limit.process.marginal(features)[1]), 0.0)
        return total

    def predict(self, points: Floats) -> Floats:
        return super().predict(points) + _PENALTY * self.violation(points)


class _FeasibleThompson(Thompson):
    _model: _ConstrainedModel

    def _climbed(self, elsewhere: bool, scales: tuple[float, ...]) -> tuple[Floats, Floats]:
        points, means = super()._climbed(elsewhere, (*scales, 0.3))
        violation = self._model.violation(points)
        kept = violation <= np.sort(violation)[:_LEAST_KEPT][-1]
        return points[kept], means[kept]


def _allowed(cube: Cube, seed: int) -> Iterator[Params]:
    design = spread_out(cube, seed)
    while (params := next(filter(cube.space.allows, itertools.islice(design, _MOST_FORBIDDEN)), None)) is not None:
        yield params
    raise SwarmtuneError("no allowed configuration was found: the space's requires forbid nearly every combination.")


def _proposals(
    cube: Cube,
    points: np.ndarray,
    trials: list[list[tuple[int, int, float]]],
    limits: list[Floats],
    score: str,
    generator: np.random.Generator,
) -> Iterator[Params]:
    """From the model, and before there is one or once its shortlist is used up, an even spread over the space."""
    design = _allowed(cube, int(generator.integers(2**31)))
    if len(trials) < _FEWEST_OBSERVATIONS:
        return design
    rows: dict[tuple[int, int], int] = {}
    runs = [
        (number, instance, rows.setdefault((instance, round_), len(rows)), cost)
        for number, own in enumerate(trials)
        for instance, round_, cost in own
    ]
    violation = np.nansum(np.maximum(limits, 0.0), axis=0) if limits else np.zeros(len(points))
    model: Surrogate
    if not limits:
        model, chooser = Surrogate(cube, points, as_runs(runs), score), Thompson
    elif ((violation == 0) & ~np.isnan(limits).all(axis=0)).any():
        model, chooser = _ConstrainedModel(cube, points, as_runs(runs), score), _FeasibleThompson
        model.limits = [(_model_of(cube, points, column), generator.standard_normal()) for column in limits]
    else:  # nothing is feasible yet, so only the violation counts
        model, chooser = _model_of(cube, points, np.where(violation > 0, violation, np.inf)), Thompson
    ranked = model.tried[np.lexsort((model.estimates(model.tried), violation[model.tried]))]
    return itertools.chain(chooser(model, model.points[ranked], generator).proposals(), design)
