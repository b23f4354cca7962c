"""What a study's store holds, for the modules that describe, draw and export it."""

import functools
import json
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from swarmtune.arrays import Ints
from swarmtune.spaces.space import Params, Space, described_space
from swarmtune.storage.store import Store
from swarmtune.tuning.run_table import COUNTED_PHASES, stored_candidates
from swarmtune.tuning.scores import Runs, oriented
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.verdict.explanation import fitted_model
from swarmtune.tuning.verdict.instances import Pairs

if TYPE_CHECKING:
    import pandas as pd

_RUN_COLUMNS = ("id", "phase", "race", "candidate", "row", "round", "instance", "seed", "cost", "seconds", "error")
_NUMERIC = np.dtype([("candidate", "i8"), ("row", "i8"), ("round", "i8"), ("instance", "i8"), ("cost", "f8")])


class StudyRecord:
    """A snapshot. Candidates are numbered by their place in `candidates`."""

    def __init__(self, store: Store) -> None:
        with store.transaction(write=False):
            self.settings: dict[str, Any] = store.get("settings")
            self.meta = {key: store.get(key) for key in ("caps", "verdict", "command", "versions")}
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

    @functools.cached_property
    def space(self) -> Space:
        return described_space(self.settings["space"])

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The runs that counted against the cap, with costs to be minimised. It spares the slow import of pandas."""
        rows = [
            (r[3], r[4], r[5], r[6], np.nan if r[8] is None else r[8]) for r in self._runs if r[1] in COUNTED_PHASES
        ]
        runs = np.array(rows, dtype=_NUMERIC)
        runs["cost"] = oriented(runs["cost"], self.direction, self.settings["score"])
        return runs

    @functools.cached_property
    def pairs(self) -> dict[str, Pairs]:
        """The validation of each group. The defaults are candidate 0."""
        values = {(run[3], run[4]): run[8] for run in self._runs if run[1] == "validation"}
        groups = {}
        for name, group in self.verdict.get("validation", {}).items():
            rows = range(group["rows"][0], group["rows"][1] + 1)
            both = np.array([[values[candidate, row] for row in rows] for candidate in (0, self.winner)], dtype=float)
            defaults, winner = both.reshape(2, group["repeats"], -1)
            groups[name] = Pairs(defaults, winner, group.get("exact", self.settings["deterministic"]))
        return groups

    @functools.cached_property
    def model(self) -> Surrogate | None:
        runs = Runs(*(self.counted[column] for column in Runs._fields))
        searched = np.isin(runs.instance, [run[6] for run in self._runs if run[1] == "search"])
        return fitted_model(self.space, self.candidates, runs.where(searched), self.settings["score"])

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
        names = self.settings["instances"] + self.settings["held_out"]
        frame["instance"] = [names[position] for position in frame["instance"]]
        return frame
