"""Every tuner on every scenario.

It needs irace 3.5 and MiniSat (Debian: r-cran-irace, minisat), and SMAC3 in the Python that SMAC_PYTHON names.
Studies in results/benchmark.csv are used while their code is unchanged, and new ones are kept under
swarmtune-studies/, so it resumes. Name tuners as arguments to run only those.
"""

import functools
import itertools
import sys

import numpy as np
import pandas as pd
from scipy import stats

from studies.budgets.parts import kept, recorded
from studies.code import TUNER, code_digest
from studies.record import RESULTS, table, write_page
from studies.tuners.regions import LEVELS, best_at
from studies.tuners.scenarios import DIVIDED, FURTHER, SCENARIOS, WITH_CHOICES
from studies.tuners.tuners import TUNERS
from swarmtune.models.multiple_tests import holm

FEW, MANY = BUDGETS = (400, 2000)
SEEDS = range(1, 11)
FEWER_SEEDS = {"smac": 3, "tpe-wilcoxon": 5}  # their studies take minutes
Cells = dict[tuple[str, str, int], np.ndarray]


def code_of(tuner: str) -> list[str]:
    """What a study depends on. The swarms that are tuned keep their trajectories from release to release."""
    names = ("evolution", "learner", "sat", "scenario", "scenarios", "solvers", "tuners", "with_smac")
    return [*(TUNER if tuner.startswith("swarmtune") else ()), *(f"studies/tuners/{name}.py" for name in names)]


def _score(tuner: str, name: str, runs: int, seed: int) -> float:
    scenario = SCENARIOS[name]
    return scenario.fresh_score(next(TUNERS[tuner](scenario, [runs], seed)), seed)


def _studies(tuner: str, name: str) -> list[tuple[int, int]]:
    """The runs and the seed of each."""
    if SCENARIOS[name] in WITH_CHOICES:
        budgets = {"swarmtune": [FEW], "tpe": [FEW], "irace-friedman": [MANY], "irace-t": [MANY]}.get(tuner, [])
    else:
        budgets = [FEW] if tuner in ("swarmtune", "smac") else [FEW, MANY]
    return list(itertools.product(budgets, SEEDS[: FEWER_SEEDS.get(tuner)]))


def scores_of(tuner: str) -> list[list[object]]:
    code, rows = code_of(tuner), []
    known = {(row[0], row[2], row[3]): row for row in recorded("benchmark", "tuner", tuner, code).to_numpy().tolist()}
    for name in SCENARIOS:
        for runs, seed in _studies(tuner, name):
            key = (tuner, name, runs, seed)
            if key[1:] in known:
                rows.append(known[key[1:]])
            else:
                score = kept("tuners", key, functools.partial(_score, *key), code)
                rows.append([name, tuner, runs, seed, score, code_digest(*code)])
    return rows


def interval(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def _against_irace(cells: Cells) -> str:
    rows = []
    for name in SCENARIOS:
        rival = min(("irace-friedman", "irace-t"), key=lambda tuner: cells[name, tuner, MANY].mean())
        ours, theirs = cells[name, "swarmtune", FEW], cells[name, rival, MANY]
        verdict = "yes" if ours.mean() <= theirs.mean() else "no"
        rows.append([name, interval(ours), f"{interval(theirs)} ({rival})", interval(ours - theirs), verdict])
    return table(["scenario", "swarmtune", "the better irace", "difference", "at least as good"], rows)


def _at_equal_runs(cells: Cells) -> str:
    peers = [key for key in cells if key[1] != "swarmtune" and key[2] == FEW]
    tests = [stats.ttest_rel(cells[n, "swarmtune", r][: len(cells[n, t, r])], cells[n, t, r]) for n, t, r in peers]
    p_values, is_behind = np.array([test.pvalue for test in tests]), np.array([test.statistic > 0 for test in tests])
    behind = [
        f"{name}, {peer}, {runs} runs (p = {p:.2g})"
        for (name, peer, runs), p, b in zip(peers, p_values, is_behind, strict=True)
        if b and p < 0.05
    ]
    return (
        f"Of {len(peers)} comparisons (paired t-test at 0.05, uncorrected), swarmtune is significantly ahead in "
        f"{((p_values < 0.05) & ~is_behind).sum()} and behind in {len(behind)}{': ' * bool(behind)}{'; '.join(behind)}."
        f" With Holm's correction it is behind in {((holm(p_values) < 0.05) & is_behind).sum()}."
    )


def _ridge(name: str) -> list[str]:
    scenario, parameter = SCENARIOS[name], DIVIDED[name]
    found = [
        kept("regions", (name, at), functools.partial(best_at, scenario, parameter, at), code_of("regions"))
        for at in LEVELS
    ]
    return [
        f"The best score found with `{parameter}` held at each level (standard errors up to "
        f"{max(error for _, error in found):.2f}) shows a ridge between two good regions:",
        table([parameter, *map(str, LEVELS)], [["score", *(f"{score:.2f}" for score, _ in found)]]),
    ]


def _section(name: str, cells: Cells) -> list[str]:
    scenario = SCENARIOS[name]
    defaults = np.array([scenario.fresh_score(scenario.defaults, seed) for seed in SEEDS])
    rows = [
        [tuner, *(interval(cells[name, tuner, runs]) if (name, tuner, runs) in cells else "" for runs in BUDGETS)]
        for tuner in TUNERS
        if _studies(tuner, name)
    ]
    return [
        f"### {name}: {', '.join(scenario.space)}",
        f"The target is {scenario.about}. The defaults score {interval(defaults)}.",
        *(_ridge(name) if name in DIVIDED else ()),
        table(["runs", *map(str, BUDGETS)], rows),
    ]


def report(scores: pd.DataFrame) -> None:
    scores.round(4).to_csv(RESULTS / "benchmark.csv", index=False)
    groups = scores.sort_values("seed").groupby(["scenario", "tuner", "runs"])
    cells = {key: group["score"].to_numpy() for key, group in groups}
    write_page(
        "tuners.benchmark",
        "Tuners compared",
        "A cell is the winner's mean log10 error (for svm, its mean cost) in at least 100 runs on fresh seeds, lower "
        f"being better, as the mean of {len(SEEDS)} studies with its 95% interval "
        f"({', '.join(f'{count} for {tuner}' for tuner, count in FEWER_SEEDS.items())}). "
        "smac is SMAC3's facade for algorithm configuration. tpe and random give a trial about 10 fixed runs, and "
        "tpe-wilcoxon up to 20. The tuner's design was settled on other problems (studies/tuners/design.py), and on "
        f"other landscapes of solver. {', '.join(scenario.name for scenario in FURTHER)} and minisat were set aside, "
        "but unlike prompted the way in which the model pools more than ten instances. "
        "[benchmark.csv](benchmark.csv) has every study, with the commit or a digest of the code that made it.",
        f"## swarmtune with {FEW} runs against irace with {MANY:,}",
        _against_irace(cells),
        f"## At {FEW} runs each",
        _at_equal_runs(cells),
        *itertools.chain.from_iterable(_section(name, cells) for name in SCENARIOS),
    )


def main() -> None:
    rows = [row for tuner in sys.argv[1:] or TUNERS for row in scores_of(tuner)]
    if not sys.argv[1:]:
        report(pd.DataFrame(rows, columns=["scenario", "tuner", "runs", "seed", "score", "code"]))


if __name__ == "__main__":
    main()
