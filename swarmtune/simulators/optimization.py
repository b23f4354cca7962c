"""An optimization folder's results."""

import copy
import functools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swarmtune.core.batch import params_by_id
from swarmtune.core.evaluations import OWN_COLUMNS, REPLACED
from swarmtune.core.optimizer import Optimizer, settings_of
from swarmtune.core.result import Result, account_text
from swarmtune.simulators import evaluations
from swarmtune.simulators.evaluations import Stored
from swarmtune.simulators.folder import stored_optimizer
from swarmtune.spaces.space import Params, Space, shown
from swarmtune.spaces.variables import Choice
from swarmtune.storage.store import Store
from swarmtune.writing import markup
from swarmtune.writing.spreadsheet import csv_text

if TYPE_CHECKING:
    import pandas as pd


def _at_bounds(params: Params, space: Space) -> list[str]:
    """The variables within a thousandth of their range from an end of it."""
    names = []
    for name, value in params.items():
        if not isinstance(variable := space[name], Choice) and variable.count not in (1, 2):
            low, place, high = map(variable.encode, (variable.low, value, variable.last))
            names += [name] * (min(place - low, high - place) <= 1e-3 * (high - low))
    return names


def _best_row(store: Store, result: Result) -> Stored | None:
    where = "violation = ? AND (value = ? OR ?)"
    rows = evaluations.read(store, where, result.violation, result.fun, result.confirmations)
    return next((row for row in rows if row.params == result.params), None)


def status_of(opt: Optimizer, store: Store) -> dict[str, Any]:
    """Where an optimizer stands, as plain data."""
    result, pending = opt.result, opt.pending
    best = _best_row(store, result)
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
        "best_id": best and best.id,
        "outputs": best.details.get("outputs", {}) if best else {},
        "at_bounds": _at_bounds(result.params or {}, settings_of(opt).variables),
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
            self._rows, self.result = evaluations.read(store), opt.result
            self._status = status_of(opt, store)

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
        names = dict.fromkeys(name for row in self._rows for name in row.details.get("outputs", ()))
        return [name for name in names if name not in self.settings["space"]]

    def _table(self, failure: Any, missing: Any) -> tuple[list[str], list[list[Any]]]:
        corrected, records = any("replaced" in row.details for row in self._rows), []
        for row in self._rows:
            outcome = [missing if row.status == "pending" else failure, missing]
            outputs, old = (
                row.details.get("outputs", {}),
                row.details.get("replaced", [{"value": missing}])[-1]["value"],
            )
            records.append(
                [row.id, row.status, *(outcome if math.isnan(row.value) else [row.value, row.violation])]
                + [row.params.get(name) for name in self.settings["space"]]
                + [outputs.get(name, missing) for name in self.outputs]
                + [old] * corrected
            )
        return [*OWN_COLUMNS, *self.settings["space"], *self.outputs, *[REPLACED] * corrected], records

    @property
    def history(self) -> "pd.DataFrame":
        """A row per point: id, status, value, violation, the variables and the outputs.

        The status is "ok", "failed" or "pending", or "earlier" for a warm start's result. A point that was never
        asked for has an id below 0. Once a result has been corrected, the column `replaced` has its last value.
        """
        import pandas as pd

        columns, records = self._table(math.nan, math.nan)
        return pd.DataFrame(records, columns=columns)

    @property
    def corrections(self) -> dict[int, list[dict[str, Any]]]:
        """By id, what a corrected result has been before: its value, violation, params and outputs, and until when."""
        return {row.id: copy.deepcopy(row.details["replaced"]) for row in self._rows if "replaced" in row.details}

    @property
    def failures(self) -> dict[int, str]:
        """Why each of `optimize`'s failed evaluations failed, by id."""
        return {row.id: row.error for row in self._rows if row.error}

    def to_csv(self) -> str:
        """The history, in a form that `swarmtune tell` takes back once the empty values are filled in."""
        return csv_text(*self._table("failed", None))

    def to_dict(self) -> dict[str, Any]:
        """As `swarmtune status --json` prints it."""
        return dict(self._status)

    def __str__(self) -> str:
        return status_text(self._status)

    def _repr_html_(self) -> str:
        status = self._status
        outputs = markup.table(["output", "at the best point"], status["outputs"].items()) if status["outputs"] else ""
        lines = [*[at_bounds_text(status)] * bool(status["at_bounds"]), f"Points pending: {status['pending']}."]
        return self.result._repr_html_() + outputs + "".join(markup.element("p", line) for line in lines)

    def __repr__(self) -> str:
        return f"<optimization with {self._status['algo']}: {self._status['message']}>"


def at_bounds_text(status: dict[str, Any]) -> str:
    return f"At a bound, so wider bounds (--extend) may gain more: {', '.join(status['at_bounds'])}."


def status_text(status: dict[str, Any]) -> str:
    lines = [
        f"{status['algo']}: {status['message']}.",
        f"{status['told']} told ({status['failed']} failed), {status['pending']} pending.",
    ]
    if status["best"] is not None:
        point = shown(status["best"])
        lines.append(f"Best value {status['best_value']!r}{'' if status['feasible'] else ' (infeasible)'} at {point}")
    if status["outputs"]:
        lines.append(f"Its outputs: {shown(status['outputs'])}")
    if status["at_bounds"] and status["done"]:
        lines.append(at_bounds_text(status))
    if status["standard_error"] is not None:
        lines.append(f"Its standard error is {status['standard_error']:.2g}.")
    if len(status["spent"]) > 1:
        lines.append(account_text(status))
    return "\n".join(lines)
