"""The search, sampled or over a grid, which narrows a space down to a ranked list of finalists."""

import math
from typing import Protocol

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Choice
from swarmtune.tuning.racing.race import Race
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.search import grid
from swarmtune.tuning.search.sampled import UNRACED_REPEATS, SampledSearch
from swarmtune.tuning.settings import Settings

_REPORT_REPEATS = 10  # rounds per grid cell, as in the course report
_ROUNDS_PER_CELL = 3  # about what a raced cell costs
_FIRST_STAGE_SHARE = 0.6
_UNCAPPED_GRID_RUNS = 10_000  # what sets the levels of ranges without a step when there is no cap


class Search(Protocol):
    least_runs: int
    rounds: float  # that every candidate gets without racing

    def run(self, scheduler: RunScheduler, given: list[int], limit: float, has_final: bool) -> Stage[list[int]]:
        """Search until the runs used near `limit`, with the `given` candidates too. Gives candidates, best first."""

    def settle(self, race: Race) -> None:
        """Put the survivors of the final race in order."""


def search_for(settings: Settings, limit: float) -> Search:
    given = len(settings.initial) + (settings.defaults is not None)
    if settings.method == "grid":
        return GridSearch(settings, given, limit)
    if isinstance(settings.method, str):
        rounds = _ROUNDS_PER_CELL if settings.race else settings.repeats or UNRACED_REPEATS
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
        extra = sum(params not in self._cells for params in [settings.defaults, *settings.initial] if params)
        self.least_runs = (len(self._cells) + extra) * (settings.round_size if settings.race else self._cell_runs)

    def size_in_words(self, cap: int | None) -> str:
        size, cells = self._settings.round_size, len(self._cells)
        most = min(cap or math.inf, cells * size * self.rounds)
        runs = f"from {cells * size:,} to {most:,.0f}" if self._settings.race else f"{most:,.0f}"
        finer = " A finer grid follows if the runs allow." * self._narrows
        return f"The grid has {cells:,} cells, which take {runs} runs.{finer}"

    @property
    def _splits_steps(self) -> bool:
        # A built-in algorithm takes any value, so there a step is only the first stage's resolution.
        return "algo" in self._settings.target and "custom" not in self._settings.target

    def _can_narrow(self) -> bool:
        ranges = [v for v in self._settings.space.values() if not isinstance(v, Choice) and v.count != 1]
        return any(self._splits_steps or variable.step is None for variable in ranges)

    def run(self, scheduler: RunScheduler, given: list[int], limit: float, has_final: bool) -> Stage[list[int]]:
        space, table, first = self._settings.space, scheduler.table, scheduler.fresh_round
        earlier = [candidate for candidate in table.inherited.survivors if candidate not in table.inherited.stale]
        if earlier and not table.inherited.has_new_space:  # with no new cells, the runs go to the finalists
            return earlier
        raced = set(scheduler.evidence().candidate.tolist()) if earlier else set()
        entrants = given + earlier + [cell for cell in map(table.candidate, self._cells) if cell not in raced]
        allowance = (limit - scheduler.used) * (_FIRST_STAGE_SHARE if self._narrows and self._settings.race else 1)
        race = Race(scheduler, "search", entrants, scheduler.overlaps_rounds and self._settings.race)
        yield from race.run(first, self.rounds, allowance)
        best = next((table.candidates[c] for c in race.ranking if table.candidates[c] in self._cells), None)
        if self._narrows and best is not None:
            # Without a cap, the second stage may have three times the cells of the first.
            room = (limit - scheduler.used) // self._cell_runs if limit < math.inf else max(3 * len(entrants), 125)
            carried = race.survivors[: max(1, int(room) // 10)] if self._settings.race else race.ranking
            affordable = int(room) - (len(carried) if self._settings.race else 0)
            axes = grid.narrowed_axes(space, self._axes, best, affordable, self._splits_steps)
            if axes is not None:
                entrants = carried + [table.candidate(params) for params in grid.cells(space, axes)]
                # On the same rows, so that the first stage's runs are not repeated.
                allowance = limit - scheduler.used if self._settings.race else math.inf
                race = yield from Race(scheduler, "search", entrants).run(first, self.rounds, allowance)
        return race.survivors if self._settings.race else race.ranking

    def settle(self, race: Race) -> None:
        """A grid's survivors stay in the order of their scores."""
