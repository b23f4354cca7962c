"""How busy hundreds of workers on Dask are, with runs that only sleep, and what so many cost in quality."""

import functools
import logging
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
from distributed import Client

import swarmtune as st
from studies.budgets.bbob_tasks import INSTANCES, bbob_task, share_reached
from studies.budgets.parts import kept
from studies.loopback import loopback_cluster
from studies.record import table, write_page
from studies.tuners.benchmark import interval
from studies.tuners.design import hills
from swarmtune.arrays import Floats
from swarmtune.spaces.space import Params
from swarmtune.tuning.results.study import Study

THREADS, AUTO_THREADS, SECONDS = 500, 128, 10.0
RUNS, PARALLEL, SEEDS = 15_000, 1250, range(1, 5)
DIM, EVALUATIONS, FUNCTIONS = 10, 2000, range(1, 25, 2)
STUDIES: list[tuple[float, dict[str, Any]]] = [
    (SECONDS, {"method": "bayes", "runs": RUNS, "parallel": PARALLEL}),
    (0.5, {"method": "bayes", "runs": 5000, "parallel": PARALLEL}),
    (0.5, {"method": "grid", "runs": RUNS, "race": False, "repeats": 1, "stages": 1}),
]


def _timed(work: Callable[[], int], threads: int, seconds: float) -> list[str]:
    """`work` gives its number of runs."""
    started = time.perf_counter()
    runs = work()
    rate = runs / (time.perf_counter() - started)
    return [f"{threads}", f"{seconds:g}", f"{runs:,}", f"{rate:,.1f}", f"{rate * seconds / threads:.0%}"]


def _sleep(seconds: float, *key: int) -> None:
    time.sleep(seconds * np.random.default_rng(key).uniform(0.8, 1.2))


def _tuned(seed: int, cost: Callable[..., float] | None = None, **options: Any) -> Study:
    scenario = hills(seed)
    return st.tune(cost or scenario.cost, scenario.space, instances=range(scenario.instances), seed=seed, **options)


def _study(client: Client, folder: Path, seconds: float, **options: Any) -> int:
    cost = hills(1).cost

    def sleeper(params: Params, instance: int, seed: int) -> float:
        _sleep(seconds, seed, int(1e6 * params["a"]))
        return cost(params, instance, seed)

    return len(_tuned(1, sleeper, executor=client, out=folder, **options).runs)


def _auto(client: Any) -> int:
    def sleeper(x: Floats) -> float:
        _sleep(SECONDS, int(1e6 * abs(x[0])))
        return float(scipy.optimize.rosen(x))

    return st.minimize(sleeper, [(-5, 5)] * DIM, algo="auto", budget=EVALUATIONS, seed=1, executor=client).nfev


def busy_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as work:
        with (
            loopback_cluster(Path(work), 2, THREADS // 2) as cluster,
            Client(cluster.address, set_as_default=False) as client,
        ):
            _study(client, Path(work, "warm-up"), 0.0, runs=200)
            for k, (seconds, options) in enumerate(STUDIES):
                study = functools.partial(_study, client, Path(work, str(k)), seconds, **options)
                yield [options["method"], *_timed(study, THREADS, seconds)]
        Path(work, "scheduler.json").unlink(missing_ok=True)
        with (
            loopback_cluster(Path(work), 2, AUTO_THREADS // 2) as cluster,
            Client(cluster.address, set_as_default=False) as client,
        ):
            yield ["auto", *_timed(functools.partial(_auto, client), AUTO_THREADS, SECONDS)]


def study_score(parallel: int, seed: int) -> float:
    return hills(seed).fresh_score(_tuned(seed, runs=RUNS, parallel=parallel, validation_runs=0).best, seed)


def auto_share(parallel: int, function: int) -> float:
    """Each result comes back after `parallel` more have been asked for."""
    task, running = bbob_task(function, INSTANCES[0], DIM), deque[tuple[int, float]]()
    opt = st.optimizer("auto", task.space, budget=EVALUATIONS, seed=function, parallel=parallel)
    while not opt.done:
        batch = opt.ask()
        running.extend((id_, task.simulate(x)[0]) for id_, x in zip(batch.ids.tolist(), batch.x, strict=True))
        opt.tell(*running.popleft())
    return share_reached(float(opt.result.fun))


def quality_row(name: str, measure: Callable[[int, int], float], levels: tuple[int, int], cases: range) -> list[str]:
    few, many = np.array(
        [[kept("cluster", (name, n, k), functools.partial(measure, n, k)) for k in cases] for n in levels]
    )
    return [
        name,
        *(f"{own.mean():.2f} with {n:,}" for n, own in zip(levels, (few, many), strict=True)),
        interval(many - few),
    ]


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    busy = list(busy_rows())
    quality = [
        quality_row("bayes", study_score, (40, PARALLEL), SEEDS),
        quality_row("auto", auto_share, (1, AUTO_THREADS), FUNCTIONS),
    ]
    write_page(
        "cluster",
        "Many workers on Dask",
        "Runs sleep for their seconds, give or take a fifth, on worker threads in two processes. The scheduler, the "
        "workers and the coordinator share the machine. Each row is one job, timed from the call to the result. "
        f"A study has a folder and five parameters, and `bayes` has `parallel={PARALLEL}`. "
        f"`auto` has {DIM} variables.",
        table(["method", "worker threads", "seconds a run", "runs", "runs a second", "workers busy"], busy),
        "## The cost in quality",
        f"For `bayes`, the winner's mean log10 error after {RUNS:,} runs on {len(SEEDS)} landscapes with three basins, "
        f"where lower is better. For `auto`, the share of targets reached in {EVALUATIONS:,} evaluations on "
        f"{len(FUNCTIONS)} BBOB functions, where higher is better. The difference is paired, with its 95% interval.",
        table(["method", "with the default parallel", "with the cluster's", "difference"], quality),
        timed=True,
    )


if __name__ == "__main__":
    main()
