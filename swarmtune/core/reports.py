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
from swarmtune.core.commit import commit, restart
from swarmtune.core.goal import Goal
from swarmtune.core.notices import name_lapsing_sums, name_left_out, usable_guesses
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Float, Variable
from swarmtune.strategies.protocol import EARLIER, Start
from swarmtune.trials import VALUE, Measurement, Trial

# A spreadsheet keeps 15 digits, so a result that has been through one is still the same result.
_SAME = 1e-14
_SINGLE_PRECISION, _MOST_ROUNDING = 1e-6, 0.005
_log = logging.getLogger("swarmtune")


@contextlib.contextmanager
def _taking_nothing(report: Trial) -> Iterator[None]:
    try:
        yield
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{report.source}{error} Nothing was taken.") from None


def tell(
    campaign: Campaign,
    reports: Sequence[Trial],
    *,
    replace: bool = False,
    replicate: bool = False,
    as_run: bool = False,
) -> int:
    """Take all of the reports or none, and give the number of results that changed anything.

    A report has an id, a measurement or notes or both, and whichever of the point's values the caller named. With both
    `replace` and `replicate`, an id's reports take the place of all its measurements.
    """
    goal, pending = campaign.goal, campaign.pending(report.id for report in reports)
    changed: dict[int, Trial] = {}
    told: dict[int, Trial] = {}  # as each id's first report had it
    count = 0
    for report in reports:
        with _taking_nothing(report):
            old = changed.get(report.id) or pending.get(report.id) or campaign.kept_log().get(report.id)
            if old is None:
                raise SwarmtuneError(f"id {report.id} was never asked.")
            new = old
            if not report.is_pending:
                report = _with_objective(campaign, report)
                if replicate and not old.is_pending and (report.id in told or not replace):
                    new = _replicated(goal, old, report, as_run)
                else:
                    new = _next_version(goal, old, report, as_run)
                    if not _agree(told.setdefault(report.id, new), new):
                        raise SwarmtuneError(
                            f"id {new.id} is there twice, and one conflicts with the other. If it was measured "
                            "twice, add --replicate."
                        )
                    # A sheet goes on showing a point's first measurement after it has been replicated.
                    is_shown_again = (report.source or not replace) and not replicate and _is_one_of(old, new, report)
                    if not old.is_pending:
                        new = old if is_shown_again else _merged(goal, old, new, replace, replicate)
                    elif old.replaced and report.source and not new.mean.has_worked:
                        _log.warning("Id %d was being retried, and has now been told as failed again.", old.id)
                count += new is not old
            if report.notes.items() - new.notes.items():
                new = new._replace(notes={**new.notes, **report.notes})
            if new is not old:
                changed[new.id] = new
    commit(campaign, list(changed.values()))
    name_left_out(goal, [trial for trial in changed.values() if trial.id in told and not trial.is_pending])
    return count


def _with_objective(campaign: Campaign, report: Trial) -> Trial:
    """Where the value is a quantity of its own, it never stands in for another objective."""
    if VALUE in campaign.measured:
        return report
    return report._replace(measurements=[campaign.goal.with_objective(report.mean)])


def _next_version(goal: Goal, old: Trial, report: Trial, as_run: bool) -> Trial:
    measured = report.mean if old.is_pending else _completed(goal, old, report.mean)
    params = _point_of(goal, report, old.params, as_run)
    asked = old.asked or old.params
    new = old._replace(params=params, measurements=[measured], asked=None if asked == params else asked)
    if old.is_pending or not old.mean.has_worked:
        goal.refuse_if_incomplete(new)
    return new


def _merged(goal: Goal, old: Trial, new: Trial, replace: bool, replaces_replicates: bool) -> Trial:
    """A result that is told again is the same, has further outputs, or is a correction."""
    is_replicated = len(old.measurements) > 1
    if _agree(old, new) and not (replaces_replicates and is_replicated):
        gained = {name: number for name, number in new.mean.outputs.items() if name not in old.mean.outputs}
        if not (gained and old.mean.has_worked):
            return old
        first = next(each for each in old.measurements if each.has_worked)
        fuller = first._replace(outputs={**first.outputs, **gained})
        return old._replace(measurements=[fuller if each is first else each for each in old.measurements])
    if replace:
        if is_replicated and not replaces_replicates:
            _log.warning(
                "The correction of id %d takes the place of all its %d measurements.", old.id, len(old.measurements)
            )
        return new._replace(replaced=[*old.replaced, as_replaced(goal, old)])
    raise _conflict(goal, old, new)


