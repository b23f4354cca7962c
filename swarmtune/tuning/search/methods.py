"""The search: batches of proposals, or a grid, narrowed down to a ranked list of finalists."""

import math
from typing import Protocol

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.models.blas import one_blas_thread
from swarmtune.tuning.racing.track import Race, Stage, Track
from swarmtune.tuning.scores import Evidence, mean_scores, pooled_scores
from swarmtune.tuning.search import grid
from swarmtune.tuning.search.proposer import Proposer
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import Settings
from swarmtune.variables import Choice

_REPORT_REPEATS = 10  # rounds per grid cell, as in the course report
_UNRACED_REPEATS = 4  # rounds per sampled candidate without racing
_ROUNDS_PER_CELL = 3  # about what a raced cell costs
_FIRST_STAGE_SHARE = 0.6
_UNCAPPED_GRID_RUNS = 10_000  # what sets the levels of ranges without a step when there is no cap

_USUAL_CANDIDATES = 400  # a larger study races its candidates for longer, and keeps the model's cost flat
_BATCHES, _SMALLEST_BATCH, _FIRST_BATCH_SHARE = 22, 4, 0.1


class Search(Protocol):
    least_runs: int
    rounds: float  # that every candidate gets without racing

    def run(self, track: Track, given: list[int], limit: float) -> Stage[list[int]]:
        """Search until `track.used` nears `limit`, with the `given` candidates too. Gives candidates, best first."""


