"""The method `bayes`: a search steered by the surrogate model."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from swarmtune.arrays import Floats, Ints, derived_seed
from swarmtune.errors import SwarmtuneError
from swarmtune.models.gaussian_process import Hyperparameters
from swarmtune.models.kernel import matern
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Params
from swarmtune.tuning.run_table import RunTable
from swarmtune.tuning.scores import Runs, as_runs
from swarmtune.tuning.search.guides import CONTENDERS, Standing
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.search.thompson import Thompson, spread_out
from swarmtune.tuning.settings import Settings

_REFIT_GROWTH = 1.6
_FEWEST_MODELLED = 6  # candidates
_ELSEWHERE_SHARE, _ELSEWHERE_UNTIL = 0.45, 0.6  # of the new candidates, up to this share of the search
_LEAST_DISTANCE = 0.05  # between finalists, in the unit cube
_MOST_PER_SHORTLIST = 100
_DESIGN_TRIES = 5000
_MOST_AVERAGED, _AVERAGED_SHARE, _REGION_RADIUS = 25, 0.1, 0.5


class ModelGuide:
    first_runs = 1

    def __init__(self, settings: Settings, table: RunTable) -> None:
        self._settings, self._table, self._cube = settings, table, Cube(settings.space, keeps_fixed=True)
        self._points = np.empty((0, len(settings.space)))
        self._fitted_to, self._instances, self._drawn = as_runs([]), 0, 0
        self._designed = table.inherited.runs  # an extension goes on where the spread has not been
        self._hyper: Hyperparameters | None = None
        self._model: Surrogate | None = None
        self._ranked = np.empty(0, dtype=np.int64)

    def observe(self, runs: Runs, step: int) -> None:
        self._runs, self._model, self._drawn = runs, None, 0
        self._generator = np.random.default_rng(derived_seed("proposals", self._settings.seed, step))
        instances = len(np.unique(runs.instance))
        if len(runs.cost) >= _REFIT_GROWTH * len(self._fitted_to.cost) or instances != self._instances:
            self._fitted_to, self._instances, self._hyper = runs, instances, None

    def _all_points(self) -> Floats:
        new = self._table.candidates[len(self._points) :]
        if new:
            self._points = np.vstack([self._points, self._cube.encode(new)])
        return self._points

    def _fit(self, runs: Runs) -> Surrogate:
        settings = self._settings
        return Surrogate(self._cube, self._all_points(), runs, settings.model_score, settings.tuning_count, self._hyper)

    def standing(self) -> Standing | None:
        if len(np.unique(self._runs.candidate)) < _FEWEST_MODELLED:
            return None
        if self._hyper is None and self._fitted_to is not self._runs:  # as the unbroken study had them
            self._hyper = self._fit(self._fitted_to).process.hyper
        model = self._model = self._fit(self._runs)
        self._hyper = model.process.hyper
        ranked = self._ranked = model.tried[np.argsort(model.estimates(model.tried), kind="stable")]
        first = ranked[:CONTENDERS]
        mean, spread = model.process.joint(model.features[first], model.members(first))
        urgency = dict(zip(model.scales.instances.tolist(), model.urgency().tolist(), strict=True))
        return Standing(ranked, model.mean_scores(model.features[ranked]), mean, spread, urgency)

    def _design(self) -> Iterator[Params]:
        space = self._settings.space
        design = spread_out(self._cube, derived_seed("design", self._settings.seed), self._designed)
        for params in itertools.islice(map(space.tidy, design), _DESIGN_TRIES):
            self._drawn += 1
            if space.allows(params):
                yield params

    def propose(self, count: int, progress: float) -> list[Params]:
        proposed: list[Params] = []
        if self._model is not None:
            thompson = Thompson(self._model, self._points[self._ranked], self._generator)
            if progress < _ELSEWHERE_UNTIL:
                wanted = int(_ELSEWHERE_SHARE * count + self._generator.random())
                proposed += itertools.islice(thompson.proposals(elsewhere=True), wanted)
            for _ in range(math.ceil(count / _MOST_PER_SHORTLIST)):
                proposed += itertools.islice(thompson.proposals(), min(_MOST_PER_SHORTLIST, count - len(proposed)))
        proposed += itertools.islice(self._design(), count - len(proposed))
        if not proposed:
            raise SwarmtuneError("no allowed configuration was found: nearly every combination is forbidden.")
        return proposed

    def closeness(self, candidate: int, others: Ints) -> Floats:
        if self._model is None:
            return np.ones(len(others))
        features = (
            self._cube.features(self._all_points()[np.append(others, candidate)]) / self._model.process.hyper.lengths
        )
        return matern(features[-1:], features[:-1])[0] ** 4

    def notes(self) -> int:
        return self._drawn

    def replay(self, notes: int, proposed: list[int], asked: int) -> None:
        self._designed += notes

    def _centre(self, ranked: Ints) -> Params | None:
        """The mean of the best candidates around the leader. Under noise it is a steadier guess than any of them."""
        cube = self._cube
        best = self._points[ranked[: min(_MOST_AVERAGED, math.ceil(_AVERAGED_SHARE * len(ranked)))]]
        offsets = np.nan_to_num(best, nan=-1) - np.nan_to_num(best[0], nan=-1)
        is_near = ~offsets[:, cube.is_choice].any(axis=1) & (np.linalg.norm(offsets, axis=1) < _REGION_RADIUS)
        params = cube.space.tidy(cube.decode(cube.settle_or_blank(best[is_near].mean(axis=0)[None]))[0])
        return params if cube.space.allows(params) else None

    def _is_clearly_better(self, params: Params, other: Params) -> bool:
        """By more than the model's standard error of the difference."""
        assert self._model is not None
        mean, spread = self._model.process.joint(self._cube.features(self._cube.encode([params, other])))
        return bool(mean[1] - mean[0] > np.linalg.norm(spread[1] - spread[0]))

    def finalists(self, standing: Standing, most: int) -> list[int]:
        """One that nearly repeats a better one is left out: no race could tell the two apart."""
        assert self._model is not None
        optimum = Thompson(self._model, self._points[standing.ranked], self._generator).optimum()
        guesses = [params for params in (self._centre(standing.ranked), optimum) if params is not None]
        if len(guesses) == 2 and self._is_clearly_better(guesses[1], guesses[0]):
            guesses.reverse()
        ranked = [*map(self._table.candidate, guesses), *standing.ranked.tolist()]
        features, chosen = self._cube.features(self._all_points()), ranked[:1]
        for candidate in ranked[1:]:
            nearest = np.linalg.norm(features[chosen] - features[candidate], axis=1).min()
            if len(chosen) < most and nearest >= _LEAST_DISTANCE:
                chosen.append(candidate)
        return chosen

    def in_order(self, tied: list[int], favourite: int | None) -> list[int]:
        """The best first. The search's favourite stays ahead of any that is not clearly better."""
        standing, costs = self.standing(), self._runs.cost
        if standing is None or (costs == costs[0]).all():
            return tied
        places = {candidate: place for place, candidate in enumerate(standing.ranked.tolist())}
        ordered, params = sorted(tied, key=lambda candidate: places.get(candidate, -1)), self._table.candidates
        if favourite is None or favourite not in tied or self._is_clearly_better(params[ordered[0]], params[favourite]):
            return ordered
        return list(dict.fromkeys([favourite, *ordered]))
