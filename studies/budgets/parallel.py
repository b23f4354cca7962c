"""`auto` with eight evaluations under way, whose durations vary. Needs the runs of studies.budgets.bbob."""

import functools
import heapq
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import swarmtune as st
from studies.budgets.bbob import runs_of
from studies.budgets.bbob_tasks import FUNCTIONS, INSTANCES, bbob_task, share_reached
from studies.budgets.parts import kept
from studies.record import table, write_page
from swarmtune.arrays import Floats

WORKERS, DIM, PER_VARIABLE = 8, 10, 100
MEDIAN_SECONDS, SPREAD = 0.2, 0.5  # of the lognormal durations
TIMED_FUNCTIONS = (8, 15, 21)


def error_by_the_clock(function: int, instance: int) -> float:
    """Results come back in the order that the durations give, without anyone waiting for them."""
    task, generator = bbob_task(function, instance, DIM), np.random.default_rng([function, instance])
    opt = st.optimizer("auto", task.space, budget=PER_VARIABLE * DIM, seed=100 * instance + function, parallel=WORKERS)
    now, running = 0.0, list[tuple[float, int, float]]()
    while not opt.done:
        batch = opt.ask()
        for id_, x in zip(batch.ids.tolist(), batch.x, strict=True):
            heapq.heappush(running, (now + generator.lognormal(0, SPREAD), id_, task.simulate(x)[0]))
        now, id_, value = heapq.heappop(running)
        opt.tell(id_, value)
    return float(opt.result.fun)


def busy_share(function: int) -> float:
    task, generator, slept = bbob_task(function, INSTANCES[0], DIM), np.random.default_rng(function), []

    def simulator(x: Floats) -> float:
        slept.append(duration := MEDIAN_SECONDS * generator.lognormal(0, SPREAD))
        time.sleep(duration)
        return task.simulate(x)[0]

    started = time.perf_counter()
    with ThreadPoolExecutor(WORKERS) as pool:
        st.minimize(simulator, task.space.box, algo="auto", budget=PER_VARIABLE * DIM, seed=1, workers=pool)
    return sum(slept) / (WORKERS * (time.perf_counter() - started))


def main() -> None:
    keys = itertools.product(FUNCTIONS, INSTANCES)
    errors = [kept("parallel", key, functools.partial(error_by_the_clock, *key)) for key in keys]
    runs = pd.concat(map(runs_of, ["auto", "lq-CMA-ES", "IPOP-CMA-ES"]))
    runs["share"] = runs["error"].map(share_reached)
    serial = runs[(runs["dim"] == DIM) & (runs["budget"] == PER_VARIABLE)].groupby("optimizer", sort=False)["share"]
    rows = [[f"auto, {WORKERS} at a time", np.mean(list(map(share_reached, errors)))], *serial.mean().items()]
    write_page(
        "budgets.parallel",
        "auto with eight workers",
        f"BBOB in {DIM}-D at {PER_VARIABLE} evaluations per variable, as in [the serial study](bbob.md), from which "
        f"the other rows come. Durations are lognormal with a sigma of {SPREAD}, so results return out of order.",
        table(["", "share of targets reached"], rows),
        f"Whole runs through `minimize`, on threads that really sleep for a median of {MEDIAN_SECONDS} s:",
        table(
            ["function", "workers busy"], [[function, f"{busy_share(function):.1%}"] for function in TIMED_FUNCTIONS]
        ),
        timed=True,
    )


if __name__ == "__main__":
    main()
