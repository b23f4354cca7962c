"""Where an optimization stands, as `status` and `tell` print it."""

from typing import Any

import numpy as np

from swarmtune.core.batch import params_by_id
from swarmtune.core.goal import Goal
from swarmtune.core.notices import reason_text
from swarmtune.core.optimizer import Optimizer, campaign_of, summary_of
from swarmtune.core.summary import account_text
from swarmtune.spaces.space import Params, shown
from swarmtune.spaces.variables import Choice
from swarmtune.trials import FRONT, VALUE
from swarmtune.writing.columns import aligned


def _at_bounds(params: Params, goal: Goal) -> list[str]:
    """The variables within a thousandth of their range from an end of it. An ingredient cannot go below 0."""
    names, space = [], goal.variables
    parts = goal.requires.linear_parts() if goal.requires else []
    params = {name: value for name, value in params.items() if value != 0 or not any(name in part[0] for part in parts)}
    for name, value in params.items():
        if not isinstance(variable := space[name], Choice) and variable.count not in (1, 2):
            low, place, high = map(variable.encode, (variable.low, value, variable.last))
            if min(place - low, high - place) <= 1e-3 * (high - low):
                names.append(name)
    return names


def status_of(opt: Optimizer) -> dict[str, Any]:
    (result, best), pending = summary_of(opt), opt.pending
    return {
        "algo": opt.algorithm,
        "budget": opt.budget,
        "done": opt.done,
        "message": result["message"],
        "told": result["nfev"],
        "failed": result["nfail"],
        "pending": len(pending),
        "pending_points": [{"id": id_, **params} for id_, params in params_by_id(pending)],
        "best_value": best and np.array(result["fun"]).tolist(),
        "best": result["params"],
        "best_id": best and best.id,
        "objective": campaign_of(opt).goal.objective,
        "outputs": dict(best.mean.outputs) if best else {},
        "left_out": [
            {"reason": reason, "count": count, "ids": ids}
            for reason, (count, ids) in campaign_of(opt).leaders.left_out.items()
        ],
        "at_bounds": _at_bounds(result["params"] or {}, campaign_of(opt).goal),
        **{key: result[key] for key in ("feasible", "spent", "found_by", "confirmations")},
        "standard_error": None
        if np.isnan(result["standard_error"]).all()
        else np.array(result["standard_error"]).tolist(),
    } | _front_of(opt, result)


def _front_of(opt: Optimizer, result: dict[str, Any]) -> dict[str, Any]:
    if "front" not in result:
        return {}
    (columns, rows), goal = result["front"], campaign_of(opt).goal
    front = [{name: cells[name] for name in columns if name in cells} for cells in rows]
    return {"objectives": list(map(goal.column_of, goal.objectives)), "front": front, "at_bounds": []}


def _front_text(status: dict[str, Any]) -> str:
    special = [row for row in status["front"] if row[FRONT]]
    columns = [FRONT, *dict.fromkeys(name for row in special for name in row if name != FRONT)]
    cells = [["", *columns[1:]], *([row.get(name, "") for name in columns] for row in special)]
    return aligned(cells, "  ") + "\nstatus --export marks the whole front, and the report draws it."


def at_bounds_text(status: dict[str, Any]) -> str:
    return f"At a bound, so wider bounds (--extend) may gain more: {', '.join(status['at_bounds'])}."


def status_text(status: dict[str, Any]) -> str:
    lines = [
        f"{status['algo']}: {status['message']}.",
        f"{status['told']} told ({status['failed']} failed), {status['pending']} pending.",
    ]
    if status.get("front"):
        lines.append(_front_text(status))
    elif status["best"] is not None:
        point, name = (
            shown(status["best"]),
            "" if status["objective"] == VALUE or "front" in status else f" ({status['objective']})",
        )
        lines.append(
            f"Best value{name} {status['best_value']!r}{'' if status['feasible'] else ' (infeasible)'} at {point}"
        )
    if status["outputs"] and not status.get("front"):
        lines.append(f"Its outputs: {shown(status['outputs'])}")
    if status["left_out"]:
        lines.append(
            f"Left out of the search and the best: {'; '.join(reason_text(**why) for why in status['left_out'])}."
        )
    if status["at_bounds"] and status["done"]:
        lines.append(at_bounds_text(status))
    if isinstance(status["standard_error"], float):
        lines.append(f"Its standard error is {status['standard_error']:.2g}.")
    if len(status["spent"]) > 1:
        lines.append(account_text(status))
    return "\n".join(lines)
