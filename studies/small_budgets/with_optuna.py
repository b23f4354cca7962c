"""Optuna's TPE and GPSampler."""

import warnings

import optuna

from studies.small_budgets.box import Axis, Box
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params, exists


def _suggest(trial: optuna.Trial, axis: Axis) -> float:
    if axis.count is None:
        return trial.suggest_float(axis.name, 0, 1)
    if axis.is_unordered:
        return trial.suggest_categorical(axis.name, list(range(axis.count)))
    return trial.suggest_int(axis.name, 0, axis.high)


def _optimize(meter: Meter, sampler: optuna.samplers.BaseSampler, *, knows_conditions: bool) -> Params | None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, box = optuna.create_study(sampler=sampler), Box(meter.problem)
    while meter.left:
        trial, row = study.ask(), [0.0 for _ in box.axes]
        for index, axis in enumerate(box.axes):
            variable = meter.problem.space[axis.name]
            if not (knows_conditions and variable.when) or exists(variable, box.params(row)):
                row[index] = _suggest(trial, axis)
        cost, limits = meter.evaluate(box.params(row), may_recall=True)
        for index, limit in enumerate(limits):
            trial.set_constraint(f"limit{index}", limit)
        study.tell(trial, cost)
    return meter.best_seen()  # which is the study's best_trial


def tpe(meter: Meter) -> Params | None:
    has_conditions = any(variable.when for variable in meter.problem.space.values())
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.TPESampler(seed=meter.seed, multivariate=True, group=has_conditions)
        return _optimize(meter, sampler, knows_conditions=True)


def gp_sampler(meter: Meter) -> Params | None:
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.GPSampler(seed=meter.seed, deterministic_objective=not meter.problem.noise)
        # It would draw conditional variables at random, so it gets them as variables that always exist.
        return _optimize(meter, sampler, knows_conditions=False)
