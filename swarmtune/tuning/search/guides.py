"""What steers a sampled search: where new candidates come from, and which of the old may still be the best."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.spaces.space import Params
from swarmtune.tuning.run_table import RunTable
from swarmtune.tuning.scores import Runs
from swarmtune.tuning.search.proposer import Proposer
from swarmtune.tuning.search.scales import Scales
from swarmtune.tuning.settings import Settings

CONTENDERS = 60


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
        runs, scales = self._runs, Scales(self._runs, self._settings.model_score)
        tried, owner = np.unique(runs.candidate, return_inverse=True)
        weights = np.sqrt(scales.weights / scales.weights.max() + 1e-6)[
            np.searchsorted(scales.instances, runs.instance)
        ]
        worth = np.bincount(owner, weights).astype(float)
        return scales, tried, np.bincount(owner, weights * scales.values) / worth, worth

    def standing(self) -> Standing | None:
        if not len(self._runs.cost):
            return None
        scales, tried, means, worth = self._means()
        shrunk = means * worth / (worth + 1)  # a lucky run or two should not lead
        order = np.argsort(shrunk, kind="stable")
        first = order[:CONTENDERS]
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
