"""Simulations of how often the tuner's statistics mislead."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import swarmtune as st
from studies.record import table, write_page
from swarmtune.tuning.racing.elimination import TESTS, survivors

STUDIES, RACES = 400, 1000
CANDIDATES, ROUNDS, INSTANCES = 10, 10, 5


def claims_a_gain(method: str, score: str, seed: int) -> bool:
    """One whole study in which every candidate has the same skewed costs, on instances of very different scales."""
    generator = np.random.default_rng(seed)

    def target(params: dict[str, float], instance: int, _: int) -> float:
        return float(10.0**instance * generator.lognormal())

    space, options = {"x": st.Float(0, 1)}, {"method": method, "score": score, "defaults": {"x": 0.5}, "seed": seed}
    return bool(st.tune(target, space, instances=range(INSTANCES), runs=100, **options).improved)


def drops_the_best(test: str, lead: float, seed: int) -> bool:
    """Column 0 is ahead of all the others by `lead` standard deviations of one run."""
    costs = np.random.default_rng(seed).normal(size=(ROUNDS * INSTANCES, CANDIDATES)) - lead * (
        np.arange(CANDIDATES) == 0
    )
    alive = np.arange(CANDIDATES)
    for rows in range(INSTANCES, len(costs) + 1, INSTANCES):
        alive = alive[survivors(costs[:rows, alive], test, 0.05)]
        if alive[0] != 0:
            return True
    return False


def rate(outcomes: list[bool]) -> str:
    low, high = stats.binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{np.mean(outcomes):.1%} ({low:.1%} to {high:.1%})"


def main() -> None:
    leads = (0.0, 0.2, 0.5, 1.0)
    with ProcessPoolExecutor() as pool:
        claims = [
            [
                method,
                score,
                rate(
                    list(
                        pool.map(
                            claims_a_gain, [method] * STUDIES, [score] * STUDIES, range(k * STUDIES, (k + 1) * STUDIES)
                        )
                    )
                ),
            ]
            for k, (method, score) in enumerate([("bayes", "log-error"), ("random", "mean"), ("random", "rank")])
        ]
        drops = [
            [
                test,
                *(
                    rate(
                        list(
                            pool.map(drops_the_best, *map(itertools.repeat, (test, lead)), range(RACES), chunksize=100)
                        )
                    )
                    for lead in leads
                ),
            ]
            for test in TESTS
        ]
    write_page(
        "honesty",
        "How often the statistics mislead",
        f"## Gains claimed where there are none\n\n{STUDIES} studies a row, with identical candidates. Rates have "
        "their 95% intervals.",
        table(["method", "score", "studies that claim a gain"], claims),
        f"## Races that drop the true best\n\n{RACES:,} races a cell, of {CANDIDATES} candidates over {ROUNDS} rounds "
        f"of {INSTANCES} runs, "
        "at alpha = 0.05 with normal noise. The best leads all the others by the given number of standard deviations "
        "of one run.",
        table(["test", *(f"lead {lead}" for lead in leads)], drops),
    )


if __name__ == "__main__":
    main()
