"""An optimizer's result."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from swarmtune.arrays import Floats
from swarmtune.core.batch import name_point
from swarmtune.core.books import Books
from swarmtune.core.campaign import Campaign, Past
from swarmtune.strategies.tally import Record, history_of
from swarmtune.writing import markup

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN, _MOST_MARKS = 12, 251


class Result(OptimizeResult):
    """A scipy OptimizeResult.

    `x`, `params` and `fun` describe the best point (None, None and NaN until an evaluation has succeeded);
    `feasible` and `violation` its constraints. `nfev` counts evaluations and `nfail` the failed ones among them.
    `history` has at most 251 rows of (evaluations, best feasible value). `reached_at` is the evaluation
    that first met the target, or None. `message` says why the run ended.

    With `keep_evaluations=True`, `minimize` adds `evaluations`: every result, as a DataFrame.

    `spent` counts the evaluations by the part of the search that asked for them, and `found_by` names the part that
    found the best point. With `noisy`, `fun` is the mean of `confirmations` fresh evaluations, and `standard_error`
    that mean's; otherwise these two are 0 and NaN.
    """

    def to_frame(self) -> "pd.DataFrame":
        """The convergence history, with the columns `evaluations` and `best`."""
        import pandas as pd

        return pd.DataFrame({"evaluations": self.history[:, 0].astype(int), "best": self.history[:, 1]})

    def _repr_html_(self) -> str:
        outcome = "No result yet" if self.x is None else f"Best value {self.fun:.6g}"
        counts = f"{self.algorithm} with seed {self.seed}: {self.nfev:,} evaluations, of which {self.nfail:,} failed."
        counts += f" {account_text(self)}" if len(self.spent) > 1 else ""
        point = list((self.params or {}).items())
        rows = point[:_MOST_SHOWN] + [(f"and {len(point) - _MOST_SHOWN:,} more", "")] * (len(point) > _MOST_SHOWN)
        table = markup.table(["variable", "value"], rows) if rows else ""
        return markup.lead(f"{outcome}. {self.message.capitalize()}.") + table + markup.element("p", counts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would print it as the dict that it is, history and all

    def __repr__(self) -> str:
        shown: tuple[str, ...] = ("message", "success", "fun", "x", "nfev", "nfail", "algorithm", "seed")
        shown += ("spent", "found_by") * (len(self.spent) > 1) + ("standard_error",) * bool(self.confirmations)
        return repr(OptimizeResult({key: self[key] for key in shown}))


def account_text(result: Mapping[str, Any]) -> str:
    """How the budget was spent, and which part found the best point."""
    shares = ", ".join(f"{part} {count:,}" for part, count in result["spent"].items())
    return f"Spent on: {shares}." + (f" Best found by: {result['found_by']}." if result["found_by"] else "")


def result_of(campaign: Campaign, is_done: bool) -> Result:
    settings, books, past = campaign.settings, campaign.books, campaign.past
    kept, account = books.standing()
    tally, point, cost = kept.tally[0], kept.best, float(kept.best_cost[0])
    found, nfev = cost < math.inf, past.nfev + int(tally["recorded"])
    fun, violation = float(tally["best_value"]), float(tally["best_violation"]) if found else math.nan
    if past.given is not None and campaign.is_given(point, cost):
        account["found_by"] = past.given["by"]
    account["nit"] += past.nit
    account["spent"] = dict(Counter(past.spent) + Counter(account["spent"]))
    message = _reason(campaign, kept, nfev, is_done)
    confirmed = books.confirmed() if isinstance(books, Books) else None
    if confirmed is not None:
        point, fun, violation = confirmed.point, settings.goal.sign * confirmed.mean, confirmed.violation
        account["found_by"] = confirmed.part
        message += (
            f"; the value is the mean of {confirmed.evaluations} fresh evaluation{'s' * (confirmed.evaluations > 1)}"
        )
    elif settings.noisy and found:
        message += "; the value is not confirmed, and probably lucky"
    if not found:
        message += "; no evaluation has succeeded"
    elif violation > 0:
        message += "; the best point is infeasible"
    x, history = campaign.row_of_best(point, cost), _whole_history(past, kept)
    reached_at = past.nfev + int(tally["reached_at"]) if tally["reached_at"] else None
    if past.history and settings.goal.target is not None:
        has_reached = settings.goal.sign * (history[:, 1] - settings.goal.target) <= 0
        reached_at = reached_at or next(map(int, history[has_reached, 0]), None)
    return Result(
        message=message,
        success=violation == 0 and is_done,
        fun=fun,
        x=x if found else None,
        params=name_point(x, settings.space) if found else None,
        feasible=violation == 0,
        violation=violation,
        nfev=nfev,
        nfail=past.nfail + int(tally["failed"]),
        reached_at=reached_at,
        history=history,
        algorithm=settings.algorithm.name,
        seed=settings.seed,
        confirmations=0 if confirmed is None else confirmed.evaluations,
        standard_error=math.nan if confirmed is None else confirmed.standard_error,
        **account,
    )


def _whole_history(past: Past, kept: Record) -> Floats:
    if not past.searches:
        return history_of(kept)
    rows = np.vstack([np.reshape(past.history, (-1, 2)), history_of(kept) + np.array([past.nfev, 0])])
    return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_MARKS).astype(int))] if len(rows) else rows


def _reason(campaign: Campaign, kept: Record, nfev: int, is_done: bool) -> str:
    settings, books = campaign.settings, campaign.books
    goal, tally = settings.goal, kept.tally[0]
    if not is_done:
        return f"running: {nfev} of {goal.budget} evaluations told"
    if goal.target is not None and kept.best_cost[0] <= tally["target_cost"]:
        return f"{'one noisy value ' * settings.noisy}reached the target {goal.target:g}"
    if nfev == goal.budget:
        return f"spent the budget of {goal.budget} evaluations"
    if books.stopped:
        return f"stalled: no improvement in {goal.stall} evaluations"
    if campaign.has_ended:
        return "exhausted the space: every point has been evaluated"
    return f"reached the time limit of {settings.max_seconds:g} s"
