"""Turning what a caller reports into the next versions of trials. Python and the command line share it."""

import contextlib
import json
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from swarmtune.core.campaign import Campaign
from swarmtune.core.goal import Goal, has_failed
from swarmtune.core.settings import Settings
from swarmtune.core.trial_log import TrialLog
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Float, Variable
from swarmtune.strategies.protocol import EARLIER, Start
from swarmtune.trials import Measurement, Trial

# A spreadsheet keeps 15 digits, so a result that has been through one is still the same result.
_SAME = 1e-14
_SINGLE_PRECISION, _MOST_ROUNDING = 1e-6, 0.005


@contextlib.contextmanager
def _taking_nothing(report: Trial) -> Iterator[None]:
    try:
        yield
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{report.source}{error} Nothing was taken.") from None


def tell(campaign: Campaign, reports: Sequence[Trial], *, replace: bool = False, as_run: bool = False) -> int:
    """Take all of the reports or none, and give the number that changed anything.

    A report has an id, one measurement, and whichever of the point's values the caller named.
    """
    goal, pending = campaign.goal, campaign.pending(report.id for report in reports)
    changed: dict[int, Trial] = {}
    for report in reports:
        with _taking_nothing(report):
            old = pending.get(report.id) or campaign.kept_log().get(report.id)
            if old is None:
                raise SwarmtuneError(f"id {report.id} was never asked.")
            new = _next_version(goal, old, report, as_run)
            if not old.is_pending:
                if _agree(old, new):
                    continue
                if not replace:
                    raise _conflict(goal, old, new)
                new = new._replace(replaced=[*old.replaced, as_replaced(goal, old)])
            if not _agree(changed.setdefault(new.id, new), new):
                raise SwarmtuneError(f"id {new.id} is there twice, and one conflicts with the other.")
    campaign.commit(list(changed.values()))
    return len(changed)


def _next_version(goal: Goal, old: Trial, report: Trial, as_run: bool) -> Trial:
    (measured,) = report.measurements
    if not old.is_pending:
        measured = _completed(goal, old, measured)
    params = _point_of(goal, report, old.params, as_run)
    asked = old.asked or old.params
    new = old._replace(params=params, measurements=[measured], asked=None if asked == params else asked)
    goal.refuse_if_incomplete(new)
    return new


def _completed(goal: Goal, old: Trial, measured: Measurement) -> Measurement:
    """What a correction does not say stays as it was."""
    before, stated = old.mean, measured.violations
    # The column of an export has the sum, with the constraints on outputs in it.
    if stated is None or (len(stated) == 1 and _is_close(stated[0], goal.outcome(old).violation)):
        stated = before.violations
    return measured._replace(violations=stated, outputs={**before.outputs, **measured.outputs})


def _point_of(goal: Goal, report: Trial, stored: Mapping[str, Any], as_run: bool) -> Mapping[str, Any]:
    """The point that a result belongs to."""
    if as_run:
        # Digits that a spreadsheet has lost are no change.
        moved = {
            k: v for k, v in report.params.items() if k not in stored or not (v == stored[k] or _is_close(v, stored[k]))
        }
        return goal.variables.checked({**stored, **moved}) if moved else stored
    for name, value in report.params.items():
        if name in stored and not is_rounded(value, stored[name], goal.variables[name]):
            raise SwarmtuneError(
                f"{name} is {value!r}, but id {report.id} has {name} = {stored[name]!r}. If the file has what was "
                "really run, add --as-run; otherwise check the ids."
            )
    return stored


def is_rounded(written: Any, asked: Any, variable: Variable) -> bool:
    """Whether it is the value asked for, perhaps with fewer digits that move it by under 0.5%."""
    if written == asked or not isinstance(variable, Float) or not math.isfinite(written):
        return bool(written == asked)
    gap, last_digit = abs(written - asked), 10.0 ** int(Decimal(repr(float(written))).normalize().as_tuple().exponent)
    if gap <= _SINGLE_PRECISION * abs(asked) or gap <= min(last_digit, _MOST_ROUNDING * abs(asked)):
        return True
    return not variable.log and gap <= min(last_digit / 2, 0.5, _MOST_ROUNDING * (variable.high - variable.low))


def _is_close(a: Any, b: Any) -> bool:
    if not (isinstance(a, int | float) and isinstance(b, int | float)):
        return False
    return math.isclose(a, b, rel_tol=_SAME) or (math.isnan(a) and math.isnan(b))


def _agree(a: Trial, b: Trial) -> bool:
    first, second = a.mean, b.mean
    if a.params != b.params or not (first.has_worked and second.has_worked):
        return a.params == b.params and first.has_worked == second.has_worked
    pairs = [(first.numbers[name], second.numbers[name]) for name in first.numbers.keys() & second.numbers.keys()]
    return all(_is_close(*pair) for pair in [*pairs, (first.stated_violation, second.stated_violation)])


def as_replaced(goal: Goal, old: Trial) -> dict[str, Any]:
    outcome = goal.outcome(old)
    value, violation = (math.nan, 0.0) if has_failed(outcome) else (goal.sign * outcome.value, outcome.violation)
    return {
        "value": value,
        "violation": violation,
        "params": old.params,
        "at": time.time(),
        "outputs": old.mean.outputs,
    }


def _conflict(goal: Goal, old: Trial, new: Trial) -> SwarmtuneError:
    before, now = _spelt(goal, old), _spelt(goal, new)
    if before == now:
        before, now = f"{before} with other outputs or at another point", "this row"
    return SwarmtuneError(
        f"id {old.id} has already been told as {before}, which conflicts with {now}. To correct it, add --replace."
    )


def _spelt(goal: Goal, trial: Trial) -> str:
    outcome = goal.outcome(trial)
    if has_failed(outcome):
        return "failed"
    value = goal.sign * outcome.value
    return f"{value!r} with violation {outcome.violation!r}" if outcome.violation else repr(value)


def unasked(goal: Goal, reports: Sequence[Trial]) -> list[Trial]:
    """Results of points that were never asked for, checked. They have yet to be given their ids."""
    checked = []
    for report in reports:
        with _taking_nothing(report):
            checked.append(report._replace(params=goal.variables.checked(report.params), part=EARLIER))
            goal.refuse_if_incomplete(checked[-1])
    if count := sum(goal.why_left_out(trial) is not None for trial in checked):
        logging.getLogger("swarmtune").warning(
            "%d of %d results lie outside the bounds or break `requires`. They are kept, but out of the search.",
            *(count, len(checked)),
        )
    return checked


def begin(settings: Settings, start: Start, earlier: Sequence[Trial], log: TrialLog | None) -> Campaign:
    campaign, trials = Campaign(settings, log), unasked(settings.goal, earlier)
    campaign.begin(
        start, [trial._replace(id=id_, is_warm_start=True) for id_, trial in enumerate(trials, -len(trials))]
    )
    campaign.build_search()
    return campaign


def add(campaign: Campaign, reports: Sequence[Trial], *, skips_known: bool = False) -> int:
    """Gives the number that were taken. `skips_known` makes it harmless to add a file twice."""
    trials = unasked(campaign.goal, reports)
    if skips_known and trials:
        known: dict[str, list[Trial]] = {}
        for old in campaign.kept_log().results():
            known.setdefault(json.dumps(old.params), []).append(old)
        trials = [new for new in trials if not any(_agree(old, new) for old in known.get(json.dumps(new.params), ()))]
    campaign.commit([trial._replace(id=campaign.lowest_id - count) for count, trial in enumerate(trials, 1)])
    return len(trials)
