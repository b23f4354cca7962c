"""A study from start to finish: search, final race, validation.

The plan is a generator, and what it yields depends only on the settings and on the costs in the table. So the
number of workers cannot change a study, and resuming one is replaying it.
"""

import math
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.racing.track import Race, Stage, Track
from swarmtune.tuning.run_table import RunTable
from swarmtune.tuning.search.methods import Search, search_for
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.verdict.explanation import ablation_path, fitted_model, importance
from swarmtune.tuning.verdict.validation import CONFIDENCE, paired_gain

# Of the runs. The model's finalists are already near the best, so their race needs less.
_FINAL_SHARE, _BAYES_FINAL_SHARE = 0.2, 0.12
_FEWEST_FINAL_ROUNDS = 4  # two candidates, two rounds each
_ROUNDS_PER_FINALIST, _MOST_FINALISTS = 8, 30


def _search_limit(settings: Settings, cap: float, used: int = 0) -> float:
    if not settings.race or cap == math.inf:
        return cap
    share = _BAYES_FINAL_SHARE if settings.method == "bayes" else _FINAL_SHARE
    return cap - max(share * (cap - used), _FEWEST_FINAL_ROUNDS * settings.round_size)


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
        model = fitted_model(settings.space, track.evidence(), settings.score)
        path = self._ablation_path(winner, model)
        groups = {}
        for name, instances in settings.groups.items():
            repeats = settings.validation_repeats(len(instances))
            if not repeats:
                continue
            # The steps in between run on the validation's rows, so that each is paired with the one before.
            steps = [step["candidate"] for step in path] if settings.ablation and name == "tuning" else []
            rows = track.fresh_rows(instances, repeats)
            costs = yield from track.costs("validation", [*self._defaults, *steps[:-1], winner], rows)
            ends, scores = track.scored(costs[:, [0, -1]]), track.scored(costs)
            groups[name] = paired_gain(ends[:, 0], ends[:, 1], repeats, settings.score)
            groups[name] |= {"repeats": repeats, "rows": [rows[0].number, rows[-1].number]}
            for k, step in enumerate(path[: len(steps)]):
                measured = paired_gain(scores[:, k], scores[:, k + 1], repeats, settings.score)
                step |= {key: measured[key] for key in ("gain", "low", "high", "p_value")}
        first = groups.get("tuning")
        return {
            "winner": winner,
            "score": race.scores[winner],
            "tied": race.survivors[1:],
            "runs": track.used,
            "runs_saved": track.saved,
            "validation": groups,
            "improved": None if first is None else bool(first["gain"] > 0 and first["p_value"] < 1 - CONFIDENCE),
            "importance": {} if model is None else importance(model),
            "ablation": path,
        }

    def _ablation_path(self, winner: int, model: Surrogate | None) -> list[dict[str, Any]]:
        """Each step has its share of the whole gain as the model sees it."""
        defaults, table = self._settings.defaults, self._table
        if defaults is None:
            return []
        path = ablation_path(self._settings.space, [defaults, *self._settings.initial], table.candidates[winner], model)
        shares: list[Any] = [None] * len(path)
        if model is not None and path:
            expected = model.loss_against(defaults, [defaults, *(params for _, params in path)])[0]
            if expected[0] > expected[-1]:
                shares = (np.diff(expected) / (expected[-1] - expected[0])).round(4).tolist()
        return [
            {"parameter": name, "candidate": table.candidate(params), "expected_share": share}
            for (name, params), share in zip(path, shares, strict=True)
        ]
