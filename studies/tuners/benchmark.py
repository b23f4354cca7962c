"""Every tuner on every scenario. Needs irace 3.5 (Debian: r-cran-irace).

Finished parts are kept under swarmtune-studies/, so it resumes. Name tuners as arguments to run only those.
"""

import itertools
import json
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats

from studies.record import RESULTS, WORK, table, write_page
from studies.tuners.scenarios import BUDGET, SCENARIOS, SCORING_RUNS
from studies.tuners.tuners import TUNERS
from swarmtune.comparison.statistics import holm

BUDGETS = (250, 500, 1000, 2000)
SEEDS = range(1, 16)  # the design was settled on seeds from 1001 up
PARTS = WORK / "tuners"


def run_part(tuner: str, name: str, seeds: range) -> list[list[object]]:
    path, scenario = PARTS / f"{tuner}-{name}-{seeds.start}.json", SCENARIOS[name]
    if not path.exists():
        winners = TUNERS[tuner](scenario, BUDGETS, seeds)
        path.write_text(
            json.dumps([[name, tuner, runs, seed, scenario.fresh_score(best, seed)] for runs, seed, best in winners])
        )
    return list(json.loads(path.read_text()))


def interval(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def report(scores: pd.DataFrame) -> None:
    scores.round(4).to_csv(RESULTS / "benchmark.csv", index=False)
    cell = {
        key: group.sort_values("seed")["score"].to_numpy()
        for key, group in scores.groupby(["scenario", "tuner", "runs"])
    }
    sections = []
    for name, scenario in SCENARIOS.items():
        defaults = np.array([scenario.fresh_score(scenario.defaults, seed) for seed in SEEDS])
        rows = [[tuner, *(interval(cell[name, tuner, runs]) for runs in BUDGETS)] for tuner in TUNERS]
        sections += [
            f"### {name}: {', '.join(scenario.space)}",
            f"The defaults score {interval(defaults)}.",
            table(["runs", *map(str, BUDGETS)], rows),
        ]
    halves = []
    for name in SCENARIOS:
        rival = min(("irace-friedman", "irace-t"), key=lambda tuner: cell[name, tuner, 2000].mean())
        ours, theirs = cell[name, "swarmtune", 1000], cell[name, rival, 2000]
        halves.append(
            [
                name,
                interval(ours),
                f"{interval(theirs)} ({rival})",
                interval(ours - theirs),
                "yes" if ours.mean() <= theirs.mean() else "no",
            ]
        )
    pairs = list(itertools.product(SCENARIOS, list(TUNERS)[1:], BUDGETS))
    tests = [stats.ttest_rel(cell[name, "swarmtune", runs], cell[name, peer, runs]) for name, peer, runs in pairs]
    p_values, is_behind = np.array([test.pvalue for test in tests]), np.array([test.statistic > 0 for test in tests])
    behind = [
        f"{name}, {peer}, {runs} runs (p = {p:.2g})"
        for (name, peer, runs), p, b in zip(pairs, p_values, is_behind, strict=True)
        if b and p < 0.05
    ]
    write_page(
        "tuners.benchmark",
        "Tuners compared",
        f"A cell is the winner's mean log10 error on {SCORING_RUNS} fresh seeds per function (lower is better), as "
        f"the mean of {len(SEEDS)} studies with its 95% interval. A run is {BUDGET:,} evaluations on one of the course "
        "report's five tuning functions, shifted, in 10-D. tpe and random give a trial 10 fixed runs, and "
        "tpe-wilcoxon up to 20.",
        "## swarmtune with 1,000 runs against irace with 2,000",
        table(["scenario", "swarmtune", "the better irace", "difference", "at least as good"], halves),
        "## At equal runs",
        f"Of {len(pairs)} comparisons (paired t-test at 0.05, uncorrected), swarmtune is significantly ahead in "
        f"{((p_values < 0.05) & ~is_behind).sum()} and behind in "
        f"{len(behind)}{': ' * bool(behind)}{'; '.join(behind)}. With Holm's correction it is behind in "
        f"{((holm(p_values) < 0.05) & is_behind).sum()}.",
        *sections,
    )


def main() -> None:
    PARTS.mkdir(parents=True, exist_ok=True)
    chosen = sys.argv[1:] or list(TUNERS)
    parts = [(tuner, name, SEEDS[k : k + 5]) for tuner in chosen for name in SCENARIOS for k in range(0, len(SEEDS), 5)]
    with ProcessPoolExecutor() as pool:
        rows = list(itertools.chain.from_iterable(pool.map(run_part, *zip(*parts, strict=True))))
    if not sys.argv[1:]:
        report(pd.DataFrame(rows, columns=["scenario", "tuner", "runs", "seed", "score"]))


if __name__ == "__main__":
    main()
