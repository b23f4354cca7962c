"""The sampled search: a candidate starts on an instance or two, and earns more runs only while it may be the best."""

import dataclasses
import functools
import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from swarmtune.arrays import derived_seed
from swarmtune.models.blas import one_blas_thread
from swarmtune.tuning.racing.race import Race
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Row
from swarmtune.tuning.scores import pooled_scores
from swarmtune.tuning.search.allocation import Allocation
from swarmtune.tuning.search.guides import Guide, SamplerGuide, Standing
from swarmtune.tuning.search.model_guide import ModelGuide
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.verdict.specialists import runs_to_keep_back

UNRACED_REPEATS = 4  # rounds per candidate without racing
MOST_FINALISTS = 30
_FEWEST_RUNS = 10
_GOOD_SHARE = 0.2
_STEPS_UNDER_WAY = 8
_FURTHER_PROPOSALS = 40
_LAST_SHARE = 0.25  # of the search, which may go to specialists instead
_GIVEN_SHARE = 0.07  # of the search, for all the configurations that the user gave

_OPENING_SHARE = 0.18  # of the search: an even spread, before the model is consulted
_LEAST_STEP, _STEP_SHARE = 12, 0.04  # runs decided on at once; the share, of those so far, bounds the number of fits
_REPEAT_SHARE = {ModelGuide: 0.12, SamplerGuide: 0.4}  # of a step's runs, for earlier candidates
_MOST_CANDIDATES = 1500  # a larger study starts each on more runs
_RUNS_PER_INSTANCE, _FEWEST_INSTANCES = 24, 10  # an instance's scale must be learnt before it tells anything
_RUNS_PER_SEED = 8  # shared seeds cancel luck, and changing them keeps a search from fitting it
_FEW_ROWS = 20  # a longer final race on instances that the model has not seen knows better than it


class SampledSearch:
    def __init__(self, settings: Settings, given: int) -> None:
        self._settings = settings
        self.rounds: float = settings.repeats or UNRACED_REPEATS
        whole_rounds = max(4, given + 2) * int(self.rounds) * settings.round_size
        self.least_runs = max(_FEWEST_RUNS, given + 2) if settings.race else whole_rounds
        self._search: _Search | None = None

    def run(self, scheduler: RunScheduler, given: list[int], limit: float, has_final: bool) -> Stage[list[int]]:
        self._search = _Search(scheduler, self.rounds, has_final)
        yield from self._search.start(given, limit)
        return (yield from self._search.run(limit))

    def settle(self, race: Race) -> None:
        if self._search is not None and self._settings.race and self._settings.method == "bayes":
            self._search.settle(race)


