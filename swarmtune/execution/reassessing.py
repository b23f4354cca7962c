"""Extending a run of `minimize` whose constraints are functions, which no checkpoint can hold to compare."""

import logging

import numpy as np

from swarmtune.core.campaign import Campaign
from swarmtune.core.commit import restart
from swarmtune.execution.evaluation import Evaluation
from swarmtune.trials import Trial


def follow_constraint_functions(campaign: Campaign, evaluation: Evaluation) -> None:
    """If they judge the latest or the best point otherwise than they did, they are called again for every result."""
    goal, best = campaign.goal, campaign.best(campaign.search.standing())
    # Only `minimize` leaves a fingerprint. Violations that a caller's own loop has stated stay as they are.
    if best is None or not (evaluation.constraints or (campaign.fingerprint and campaign.has_stated_violations)):
        return

    def violations(trial: Trial) -> list[float]:
        params = goal.present(trial.params)
        return evaluation.violations(goal.row(params) if goal.space is None else params)

    def is_as_stored(trial: Trial) -> bool:
        now, stored = violations(trial), trial.measurements[0]
        if campaign.log is None or len(now) != len(stored.violations or ()):
            is_same = np.isclose(sum(max(number, 0.0) for number in now), stored.stated_violation)
            return bool(is_same and (campaign.log is None or trial.id < 0))
        return np.allclose(now, stored.violations or (), equal_nan=True) or now != violations(trial)  # or it is noisy

    results = [trial for trial in (campaign.log.results() if campaign.log else ()) if trial.mean.has_worked]
    if all(map(is_as_stored, [*results[-1:], campaign.leaders.best if results and campaign.leaders.best else best])):
        return
    campaign.kept_log()
    logging.getLogger("swarmtune").warning("The constraints have changed, so they are called again for each result.")
    changed = []
    for trial in results:
        if (evaluation.constraints or trial.id >= 0) and not goal.why_out_of_bounds(trial.params):
            now = violations(trial) or None
            changed.append(trial._replace(measurements=[each._replace(violations=now) for each in trial.measurements]))
    restart(campaign, campaign.settings, changed)
