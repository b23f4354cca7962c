"""Tuning for run time: caps against whole runs, and against irace's capping. It needs irace 3.5 and minisat."""

import dataclasses
import functools
import logging
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import swarmtune as st
from studies.budgets.parts import kept
from studies.record import table, write_page
from studies.tuners import sat, solvers, tuners
from studies.tuners.benchmark import code_of, interval
from studies.tuners.scenario import Scenario
from swarmtune.spaces.space import Params

_PENALTY = 10


class Case(NamedTuple):
    scenario: Callable[[int], Scenario]  # for a seed
    seconds: int  # the larger budget
    seeds: range
    scoring_runs: int


def formula(landscape: int) -> Scenario:
    """Without a time to start up, some landscapes allow so many runs that irace's own work takes hours."""
    return dataclasses.replace(solvers.solver(landscape, spread=1.0, start_up=0.1), timeout=10.0)


def minisat(seed: int) -> Scenario:
    return dataclasses.replace(sat.SCENARIO, about=f"{sat.ABOUT} of 170 variables", cost=sat.seconds, timeout=1.0)


CASES = {"formula": Case(formula, 400, range(1, 13), 1000), "minisat": Case(minisat, 40, range(1, 7), 60)}
# Each with the divisor of its budget.
TUNERS = (
    ("swarmtune", 4),
    ("swarmtune without capping", 4),
    ("swarmtune without capping", 1),
    ("irace with capping", 1),
)


def winner(tuner: str, scenario: Scenario, seconds: int, seed: int) -> Params:
    if tuner.startswith("irace"):
        return next(tuners.irace("t-test", scenario, [seconds], seed))
    options: dict[str, Any] = {"instances": range(scenario.instances), "defaults": scenario.defaults, "seed": seed}
    options |= {"runtime": True, "timeout": scenario.timeout, "capping": tuner == "swarmtune", "validation_runs": 0}
    study = st.Tuner(scenario.space, max_time=seconds, **options)
    while not study.done:
        batch = study.ask()
        study.tell(batch.ids, [scenario.cost(run.params, run.instance, run.seed, run.cap) for run in batch])
    return study.result.best


def log_mean_times(scenario: Scenario, entrants: list[Params], runs: int) -> np.ndarray:
    """They take turns on fresh seeds, so that a slow moment of the machine hits them alike."""
    limit = scenario.timeout or math.inf
    rows = [(k % scenario.instances, 2**31 + k) for k in range(runs)]
    times = np.array([[scenario.cost(params, *row, limit) for params in entrants] for row in rows])
    return np.log(np.where(times < limit, times, _PENALTY * limit).mean(axis=0))


def winners(name: str, seed: int, only: str = "") -> list[Params]:
    case = CASES[name]
    budgets = [(tuner, case.seconds // divisor) for tuner, divisor in TUNERS if tuner.startswith(only)]
    return [
        kept(
            "capping",
            (name, tuner, seconds, seed),
            functools.partial(winner, tuner, case.scenario(seed), seconds, seed),
            code_of(tuner),
        )
        for tuner, seconds in budgets
    ]


def section(name: str) -> list[str]:
    case, rows = CASES[name], []
    for seed in case.seeds:
        scenario = case.scenario(seed)
        defaults, *others = log_mean_times(scenario, [scenario.defaults, *winners(name, seed)], case.scoring_runs)
        rows.append(np.array(others) - defaults)
    scores = np.array(rows).T
    cells = [
        [tuner, case.seconds // divisor, interval(own), interval(scores[0] - own) if k else ""]
        for k, ((tuner, divisor), own) in enumerate(zip(TUNERS, scores, strict=True))
    ]
    return [
        f"## {name}",
        f"The target is {scenario.about}, with a timeout of {scenario.timeout:g} s. "
        f"There are {len(case.seeds)} studies, and each winner is scored by {case.scoring_runs:,} runs.",
        table(["tuner", "seconds of runs", "score", "the first row less this one"], cells),
    ]


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    if sys.argv[1:]:  # the start of some tuners' names: only these are run
        for name, case in CASES.items():
            for seed in case.seeds:
                winners(name, seed, sys.argv[1])
        return
    write_page(
        "tuners.capping",
        "Tuning for run time",
        "A score is the natural logarithm of the winner's mean time over the defaults', on fresh seeds, so -0.7 is "
        f"twice as fast. A timeout counts {_PENALTY} times. Each is a mean over studies with its 95% interval, and "
        "differences are paired by seed. The formula has another landscape for each seed, and the design was settled "
        "on further landscapes of it. MiniSat had no part in the design.",
        *(paragraph for name in CASES for paragraph in section(name)),
        timed=True,
    )


if __name__ == "__main__":
    main()
