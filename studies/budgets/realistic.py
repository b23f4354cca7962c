"""`auto` and its peers on realistic problems. Name optimizers as arguments to run only those."""

import functools
import itertools
import math
import sys
from collections.abc import Iterable

import numpy as np
import pandas as pd

from studies.budgets.held_out_problems import HELD_OUT
from studies.budgets.meter import Meter
from studies.budgets.optimizers import OPTIMIZERS, PEERS, code_of, run
from studies.budgets.parts import kept
from studies.record import table, write_page

PER_VARIABLE = 50
TASKS = HELD_OUT
TIE = 1e-3
# These take too long on many variables.
SLOW, MANY = ("TPE", "lq-CMA-ES", "COBYQA"), 20
# Without it, every run of a solver that draws no random numbers would be the same.
START_SPREAD = 0.1


def seeds_of(problem: str) -> range:
    """The design was settled on seeds from 1001 up. The peers are slow on many variables."""
    return range(1, 11 if len(TASKS[problem].space) < 15 else 4)


def measure(name: str, problem: str, seed: int) -> tuple[float, float]:
    task = TASKS[problem]
    return run(name, Meter(task, PER_VARIABLE * len(task.space), seed, START_SPREAD)).standing()


def standings(name: str, problem: str) -> list[list[float]]:
    if name in SLOW and len(TASKS[problem].space) >= MANY:
        return []
    keys = ((name, problem, seed) for seed in seeds_of(problem))
    return [
        kept("realistic", key, functools.partial(measure, *key), code_of(name, "held_out_problems")) for key in keys
    ]


def beats(ours: list[float], theirs: list[float]) -> float:
    """The less infeasible run wins, and then the lower value. Values within 0.1% are half a win."""
    is_tie = math.isclose(ours[0], theirs[0], rel_tol=TIE) and math.isclose(ours[1], theirs[1], rel_tol=TIE)
    return 0.5 if is_tie else float(ours < theirs)


def wins(problems: Iterable[str]) -> str:
    shares = pd.DataFrame(
        {
            peer: {
                f"{problem} ({len(TASKS[problem].space)})": np.mean(
                    [beats(*pair) for pair in itertools.product(standings("auto", problem), standings(peer, problem))]
                    or [math.nan]
                )
                for problem in problems
            }
            for peer in PEERS
        }
    )
    shares.loc["mean"] = shares.mean()
    return table(
        ["problem (variables)", *PEERS], shares.map("{:.0%}".format, na_action="ignore").fillna("").itertuples()
    )


def medians(problems: Iterable[str]) -> str:
    def median(name: str, problem: str) -> str:
        if not standings(name, problem):
            return ""
        value = np.median([value if violation == 0 else math.inf for violation, value in standings(name, problem)])
        return "infeasible" if value == math.inf else f"{value:.5g}"

    return table(
        ["", *OPTIMIZERS], [[problem, *(median(name, problem) for name in OPTIMIZERS)] for problem in problems]
    )


def main() -> None:
    for problem, name in itertools.product(TASKS, sys.argv[1:]):
        standings(name, problem)
    if sys.argv[1:]:
        return
    write_page(
        "budgets.realistic",
        "auto and its peers on realistic problems",
        f"Each run has {PER_VARIABLE} evaluations per variable. A percentage says how often a run of `auto` ends "
        "better than a run of the peer, over all pairs of their runs; values within 0.1% tie and count half. The "
        "problems were written for this study, and their code says what each one is.",
        "[These problems](../budgets/held_out_problems.py) were set aside while `auto` was designed on "
        "[others](../budgets/design_problems.py). Its handling of choices and of noise was settled later, again on "
        "others, but knowing that it had been weak on the coating and the kernel ridge. Each optimizer has 10 runs, "
        "or 3 "
        "from 15 variables up, so one cell is uncertain by about 13 or 25 points. Empty cells were too slow to run.",
        wins(HELD_OUT),
        "The median values:",
        medians(HELD_OUT),
        "## What the peers are given",
        "- COBYQA, differential evolution and TPE get each constraint, as `auto` and the swarms do. The others get a "
        "penalty in proportion to the violation.\n"
        "- To a peer from another package, a crash reads as the worst value so far.\n"
        "- Whole numbers and choices are rounded. CMA-ES keeps a least step for them, and TPE knows their kinds.\n"
        "- A noisy problem is scored without its noise: at the point that `auto` confirms with `noisy=True`, at "
        "CMA-ES's mean, and at the others' best value.\n"
        f"- A starting point is within {START_SPREAD:.0%} of each range from the centre, for `auto` too.",
    )


if __name__ == "__main__":
    main()
