"""An optimization folder's results."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swarmtune import markup
from swarmtune.core.batch import params_by_id
from swarmtune.core.optimizer import Optimizer
from swarmtune.core.result import account_text
from swarmtune.simulators.folder import OWN_COLUMNS, stored_optimizer
from swarmtune.space import shown
from swarmtune.spreadsheet import csv_text
from swarmtune.store import Store

if TYPE_CHECKING:
    import pandas as pd


def status_of(opt: Optimizer) -> dict[str, Any]:
    """Where an optimizer stands, as plain data."""
    result, pending = opt.result, opt.pending
    return {
        "algo": opt.algorithm,
        "budget": opt.budget,
        "done": opt.done,
        "message": result.message,
        "told": result.nfev,
        "failed": result.nfail,
        "pending": len(pending),
        "pending_points": [{"id": id_, **params} for id_, params in params_by_id(pending)],
        "best_value": None if result.params is None else result.fun,
        "best": result.params,
        "feasible": result.feasible,
        **{key: result[key] for key in ("spent", "found_by", "confirmations")},
        "standard_error": None if math.isnan(result.standard_error) else result.standard_error,
    }


class Optimization:
    """A snapshot of a folder made by `swarmtune optimize` or `swarmtune init`."""

    def __init__(self, store: Store) -> None:
        self.folder: Path | None = store.folder
        with store.transaction(write=False):
            self.settings: dict[str, Any] = store.get("settings")
            self._meta = {key: store.get(key) for key in ("command", "versions")}
            opt = stored_optimizer(store)
            self._rows = store.rows("SELECT id, status, value, violation, params, error FROM evaluations ORDER BY id")
        self.result = opt.result
        self._status = status_of(opt)

    @property
    def finished(self) -> bool:
        """Whether the budget is spent or a stop has been reached."""
        return bool(self._status["done"])

    def _records(self, failure: Any, missing: Any) -> Iterator[list[Any]]:
        for id_, status, value, violation, stored, _ in self._rows:
            params = json.loads(stored)
            outcome = {"ok": [value, violation], "failed": [failure, missing], "pending": [missing, missing]}[status]
            yield [id_, status, *outcome, *(params.get(name) for name in self.settings["space"])]

    @property
    def history(self) -> "pd.DataFrame":
        """A row per point that was asked: id, status ("ok", "failed" or "pending"), value, violation and variables."""
        import pandas as pd

        return pd.DataFrame(self._records(math.nan, math.nan), columns=[*OWN_COLUMNS, *self.settings["space"]])

    @property
    def failures(self) -> dict[int, str]:
        """Why each of `optimize`'s failed evaluations failed, by id."""
        return {row[0]: row[-1] for row in self._rows if row[-1]}

    def to_csv(self) -> str:
        """The history, in a form that `swarmtune tell` takes back once the empty values are filled in."""
        return csv_text([*OWN_COLUMNS, *self.settings["space"]], self._records("failed", None))

    def to_dict(self) -> dict[str, Any]:
        """As `swarmtune status --json` prints it."""
        return dict(self._status)

    def __str__(self) -> str:
        return status_text(self._status)

    def _repr_html_(self) -> str:
        return self.result._repr_html_() + markup.element("p", f"Points pending: {self._status['pending']}.")

    def __repr__(self) -> str:
        return f"<optimization with {self._status['algo']}: {self._status['message']}>"


def status_text(status: dict[str, Any]) -> str:
    lines = [
        f"{status['algo']}: {status['message']}.",
        f"{status['told']} told ({status['failed']} failed), {status['pending']} pending.",
    ]
    if status["best"] is not None:
        point = shown(status["best"])
        lines.append(f"Best value {status['best_value']!r}{'' if status['feasible'] else ' (infeasible)'} at {point}")
    if status["standard_error"] is not None:
        lines.append(f"Its standard error is {status['standard_error']:.2g}.")
    if len(status["spent"]) > 1:
        lines.append(account_text(status))
    return "\n".join(lines)
