"""How busy a study keeps 16 workers, when its runs sleep for uneven times."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import swarmtune as st
from studies.record import table, write_page
from studies.tuners.design import hills
from swarmtune.spaces.space import Params

WORKERS, RUNS, SEEDS = 16, 800, (1, 2, 3)


def measured(seed: int) -> list[object]:
    scenario, slept = hills(seed, 5), []

    def sleeping(params: Params, instance: int, run_seed: int) -> float:
        seconds = np.random.default_rng([run_seed, int(1e6 * params["a"])]).lognormal(0, 0.5)
        slept.append(seconds)
        time.sleep(seconds)
        return scenario.cost(params, instance, run_seed)

    options: dict[str, Any] = {"instances": range(scenario.instances), "runs": RUNS, "seed": seed}
    alone = st.tune(scenario.cost, scenario.space, **options)
    with ThreadPoolExecutor(WORKERS) as threads:
        started = time.perf_counter()
        together = st.tune(sleeping, scenario.space, executor=threads, **options)
        seconds = time.perf_counter() - started
    is_equal = together.runs.equals(alone.runs) and together.to_dict() == alone.to_dict()
    return [seed, len(slept), seconds, f"{sum(slept) / WORKERS / seconds:.1%}", "yes" if is_equal else "no"]


def main() -> None:
    write_page(
        "tuners.workers",
        f"A study on {WORKERS} workers",
        f"A study with a cap of {RUNS} runs and default settings. Each run sleeps for a lognormal time with a median "
        "of one second and a sigma of 0.5. The time runs from the call to the verdict.",
        table(["seed", "runs", "seconds", "workers busy", "equal to the study of one worker"], map(measured, SEEDS)),
        timed=True,
    )


if __name__ == "__main__":
    main()
