"""Optuna on a learner that reports its loss at each step. GPSampler needs `pip install torch`."""

import warnings
from collections.abc import Iterator, Sequence

import optuna

from studies.tuners.curves import Learner
from studies.tuners.tuners import suggested
from swarmtune.spaces.space import Params

SAMPLERS = {"TPE": optuna.samplers.TPESampler, "GPSampler": optuna.samplers.GPSampler}
PRUNERS = {
    "no": optuna.pruners.NopPruner,
    "median": optuna.pruners.MedianPruner,
    "halving": optuna.pruners.SuccessiveHalvingPruner,
    "hyperband": optuna.pruners.HyperbandPruner,
}


def winners(learner: Learner, sampler: str, pruner: str, budgets: Sequence[int], seed: int) -> Iterator[Params]:
    """The best trial after the steps of so many whole runs. Optuna never looks at its budget, so one study serves."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    study = optuna.create_study(study_name="learner", sampler=SAMPLERS[sampler](seed=seed), pruner=PRUNERS[pruner]())
    used = 0
    for runs in budgets:
        while used + learner.steps <= runs * learner.steps:
            trial = study.ask()
            for step, loss in enumerate(learner.curve(suggested(trial, learner.space), 1000 * seed + trial.number), 1):
                used += 1
                trial.report(loss, step)
                if step < learner.steps and trial.should_prune():
                    study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                    break
            else:
                study.tell(trial, loss)
        yield study.best_params
