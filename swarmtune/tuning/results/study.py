"""A study's results, read from its store."""

import copy
import functools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swarmtune.spaces.space import Params
from swarmtune.storage.store import Store
from swarmtune.tuning.results.record import StudyRecord
from swarmtune.tuning.results.summary import ABLATION_COLUMNS, summary_of
from swarmtune.tuning.run_table import COUNTED_PHASES
from swarmtune.tuning.scores import oriented, scored
from swarmtune.tuning.stopping.stopper import PLAIN
from swarmtune.tuning.tuples import with_tuples
from swarmtune.tuning.verdict.advice import Origin
from swarmtune.tuning.verdict.instances import COLUMNS as INSTANCE_COLUMNS
from swarmtune.tuning.verdict.layout import verdict_html, verdict_text
from swarmtune.writing.spreadsheet import csv_text

if TYPE_CHECKING:
    import optuna
    import pandas as pd


class Study:
    """What `tune` found, or has found so far. `print(study)` gives the verdict in words."""

    def __init__(self, store: Store) -> None:
        self._record = StudyRecord(store)
        self.folder: Path | None = store.folder
        self.settings: dict[str, Any] = self._record.settings
        self._meta = self._record.meta

    @property
    def finished(self) -> bool:
        """Whether there is a verdict."""
        return self._record.finished

    @property
    def best(self) -> Params:
        """The winner's parameters. Until the study finishes, those of the last race's leader, if there is one."""
        return self._record.as_given(self._record.best)

    @property
    def defaults(self) -> Params | None:
        """What the winner is validated against."""
        return None if self.settings["defaults"] is None else self._record.as_given(self.settings["defaults"])

    @property
    def tied(self) -> list[Params]:
        """The finalists that the race could not tell apart from the winner."""
        return [dict(params) for params in self._summary["tied"]]

    @property
    def improved(self) -> bool | None:
        """Whether the winner beat the defaults on fresh seeds, exactly or at p < 0.05; None if that was not tested."""
        return self._record.verdict.get("improved")

    @property
    def validation(self) -> dict[str, dict[str, Any]]:
        """For "tuning" and "held_out" instances: gain, low, high (its 95% interval), p_value, pairs, wins, losses.

        `exact` says that the target ignores its seed; a gain that was not tested then has the p-value NaN.
        The held-out group's `across_instances` is the estimate for further instances of the kind.
        """
        groups = self.to_dict()["validation"]
        return {
            name: group | {"p_value": math.nan} if group["p_value"] is None else group for name, group in groups.items()
        }

    @property
    def importance(self) -> dict[str, float]:
        """Each parameter's share of the score's variation over the whole space, by the surrogate model.

        It is empty if the model predicts no better than chance.
        """
        return dict(self._record.verdict.get("importance", {}))

    @functools.cached_property
    def _summary(self) -> dict[str, Any]:
        return summary_of(self._record)

    @property
    def recommended(self) -> Params:
        """The parameters to use: the winner's, or the defaults' where the evidence does not favour the winner."""
        return dict(self._summary["recommended"])

    @property
    def specialists(self) -> list[dict[str, Any]]:
        """Up to three settings, as "params", each with the "instances" that it is for.

        It is empty unless, on fresh seeds, they beat one setting for all instances.
        """
        return [{key: entry[key] for key in ("params", "instances")} for entry in self.to_dict()["specialists"]]

    @property
    def by_instance(self) -> "pd.DataFrame":
        """A row per tuning or held-out instance, from the validation.

        `defaults` and `winner` are median costs, and `factor` is above 1 where the winner's is the better.
        `verdict` is "better", "worse", "solved" (by both) or "unclear". Each of the two had `runs` runs, of which
        so many failed.
        """
        import pandas as pd

        frame = pd.DataFrame(self._summary["by_instance"], columns=list(INSTANCE_COLUMNS))
        return frame.astype(dict.fromkeys(("defaults", "winner", "factor"), float))

    @property
    def ablation(self) -> "pd.DataFrame":
        """The path from the defaults to the winner, one change at a time.

        `expected_share` is the change's share of the whole gain by the surrogate model. If the steps were run,
        `gain` is the measured gain over the step before, with its 95% interval and p-value.
        """
        import pandas as pd

        frame = pd.DataFrame(self._summary["ablation"], columns=list(ABLATION_COLUMNS), dtype=object)
        return frame.astype(dict.fromkeys(ABLATION_COLUMNS[3:], float))

    def _with_params(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        import pandas as pd

        params = pd.DataFrame(
            [with_tuples(own, self.settings.get("tuples", {})) for own in self._record.candidates],
            columns=list(self.settings["space"]),
        )
        params.columns = [f"param_{name}" if name in frame.columns else name for name in params.columns]
        return frame.join(params, on="candidate").reset_index(drop=True)

    @property
    def runs(self) -> "pd.DataFrame":
        """A row per run that counted against `runs`. A failed run's cost is NaN.

        With `runtime` or `steps`, `cut_short` marks runs whose cost is only their cap, or that of their last step.
        Further outputs of the target follow the parameters.
        """
        frame = self._record.run_frame
        frame = frame[frame["phase"].isin(COUNTED_PHASES)]
        details = [self._record.details.get(key, PLAIN) for key in zip(frame["candidate"], frame["row"], strict=True)]
        if self._record.stopping:
            frame = frame.assign(cut_short=[detail.is_cut_short for detail in details])
        if "steps" in self._record.stopping:
            frame = frame.assign(steps=[len(detail.steps) for detail in details])
        frame = self._with_params(frame.drop(columns=["row", "seconds"]))
        for name in dict.fromkeys(name for detail in details for name in detail.outputs):
            frame[f"output_{name}" if name in frame else name] = [
                detail.outputs.get(name, math.nan) for detail in details
            ]
        return frame

    @property
    def validation_runs(self) -> "pd.DataFrame":
        """A row per validation run, with its group, its role ("defaults" or "winner") and its score."""
        import pandas as pd

        frame, parts = self._record.run_frame, []
        roles = {"defaults": self._record.baseline, "winner": self._record.winner}
        for name, (_, rows) in self._record.validated.items():
            for (role, candidate), own in zip(roles.items(), rows, strict=True):
                parts.append(
                    frame[frame["candidate"] == candidate].set_index("row").loc[own].assign(group=name, role=role)
                )
        runs = pd.concat(parts) if parts else frame.iloc[:0].assign(group="", role="")
        runs = runs[["group", "role", "instance", "seed", "cost"]].reset_index(drop=True)
        record, score = self._record, self.settings["score"]
        return runs.assign(
            score=record.sign * scored(oriented(runs["cost"].to_numpy(), record.direction, score), score)
        )

    @property
    def candidates(self) -> "pd.DataFrame":
        """A row per candidate, with its runs, its status and its score in its last race.

        The status is "winner", "tied", "dropped" (by a test) or "screened" (not dropped, but not a finalist).
        In a sampled search, where candidates share no rounds, the score is an estimate (for "rank", a place).
        Scores from different races rest on different seeds, and with the score "rank" on different rivals.
        """
        import pandas as pd

        runs = self._record.runs_by_candidate
        rows = [
            {"candidate": c, **standing, "runs": runs[c]} for c, standing in sorted(self._record.standings().items())
        ]
        frame = pd.DataFrame(rows, columns=["candidate", "status", "score", "runs"])
        return self._with_params(frame.astype({"candidate": "int64", "score": float}))

    @functools.cached_property
    def optuna(self) -> "optuna.Study":
        """The study as an Optuna study in memory, with a trial per candidate. Its best trial is the winner."""
        from swarmtune.tuning.results.optuna_copy import as_optuna

        return as_optuna(self._record)

    def to_csv(self) -> str:
        """`runs` as CSV."""
        runs = self.runs
        return csv_text(list(runs.columns), runs.astype(object).where(runs.notna(), None).itertuples(index=False))

    def to_dict(self) -> dict[str, Any]:
        """The verdict as JSON data, as in best.json."""
        return copy.deepcopy(self._summary)

    def __str__(self) -> str:
        return verdict_text(self._summary, self.settings, Origin(self._meta["command"], self.folder))

    def _repr_html_(self) -> str:
        return verdict_html(self._summary, self.settings, Origin(self._meta["command"], self.folder))

    def __repr__(self) -> str:
        return f"<{'' if self.finished else 'unfinished '}study of {len(self._record.counted)} runs, best {self.best}>"


def record_of(study: Study) -> StudyRecord:
    return study._record
