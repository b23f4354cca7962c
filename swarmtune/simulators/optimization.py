"""An optimization folder's results."""

import copy
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swarmtune.core import table
from swarmtune.core.optimizer import Optimizer, campaign_of, summary_of
from swarmtune.errors import SwarmtuneError
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.simulators.status import at_bounds_text, status_of, status_text
from swarmtune.storage.store import Store
from swarmtune.trials import FRONT, STATED_VIOLATION
from swarmtune.version import __version__
from swarmtune.writing import markup
from swarmtune.writing.spreadsheet import csv_text

if TYPE_CHECKING:
    import pandas as pd

    from swarmtune.core.insight import Insight


class Optimization:
    """A snapshot of a folder made by `swarmtune optimize` or `swarmtune init`."""

    def __init__(self, store: Store) -> None:
        """`store` is a reader's, which is a copy that nothing else changes."""
        self.folder: Path | None = store.folder
        self.settings: dict[str, Any] = store.get("settings")
        self._meta = {key: store.get(key) for key in ("command", "versions")}
        self._read(OptimizerFolder(store).peek())
        self.result._from(self)

    def _read(self, opt: Optimizer) -> None:
        campaign = campaign_of(opt)
        trials = {trial.id: trial for trial in campaign.kept_log().all()} | campaign.pending()
        self._goal, self._trials = campaign.goal, [trials[id_] for id_ in sorted(trials)]
        self._is_noisy, self._best = campaign.settings.noisy, summary_of(opt)[1]
        self.result, self._status = opt.result, status_of(opt)

    @functools.cached_property
    def _insight(self) -> "Insight":
        from swarmtune.core.insight import Insight

        return Insight(self._goal, self._trials, self._is_noisy)

    def predict(self, points: Any) -> "pd.DataFrame":
        """As `Optimizer.predict`."""
        return self._insight.predict(points)

    def importance(self) -> "pd.DataFrame":
        """As `Optimizer.importance`."""
        return self._insight.importance()

    @property
    def finished(self) -> bool:
        """Whether the budget is spent or a stop has been reached."""
        return bool(self._status["done"])

    @property
    def best_id(self) -> int | None:
        """The id of the best point in `history`."""
        return self._status["best_id"]

    @functools.cached_property
    def outputs(self) -> list[str]:
        """The names of the further outputs, which are columns of `history`."""
        return table.output_names(self._goal, self._trials)

    def _records(self) -> tuple[list[str], list[dict[str, Any]]]:
        columns, rows = table.records(self._goal, self._trials)
        for trial, cells in zip(self._trials, rows, strict=True):
            if trial.is_warm_start and not trial.is_pending:
                cells["status"] = "earlier"
        if "front" in self._status:
            roles = {row["id"]: row[FRONT] or "yes" for row in self._status["front"]}
            columns.append(FRONT)
            rows = [cells | {FRONT: roles.get(cells["id"])} for cells in rows]
        return columns, rows

    @property
    def history(self) -> "pd.DataFrame":
        """A row per point: id, status, value, violation, the variables and the outputs.

        The status is "ok", "failed" or "pending", or "earlier" for a warm start's result. A point that was never
        asked for has an id below 0. Once a result has been corrected, the column `replaced` has its last value.
        Notes have their own columns. Where they apply, `replicates` counts the measurements behind a row's means, and
        `left_out` says why a result is out of the search and of the best.
        """
        return table.frame(*self._records())

    @property
    def corrections(self) -> dict[int, list[dict[str, Any]]]:
        """By id, what a corrected result has been before: its value, violation, params and outputs, and until when."""
        return {trial.id: copy.deepcopy(list(trial.replaced)) for trial in self._trials if trial.replaced}

    @property
    def failures(self) -> dict[int, str]:
        """Why each of `optimize`'s failed evaluations failed, by id."""
        return {t.id: t.mean.error for t in self._trials if not t.is_pending and t.mean.error}

    def to_csv(self) -> str:
        """The history, in a form that `swarmtune tell` takes back once the empty values are filled in."""
        return csv_text(*self._exported())

    def _exported(self) -> tuple[list[str], list[list[Any]]]:
        (columns, rows), goal = self._records(), self._goal
        for trial, cells in zip(self._trials, rows, strict=True):
            if not trial.is_pending and goal.has_failed(trial):
                cells |= dict.fromkeys(map(goal.column_of, goal.objectives), "failed")
            elif not trial.is_pending:
                cells[STATED_VIOLATION] = trial.mean.stated_violation
        if goal.constraints:  # so that a reader can tell what was stated from what the limits add
            columns.append(STATED_VIOLATION)
        return columns, [[cells.get(column) for column in columns] for cells in rows]

    def to_dict(self) -> dict[str, Any]:
        """As `swarmtune status --json` prints it."""
        return dict(self._status)

    def __str__(self) -> str:
        return status_text(self._status)

    def _repr_html_(self) -> str:
        status = self._status
        outputs = markup.table(["output", "at the best point"], status["outputs"].items()) if status["outputs"] else ""
        lines = [at_bounds_text(status)] if status["at_bounds"] else []
        lines.append(f"Points pending: {status['pending']}.")
        return self.result._repr_html_() + outputs + "".join(markup.element("p", line) for line in lines)

    def __repr__(self) -> str:
        return f"<optimization with {self._status['algo']}: {self._status['message']}>"


def as_optimization(run: Any) -> Optimization:
    """An optimizer, or a result that has kept its evaluations, in the form of a folder's."""
    run = run if isinstance(run, Optimization | Optimizer) else vars(run).get("_optimizer")
    if run is None:
        raise SwarmtuneError("this result has not kept its evaluations; run it with keep_evaluations=True.")
    if isinstance(run, Optimization):
        return run
    made, settings = Optimization.__new__(Optimization), campaign_of(run).settings
    made.folder, made._meta = None, {"command": None, "versions": {"swarmtune": __version__}}
    made.settings = settings.describe() | {"space": settings.goal.variables.describe()}
    del made.settings["bounds"]
    made._read(run)
    return made
