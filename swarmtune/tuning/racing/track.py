"""Running races: rounds of shared rows, with a test after each."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from swarmtune.arrays import Floats, derived_seed
from swarmtune.tuning.racing.elimination import survivors
from swarmtune.tuning.run_table import COUNTED_PHASES, PlannedRun, Row, RunTable
from swarmtune.tuning.scores import Evidence, column_scores, scored
from swarmtune.tuning.settings import Settings

Result = TypeVar("Result")
# A part of a study: it yields runs, and is resumed once all of them are in the table.
Stage = Generator[list[PlannedRun], None, Result]


@dataclass(frozen=True)
class Race:
    rows: list[Row]
    ranking: list[int]  # every entrant: the survivors by score, then the others by how long they lasted
    survivors: list[int]
    scores: dict[int, float]  # as of the last round that the candidate ran
    rows_run: dict[int, int]


class Track:
    """Hands out rows and run ids, and keeps count. All of it follows from the settings and the costs."""

    def __init__(self, settings: Settings, table: RunTable) -> None:
        self.settings, self.table = settings, table
        self.used = self.saved = 0  # runs that count against the cap, and runs that dropping made unnecessary
        self.fresh_round = 0
        self.leader: tuple[int, float] | None = None
        self._races = self._next_id = 0
        self._requested: set[tuple[int, int]] = set()
        self._counted: dict[int, list[Row]] = {}
        self._span = (math.inf, -math.inf)
        self._order = np.arange(settings.tuning_count)
        if settings.shuffle and settings.round_size % settings.tuning_count:
            np.random.default_rng(derived_seed("order", settings.seed)).shuffle(self._order)

    def _row(self, number: int, round_: int, instance: int) -> Row:
        return Row(number, round_, instance, derived_seed("run", self.settings.seed, number))

    def round(self, round_: int) -> list[Row]:
        size = self.settings.round_size
        self.fresh_round = max(self.fresh_round, round_ + 1)
        numbers = range(round_ * size, (round_ + 1) * size)
        return [self._row(n, round_, int(self._order[n % len(self._order)])) for n in numbers]

    def fresh_rows(self, instances: Sequence[int], repeats: int) -> list[Row]:
        """Unused seeds for these instances, each repeat being a round."""
        first = self.fresh_round * self.settings.round_size
        self.fresh_round += math.ceil(len(instances) * repeats / self.settings.round_size)
        return [
            self._row(first + repeat * len(instances) + position, repeat, instance)
            for repeat in range(repeats)
            for position, instance in enumerate(instances)
        ]

    def costs(
        self, phase: str, candidates: Sequence[int], rows: Sequence[Row], race: int | None = None
    ) -> Stage[Floats]:
        """The (rows, candidates) table of costs. No candidate runs twice on a row."""
        runs = []
        for candidate in candidates:
            for row in rows:
                if (candidate, row.number) not in self._requested:
                    self._requested.add((candidate, row.number))
                    runs.append(PlannedRun(self._next_id, phase, race, candidate, row))
                    self._next_id += 1
        if phase in COUNTED_PHASES:
            self.used += len(runs)
            for run in runs:
                self._counted.setdefault(run.candidate, []).append(run.row)
        yield runs
        costs = np.array([[self.table.costs[candidate, row.number] for candidate in candidates] for row in rows])
        successes = costs[np.isfinite(costs)]
        if successes.size:
            self._span = (min(self._span[0], successes.min()), max(self._span[1], successes.max()))
        return costs

    def runs_of(self, candidate: int, rows: Sequence[Row]) -> Evidence:
        costs = self.table.costs
        return Evidence(
            self.table.candidates[candidate], [(r.instance, r.round, costs[candidate, r.number]) for r in rows]
        )

    def evidence(self) -> list[Evidence]:
        """Every candidate's runs in the search and the final races so far."""
        return [self.runs_of(candidate, rows) for candidate, rows in self._counted.items()]

    def scored(self, costs: Floats) -> Floats:
        return scored(costs, self.settings.score, self._span if self._span[0] < math.inf else None)

    def most_rounds(self, wanted: float) -> float:
        """A deterministic target tells nothing new on an instance that it has run."""
        settings = self.settings
        return min(wanted, settings.tuning_count // settings.round_size) if settings.deterministic else wanted

    def race(
        self, phase: str, entrants: Sequence[int], first_round: int, rounds: float, allowance: float
    ) -> Stage[Race]:
        """Race for up to `rounds` rounds and `allowance` runs, but at least one round."""
        settings, number = self.settings, self._races
        self._races += 1
        alive, used_before = list(dict.fromkeys(entrants)), self.used
        rows: list[Row] = []
        costs = np.empty((0, len(alive)))
        scores: dict[int, float] = {}
        rows_run: dict[int, int] = {}
        while True:
            new_rows = self.round(first_round + len(rows) // settings.round_size)
            rows += new_rows
            costs = np.vstack([costs, (yield from self.costs(phase, alive, new_rows, number))])
            table = self.scored(costs)
            scores |= zip(alive, column_scores(table, settings.score).tolist(), strict=True)
            rows_run |= dict.fromkeys(alive, len(rows))
            self.leader = min(((candidate, scores[candidate]) for candidate in alive), key=lambda pair: pair[1])
            kept = self._kept(costs, table)
            if settings.race:
                alive, costs = [c for c, keep in zip(alive, kept, strict=True) if keep], costs[:, kept]
            next_round_fits = self.used - used_before + len(alive) * settings.round_size <= allowance
            is_decided = settings.race and len(alive) == 1
            if is_decided or not next_round_fits or len(rows) >= self.most_rounds(rounds) * settings.round_size:
                break
        # Without racing nobody is dropped on the way, but the last test still says who is tied with the best.
        tied = set(alive if settings.race else (c for c, keep in zip(alive, kept, strict=True) if keep))
        ranking = sorted(scores, key=lambda candidate: (candidate not in tied, -rows_run[candidate], scores[candidate]))
        self.saved += sum(len(rows) - count for count in rows_run.values())
        entries = [[c, rows_run[c] // settings.round_size, scores[c], c in tied] for c in ranking]
        self.table.add_race(number, {"phase": phase, "first_round": first_round, "entrants": entries})
        return Race(rows, ranking, ranking[: len(tied)], scores, rows_run)

    def _kept(self, costs: Floats, table: Floats) -> np.ndarray:
        kept = survivors(table, self.settings.test, self.settings.alpha)
        # The best by score stays, even where a rank test would have another candidate ahead of it.
        kept[column_scores(table, self.settings.score).argmin()] = True
        return kept
