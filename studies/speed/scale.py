"""Workers, the tuner's own share of the time, and how time and memory grow with the size of the job."""

import functools
import multiprocessing
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import swarmtune as st
from studies.folders import report, start_folder
from studies.record import in_new_process, peak_mebibytes, table, write_page
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.tuning.loop import run_study
from swarmtune.tuning.results.study import record_of

PAIRS, PAIR_RUNS = 21, 2000
SHORT_RUN = 1000  # evaluations: the tuner's own growth is what shows when runs cost next to nothing


@functools.cache
def warm_up() -> None:
    """Imports and compiles."""
    with tempfile.TemporaryDirectory() as folder:
        run_study("clpso", runs=40, budget=100, validation_runs=1, out=folder)


def timed_study(method: str, runs: int, workers: int, budget: int | None = None) -> tuple[float, float, float]:
    """Wall time, the share of it that the workers spent outside runs, and peak memory."""
    space: dict[str, Any] = {}
    options: dict[str, Any] = {"method": method, "runs": runs, "budget": budget, "workers": workers, "seed": 1}
    if method == "grid":  # 50 runs a cell
        space = {
            "w_start": 0.9,
            "w_end": 0.4,
            "m": [4, 5, 6, 7],
            "c": st.Float(1.49445, 1.49445 + (runs / 200 - 0.9) / 2000, step=0.0005),
        }
        options |= {"race": False, "stages": 1, "validation_runs": 0}
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        study = run_study("clpso", space, out=Path(folder, "study"), **options)
        seconds = time.perf_counter() - started
    return seconds, 1 - record_of(study).run_frame["seconds"].sum() / workers / seconds, peak_mebibytes()


def instant_study(runs: int) -> tuple[float, float]:
    """Wall time and peak memory with a Python target that takes no time, which leaves the tuner's own."""

    def target(params: dict[str, float], instance: int, seed: int) -> float:
        return params["x"] ** 2 + params["y"] ** 2 + seed % 1000 / 1000

    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        run_study(target, dict.fromkeys("xy", st.Float(-1, 1)), instances=range(5), runs=runs, seed=1, out=folder)
        return time.perf_counter() - started, peak_mebibytes()


def two_workers() -> pd.DataFrame:
    """The machine's speed drifts, so each row's studies are short and run back to back."""
    rows = []
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as processes:
        for _ in range(1 + PAIRS):
            one, two = (timed_study("grid", PAIR_RUNS, workers) for workers in (1, 2))
            halves = processes.map(timed_study, ["grid"] * 2, [PAIR_RUNS // 2] * 2, [1] * 2)
            rows.append([one[0] / two[0], one[0] / max(half[0] for half in halves), one[1], two[1]])
    # In the first row the other processes are still starting.
    return pd.DataFrame(rows[1:], columns=["two workers", "two separate processes", "outside 1", "outside 2"])


def run_memory(budget: int) -> float:
    st.minimize(st.problem("sphere"), budget=budget, seed=1)
    return peak_mebibytes()


def folder_milliseconds(results: int) -> float:
    """The median time to open the folder and ask for a point, and to open it again and tell the value."""
    with tempfile.TemporaryDirectory() as folder:
        space = st.Space({"x": st.Float(0, 1), "y": st.Float(0, 1)})
        with start_folder(folder, "pso", space, budget=200_000, seed=1, swarm_size=100, boundary="clip") as filled:
            while filled.peek().result.nfev < results:
                batch = filled.ask()
                filled.tell([report(id_, x.sum()) for id_, x in zip(batch.ids.tolist(), batch.x, strict=True)])
        times = []
        for _ in range(60):
            started = time.perf_counter()
            with OptimizerFolder.open(folder) as opened:
                id_ = int(opened.ask(1).ids[0])
            with OptimizerFolder.open(folder) as opened:
                opened.tell([report(id_, 1.0)])
            times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times)


def main() -> None:
    pairs = two_workers()
    speed_ups = pairs[["two workers", "two separate processes"]].quantile([0, 0.25, 0.5, 0.75, 1]).T
    bayes = [in_new_process(timed_study, "bayes", 2000, workers) for workers in (1, 2)]
    shares = [
        ["grid", *(f"{pairs[f'outside {workers}'].median():.0%}" for workers in (1, 2))],
        ["bayes", *(f"{s[1]:.0%}" for s in bayes)],
    ]
    growth = []
    for name, runs, study in (
        ("bayes", 2000, functools.partial(timed_study, "bayes", workers=2, budget=SHORT_RUN)),
        ("bayes, an instant Python target", 2000, instant_study),
        ("grid", 20_000, functools.partial(timed_study, "grid", workers=2, budget=SHORT_RUN)),
    ):
        usual, large = (in_new_process(study, count) for count in (runs, 10 * runs))
        growth.append([name, f"{runs:,}", usual[0], large[0], large[0] / usual[0], round(large[-1])])
    write_page(
        "speed.scale",
        "Workers, overhead and growth",
        "Studies tune CLPSO in a folder, and their times leave out imports, compilation and the HTML report.",
        f"## Two workers\n\nAn exhaustive grid of {PAIR_RUNS:,} runs of 50,000 evaluations, {PAIRS} times, against one "
        "worker. Two separate processes, each with a study of half the size, show what the machine allows.",
        table(["speed-up", "least", "lower quartile", "median", "upper quartile", "greatest"], speed_ups.itertuples()),
        "## Time outside the runs\n\nThe tuner, its storage and any waiting, as a share of the wall "
        "time: in that grid, and in the default Bayesian study.",
        table(["method", "1 worker", "2 workers"], shares),
        f"## Ten times the runs\n\nWith runs of only {SHORT_RUN:,} evaluations, so that the tuner's own growth shows.",
        table(["method", "runs", "seconds", "seconds for 10 times as many", "ratio", "peak MiB of the larger"], growth),
        "## A run's memory",
        table(
            ["evaluations", "peak MiB"],
            [[f"{budget:,}", round(in_new_process(run_memory, budget))] for budget in (10**4, 10**8)],
        ),
        "## An ask and a tell on a folder\n\nWithout the start of Python, which a shell pays on top.",
        table(
            ["results stored", "milliseconds"], [[f"{count:,}", folder_milliseconds(count)] for count in (100, 100_000)]
        ),
        timed=True,
    )


if __name__ == "__main__":
    main()