def search_for(settings: Settings, limit: float) -> Search:
    given = len(settings.initial) + (settings.defaults is not None)
    if settings.method == "grid":
        return GridSearch(settings, given, limit)
    if isinstance(settings.method, str):
        rounds = _ROUNDS_PER_CELL if settings.race else settings.repeats or _UNRACED_REPEATS
        axes = grid.whole_space(settings.space, int(limit // (rounds * settings.round_size)) - given)
        if axes is not None:
            return GridSearch(settings, given, limit, axes, math.inf if settings.race else rounds)
    return SampledSearch(settings, given)


class GridSearch:
    """With `axes` it races every combination of a small space; otherwise it is the report's two-stage grid."""

    def __init__(
        self,
        settings: Settings,
        given: int,
        limit: float,
        axes: grid.Axes | None = None,
        rounds: float | None = None,
    ) -> None:
        self._settings = settings
        self.rounds = settings.repeats or rounds or _REPORT_REPEATS
        self._narrows = axes is None and settings.stages == 2 and self._can_narrow()
        self._cell_runs = settings.round_size * int(
            min(_ROUNDS_PER_CELL, self.rounds) if settings.race else self.rounds
        )
        first_stage = (limit if limit < math.inf else _UNCAPPED_GRID_RUNS) * (
            _FIRST_STAGE_SHARE if self._narrows else 1
        )
        self._axes = axes or grid.first_axes(settings.space, int(first_stage // self._cell_runs) - given)
        self._cells = grid.cells(settings.space, self._axes)
        if not self._cells:
            raise SwarmtuneError("every cell of the grid is a forbidden combination.")
        self._ranking: list[int] = []
        extra = sum(params not in self._cells for params in [settings.defaults, *settings.initial] if params)
        self.least_runs = (len(self._cells) + extra) * (settings.round_size if settings.race else self._cell_runs)

    @property
    def _splits_steps(self) -> bool:
        # A built-in algorithm takes any value, so there a step is only the first stage's resolution.
        return "algo" in self._settings.target

    def _can_narrow(self) -> bool:
        ranges = [v for v in self._settings.space.values() if not isinstance(v, Choice) and v.count != 1]
        return any(self._splits_steps or variable.step is None for variable in ranges)

    def run(self, track: Track, given: list[int], limit: float) -> Stage[list[int]]:
        if self._ranking:  # an extended study has no new cells; its runs go to the finalists
            return self._ranking
        space, table = self._settings.space, track.table
        entrants = given + [table.candidate(params) for params in self._cells]
        allowance = limit * _FIRST_STAGE_SHARE if self._narrows and self._settings.race else limit
        race = yield from track.race("search", entrants, 0, self.rounds, allowance)
        best = next((table.candidates[c] for c in race.ranking if table.candidates[c] in self._cells), None)
        if self._narrows and best is not None:
            # Without a cap, the second stage may have three times the cells of the first.
            room = (limit - track.used) // self._cell_runs if limit < math.inf else max(3 * len(entrants), 125)
            carried = race.survivors[: max(1, int(room) // 10)] if self._settings.race else race.ranking
            affordable = int(room) - (len(carried) if self._settings.race else 0)
            axes = grid.narrowed_axes(space, self._axes, best, affordable, self._splits_steps)
            if axes is not None:
                entrants = carried + [table.candidate(params) for params in grid.cells(space, axes)]
                # On the same rows, so that the first stage's runs are not repeated.
                allowance = limit - track.used if self._settings.race else math.inf
                race = yield from track.race("search", entrants, 0, self.rounds, allowance)
        self._ranking = race.ranking if not self._settings.race else race.survivors
        return self._ranking


class SampledSearch:
    """Batches of proposals from an Optuna sampler. Each batch is a short race on rows of its own."""

    def __init__(self, settings: Settings, given: int) -> None:
        self._settings = settings
        self._proposer = Proposer(settings)
        self._batch = 0
        self._evidence: list[tuple[int, Evidence]] = []
        self.rounds: float = settings.repeats or _UNRACED_REPEATS
        rounds = 1 if settings.race else self.rounds
        self.least_runs = max(_SMALLEST_BATCH, given + 2) * int(rounds) * settings.round_size

    def run(self, track: Track, given: list[int], limit: float) -> Stage[list[int]]:
        settings, size = self._settings, self._settings.round_size
        available = limit - track.used
        raced_rounds = max(1.0, available / (_USUAL_CANDIDATES * size))
        rounds = raced_rounds if settings.race else track.most_rounds(self.rounds)
        total = available / (rounds * size)
        first_batch, first_trial, start = self._batch, len(self._evidence), track.used
        runs_per_entrant = size * (1 if settings.race else int(rounds))  # at the least
        while (affordable := int((limit - track.used) // runs_per_entrant)) >= 2:
            joining = given if self._batch == 0 else []
            wanted = max(_FIRST_BATCH_SHARE * total, 2 * _SMALLEST_BATCH) if self._batch == 0 else total / _BATCHES
            if self._batch > first_batch:
                # Races that end early leave runs over. Those buy larger batches, since each batch costs a fit.
                trials_left = (limit - track.used) * (len(self._evidence) - first_trial) / (track.used - start)
                wanted = max(wanted, trials_left / max(1, 2 * _BATCHES - (self._batch - first_batch)))
            count = min(affordable, max(_SMALLEST_BATCH, round(wanted), len(joining) + 2))
            entrants = joining + self._proposals(track, count - len(joining))
            used_before = track.used
            if settings.race:
                allowance = min(count * rounds * size, limit - track.used)
                race = yield from track.race(
                    "search", entrants, track.fresh_round, settings.repeats or math.inf, allowance
                )
            else:
                race = yield from track.race("search", entrants, 0, rounds, math.inf)
            self._report(track, race)
            self._batch += 1
            if track.used == used_before:  # the sampler only repeats itself
                break
        return self._ranked(track)

    def _proposals(self, track: Track, count: int) -> list[int]:
        table = track.table
        is_stored = self._batch in table.proposals
        # The caller's own sampler may keep state, so it is asked again on a resume, even for nothing.
        if not is_stored or not isinstance(self._settings.method, str):
            proposed = self._proposer.propose(self._batch, count)
            if not is_stored:
                table.add_proposals(self._batch, [table.candidate(params) for params in proposed])
        return table.proposals[self._batch]

    def _report(self, track: Track, race: Race) -> None:
        first = len(self._evidence)
        self._evidence += [(c, track.runs_of(c, race.rows[:count])) for c, count in race.rows_run.items()]
        values = self._trial_values(track, first)
        for (_, evidence), value in zip(self._evidence[first:], values, strict=True):
            self._proposer.report(evidence.params, value, evidence.runs)

    def _trial_values(self, track: Track, first: int) -> list[float]:
        """One number per trial, for samplers that read no more. It must compare across batches."""
        settings = self._settings
        is_plain = settings.score != "rank" and settings.round_size % settings.tuning_count == 0
        entries = [evidence for _, evidence in self._evidence[first if is_plain else 0 :]]
        instances, _, costs = np.array([run for entry in entries for run in entry.runs]).T
        scores = track.scored(costs) if is_plain else pooled_scores(costs, instances.astype(np.int64), settings.score)
        parts = np.split(scores, np.cumsum([len(entry.runs) for entry in entries])[:-1])
        return [float(part.mean()) for part in parts[first - len(self._evidence) :]]

    def _ranked(self, track: Track) -> list[int]:
        settings, table = self._settings, track.table
        evidence = [entry for _, entry in self._evidence]
        key = -1 - self._batch  # stored beside the batches, so that a resumed study has the same finalists
        if key not in table.proposals:
            if settings.method == "bayes" and settings.race:
                with one_blas_thread():
                    order = Surrogate(settings.space, evidence, settings.score).favourites([e.params for e in evidence])
            else:
                order = np.argsort(mean_scores(evidence, settings.score)[0], kind="stable").tolist()
            table.add_proposals(key, list(dict.fromkeys(self._evidence[k][0] for k in order)))
        return table.proposals[key]
