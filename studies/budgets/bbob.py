"""`auto` and its peers on the 24 BBOB functions. Name optimizers as arguments to run only those."""

import functools
import itertools
import sys
from collections.abc import Iterable
from typing import Any

import ioh
import numpy as np
import pandas as pd

import swarmtune as st
from studies.budgets.meter import Meter, Task, numbered
from studies.budgets.optimizers import OPTIMIZERS, SWARMS, code_of, run
from studies.budgets.parts import kept
from studies.record import RESULTS, table, write_page

DIMS, BUDGETS, FUNCTIONS = (10, 5, 20), (30, 100, 1000), range(1, 25)
INSTANCES = (11, 12, 13)  # the design was settled on instances from 101 up
TARGETS = np.logspace(2, -8, 51)
# The most evaluations per variable that the slow peers get, by dimension.
LIMITS = {"lq-CMA-ES": dict.fromkeys(DIMS, 100), "COBYQA": dict.fromkeys(DIMS, 100), "TPE": {5: 100, 10: 30, 20: 30}}


def bbob_task(function: int, instance: int, dim: int) -> Task:
    problem: Any = ioh.get_problem(function, instance, dim)
    least = problem.optimum.y
    return Task(numbered([st.Float(-5, 5)] * dim), lambda x: (problem(x) - least, ()))


def share_reached(error: float) -> float:
    return float((error <= TARGETS).mean())


def measure(name: str, dim: int, function: int, instance: int) -> list[list[float]]:
    """Rows of (evaluations per variable, error, own seconds per evaluation)."""
    budgets = [budget for budget in BUDGETS if budget <= LIMITS.get(name, {}).get(dim, BUDGETS[-1])]
    rows, meter = [], None
    for budget in reversed(budgets):
        # Only our own optimizers look at their budget. For the others a short run is the start of a long one.
        if meter is None or name in ("auto", *SWARMS):
            meter = run(name, Meter(bbob_task(function, instance, dim), budget * dim, 100 * instance + function))
        last = min(budget * dim, len(meter.curve)) - 1
        rows.append([budget, meter.curve[last], meter.own_seconds[last] / (last + 1)])
    return rows


def stored_runs(names: Iterable[str]) -> pd.DataFrame:
    rows = []
    for key in itertools.product(names, DIMS, FUNCTIONS, INSTANCES):
        rows += [[*key, *row] for row in kept("bbob", key, functools.partial(measure, *key), code_of(key[0], "bbob"))]
    runs = pd.DataFrame(rows, columns=["optimizer", "dim", "function", "instance", "budget", "error", "seconds"])
    return runs.assign(share=runs["error"].map(share_reached))


def ratio_row(runs: pd.DataFrame, dim: int, budget: int) -> list[object]:
    """The interval comes from drawing each function's instances again, for both optimizers alike."""
    cell = runs[(runs["dim"] == dim) & (runs["budget"] == budget)]
    shares = cell.pivot(index=["function", "instance"], columns="optimizer", values="share")
    peer = shares.drop(columns="auto").mean().idxmax()
    ours, theirs = (shares[name].to_numpy().reshape(len(FUNCTIONS), -1) for name in ("auto", peer))
    drawn = np.random.default_rng(0).integers(len(INSTANCES), size=(2000, *ours.shape))
    rows = np.arange(len(FUNCTIONS))[:, None]
    low, high = np.quantile(ours[rows, drawn].sum(axis=(1, 2)) / theirs[rows, drawn].sum(axis=(1, 2)), [0.025, 0.975])
    return [dim, budget, peer, f"{ours.mean() / theirs.mean():.2f}", f"{low:.2f} to {high:.2f}"]


def main() -> None:
    runs = stored_runs(sys.argv[1:] or OPTIMIZERS)
    if sys.argv[1:]:
        return
    runs.drop(columns=["seconds", "share"]).to_csv(RESULTS / "bbob.csv", index=False, float_format="%.4g")
    cells = list(itertools.product(sorted(DIMS), BUDGETS))
    shares = runs.pivot_table(index="optimizer", columns=["dim", "budget"], values="share", sort=False)[cells]
    spelt = shares.map(lambda share: "" if np.isnan(share) else f"{share:.3f}")
    write_page(
        "budgets.bbob",
        "auto and its peers on BBOB",
        "The 24 BBOB functions of `ioh`, instances 11 to 13, one run each. A cell is the share of 51 targets (errors "
        "from 1e2 down to 1e-8) that the runs reached, by dimension and evaluations per variable. Empty cells were "
        "skipped as too slow. [bbob.csv](bbob.csv) has every run.",
        table(["", *(f"{dim}-D, {budget:,}" for dim, budget in cells)], spelt.itertuples()),
        "`auto` runs with its defaults. BOBYQA is NLopt's, COBYQA and differential evolution are SciPy's, the two "
        "CMA-ES are pycma's, and TPE is Optuna's. Those that take a starting point begin in the centre with steps of a "
        "fifth of the range, as `auto` does, and restart from random points.",
        "## Against the best peer of each cell",
        table(
            ["dimension", "evaluations per variable", "best peer", "auto's targets over the peer's", "95% interval"],
            [ratio_row(runs, *cell) for cell in cells],
        ),
    )


if __name__ == "__main__":
    main()
