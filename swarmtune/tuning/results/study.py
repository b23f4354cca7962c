"""A study's results, read from its store."""

import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmtune.space import Params, Space, described_space
from swarmtune.spreadsheet import csv_text
from swarmtune.store import Store
from swarmtune.tuning.run_table import COUNTED_PHASES, stored_candidates
from swarmtune.tuning.scores import Evidence, scored
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import plain_params
from swarmtune.tuning.verdict.explanation import fitted_model
from swarmtune.tuning.verdict.wording import verdict_html, verdict_lines
from swarmtune.variables import Float

if TYPE_CHECKING:
    import optuna
    import pandas as pd

_RUN_COLUMNS = ("id", "phase", "race", "candidate", "row", "round", "instance", "seed", "cost", "seconds", "error")
_ABLATION_COLUMNS = ("parameter", "before", "after", "expected_share", "gain", "low", "high", "p_value")
_NUMERIC = np.dtype([("candidate", "i8"), ("row", "i8"), ("round", "i8"), ("instance", "i8"), ("cost", "f8")])


class Study:
    """What `tune` found, or has found so far. `print(study)` gives the verdict in words."""

    def __init__(self, store: Store) -> None:
        self.folder: Path | None = store.folder
        with store.transaction(write=False):
            self.settings: dict[str, Any] = store.get("settings")
            self._meta = {key: store.get(key) for key in ("caps", "verdict", "command", "versions")}
            self._candidates = stored_candidates(store)
            self._races = [json.loads(record) for (record,) in store.rows("SELECT record FROM races ORDER BY id")]
            self._runs = store.rows(f"SELECT {', '.join(_RUN_COLUMNS)} FROM runs ORDER BY id")
        self._verdict: dict[str, Any] = self._meta["verdict"] or {}

    @property
    def finished(self) -> bool:
        """Whether there is a verdict."""
        return bool(self._verdict)

    @property
    def _winner(self) -> int | None:
        if self.finished:
            return int(self._verdict["winner"])
        return int(self._races[-1]["entrants"][0][0]) if self._races else None

    @property
    def best(self) -> Params:
        """The winner's parameters. Until the study finishes, those of the last race's leader, if there is one."""
        return {} if self._winner is None else plain_params(self._candidates[self._winner])

    @property
    def defaults(self) -> Params | None:
        """What the winner is validated against."""
        return None if self.settings["defaults"] is None else plain_params(self.settings["defaults"])

    @property
    def tied(self) -> list[Params]:
        """The finalists that the race could not tell apart from the winner."""
        return [plain_params(self._candidates[candidate]) for candidate in self._verdict.get("tied", ())]

    @property
    def improved(self) -> bool | None:
        """Whether the winner beat the defaults on fresh seeds at p < 0.05; None if that was not tested."""
        return self._verdict.get("improved")

    @property
    def validation(self) -> dict[str, dict[str, Any]]:
        """For "tuning" and "held_out" instances: gain, low, high (its 95% interval), p_value, pairs, wins, losses."""
        groups = self._verdict.get("validation", {})
        return {name: {key: value for key, value in group.items() if key != "rows"} for name, group in groups.items()}

    @property
    def importance(self) -> dict[str, float]:
        """Each parameter's share of the score's variation over the whole space, by the surrogate model."""
        return dict(self._verdict.get("importance", {}))

    def _at_edge(self) -> list[str]:
        """The winner's real parameters that lie on an end of their range."""
        winner = {} if self._winner is None else self._candidates[self._winner]
        ranges = {name: v for name, v in self._space.items() if isinstance(v, Float) and v.low < v.high}
        return [name for name, variable in ranges.items() if winner.get(name) in (variable.low, variable.high)]

    def _ablation_steps(self) -> list[dict[str, Any]]:
        steps, before = [], self.settings["defaults"]
        for step in self._verdict.get("ablation", ()):
            name, after = step["parameter"], self._candidates[step["candidate"]]
            measured = {key: step.get(key) for key in _ABLATION_COLUMNS[3:]}
            steps.append({"parameter": name, "before": before.get(name), "after": after.get(name), **measured})
            before = after
        return steps

    @property
    def ablation(self) -> "pd.DataFrame":
        """The path from the defaults to the winner, one change at a time.

        `expected_share` is the change's share of the whole gain by the surrogate model. If the steps were run,
        `gain` is the measured gain over the step before, with its 95% interval and p-value.
        """
        import pandas as pd

        frame = pd.DataFrame(self._ablation_steps(), columns=list(_ABLATION_COLUMNS), dtype=object)
        return frame.astype(dict.fromkeys(_ABLATION_COLUMNS[3:], float))

    @functools.cached_property
    def _space(self) -> Space:
        return described_space(self.settings["space"])

    @functools.cached_property
    def _counted(self) -> np.ndarray:
        """The runs that counted against the cap, without pandas, which is slow to import."""
        rows = [
            (r[3], r[4], r[5], r[6], np.nan if r[8] is None else r[8]) for r in self._runs if r[1] in COUNTED_PHASES
        ]
        return np.array(rows, dtype=_NUMERIC)

    @functools.cached_property
    def _model(self) -> Surrogate | None:
        runs: dict[int, list[tuple[int, int, float]]] = {}
        for candidate, _, round_, instance, cost in self._counted.tolist():
            runs.setdefault(candidate, []).append((instance, round_, cost))
        evidence = [Evidence(self._candidates[candidate], own) for candidate, own in runs.items()]
        return fitted_model(self._space, evidence, self.settings["score"])

    def _standings(self) -> dict[int, dict[str, Any]]:
        """How each candidate left the last race that it was in."""
        standings = {}
        for race in self._races:
            for candidate, _, score, survived in race["entrants"]:
                status = "dropped" if not survived else "screened"
                standings[candidate] = {"status": status, "score": score}
        for candidate in self._verdict.get("tied", ()):
            standings[candidate]["status"] = "tied"
        if self.finished:
            standings[self._verdict["winner"]]["status"] = "winner"
        return standings

    def _with_params(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        import pandas as pd

        params = pd.DataFrame(self._candidates, columns=list(self.settings["space"]))
        params.columns = [f"param_{name}" if name in frame.columns else name for name in params.columns]
        return frame.join(params, on="candidate").reset_index(drop=True)

    @functools.cached_property
    def _run_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self._runs, columns=list(_RUN_COLUMNS))
        frame = frame.astype({"candidate": "int64", "cost": float, "seconds": float, "race": "Int64"})
        names = self.settings["instances"] + self.settings["held_out"]
        frame["instance"] = [names[position] for position in frame["instance"]]
        return frame

    @property
    def runs(self) -> "pd.DataFrame":
        """A row per run that counted against `runs`. A failed run's cost is NaN."""
        frame = self._run_frame
        return self._with_params(frame[frame["phase"].isin(COUNTED_PHASES)].drop(columns=["row", "seconds"]))

    @property
    def validation_runs(self) -> "pd.DataFrame":
        """A row per validation run, with its group, its role ("defaults" or "winner") and its score."""
        import pandas as pd

        frame, parts = self._run_frame, []
        for name, group in self._verdict.get("validation", {}).items():
            rows = frame[frame["row"].between(*group["rows"])]
            for role, candidate in (("defaults", 0), ("winner", self._winner)):
                parts.append(rows[rows["candidate"] == candidate].assign(group=name, role=role))
        runs = pd.concat(parts) if parts else frame.iloc[:0].assign(group="", role="")
        runs = runs[["group", "role", "instance", "seed", "cost"]].reset_index(drop=True)
        return runs.assign(score=scored(runs["cost"].to_numpy(), self.settings["score"]))

    @property
    def candidates(self) -> "pd.DataFrame":
        """A row per candidate, with its runs, its status and its score in its last race.

        The status is "winner", "tied", "dropped" (by a test) or "screened" (not dropped, but not a finalist).
        Scores from different races rest on different seeds, and with the score "rank" on different rivals.
        """
        import pandas as pd

        runs = np.bincount(self._counted["candidate"], minlength=len(self._candidates))
        rows = [{"candidate": c, **standing, "runs": runs[c]} for c, standing in sorted(self._standings().items())]
        frame = pd.DataFrame(rows, columns=["candidate", "status", "score", "runs"])
        return self._with_params(frame.astype({"candidate": "int64"}))

    @functools.cached_property
    def optuna(self) -> "optuna.Study":
        """The study as an Optuna study in memory, with a trial per candidate. Its best trial is the winner."""
        from swarmtune.tuning.results.exports import as_optuna

        return as_optuna(self)

    def to_csv(self) -> str:
        """`runs` as CSV."""
        runs = self.runs
        return csv_text(list(runs.columns), runs.astype(object).where(runs.notna(), None).itertuples(index=False))

    def to_dict(self) -> dict[str, Any]:
        """The verdict as JSON data, as in best.json."""
        return {
            "format": "swarmtune-best",
            "version": 1,
            "finished": self.finished,
            "algo": self.best.get("algo", self.settings.get("algo")),
            "best": self.best,
            "defaults": self.defaults,
            "improved": self.improved,
            "validation": self.validation,
            "tied": self.tied,
            "at_edge": self._at_edge(),
            "importance": self.importance,
            "ablation": self._ablation_steps(),
            "runs": len(self._counted),
            "failed_runs": int(np.isnan(self._counted["cost"]).sum()),
            "runs_saved": self._verdict.get("runs_saved"),
            "candidates": len(np.unique(self._counted["candidate"])),
            **{key: self.settings[key] for key in ("method", "score", "seed")},
        }

    def __str__(self) -> str:
        return "\n".join(verdict_lines(self.to_dict(), self.settings))

    def _repr_html_(self) -> str:
        return verdict_html(self.to_dict(), self.settings)

    def __repr__(self) -> str:
        return f"<{'' if self.finished else 'unfinished '}study of {len(self._counted)} runs, best {self.best}>"