def _is_one_of(old: Trial, new: Trial, report: Trial) -> bool:
    """Whether the report repeats one of several replicates."""
    singles = [old._replace(measurements=[each]) for each in old.measurements]
    return len(singles) > 1 and old.params == new.params and any(is_known(one, report.mean) for one in singles)


def is_known(trial: Trial, measured: Measurement) -> bool:
    """Whether it is one of the trial's measurements, or their mean."""
    if trial.is_pending:
        return False
    stored = [*trial.measurements, trial.mean]
    if measured.violations is None:
        stored = [each._replace(violations=None) for each in stored]
    return any(_are_alike(each, measured) for each in stored)


def _replicated(goal: Goal, old: Trial, report: Trial, as_run: bool) -> Trial:
    run = old._replace(params=_point_of(goal, report, old.params, as_run), asked=old.asked or old.params)
    if run.params != old.params and not goal.is_near(run):
        raise SwarmtuneError(f"this point is too far from that of id {old.id} to be its replicate. Use --add for it.")
    new = old._replace(measurements=[*old.measurements, report.mean])
    if not old.mean.has_worked:
        goal.refuse_if_incomplete(new)
    return new


def _completed(goal: Goal, old: Trial, measured: Measurement) -> Measurement:
    """What a correction does not say stays as it was."""
    before, stated = old.mean, measured.violations
    # The column of an export has the sum, with the constraints on outputs in it.
    if stated is None or (len(stated) == 1 and _is_close(stated[0], goal.outcome(old).violation)):
        stated = before.violations
    value = before.value if measured.value is None and before.has_worked else measured.value
    return measured._replace(value=value, violations=stated, outputs={**before.outputs, **measured.outputs})


def _point_of(goal: Goal, report: Trial, stored: Mapping[str, Any], as_run: bool) -> Mapping[str, Any]:
    """The point that a result belongs to."""
    if as_run:
        # Digits that a spreadsheet has lost are no change.
        moved = {
            k: v for k, v in report.params.items() if k not in stored or not (v == stored[k] or _is_close(v, stored[k]))
        }
        own = {name: value for name, value in (dict(stored) | moved).items() if name in goal.variables}
        former = {name: value for name, value in stored.items() if name not in goal.variables}
        return goal.variables.checked(own) | former if moved else stored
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


def _are_alike(first: Measurement, second: Measurement) -> bool:
    """In the numbers that both have."""
    if not (first.has_worked and second.has_worked):
        return first.has_worked == second.has_worked
    pairs = [(first.numbers[name], second.numbers[name]) for name in first.numbers.keys() & second.numbers.keys()]
    return all(_is_close(*pair) for pair in [*pairs, (first.stated_violation, second.stated_violation)])


def _agree(a: Trial, b: Trial) -> bool:
    return a.params == b.params and _are_alike(a.mean, b.mean)


def as_replaced(goal: Goal, old: Trial) -> dict[str, Any]:
    measured, is_failure = old.mean, goal.has_failed(old)
    record = {
        "value": math.nan if is_failure or measured.value is None else measured.value,
        "violation": 0.0 if is_failure else goal.outcome(old).violation,
        "params": old.params,
        "at": time.time(),
        "outputs": measured.outputs,
    }
    if len(old.measurements) > 1:
        record["replicates"] = [dict(each.numbers) for each in old.measurements]
    return record | ({"error": measured.error} if measured.error else {})


def _conflict(goal: Goal, old: Trial, new: Trial) -> SwarmtuneError:
    before, now = _spelt(goal, old), _spelt(goal, new)
    if before == now:
        before, now = f"{before} with other outputs or at another point", "this row"
    return SwarmtuneError(
        f"id {old.id} has already been told as {before}, which conflicts with {now}. To correct it, add --replace; "
        "if it was measured again, add --replicate."
    )


def _spelt(goal: Goal, trial: Trial) -> str:
    outcome = goal.outcome(trial)
    if goal.has_failed(trial):
        return "failed"
    value = goal.sign * outcome.value
    return f"{value!r} with violation {outcome.violation!r}" if outcome.violation else repr(value)


