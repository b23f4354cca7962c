"""A study from start to finish: search, final race, validation.

The plan is a generator, and what it yields depends only on the settings and on the costs in the table. So the
number of workers cannot change a study, and resuming one is replaying it.
"""

import math
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.races import Race, Stage, Track
from swarmtune.tuning.search import Search, search_for
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.table import RunTable
from swarmtune.tuning.validation import CONFIDENCE, paired_gain

_FINAL_SHARE = 0.2
_FEWEST_FINAL_ROUNDS = 4  # two candidates, two rounds each
_ROUNDS_PER_FINALIST, _MOST_FINALISTS = 8, 30


def _search_limit(settings: Settings, cap: float, used: int = 0) -> float:
    if not settings.race or cap == math.inf:
        return cap
    return cap - max(_FINAL_SHARE * (cap - used), _FEWEST_FINAL_ROUNDS * settings.round_size)


def checked_search(settings: Settings, runs: int | None) -> Search:
    """The study's search, if `runs` is enough for it."""
    reserve = _FEWEST_FINAL_ROUNDS * settings.round_size if settings.race else 0
    search = search_for(settings, _search_limit(settings, math.inf if runs is None else runs))
    if runs is not None and runs < search.least_runs + reserve:
        raise SwarmtuneError(
            f"{runs} runs are too few for this study: the least number that works is {search.least_runs + reserve}."
        )
    return search


class Plan:
    """`caps` has the cap on runs, and the new total after each extension. None is a grid without a cap."""

    def __init__(self, settings: Settings, search: Search, table: RunTable, caps: list[int | None]) -> None:
        self._settings, self._search, self._table, self._caps = settings, search, table, caps
        self.track = Track(settings, table)
        self._defaults = [] if settings.defaults is None else [table.candidate(settings.defaults)]
        self._given = list(dict.fromkeys(self._defaults + [table.candidate(params) for params in settings.initial]))

    def run(self) -> Stage[dict[str, Any]]:
        track, champions = self.track, list[int]()
        for cap in self._caps:
            limit = _search_limit(self._settings, math.inf if cap is None else cap, track.used)
            ranked = yield from self._search.run(track, self._given, max(limit, self._search.least_runs))
            race = yield from self._final_race(ranked, champions, cap)
            champions = race.survivors[:1]
            verdict = yield from self._verdict(race)
        return verdict

    def _final_race(self, ranked: list[int], champions: list[int], cap: int | None) -> Stage[Race]:
        settings, track = self._settings, self.track
        if not settings.race:
            # Everyone has run on the same rows, so this costs nothing: it ranks them and finds the ties.
            return (yield from track.race("search", ranked, 0, self._search.rounds, math.inf))
        left = _FINAL_SHARE * track.used if cap is None else cap - track.used
        left = max(left, _FEWEST_FINAL_ROUNDS * settings.round_size) if cap is None else left
        places = min(_MOST_FINALISTS, max(2, int(left // (_ROUNDS_PER_FINALIST * settings.round_size))))
        # The defaults come first, so that they win a dead heat.
        finalists = list(dict.fromkeys(self._defaults + champions + ranked[:places]))
        finalists = finalists[: int(left // settings.round_size)]
        return (yield from track.race("final", finalists, track.fresh_round, math.inf, left))

    def _verdict(self, race: Race) -> Stage[dict[str, Any]]:
        settings, track, winner = self._settings, self.track, race.survivors[0]
        groups = {}
        for name, instances in settings.groups.items():
            repeats = settings.validation_repeats(len(instances))
            if repeats:
                rows = track.fresh_rows(instances, repeats)
                scores = track.scored((yield from track.costs("validation", [*self._defaults, winner], rows)))
                groups[name] = paired_gain(scores[:, 0], scores[:, 1], repeats, settings.score) | {
                    "repeats": repeats,
                    "rows": [rows[0].number, rows[-1].number],
                }
        first = groups.get("tuning")
        return {
            "winner": winner,
            "score": race.scores[winner],
            "tied": race.survivors[1:],
            "runs": track.used,
            "runs_saved": track.saved,
            "validation": groups,
            "improved": None if first is None else bool(first["gain"] > 0 and first["p_value"] < 1 - CONFIDENCE),
        }
