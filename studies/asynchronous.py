"""Synchronous and asynchronous mode on evaluations whose durations vary tenfold."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import swarmtune as st
from studies.record import table, write_page

WORKERS, BUDGET, SEEDS = 8, 600, range(1, 6)
SHORTEST, LONGEST = 0.01, 0.1


def run(algo: str, asynchronous: bool, seed: int) -> tuple[float, float, float]:
    """The workers' busy share, the wall time and the log10 error."""
    problem, generator, slept = st.problem("ackley", 4, shift=True, seed=seed), random.Random(seed), []

    def simulator(x: np.ndarray) -> Any:
        slept.append(duration := generator.uniform(SHORTEST, LONGEST))
        time.sleep(duration)
        return problem(x)

    st.minimize(problem, algo=algo, budget=100)  # compiles, outside the timing
    started = time.perf_counter()
    with ThreadPoolExecutor(WORKERS) as pool:
        result = st.minimize(
            simulator,
            problem.bounds,
            algo=algo,
            budget=BUDGET,
            seed=seed,
            swarm_size=10,
            workers=pool,
            asynchronous=asynchronous,
        )
    seconds = time.perf_counter() - started
    return sum(slept) / (WORKERS * seconds), seconds, np.log10(result.fun)


def main() -> None:
    cases = [(algo, asynchronous) for algo in ("pso", "clpso", "fips", "alpso2") for asynchronous in (False, True)]
    # The runs only sleep, so the seeds go side by side.
    with ThreadPoolExecutor(len(SEEDS)) as pool:
        figures = [np.array(list(pool.map(run, *([value] * len(SEEDS) for value in case), SEEDS))) for case in cases]
    rows = [
        [
            algo,
            "asynchronous" if asynchronous else "synchronous",
            f"{own[:, 0].mean():.0%}",
            own[:, 1].mean(),
            f"{own[:, 2].mean():.2f} ± {own[:, 2].std(ddof=1):.2f}",
        ]
        for (algo, asynchronous), own in zip(cases, figures, strict=True)
    ]
    write_page(
        "asynchronous",
        "Asynchronous mode",
        f"{WORKERS} workers, 10 particles, {BUDGET} evaluations of shifted 4-D Ackley that each sleep from {SHORTEST} "
        f"to {LONGEST} s. Means of {len(SEEDS)} seeds, the error with its standard deviation.",
        table(["algorithm", "mode", "workers busy", "seconds", "log10 error"], rows),
        timed=True,
    )


if __name__ == "__main__":
    main()
