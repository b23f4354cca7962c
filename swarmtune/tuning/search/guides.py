"""What steers a sampled search: where new candidates come from, and which of the old may still be the best."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from swarmtune.arrays import Floats, Ints, derived_seed
from swarmtune.errors import SwarmtuneError
from swarmtune.models.gaussian_process import Hyperparameters, matern
from swarmtune.space import Params
from swarmtune.tuning.run_table import RunTable
from swarmtune.tuning.scores import Runs
from swarmtune.tuning.search.proposer import Proposer
from swarmtune.tuning.search.scales import Scales
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.search.thompson import Thompson, spread_out
from swarmtune.tuning.search.unit_cube import UnitCube
from swarmtune.tuning.settings import Settings

_CONTENDERS, _MOST_ESTIMATED = 60, 400
_REFIT_GROWTH = 1.6
_FEWEST_MODELLED = 6  # candidates
_ELSEWHERE_SHARE, _ELSEWHERE_UNTIL = 0.3, 0.7  # of the new candidates, up to this share of the search
_LEAST_DISTANCE = 0.05  # between finalists, in the unit cube
_DESIGN_TRIES = 5000
_USE_OPTIMUM = True


class Standing(NamedTuple):
    """The candidates that have results, best first, and what is believed of the first few."""

    ranked: Ints
    scores: Floats  # estimates, in the score's own units
    mean: Floats
    spread: Floats  # turns standard normal draws into draws around `mean`
    urgency: dict[int, float]  # by instance: how much of the doubt about a mean score comes from it


class Guide(Protocol):
    first_runs: int  # that a new candidate starts with

    def observe(self, runs: Runs, step: int) -> None:
        """Called before every step, also those that are replayed. It must be cheap."""

    def standing(self) -> Standing | None:
        """None if there are too few results."""

    def propose(self, count: int, progress: float) -> list[Params]:
        """Up to `count` candidates. `progress` is the share of the search that is done."""

    def closeness(self, candidate: int, others: Ints) -> Floats:
        """How much a run of each of the others tells about the candidate, from 0 to 1."""

    def notes(self) -> Any:
        """What must be stored with a step for `replay`."""

    def replay(self, notes: Any, proposed: list[int], asked: int) -> None:
        """Called after every step, with what was stored for it."""

    def finalists(self, standing: Standing, most: int) -> list[int]: ...


class ModelGuide:
    """The method `bayes`."""

    first_runs = 1

    def __init__(self, settings: Settings, table: RunTable) -> None:
        self._settings, self._table, self._cube = settings, table, UnitCube(settings.space)
        self._points = np.empty((0, len(settings.space)))
        self._fitted_to = self._instances = self._designed = self._drawn = 0
        self._hyper: Hyperparameters | None = None
        self._model: Surrogate | None = None
        self._ranked = np.empty(0, dtype=np.int64)

    def observe(self, runs: Runs, step: int) -> None:
        self._runs, self._model, self._drawn = runs, None, 0
        self._generator = np.random.default_rng(derived_seed("proposals", self._settings.seed, step))
        instances = len(np.unique(runs.instance))
        if len(runs.cost) >= _REFIT_GROWTH * self._fitted_to or instances != self._instances:
            self._fitted_to, self._instances, self._hyper = len(runs.cost), instances, None

    def _all_points(self) -> Floats:
        new = self._table.candidates[len(self._points) :]
        if new:
            self._points = np.vstack([self._points, self._cube.encode(new)])
        return self._points

    def _fit(self, runs: Runs) -> Surrogate:
        settings = self._settings
        return Surrogate(self._cube, self._all_points(), runs, settings.score, settings.tuning_count, self._hyper)

    def standing(self) -> Standing | None:
        if len(np.unique(self._runs.candidate)) < _FEWEST_MODELLED:
            return None
        if self._hyper is None and self._fitted_to < len(self._runs.cost):  # as the unbroken study had them
            self._hyper = self._fit(self._runs.where(slice(self._fitted_to))).process.hyper
        model = self._model = self._fit(self._runs)
        self._hyper = model.process.hyper
        ranked = self._ranked = model.tried[np.argsort(model.estimates(model.tried), kind="stable")]
        first = ranked[:_CONTENDERS]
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
            proposed += itertools.islice(thompson.proposals(), count - len(proposed))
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

    def finalists(self, standing: Standing, most: int) -> list[int]:
        """One that nearly repeats a better one is left out: no race could tell the two apart."""
        assert self._model is not None
        ranked = standing.ranked.tolist()
        optimum = Thompson(self._model, self._points[standing.ranked], self._generator).optimum()
        if _USE_OPTIMUM and optimum is not None and self._settings.race:
            ranked.insert(0, self._table.candidate(optimum))
        features, chosen = self._cube.features(self._all_points()), ranked[:1]
        for candidate in ranked[1:]:
            if (
                len(chosen) < most
                and np.linalg.norm(features[chosen] - features[candidate], axis=1).min() >= _LEAST_DISTANCE
            ):
                chosen.append(candidate)
        return chosen


class SamplerGuide:
    """An Optuna sampler proposes, and candidates are judged by their own runs alone."""

    first_runs = 2

    def __init__(self, settings: Settings, table: RunTable) -> None:
        self._settings, self._table, self._proposer = settings, table, Proposer(settings)
        self._reported: set[int] = set()
        self._reports: list[tuple[int, float]] | None = None
        self._has_asked = False

    def observe(self, runs: Runs, step: int) -> None:
        self._runs, self._step, self._reports, self._has_asked = runs, step, None, False

    def _means(self) -> tuple[Scales, Ints, Floats, Floats]:
        """The candidates with results, each one's mean value, and its worth in runs."""
        runs, scales = self._runs, Scales(self._runs, self._settings.score)
        tried, owner = np.unique(runs.candidate, return_inverse=True)
        weights = np.sqrt(scales.weights / scales.weights.max() + 1e-6)[
            np.searchsorted(scales.instances, runs.instance)
        ]
        worth = np.bincount(owner, weights)
        return scales, tried, np.bincount(owner, weights * scales.values) / worth, worth

    def standing(self) -> Standing | None:
        if not len(self._runs.cost):
            return None
        scales, tried, means, worth = self._means()
        shrunk = means * worth / (worth + 1)  # a lucky run or two should not lead
        order = np.argsort(shrunk, kind="stable")
        first = order[:_CONTENDERS]
        scores = scales.mean_score(np.broadcast_to(means[order, None], (len(order), len(scales.instances))))
        urgency = dict(zip(scales.instances.tolist(), np.sqrt(scales.weights).tolist(), strict=True))
        return Standing(tried[order], scores, shrunk[first], np.diag(0.6 / np.sqrt(worth[first] + 1)), urgency)

    def _report(self, reports: list[tuple[int, float]]) -> None:
        self._reports, runs = reports, self._runs
        for candidate, value in reports:
            own = runs.where(runs.candidate == candidate)
            entries = list(zip(own.instance.tolist(), own.row.tolist(), own.cost.tolist(), strict=True))
            self._proposer.report(self._table.candidates[candidate], value, entries)
            self._reported.add(candidate)

    def propose(self, count: int, progress: float) -> list[Params]:
        """First tells the sampler of each candidate whose first runs are in."""
        due: list[tuple[int, float]] = []
        if len(self._runs.cost):
            _, tried, means, _ = self._means()
            # The last one's other runs may still be under way.
            skipped = self._reported | {int(self._runs.candidate[-1])}
            due = [(c, value) for c, value in zip(tried.tolist(), means.tolist(), strict=True) if c not in skipped]
        self._report(due)
        self._has_asked = True
        return self._proposer.propose(self._step, count)

    def closeness(self, candidate: int, others: Ints) -> Floats:
        return np.where(others == candidate, 1.0, 0.01)

    def notes(self) -> list[tuple[int, float]]:
        return self._reports or []

    def replay(self, notes: list[tuple[int, float]], proposed: list[int], asked: int) -> None:
        if not self._has_asked:
            self._report(notes)
            # The caller's own sampler may keep state, so it is asked again on a resume, even for nothing.
            if asked and not isinstance(self._settings.method, str):
                self._proposer.propose(self._step, asked)

    def finalists(self, standing: Standing, most: int) -> list[int]:
        return [int(candidate) for candidate in standing.ranked[:most]]
