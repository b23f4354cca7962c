"""What a study's store holds, for the modules that describe, draw and export it."""

import functools
import json
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from swarmtune.arrays import Ints
from swarmtune.spaces.space import Params, Space, described_space
from swarmtune.storage.store import Store
from swarmtune.tuning.run_table import COUNTED_PHASES, stored_candidates, stored_details, stored_inheritance
from swarmtune.tuning.scores import Runs, oriented
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import plain_params
from swarmtune.tuning.stopping.choice import stopper_for
from swarmtune.tuning.stopping.stopper import PLAIN
from swarmtune.tuning.tuples import with_tuples
from swarmtune.tuning.verdict.explanation import fitted_model
from swarmtune.tuning.verdict.failure_causes import failure_causes, short_reason
from swarmtune.tuning.verdict.instances import Pairs

if TYPE_CHECKING:
    import pandas as pd

_RUN_COLUMNS = ("id", "phase", "race", "candidate", "row", "round", "instance", "seed", "cost", "seconds", "error")
_META = ("caps", "time_caps", "verdict", "command", "versions", "stand_in")
_NUMERIC = np.dtype([("candidate", "i8"), ("row", "i8"), ("round", "i8"), ("instance", "i8"), ("cost", "f8")])


class StudyRecord:
    """A snapshot. Candidates are numbered by their place in `candidates`."""

    def __init__(self, store: Store) -> None:
        with store.transaction(write=False):
            self.settings: dict[str, Any] = store.get("settings")
            self.meta = {key: store.get(key) for key in _META}
            self.details, self._stale = stored_details(store), stored_inheritance(store).stale
            self.candidates = stored_candidates(store)
            self.races = [json.loads(record) for (record,) in store.rows("SELECT record FROM races ORDER BY id")]
            self._runs = store.rows(f"SELECT {', '.join(_RUN_COLUMNS)} FROM runs ORDER BY id")
        self.verdict: dict[str, Any] = self.meta["verdict"] or {}
        self.direction: Literal["minimize", "maximize"] = self.settings.get("direction", "minimize")
        self.sign = -1.0 if self.direction == "maximize" else 1.0  # from scores to the user's side of 0

    @property
    def finished(self) -> bool:
        return bool(self.verdict)

    @property
    def winner(self) -> int | None:
        if self.finished:
            return int(self.verdict["winner"])
        return int(self.races[-1]["entrants"][0][0]) if self.races else None

    @property
    def best(self) -> Params:
        """The winner's or the leader's parameters, if there is one."""
        return {} if self.winner is None else self.candidates[self.winner]

    @property
    def baseline(self) -> int | None:
        """The defaults' number. Before they could change, that was always 0."""
        return None if self.settings["defaults"] is None else self.verdict.get("baseline", 0)

    @property
    def instances(self) -> list[Any]:
        return [*self.settings["instances"], *self.settings["held_out"]]

    def as_given(self, params: Params) -> Params:
        """As the target gets them."""
        return plain_params(with_tuples(params, self.settings.get("tuples", {})))

    @functools.cached_property
    def space(self) -> Space:
        return described_space(self.settings["space"])

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The runs that counted against the cap, with costs to be minimised: for a run that was cut short, an estimate.

        It spares the slow import of pandas.
        """
        rows = [
            (r[3], r[4], r[5], r[6], np.nan if r[8] is None else r[8]) for r in self._runs if r[1] in COUNTED_PHASES
        ]
        runs = np.array(rows, dtype=_NUMERIC)
        runs["cost"] = oriented(runs["cost"], self.direction, self.settings["score"])
        if self.details:
            stopper, details = stopper_for(self.settings), [self.details.get((row[0], row[1]), PLAIN) for row in rows]
            entries = list(zip(runs["instance"].tolist(), runs["cost"].tolist(), details, strict=True))
            for entry in entries:
                stopper.add(*entry)
            runs["cost"] = [stopper.estimate(*entry) if entry[2].is_cut_short else entry[1] for entry in entries]
        return runs

    @functools.cached_property
    def stopping(self) -> dict[str, Any]:
        """What caps or early stops did. The seconds that they saved are an estimate."""
        settings, counted = self.settings, [run for run in self._runs if run[1] in COUNTED_PHASES]
        details = [self.details.get((run[3], run[4]), PLAIN) for run in counted]
        cut = [place for place, detail in enumerate(details) if detail.is_cut_short]
        if settings.get("steps"):
            spent = sum(len(detail.steps) or settings["steps"] for detail in details)
            saved = sum(settings["steps"] - len(details[place].steps) for place in cut)
            short = [
                candidate
                for (candidate, _), detail in self.details.items()
                if 0 < len(detail.steps) < settings["steps"] and not detail.is_cut_short
            ]
            early = {"ended_early": len(short), "winner_ended_early": sum(own == self.winner for own in short)}
            return {"cut_short": len(cut), "steps": spent, "steps_saved": saved} | early
        if not settings.get("runtime"):
            return {}
        whole = np.minimum(self.counted["cost"], settings["timeout"])
        return {
            "cut_short": len(cut),
            "timed_out": sum(detail.has_timed_out for detail in self.details.values()),
            "timed_out_in_validation": sum(
                self.details.get((candidate, row), PLAIN).has_timed_out
                for _, rows in self.validated.values()
                for candidate, own in zip((self.baseline or 0, self.winner or 0), rows, strict=True)
                for row in own
            ),
            "seconds": sum(run[9] or 0.0 for run in self._runs),
            "seconds_saved": float(sum(whole[place] - counted[place][8] for place in cut)),
            **{key: settings[key] for key in ("timeout", "penalty")},
        }

    def failure_causes(self) -> list[dict[str, Any]]:
        if all(run[8] is not None for run in self._runs):
            return []
        names, reason = self.instances, lambda run: short_reason(run[10]) if run[8] is None else None
        return failure_causes([(self.candidates[run[3]], names[run[6]], reason(run)) for run in self._runs])

    @functools.cached_property
    def validated(self) -> dict[str, tuple[list[int], list[list[int]]]]:
        """By group: its instances' positions, and the rows of the defaults' and the winner's runs, round by round."""
        first, groups = len(self.settings["instances"]), {}
        for name, group in self.verdict.get("validation", {}).items():
            if "rows" in group:  # formats 1 and 2
                positions = range(first) if name == "tuning" else range(first, len(self.instances))
                groups[name] = list(positions), [list(range(group["rows"][0], group["rows"][1] + 1))] * 2
            elif group["repeats"]:
                groups[name] = group["positions"], group["row_numbers"]
        return groups

    @functools.cached_property
    def pairs(self) -> dict[str, Pairs]:
        values, groups = {(run[3], run[4]): run[8] for run in self._runs}, {}
        for name, (positions, rows) in self.validated.items():
            both = [[values[c, row] for row in own] for c, own in zip((self.baseline, self.winner), rows, strict=True)]
            defaults, winner = np.array(both, dtype=float).reshape(2, -1, len(positions))
            groups[name] = Pairs(
                defaults, winner, self.verdict["validation"][name].get("exact", self.settings["deterministic"])
            )
        return groups

    @functools.cached_property
    def model(self) -> Surrogate | None:
        runs = Runs(*(self.counted[column] for column in Runs._fields))
        searched = np.isin(runs.instance, [run[6] for run in self._runs if run[1] == "search"])
        applies = searched & ~np.isin(runs.candidate, self._stale)
        return fitted_model(self.space, self.candidates, runs.where(applies), self.settings["score"])

    @functools.cached_property
    def runs_by_candidate(self) -> Ints:
        return np.bincount(self.counted["candidate"], minlength=len(self.candidates))

    def standings(self) -> dict[int, dict[str, Any]]:
        """How each candidate left the last race that it was in."""
        unjudged = np.unique(self.counted["candidate"]).tolist()
        standings: dict[int, dict[str, Any]] = {c: {"status": "screened", "score": None} for c in unjudged}
        for race in self.races:
            for candidate, _, score, survived in race["entrants"]:
                status = "dropped" if not survived else "screened"
                standings[candidate] = {"status": status, "score": None if score is None else self.sign * score}
        for candidate in self.verdict.get("tied", ()):
            standings[candidate]["status"] = "tied"
        if self.finished:
            standings.setdefault(self.verdict["winner"], {"score": None})["status"] = "winner"
        return standings

    @functools.cached_property
    def run_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self._runs, columns=list(_RUN_COLUMNS))
        frame = frame.astype({"candidate": "int64", "cost": float, "seconds": float, "race": "Int64"})
        names = self.instances
        frame["instance"] = [names[position] for position in frame["instance"]]
        return frame
