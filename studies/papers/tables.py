"""Published values beside measured ones."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import swarmtune as st
from studies.record import WORK, table
from swarmtune.comparison.comparison import Comparison
from swarmtune.comparison.statistics import rank_sum
from swarmtune.models.multiple_tests import holm

SEED = 1
RULE = (
    "Cells are published / measured. A cell is matched when the measured error is at most 3 times the published "
    "one, or both are under 1e-8; ✗ marks a miss."
)


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv", index_col="problem")


def run(name: str, algorithms: Any, **options: Any) -> Comparison:
    return st.compare(algorithms, out=WORK / name, seed=options.pop("seed", SEED), **options)


def measured(comparison: Comparison, column: str = "mean") -> pd.DataFrame:
    values = comparison.summary.pivot(index="problem", columns="algorithm", values=column)
    return values.loc[comparison.problems, comparison.algorithms]


def side_by_side(paper: pd.DataFrame, ours: pd.DataFrame, impossible: Collection[tuple[str, str]] = ()) -> str:
    """The table, with a last row that counts the matched cells. Impossible published cells are not counted."""
    ours = ours.loc[paper.index, paper.columns]
    matched = (ours <= 3 * paper) | ((ours < 1e-8) & (paper < 1e-8))
    counted = pd.DataFrame([[(p, a) not in impossible for a in paper] for p in paper.index], paper.index, paper.columns)
    notes = np.where(counted, np.where(matched, "", " ✗"), " (left out)")
    cells = paper.map("{:.2e} / ".format) + ours.map("{:.2e}".format) + notes
    totals = ["matched", *(f"{(matched & counted)[a].sum()} of {counted[a].sum()}" for a in paper)]
    return table(["problem", *paper.columns], [*cells.itertuples(), totals])


def errors(comparison: Comparison, algorithm: str) -> dict[str, np.ndarray]:
    runs = comparison.runs
    return {p: group["error"].to_numpy() for p, group in runs[runs["algorithm"] == algorithm].groupby("problem")}


def duel(ours: Mapping[str, np.ndarray], theirs: Mapping[str, np.ndarray], tolerance: float) -> str:
    """On how many problems the first is better, not different and worse (rank-sum test, Holm's correction)."""
    tests = [rank_sum(*(np.where(side[p] <= tolerance, 0.0, side[p]) for side in (ours, theirs))) for p in ours]
    differs, is_better = holm(np.array([p for p, _ in tests])) < 0.05, np.array([lower for _, lower in tests])
    return f"{(differs & is_better).sum()} / {(~differs).sum()} / {(differs & ~is_better).sum()}"


def duels(pairs: Mapping[str, tuple[Mapping[str, np.ndarray], Mapping[str, np.ndarray]]]) -> str:
    rows = [[name, duel(*sides, 0.0), duel(*sides, 1e-8)] for name, sides in pairs.items()]
    return (
        "Problems on which the first is better / not different / worse (rank-sum test at 0.05, Holm's correction):\n\n"
        + table(["claim", "all digits", "errors under 1e-8 as 0"], rows)
    )