def retry(campaign: Campaign, ids: Sequence[int] | None = None) -> list[int]:
    """Makes failed points pending again: those with these ids, or all that were asked for and still could be."""
    goal, log = campaign.goal, campaign.kept_log()
    failed = {trial.id: trial for trial in log.results() if goal.has_failed(trial)}
    for id_ in ids or ():
        if id_ not in failed:
            raise SwarmtuneError(f"id {id_} has not failed. The failed ids are: {list(failed)!s:.200}")
    chosen = []
    for id_ in [id_ for id_ in failed if id_ >= 0] if ids is None else dict.fromkeys(ids):
        if reason := goal.why_not_asked(failed[id_]):
            _log.warning("Id %d is not tried again: %s.", id_, reason)
        else:
            chosen.append(failed[id_])
    again = [
        old._replace(
            params=old.asked or old.params,
            asked=None,
            measurements=(),
            replaced=[*old.replaced, as_replaced(goal, old)],
        )
        for old in chosen
    ]
    if again:
        restart(campaign, campaign.settings, again, is_refinement=True)
    return [trial.id for trial in again]


def _unasked(campaign: Campaign, reports: Sequence[Trial]) -> list[Trial]:
    """Results of points that were never asked for, checked. They have yet to be given their ids."""
    goal, checked = campaign.goal, []
    for report in reports:
        with _taking_nothing(report):
            params = goal.variables.checked(report.params)
            checked.append(_with_objective(campaign, report)._replace(params=params, part=EARLIER))
    return checked


def _refuse_if_none_is_complete(goal: Goal, trials: Sequence[Trial]) -> None:
    """A column that is missing altogether is a slip, where a missing cell is not."""
    worked = [trial for trial in trials if trial.mean.has_worked]
    if worked and all(map(goal.missing, worked)):
        with _taking_nothing(worked[0]):
            goal.refuse_if_incomplete(worked[0])


def begin(campaign: Campaign, start: Start, guesses: Sequence[Params], earlier: Sequence[Trial]) -> None:
    """Opens a new campaign's first search."""
    goal, checked = campaign.goal, _unasked(campaign, earlier)
    _refuse_if_none_is_complete(goal, checked)
    trials = [trial._replace(id=id_, is_warm_start=True) for id_, trial in enumerate(checked, -len(checked))]
    campaign.open(start._replace(earlier=campaign.weigh(trials)))
    campaign.keep(trials)
    name_left_out(goal, trials)
    name_lapsing_sums(goal)
    known = [trial.params for trial in trials] if campaign.settings.unique else []
    campaign.guesses = usable_guesses(goal, guesses, known)


def add(campaign: Campaign, reports: Sequence[Trial], *, skips_known: bool = False) -> int:
    """Gives the number that were taken. `skips_known` makes it harmless to add a file twice."""
    goal, trials = campaign.goal, _unasked(campaign, reports)
    if skips_known and trials:
        known: dict[str, list[Trial]] = {}
        for old in campaign.kept_log().all():
            # What a result was before a correction is known too, or its file would bring it back.
            versions = [Trial(0, was.get("params", old.params), [_as_it_was(was, old)]) for was in old.replaced]
            for version in (old, *versions):
                known.setdefault(_key(goal, version), []).append(version)
        trials = [new for new in trials if not any(is_known(old, new.mean) for old in known.get(_key(goal, new), ()))]
    _refuse_if_none_is_complete(goal, trials)
    trials = [trial._replace(id=campaign.lowest_id - count) for count, trial in enumerate(trials, 1)]
    commit(campaign, trials)
    name_left_out(goal, trials)
    return len(trials)


def _as_it_was(record: Mapping[str, Any], trial: Trial) -> Measurement:
    has_no_value = not trial.is_pending and trial.mean.value is None and record.get("outputs")
    return Measurement(
        None if has_no_value else record["value"], [record.get("violation", 0)], record.get("outputs", {})
    )


def _key(goal: Goal, trial: Trial) -> str:
    """With the digits that a spreadsheet keeps."""
    values = goal.present(trial.params).values()
    return json.dumps([f"{value:.13g}" if type(value) in (int, float) else value for value in values])
