"""Whether `predict`'s intervals cover new points, and whether a noisy run ever recommends a bad one."""

import dataclasses
import logging
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import swarmtune as st
from studies.record import table, write_page
from studies.small_budgets.compare import HALVES
from studies.small_budgets.problem import Maker, Problem

NEW_POINTS, NOISY_RUNS = 100, 200


def _run(problem: Problem, algo: str, seed: int, generator: np.random.Generator, parallel: int = 1) -> Any:
    options: dict[str, Any] = {"noisy": problem.noise > 0, "requires": problem.mixture and problem.mixture.rule}
    options |= {"direction": "maximize" if problem.maximize else "minimize", "parallel": parallel}
    opt = st.optimizer(algo, st.Space(problem.space), budget=problem.budget, seed=seed, **options)
    while not opt.done:
        points = (batch := opt.ask()).params
        values = [problem.value(p) + problem.noise * generator.normal() for p in points]
        opt.tell(
            batch.ids, values, [[limit(p) for limit in problem.limits] for p in points] if problem.limits else None
        )
    return opt


def _random_points(problem: Problem, generator: np.random.Generator) -> list[dict[str, Any]]:
    """Drawn without swarmtune's own sampler."""
    space = st.Space(problem.space)
    low, high = space.box.T
    points = [space.named(row) for row in space.decode(generator.uniform(low, high, (NEW_POINTS, len(space))))]
    if mixture := problem.mixture:
        for point in points:
            shares = generator.dirichlet(np.ones(len(mixture.names) + (not mixture.is_exact))) * mixture.total
            if isinstance(space[mixture.names[0]], st.Int):
                shares = np.diff(np.rint(np.cumsum(shares)), prepend=0).astype(int)
            point.update(zip(mixture.names, shares.tolist(), strict=False))
    return points


def coverage(make: Maker, algo: str, seed: int) -> tuple[float, bool]:
    generator = np.random.default_rng(seed)
    problem = make(generator)
    points = _random_points(problem, generator)
    predicted = _run(problem, algo, seed, generator).predict(points)
    measured = np.array([problem.value(point) for point in points]) + problem.noise * generator.normal(size=len(points))
    is_covered = (predicted["value_low"] <= measured) & (measured <= predicted["value_high"])
    return float(is_covered.mean()), predicted.attrs["better_than_chance"]["value"]


def is_let_down(make: Maker, seed: int) -> bool:
    """Whether the recommended point is truly worse than the best measured one by over three deviations."""
    generator = np.random.default_rng(seed)
    problem = dataclasses.replace(make(generator), budget=int(generator.integers(20, 41)))
    opt, sign = _run(problem, "auto", seed, generator, int(generator.choice([1, 4, 8]))), -1 if problem.maximize else 1
    luckiest = opt.evaluations.sort_values("value", ascending=sign > 0).to_dict("records")[0]
    luckiest = {name: luckiest[name] for name in problem.space if not pd.isna(luckiest.get(name))}
    truths = [problem.value(point) for point in (opt.result.params, luckiest)]
    return bool(sign * (truths[0] - truths[1]) > 3 * problem.noise)


def _coverage_row(name: str, runs: Sequence[tuple[float, bool]]) -> list[Any]:
    shares, useful = np.array(runs, dtype=float).T
    return [name, len(runs), f"{shares.mean():.1%} ± {stats.sem(shares):.1%}", f"{useful.mean():.0%}"]


def main() -> None:
    half = sys.argv[1] if sys.argv[1:] else "held-out"
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    first, makers = (1001 if half == "design" else 1), HALVES[half]
    runs = {make.__name__.replace("_", " "): [coverage(make, "auto", first + k) for k in range(4)] for make in makers}
    runs["all"] = [run for own in runs.values() for run in own]
    runs["all, after the swarm pso"] = [coverage(make, "pso", first + k) for make in makers for k in range(2)]
    covered = table(["", "runs", "covered", "better than chance"], [_coverage_row(*pair) for pair in runs.items()])
    if half == "design":
        print(covered)
        return
    noisy = [make for make in makers if make(np.random.default_rng(0)).noise]
    bad = sum(is_let_down(noisy[seed % len(noisy)], seed) for seed in range(NOISY_RUNS))
    interval = stats.binomtest(bad, NOISY_RUNS).proportion_ci()
    write_page(
        "small_budgets.promises",
        "What predict and a noisy run promise",
        "The problems are those that were set aside.",
        f"After a run of `auto`, {NEW_POINTS} random allowed points are measured. The table gives the share that fell "
        "within the 95% intervals of `predict`, with its standard error over the runs, and the share of runs whose "
        "model was better than chance.",
        covered,
        f"In {bad} of {NOISY_RUNS} noisy runs of 20 to 40 evaluations (95% interval {interval.low:.1%} to "
        f"{interval.high:.1%}), the recommended point was truly worse than the best measured one by over three "
        "deviations of the noise. They had 1, 4 or 8 points under way, on "
        f"{' and '.join(make.__name__.replace('_', ' ') for make in noisy)}.",
    )


if __name__ == "__main__":
    main()