class _Search:
    def __init__(self, scheduler: RunScheduler, unraced_rounds: float, has_final: bool) -> None:
        settings = self._settings = scheduler.settings
        self._scheduler, self._table = scheduler, scheduler.table
        kind = ModelGuide if settings.method == "bayes" else SamplerGuide
        self._guide: Guide = kind(settings, scheduler.table)
        self._repeat_share = _REPEAT_SHARE[kind] if settings.race else 0.0
        # Without racing everyone runs on the same rows.
        first, rounds = scheduler.fresh_round, 0 if settings.race else int(unraced_rounds)
        self._unraced_rows = [row for k in range(rounds) for row in scheduler.round(k)]
        self._first_round, self._instances, self._race, self._has_final = first, 0, scheduler.new_race(), has_final
        self._steps = scheduler.table.inherited.decisions  # seeds follow it, and an extension must not repeat them
        self._favourite: int | None = None
        self._rows: dict[int, Row] = {}  # by instance: the one in use
        self._uses = Counter[int]()  # by row
        self._ran: defaultdict[int, list[int]] = defaultdict(list)  # by candidate: its runs' instances
        self._log: list[tuple[int, int]] = []  # each run's candidate and instance
        known = scheduler.evidence()
        for candidate, instance in zip(known.candidate.tolist(), known.instance.tolist(), strict=True):
            self._note(candidate, instance)

    @property
    def _shared_rows(self) -> list[Row]:
        return self._scheduler.worth_running(self._unraced_rows)

    def _note(self, candidate: int, instance: int) -> None:
        self._ran[candidate].append(instance)
        self._log.append((candidate, instance))

    def _row_for(self, candidate: int, instance: int) -> Row:
        row = self._rows.get(instance)
        if row is None or self._uses[row.number] >= _RUNS_PER_SEED or self._scheduler.has_run(candidate, row):
            row = self._rows[instance] = self._scheduler.fresh_row(instance)
        self._uses[row.number] += 1
        return row

    def _issue(self, candidate: int, instances: list[int]) -> Stage[bool]:
        """Whether there was time. Without racing the candidate gets all of its rows, whatever the instances."""
        scheduler = self._scheduler
        if self._shared_rows:
            if not (yield from scheduler.room("search", len(self._shared_rows))):
                return False
            scheduler.issue("search", candidate, self._shared_rows, self._race)
            self._ran[candidate] = [row.instance for row in self._shared_rows]
            return True
        for instance in instances:
            if not (yield from scheduler.room("search", 1)):
                return False
            scheduler.issue("search", candidate, [self._row_for(candidate, instance)], self._race)
            self._note(candidate, instance)
        return True

    def start(self, given: list[int], limit: float) -> Stage[None]:
        """The configurations that the user gave get a whole round, or in a small study a part of one."""
        order, size = self._scheduler.order, self._settings.round_size
        if not self._has_final or limit < 4 * len(given) * size:
            size = int(np.clip(_GIVEN_SHARE * limit / max(1, len(given)) / (2 if len(order) == 1 else 1), 1, size))
        for candidate in given:
            if candidate not in self._ran and self._scheduler.used + size <= limit:
                instances = [int(order[k % len(order)]) for k in range(size)]
                yield from self._issue(candidate, instances[: len(order) if self._scheduler.is_blind else size])

    def run(self, limit: float) -> Stage[list[int]]:
        scheduler, has_time, idle_steps = self._scheduler, True, 0
        least, last_part = len(self._shared_rows) or 1, _LAST_SHARE * (limit - scheduler.used)
        while has_time and idle_steps < 5 and (yield from scheduler.room("search", least)):
            if 0 < limit - scheduler.used <= last_part < math.inf:
                scheduler.kept_back, last_part = runs_to_keep_back(scheduler, limit - scheduler.used), 0
                limit -= scheduler.kept_back
            left, used, issued = scheduler.left("search", limit), scheduler.used, len(scheduler.issued)
            if left < least and self._settings.steps and scheduler.under_way:
                yield from scheduler.wait()  # runs that stop early leave room for more
                continue
            if left < least and (scheduler.clock.count or limit - used < least):
                break
            self._observe()
            step = scheduler.decision(functools.partial(self._step, max(left, least)))
            self._guide.replay(step["notes"], [candidate for candidate, _ in step["runs"]], step["asked"])
            self._instances = step["instances"]
            for candidate, instances in step["runs"]:
                has_time = has_time and (yield from self._issue(candidate, instances))
            idle_steps = idle_steps + 1 if len(scheduler.issued) == issued else 0  # the sampler only repeats itself
        yield from scheduler.wait()
        self._observe()
        size = self._settings.round_size
        scheduler.saved += sum(max(0, size - len(instances)) for instances in self._ran.values())
        finalists = list(scheduler.decision(self._finalists))
        self._favourite = finalists[0] if finalists else None
        return finalists

    def _observe(self) -> None:
        self._guide.observe(self._scheduler.evidence(), self._steps)
        self._steps += 1

    def _standing(self) -> Standing | None:
        standing = self._guide.standing()
        if standing is not None:
            self._store(standing.ranked.tolist(), standing.scores.tolist())
        return standing

    def _store(self, ranked: list[int], scores: list[Any]) -> None:
        if self._settings.score == "rank":
            scores = list(range(1, len(ranked) + 1))
        entrants = [[c, len(self._ran[c]), score, True] for c, score in zip(ranked, scores, strict=True)]
        record = {"phase": "search", "first_round": self._first_round, "partial": True, "entrants": entrants}
        self._table.add_race(self._race, record)
        self._scheduler.leader = None if scores[0] is None else ranked[0]

    def _step(self, left: float) -> dict[str, Any]:
        """The next runs, as (candidate, instances) pairs."""
        settings, scheduler = self._settings, self._scheduler
        total = scheduler.used + left
        wanted = (
            math.ceil(max(_FEWEST_INSTANCES, total / _RUNS_PER_INSTANCE) / settings.round_size) * settings.round_size
        )
        in_play = self._instances if self._instances >= wanted / 1.5 else min(settings.tuning_count, wanted)
        # With many workers, a step must feed enough of them to cover the time of the next fit.
        least = max(min(_LEAST_STEP, math.ceil(settings.parallel / 2)), settings.parallel // _STEPS_UNDER_WAY)
        count = int(min(left, max(least, _STEP_SHARE * scheduler.used)))
        first_runs = len(self._shared_rows) or max(
            self._guide.first_runs, round(total * (1 - self._repeat_share) / _MOST_CANDIDATES)
        )
        generator = np.random.default_rng(derived_seed("step", settings.seed, self._steps))
        with one_blas_thread():
            standing = self._standing() if scheduler.used >= _OPENING_SHARE * total else None
            choice = Allocation(
                self._guide,
                settings,
                scheduler.order[:in_play],
                standing,
                self._ran,
                self._log,
                generator,
                scheduler.seems_blind,
            )
            if standing is not None:
                for _ in range(int(self._repeat_share * count + generator.random())):
                    choice.repeat_a_contender()
            asked = math.ceil((count - choice.count) / first_runs)
            for params in self._guide.propose(asked, scheduler.used / total) if asked else ():
                candidate = self._table.candidate(params)
                if self._shared_rows and left - choice.count >= first_runs:
                    choice.add_whole(candidate, first_runs)
                elif not self._shared_rows:
                    for _ in range(int(min(first_runs, left - choice.count))):
                        choice.add(candidate)
            if not choice.count and not self._shared_rows and isinstance(self._guide, ModelGuide):
                # Its favourites have had every run that tells anything, so it looks further down its list.
                for params in self._guide.propose(_FURTHER_PROPOSALS, scheduler.used / total):
                    if choice.count < count and params not in self._table.candidates:
                        choice.add(self._table.candidate(params))
        return {"runs": choice.runs, "asked": asked, "instances": in_play, "notes": self._guide.notes()}

    def _finalists(self) -> list[int]:
        with one_blas_thread():
            standing = self._standing()
            if standing is None:
                self._store(list(self._ran), [None] * len(self._ran))
            if standing is None or self._shared_rows:
                whole = [c for c in self._ran if all(self._scheduler.has_run(c, row) for row in self._shared_rows)]
                return whole if self._shared_rows else self._by_own_runs()
            if not self._has_final:  # nothing would check a guess
                return self._exact_leader() + self._seen_to_be_good(standing.ranked.tolist())
            return self._exact_leader() + self._guide.finalists(standing, MOST_FINALISTS)

    def _seen_to_be_good(self, ranked: list[int]) -> list[int]:
        """A small model can smooth over a cliff, so its favourite must also have ended well in runs of its own."""
        runs = self._scheduler.evidence()
        scores = pooled_scores(runs.cost, runs.instance, "rank")
        own = np.bincount(runs.candidate, scores) / np.maximum(np.bincount(runs.candidate), 1)
        whole = set(runs.candidate[list(map(self._scheduler.is_whole, runs.candidate, runs.row))].tolist())
        bar = np.quantile(own[sorted(whole)], _GOOD_SHARE) if whole else math.inf
        return sorted(ranked, key=lambda candidate: candidate not in whole or own[candidate] > bar)[:MOST_FINALISTS]

    def _by_own_runs(self) -> list[int]:
        """For too few candidates to model."""
        plain = SamplerGuide(dataclasses.replace(self._settings, method="random"), self._table)
        plain.observe(self._scheduler.evidence(), self._steps)
        standing = plain.standing()
        return [] if standing is None else self._exact_leader() + standing.ranked.tolist()

    def _exact_leader(self) -> list[int]:
        """With one instance and no noise, the best run is the best candidate, whatever a model says."""
        runs = self._scheduler.evidence()
        runs = runs.where(np.array(list(map(self._scheduler.is_whole, runs.candidate, runs.row)), dtype=bool))
        is_known = self._scheduler.seems_blind and self._settings.tuning_count == 1 and np.isfinite(runs.cost).any()
        return [int(runs.candidate[np.nanargmin(runs.cost)])] if is_known else []

    def settle(self, race: Race) -> None:
        """Order the survivors of the final race by the model, which has their runs in it and all those before."""

        def ordered(tied: list[int]) -> list[int]:
            assert isinstance(self._guide, ModelGuide)
            with one_blas_thread():
                return self._guide.in_order(tied, self._favourite)

        is_modelled = all(row.instance in self._scheduler.searched for row in race.rows)
        if len(race.survivors) > 1 and not self._scheduler.is_blind and (is_modelled or len(race.rows) < _FEW_ROWS):
            self._observe()
            race.prefer(lambda tied: list(self._scheduler.decision(lambda: ordered(tied))))
