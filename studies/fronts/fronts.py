"""`auto` and its peers on designs and on bbob-biobj. Name optimizers as arguments to run only those.

GPSampler needs `pip install torch`, and bbob-biobj `pip install coco-experiment`.
"""

import functools
import itertools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import moocore
import numpy as np
import pandas as pd

from studies.budgets.parts import kept
from studies.code import SEARCH
from studies.fronts.designs import HELD_OUT, Design, bbob_biobj
from studies.fronts.optimizers import OPTIMIZERS, run
from studies.record import table, write_page

REFERENCE = 1.1
# Each optimizer's budgets on the designs, and how many runs it makes with each.
ON_DESIGNS = {
    "auto": {60: 5, 300: 3},
    "NSGA-II": {60: 5, 300: 3, 1200: 3, 3000: 3},
    "SMS-EMOA": {60: 5, 300: 3},
    "TPE": {60: 5, 300: 2},
    "GPSampler": {60: 2},
}
FUNCTIONS, DIMS, INSTANCE = range(1, 56, 6), (5, 10), 7  # the design was settled on other functions, and instance 1
ON_BBOB = {"auto": (20, 100, 1000), "NSGA-II": (20, 100, 1000), "SMS-EMOA": (20, 100, 1000), "TPE": (20,)}
_CODE = ("studies/fronts/designs.py", "studies/fronts/optimizers.py")


def stored(name: str, label: str, make: Callable[[], Design], budget: int, seed: int) -> dict[str, Any]:
    code = (*_CODE, *(SEARCH if name == "auto" else ()))
    found = kept("fronts", (name, label, budget, seed), lambda: run(name, make(), budget, seed), code)
    return found | {"optimizer": name, "problem": label, "budget": budget, "seed": seed}


def on_designs(names: Iterable[str], designs: dict[str, Design]) -> list[dict[str, Any]]:
    return [
        stored(name, label, functools.partial(designs.__getitem__, label), budget, seed)
        for name in names
        for budget, count in ON_DESIGNS[name].items()
        for seed, label in itertools.product(range(1, count + 1), designs)
    ]


def on_bbob(names: Iterable[str]) -> list[dict[str, Any]]:
    return [
        stored(name, f"f{function} in {dim}-D", functools.partial(bbob_biobj, function, dim, INSTANCE), each * dim, 1)
        | {"budget": each, "dim": dim}
        for name in names
        for each, dim, function in itertools.product(ON_BBOB.get(name, ()), DIMS, FUNCTIONS)
    ]


def scored(runs: list[dict[str, Any]]) -> pd.DataFrame:
    """Each run's share of the hypervolume of all runs together, on the scale of their joint front."""
    frame = pd.DataFrame(runs).assign(share=0.0)
    for _, own in frame.groupby("problem"):
        known = moocore.filter_dominated(np.array([row for front in own["front"] for row in front]))
        best, span = known.min(axis=0), np.ptp(known, axis=0)
        volumes = [
            moocore.hypervolume((front - best) / span, ref=np.full(len(best), REFERENCE)) if len(front) else 0.0
            for front in (known, *own["front"])
        ]
        frame.loc[own.index, "share"] = np.array(volumes[1:]) / volumes[0]
    return frame


def _designs_table(runs: pd.DataFrame) -> str:
    rows = []
    for (name, budget), own in runs.groupby(["optimizer", "budget"], sort=False):
        by_problem = own.groupby("problem", sort=False)["share"]
        error = np.sqrt((by_problem.sem() ** 2).sum()) / by_problem.ngroups
        cells = [f"{share:.3f}" for share in by_problem.mean()]
        rows.append([name, budget, *cells, f"{own['share'].mean():.3f} ± {error:.3f}", 1000 * own["seconds"].mean()])
    return table(["", "evaluations", *runs["problem"].unique(), "mean", "own ms a point"], rows)


def _bbob_table(runs: pd.DataFrame) -> str:
    rows = []
    for (dim, budget), own in runs.groupby(["dim", "budget"]):
        shares = own.pivot(index="problem", columns="optimizer", values="share")
        lead = shares["auto"] - shares[shares.drop(columns="auto").mean().idxmax()]
        means = [f"{shares[name].mean():.3f}" if name in shares else "" for name in ON_BBOB]
        rows.append(
            [dim, budget, *means, f"{lead.mean():+.3f} ± {lead.sem():.3f}", f"{(lead > 0).sum()} of {len(lead)}"]
        )
    return table(["variables", "evaluations per variable", *ON_BBOB, "lead over the best peer", "ahead on"], rows)


def main() -> None:
    names = sys.argv[1:] or list(OPTIMIZERS)
    designs, functions = on_designs(names, HELD_OUT), on_bbob(names)
    if sys.argv[1:]:
        return
    write_page(
        "fronts.fronts",
        "auto and its peers with several objectives",
        "A figure is the hypervolume of a run's front as a share of the best known, which is that of all runs here "
        f"together. Costs are scaled from 0 to 1 over it, and the reference is {REFERENCE}. Every optimizer's "
        "front is drawn from all its feasible results. Under noise it is chosen by the measured costs, and scored by "
        "the true ones.",
        "## Designs",
        "[These six](../fronts/designs.py) were set aside while `auto` was designed on five others. There are 5 runs "
        "with 60 evaluations and 3 with more, but 2 for GPSampler and for TPE with 300. The error is the standard "
        "error over the runs, and says nothing about other designs.",
        _designs_table(scored(designs)),
        "## bbob-biobj",
        f"Every sixth function, instance {INSTANCE}, in [-5, 5], one run each. The error is over the functions.",
        _bbob_table(scored(functions)),
        "## The peers",
        "pymoo's two have a population of 1.5 times the root of the budget, from 10 to 100, and round whole numbers. "
        "All get each constraint's value. Optuna's TPE is multivariate. Its samplers were too slow for the empty "
        "cells, and GPSampler for bbob-biobj. egobox and BoTorch were not run.",
        timed=True,
    )


if __name__ == "__main__":
    main()
