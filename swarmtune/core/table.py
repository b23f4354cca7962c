"""Trials as a table, under the present goal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from swarmtune.core.goal import Goal, has_failed
from swarmtune.trials import OWN_COLUMNS, REPLACED, VALUE, Trial

if TYPE_CHECKING:
    import pandas as pd


def output_names(goal: Goal, trials: Sequence[Trial]) -> list[str]:
    names = dict.fromkeys(name for trial in trials for each in trial.measurements for name in each.outputs)
    return [name for name in names if name not in goal.variables]


def records(goal: Goal, trials: Sequence[Trial]) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns, and for each trial the cells that it has."""
    outputs, rows = output_names(goal, trials), []
    headings = {name: f"param_{name}" if name in OWN_COLUMNS else name for name in goal.variables}
    for trial in trials:
        cells: dict[str, Any] = {"id": trial.id, "status": "pending"}
        if not trial.is_pending:
            outcome = goal.outcome(trial)
            cells |= {
                name: number
                for name, number in trial.mean.numbers.items()
                if name not in goal.variables or name == VALUE
            }
            cells |= {"status": "ok", "violation": outcome.violation}
            if has_failed(outcome):
                cells |= {"status": "failed", VALUE: math.nan, "violation": math.nan}
        cells |= {headings[name]: value for name, value in trial.params.items()}
        if trial.replaced:
            cells[REPLACED] = trial.replaced[-1]["value"]
        rows.append(cells)
    corrected = [REPLACED] if any(trial.replaced for trial in trials) else []
    return [*OWN_COLUMNS, *headings.values(), *outputs, *corrected], rows


def frame(columns: list[str], rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)
