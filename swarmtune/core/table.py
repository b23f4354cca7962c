"""Trials as a table, under the present goal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from swarmtune.core.goal import Goal
from swarmtune.trials import LEFT_OUT, OWN_COLUMNS, REPLACED, REPLICATES, VALUE, Trial

if TYPE_CHECKING:
    import pandas as pd

Cells = dict[str, Any]


def output_names(goal: Goal, trials: Sequence[Trial]) -> list[str]:
    names = [name for trial in trials for each in trial.measurements for name in each.outputs]
    needed = [name for name in goal.needed if goal.column_of(name) != VALUE]
    return [name for name in dict.fromkeys([*names, *needed]) if name not in goal.variables]


def _measured(goal: Goal, trial: Trial) -> Cells:
    cells: Cells = {
        name: number for name, number in trial.mean.numbers.items() if name == VALUE or name not in goal.variables
    }
    if goal.has_failed(trial):
        return cells | {
            "status": "failed",
            **dict.fromkeys(map(goal.column_of, goal.objectives), math.nan),
            VALUE: math.nan,
            "violation": math.nan,
        }
    return cells | {"status": "ok", "violation": math.nan if goal.missing(trial) else goal.outcome(trial).violation}


def _remarks(goal: Goal, trial: Trial) -> Cells:
    """The columns that a table has only where they say something."""
    cells: Cells = {}
    if trial.replaced:
        was = trial.replaced[-1]
        cells[REPLACED] = was.get("outputs", {}).get(goal.objective, was["value"])
    if len(trial.measurements) > 1:
        cells[REPLICATES] = sum(each.has_worked for each in trial.measurements)
    if not trial.is_pending and (reason := goal.why_left_out(trial)):
        cells[LEFT_OUT] = reason
    return cells


def records(goal: Goal, trials: Sequence[Trial]) -> tuple[list[str], list[Cells]]:
    """The columns, and for each trial the cells that it has. Former variables keep their columns."""
    outputs = output_names(goal, trials)
    variables = dict.fromkeys([*goal.variables, *(name for trial in trials for name in trial.params)])
    headings = {name: f"param_{name}" if name in (*OWN_COLUMNS, *outputs) else name for name in variables}
    has_value = VALUE in map(goal.column_of, goal.needed) or any(
        each.has_worked and each.value is not None for trial in trials for each in trial.measurements
    )
    columns = [*(name for name in OWN_COLUMNS if has_value or name != VALUE), *headings.values(), *outputs]
    rows, further = [], dict[str, None]()
    for trial in trials:
        cells = {"id": trial.id} | ({"status": "pending"} if trial.is_pending else _measured(goal, trial))
        cells |= {headings[name]: value for name, value in trial.params.items()}
        notes = {f"{name} (note)" if name in columns else name: text for name, text in trial.notes.items()}
        own = {name: cell for name, cell in (notes | _remarks(goal, trial)).items() if name not in columns}
        further |= dict.fromkeys(own)
        rows.append(cells | own)
    if REPLICATES in further:
        for trial, cells in zip(trials, rows, strict=True):
            cells.setdefault(REPLICATES, sum(each.has_worked for each in trial.measurements))
    return [*columns, *further], rows


def frame(columns: list[str], rows: list[Cells]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)
