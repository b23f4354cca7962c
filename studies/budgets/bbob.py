"""`auto` and its peers on the 24 BBOB functions. Name optimizers as arguments to run only those."""

import functools
import itertools
import sys

import numpy as np
import pandas as pd

from studies.budgets.bbob_tasks import BUDGETS, FUNCTIONS, INSTANCES, measure, share_reached
from studies.budgets.optimizers import OPTIMIZERS, code_of
from studies.budgets.parts import kept, recorded
from studies.code import code_digest
from studies.record import RESULTS, table, write_page

DIMS = (5, 10)  # the peers' runs in 20 are stored too, where `auto` takes most of an hour


def runs_of(name: str) -> pd.DataFrame:
    code = code_of(name, "bbob_tasks")
    known = recorded("bbob", "optimizer", name, code)
    if len(known):
        return known
    keys = itertools.product([name], DIMS, FUNCTIONS, INSTANCES)
    rows = [[*key, *row] for key in keys for row in kept("bbob", key, functools.partial(measure, *key), code)]
    columns = ["optimizer", "dim", "function", "instance", "budget", "error", "seconds"]
    return pd.DataFrame(rows, columns=columns).drop(columns="seconds").assign(code=code_digest(*code))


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
    runs = pd.concat(map(runs_of, sys.argv[1:] or OPTIMIZERS), ignore_index=True)
    if sys.argv[1:]:
        return
    runs.to_csv(RESULTS / "bbob.csv", index=False, float_format="%.4g")
    runs["share"] = runs["error"].map(share_reached)
    cells = list(itertools.product(DIMS, BUDGETS))
    shares = runs.pivot_table(index="optimizer", columns=["dim", "budget"], values="share", sort=False)[cells]
    spelt = shares.map(lambda share: "" if np.isnan(share) else f"{share:.3f}")
    write_page(
        "budgets.bbob",
        "auto and its peers on BBOB",
        "The 24 BBOB functions of `ioh`, instances 11 to 13, one run each. A cell is the share of 51 targets (errors "
        "from 1e2 down to 1e-8) that the runs reached, by dimension and evaluations per variable. Empty cells were "
        "skipped as too slow. [bbob.csv](bbob.csv) has every run, with the commit or digest of the code that made it.",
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
