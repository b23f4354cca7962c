"""A comparison's results, read from its store."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swarmtune.arrays import Floats, Ints
from swarmtune.comparison import formats
from swarmtune.comparison.statistics import pooled_t, rank_sum
from swarmtune.errors import one_of
from swarmtune.models.multiple_tests import holm
from swarmtune.storage.store import Layout, Store
from swarmtune.strategies.progress import history_marks
from swarmtune.tuning.racing.elimination import friedman
from swarmtune.writing import markup
from swarmtune.writing.spreadsheet import csv_text

TABLE_FILES = ("summary.csv", "summary.md", "summary.tex")
LAYOUT = Layout(
    "comparison",
    (
        """runs (algorithm INTEGER NOT NULL, problem INTEGER NOT NULL, repeat INTEGER NOT NULL, seed INTEGER NOT NULL,
            error REAL, reached_at INTEGER, seconds REAL, history BLOB NOT NULL,
            PRIMARY KEY (problem, algorithm, repeat))""",
    ),
    TABLE_FILES,
)
HISTORY_TYPE = "<f8"
ALPHA = 0.05
BETTER, SIMILAR, WORSE = "+", "≈", "−"
_MARK_WORDS = {BETTER: "better", SIMILAR: "similar", WORSE: "worse", "": ""}


class Comparison:
    """Errors of several algorithms on several problems. The first algorithm is the reference of the tests.

    An error is the best value less the optimum, or the value itself where the optimum is unknown.
    """

    def __init__(self, store: Store) -> None:
        self.folder: Path | None = store.folder
        with store.transaction(write=False):
            self.settings: dict[str, Any] = store.get("settings")
            self._meta = {key: store.get(key) for key in ("command", "versions")}
            self._runs = store.rows("SELECT * FROM runs ORDER BY problem, algorithm, repeat")
        self.algorithms: list[str] = self.settings["order"]["algorithms"]
        self.problems: list[str] = self.settings["order"]["problems"]

    @property
    def finished(self) -> bool:
        """Whether every run has been done."""
        return len(self._runs) == len(self.algorithms) * len(self.problems) * self.settings["repeats"]

    @property
    def runs(self) -> pd.DataFrame:
        """A row per run. `reached_at` is the evaluation at which the error first met the problem's threshold."""
        rows = [(self.algorithms[a], self.problems[p], *rest) for a, p, *rest, _ in self._runs]
        frame = pd.DataFrame(rows, columns=["algorithm", "problem", "repeat", "seed", "error", "reached_at", "seconds"])
        return frame.astype({"error": float, "reached_at": float, "seconds": float})

    def histories(self, algorithm: str, problem: str) -> tuple[Ints, Floats]:
        """Evaluation counts, and each run's best error at them, (runs, counts)."""
        cell = (
            self.algorithms.index(one_of("algorithm", algorithm, self.algorithms)),
            self.problems.index(one_of("problem", problem, self.problems)),
        )
        marks = history_marks(self.settings["budget"])
        curves = [np.frombuffer(run[-1], HISTORY_TYPE) for run in self._runs if run[:2] == cell]
        return marks.copy(), np.array(curves).reshape(-1, len(marks))

    def _for_tests(self, errors: "pd.Series[float]", problem: str) -> Floats:
        """A run with no result is worse than any other, and errors within the tolerance count as 0."""
        values = errors.fillna(math.inf).to_numpy()
        return np.where(values <= self.settings["tolerance"], 0.0, values) if has_optimum(self, problem) else values

    @functools.cached_property
    def _cells(self) -> dict[tuple[str, str], pd.DataFrame]:
        return dict(list(self.runs.groupby(["problem", "algorithm"], sort=False)))

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """A row per problem and algorithm.

        `evaluations_to_target` is the mean over the successful runs. `mark` is + (better than the reference),
        − (worse) or ≈, by the rank-sum test at 0.05 with Holm's correction over the whole table (`p_holm`).
        `t` is the two-sample t statistic, negative where the reference is better.
        """
        rows = []
        for (problem, algorithm), runs in self._cells.items():
            errors, reference = runs["error"], self._cells.get((problem, self.algorithms[0]))
            scale = errors.abs().max() or 1.0
            row = {"problem": problem, "algorithm": algorithm, "runs": len(runs), "mean": errors.mean(skipna=False)}
            row |= {"median": errors.fillna(math.inf).median(), "std": (errors / scale).std(skipna=False) * scale}
            row["success_rate"] = runs["reached_at"].notna().mean() if has_optimum(self, problem) else math.nan
            row["evaluations_to_target"] = runs["reached_at"].mean()
            if algorithm != self.algorithms[0] and reference is not None:
                own, theirs = self._for_tests(errors, problem), self._for_tests(reference["error"], problem)
                row["p_holm"], is_lower = rank_sum(own, theirs)
                row |= {"mark": BETTER if is_lower else WORSE, "t": pooled_t(theirs, own)}
            rows.append(row)
        columns = [
            "problem",
            "algorithm",
            "runs",
            "mean",
            "median",
            "std",
            "success_rate",
            "evaluations_to_target",
            "mark",
            "p_holm",
            "t",
        ]
        table = pd.DataFrame(rows, columns=columns).astype({"p_holm": float, "mark": object})
        tested = table["p_holm"].notna()
        table.loc[tested, "p_holm"] = holm(table.loc[tested, "p_holm"].to_numpy())
        table["mark"] = np.where(tested, np.where(table["p_holm"] < ALPHA, table["mark"], SIMILAR), "")
        return table

    @functools.cached_property
    def _mean_errors(self) -> Floats:
        """(problems, algorithms), over the problems on which every algorithm has run."""
        complete = [p for p in self.problems if all((p, a) in self._cells for a in self.algorithms)]
        means = [[self._for_tests(self._cells[p, a]["error"], p).mean() for a in self.algorithms] for p in complete]
        return np.array(means).reshape(-1, len(self.algorithms))

    @property
    def ranks(self) -> "pd.Series[float]":
        """Friedman's mean ranks by mean error, best first."""
        rank_sums = friedman(self._mean_errors, ALPHA).rank_sums if len(self._mean_errors) else math.nan
        ranks = pd.Series(rank_sums / max(1, len(self._mean_errors)), self.algorithms, name="mean_rank")
        return ranks.sort_values(kind="stable")

    @property
    def friedman_p(self) -> float:
        """The p-value of Friedman's test that the algorithms rank alike; NaN where it cannot be computed."""
        return friedman(self._mean_errors, ALPHA).p_value if len(self._mean_errors) else math.nan

    def _grid(self) -> list[list[str]]:
        table, ranks = self.summary, self.ranks
        cells = {(r.problem, r.algorithm): f"{r.mean:.2e} ± {r.std:.2e} {r.mark}".strip() for r in table.itertuples()}
        marks = [table.loc[table["algorithm"] == name, "mark"].tolist() for name in self.algorithms[1:]]
        return [
            ["problem", *self.algorithms],
            *([problem, *(cells.get((problem, name), "") for name in self.algorithms)] for problem in self.problems),
            [
                f"{BETTER}/{SIMILAR}/{WORSE}",
                "",
                *("/".join(str(own.count(m)) for m in (BETTER, SIMILAR, WORSE)) for own in marks),
            ],
            ["Friedman rank", *(f"{ranks[name]:.2f}" for name in self.algorithms)],
        ]

    def to_markdown(self) -> str:
        """Mean ± standard deviation with the marks, a row per problem."""
        return formats.markdown(self._grid())

    def to_latex(self) -> str:
        """The same table as a tabular that needs no package, with each problem's least mean in bold."""
        best = self.summary.loc[self.summary["mean"] == self.summary.groupby("problem")["mean"].transform("min")]
        bold = {(1 + self.problems.index(r.problem), 1 + self.algorithms.index(r.algorithm)) for r in best.itertuples()}
        return formats.latex(self._grid(), bold if len(self.algorithms) > 1 else ())

    def to_csv(self) -> str:
        """`summary`, with the marks in words."""
        table = self.summary.assign(mark=self.summary["mark"].map(_MARK_WORDS))
        return csv_text(list(table.columns), table.itertuples(index=False))

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data."""
        return {
            "finished": self.finished,
            "runs": len(self._runs),
            "reference": self.algorithms[0],
            "ranks": self.ranks.to_dict(),
            "friedman_p": self.friedman_p,
            "summary": self.summary.to_dict("records"),
        }

    def verdict(self) -> str:
        """The outcome in a sentence or two."""
        if not self.finished:
            return f"The comparison is unfinished, after {len(self._runs):,} runs. Repeat the command to go on."
        if len(self.algorithms) == 1:
            return f"Only {self.algorithms[0]} was run, so nothing is tested."
        ranks, p_value = self.ranks, self.friedman_p
        first = " and ".join(ranks.index[ranks == ranks.iloc[0]])
        if math.isnan(p_value):
            return f"Best mean rank: {first}. There are too few problems that differ for Friedman's test."
        judgement = "differ significantly" if p_value < ALPHA else "do not differ significantly"
        return f"Best mean rank: {first}. Over all problems the ranks {judgement} (Friedman p = {p_value:.2g})."

    def _legend(self) -> str:
        return (
            f"Mean error ± standard deviation. {BETTER} is better than {self.algorithms[0]}, {WORSE} worse, "
            f"{SIMILAR} not significantly different (rank-sum test at {ALPHA}, Holm's correction)."
        )

    def __str__(self) -> str:
        return f"{self.verdict()}\n\n{self.to_markdown()}\n{self._legend()}"

    def _repr_html_(self) -> str:
        header, *rows = self._grid()
        return markup.lead(self.verdict()) + markup.table(header, rows) + markup.element("p", self._legend())

    def __repr__(self) -> str:
        return f"<comparison of {', '.join(self.algorithms)} on {len(self.problems)} problems, {len(self._runs)} runs>"


def has_optimum(comparison: Comparison, problem: str) -> bool:
    return (
        comparison.settings["problems"][one_of("problem", problem, comparison.problems)].get("optimum", 0) is not None
    )


def mean_errors(comparison: Comparison) -> Floats:
    return comparison._mean_errors
