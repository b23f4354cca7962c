"""What caps, early stops and the model gain against irace and Optuna, on scenarios kept out of the design.

It needs irace 3.5. The scores of irace on the nine older scenarios are those of `tuners.benchmark`.
"""

import functools
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import optuna
import pandas as pd

import swarmtune as st
from studies.budgets.parts import kept
from studies.code import TUNER
from studies.record import RESULTS, table, write_page
from studies.tuners import solvers, tuners
from studies.tuners.benchmark import interval
from studies.tuners.scenarios import SCENARIOS
from swarmtune.spaces.space import Params

SEEDS, FEWER_SEEDS = range(1, 11), range(1, 6)
TIMEOUT, SECONDS = 10.0, 600
LEARNERS = {"network": solvers.network, "slow starters": solvers.slow_starters}
_PRUNERS = {"median": optuna.pruners.MedianPruner, "halving": optuna.pruners.SuccessiveHalvingPruner}


def _scores(name: str, score: Callable[[int], float], seeds: range = SEEDS) -> np.ndarray:
    code = (*TUNER, "studies/tuners") if "swarmtune" in name else ("studies/tuners",)
    return np.array([kept("savings", (name, seed), functools.partial(score, seed), code) for seed in seeds])


def _row(name: str, ours: np.ndarray, rival: str, theirs: np.ndarray) -> list[str]:
    ours = ours[: len(theirs)]
    return [
        name,
        interval(ours),
        rival,
        interval(theirs[: len(ours)]),
        interval(ours - theirs[: len(ours)]),
        str(len(ours)),
    ]


def _timed(seconds: int, how: str, seed: int) -> float:
    """The winner's log mean time, with timeouts at ten times. Each seed has a landscape of its own."""
    scenario = solvers.solver(seed, spread=1.0)
    options: dict[str, Any] = {"instances": range(20), "defaults": scenario.defaults, "validation_runs": 0}
    options |= {"runtime": True, "timeout": TIMEOUT, "capping": how == "capped", "max_time": seconds, "runs": 1000}
    tuner = st.Tuner(scenario.space, seed=seed, **options)
    while not tuner.done:
        batch = tuner.ask()
        tuner.tell(batch.ids, [min(run.cap or 0, scenario.cost(*run[1:])) for run in batch])
    best = tuner.result.best
    times = np.array([scenario.cost(best, k % 20, 2**31 + k) for k in range(1000)])
    return math.log(np.where(times < TIMEOUT, times, 10 * TIMEOUT).mean())


def run_times() -> Iterator[list[str]]:
    ours = _scores("swarmtune capped", functools.partial(_timed, SECONDS // 4, "capped"), FEWER_SEEDS)
    for seconds in (SECONDS // 4, SECONDS):
        theirs = _scores(f"swarmtune whole {seconds}", functools.partial(_timed, seconds, "whole"), FEWER_SEEDS)
        yield _row(f"run time, {SECONDS // 4} s", ours, f"swarmtune without capping, {seconds} s", theirs)


def _optuna(learner: solvers.Learner, runs: int, pruner: str | None, seed: int) -> Params:
    chosen = optuna.pruners.NopPruner() if pruner is None else _PRUNERS[pruner]()
    study, left = (
        optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed), pruner=chosen),
        runs * learner.steps,
    )
    while left >= learner.steps:
        trial = study.ask()
        for step, loss in enumerate(learner.curve(tuners.suggested(trial, learner.space), 1000 * seed + trial.number)):
            left -= 1
            trial.report(loss, step)
            if pruner is not None and step + 1 < learner.steps and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, loss)
    return study.best_params


def _learnt(name: str, tuner: str, runs: int, stops: str | None, seed: int) -> float:
    """The winner's mean log loss on fresh seeds."""
    learner = LEARNERS[name](seed)
    if tuner == "TPE":
        best = _optuna(learner, runs, stops, seed)
    else:
        steps = learner.steps if stops else None
        best = st.tune(lambda p, _, s: learner.curve(p, s), learner.space, runs=runs, steps=steps, seed=seed).best
    return float(np.mean([math.log(list(learner.curve(best, 2**31 + k))[-1]) for k in range(5)]))


def learners() -> Iterator[list[str]]:
    def scores(*key: Any) -> np.ndarray:
        return _scores(" ".join(map(str, key)), functools.partial(_learnt, *key))

    for name in LEARNERS:
        ours = scores(name, "swarmtune", 20, "steps")
        pruner = min(_PRUNERS, key=lambda pruner: scores(name, "TPE", 60, pruner).mean())
        yield _row(f"{name}, steps of 20 runs", ours, f"TPE, {pruner} pruner, 60", scores(name, "TPE", 60, pruner))
        yield _row(f"{name}, steps of 20 runs", ours, "swarmtune, 20 whole runs", scores(name, "swarmtune", 20, None))
        for runs in (20, 60, 100):
            yield _row(
                f"{name}, {runs} runs",
                scores(name, "swarmtune", runs, None),
                f"TPE, {runs}",
                scores(name, "TPE", runs, None),
            )


def _fresh(tuner: str, scenario_for: Callable[[int], Any], runs: int, seed: int) -> float:
    scenario = scenario_for(seed)
    return float(scenario.fresh_score(next(tuners.TUNERS[tuner](scenario, [runs], seed)), seed))


def choices() -> Iterator[list[str]]:
    ours, theirs = (
        _scores(f"choices {tuner}", functools.partial(_fresh, tuner, solvers.solver, runs), FEWER_SEEDS)
        for tuner, runs in (("swarmtune", 400), ("irace-t", 2000))
    )
    yield _row("choices, 400 runs", ours, "irace-t, 2,000", theirs)
    stored = pd.read_csv(RESULTS / "benchmark.csv").query("runs == 2000 and tuner.str.startswith('irace')")
    for name in SCENARIOS:
        cells = {
            tuner: own.sort_values("seed")["score"].to_numpy()
            for tuner, own in stored[stored["scenario"] == name].groupby("tuner")
        }
        rival = min(cells, key=lambda tuner: cells[tuner].mean())
        score = functools.partial(_fresh, "swarmtune", functools.partial(SCENARIOS.get, name), 400)
        yield _row(
            f"{name}, 400 runs", _scores(f"{name} swarmtune", score, FEWER_SEEDS), f"{rival}, 2,000", cells[rival]
        )


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for part in (run_times, learners, choices):
        for row in part():
            print(row, flush=True)
            rows.append(row)
    write_page(
        "tuners.savings",
        "Caps, early stops and few runs",
        "A score is the winner's on fresh seeds, and lower is better: the natural logarithm of the mean time for run "
        "time, and of the loss for the learners; otherwise as in the tuners' benchmark. Each is a mean over studies, "
        "with its 95% interval, and the difference is paired by seed. Run time and choices use a formula for a solver "
        f"with 12 parameters on 20 instances, with a timeout of {TIMEOUT:g} s for run time, where swarmtune also stops "
        "at 1,000 runs. The network is a real one with one hidden layer, and slow starters is a formula. Each seed has "
        "its own landscape. The design was settled on other landscapes of the same families.",
        table(["scenario", "swarmtune", "rival and its budget", "its score", "difference", "studies"], rows),
    )


if __name__ == "__main__":
    main()
