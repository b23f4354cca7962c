"""`auto`'s own time and memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import swarmtune as st
from studies.budgets.bbob_tasks import INSTANCES, bbob_task
from studies.budgets.meter import Meter
from studies.budgets.optimizers import run
from studies.folders import report, start_folder
from studies.record import in_new_process, peak_mebibytes, table, write_page
from swarmtune.core.optimizer import to_bytes

FUNCTIONS = (8, 15, 21)  # a valley, a rugged bowl, and scattered peaks
AGAINST_TPE = [(2, 30), (2, 100), (5, 30), (5, 100), (10, 30), (10, 100), (20, 30)]
AGAINST_CMA = [(5, 1000), (10, 1000), (20, 1000)]
GROWTH = [(1, 1000), (10, 1000), (10, 10_000), (200, 5), (200, 100)]


def side_by_side(peer: str, dim: int, per_variable: int) -> list[object]:
    def milliseconds(name: str, function: int) -> float:
        meter = run(name, Meter(bbob_task(function, INSTANCES[0], dim), per_variable * dim, function))
        return 1e3 * meter.own_seconds[-1] / len(meter.own_seconds)

    ours, theirs = np.mean([[milliseconds(name, f) for name in ("auto", peer)] for f in FUNCTIONS], axis=0)
    return [dim, per_variable, ours, peer, theirs, ours / theirs]


def growth(dim: int, per_variable: int) -> list[object]:
    problem = st.problem("rastrigin", dim, shift=True, seed=1)
    st.minimize(problem, algo="spso", budget=99, asynchronous=True)  # loads the kernels, outside the timing
    opt, seconds = st.optimizer("auto", problem.bounds, budget=per_variable * dim, seed=1), 0.0
    while not opt.done:
        started = time.process_time()
        batch = opt.ask()
        seconds += time.process_time() - started
        opt.tell(batch.ids, problem(batch.x))
    return [dim, f"{opt.budget:,}", 1e3 * seconds / opt.budget, round(peak_mebibytes()), len(to_bytes(opt)) // 1024]


def ask_seconds(work: Path) -> list[list[object]]:
    task, times = bbob_task(15, INSTANCES[0], 10), {"auto": list[float](), "pso": list[float]()}
    for algo in times:
        with start_folder(work / algo, algo, task.space, budget=1500, seed=1, parallel=20) as folder:
            while (told := folder.peek().result.nfev) < 1000:
                batch = folder.ask(1000 - told)
                folder.tell([report(int(i), task.simulate(x)[0]) for i, x in zip(batch.ids, batch.x, strict=True)])
    for _ in range(11):
        for algo, own in times.items():
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "swarmtune", "ask", work / algo, "-n", "1"], check=True, capture_output=True
            )
            own.append(time.perf_counter() - started)
    return [[algo, np.median(own), max(own)] for algo, own in times.items()]


def main() -> None:
    for name in ("auto", "TPE", "IPOP-CMA-ES"):  # imports and compilation, outside the timing
        run(name, Meter(bbob_task(15, 1, 2), 200, 1))
    rows = [side_by_side("TPE", *case) for case in AGAINST_TPE]
    rows += [side_by_side("IPOP-CMA-ES", *case) for case in AGAINST_CMA]
    with tempfile.TemporaryDirectory() as work:
        asks = ask_seconds(Path(work))
    write_page(
        "budgets.overhead",
        "auto's own time and memory",
        f"Processor time outside the objective, per evaluation. Means over BBOB's functions {FUNCTIONS}, with each "
        "peer run right after `auto`.",
        table(["variables", "evaluations per variable", "auto, ms", "peer", "peer, ms", "ratio"], rows),
        "Growth with the budget and the variables, on shifted Rastrigin, each row in a new process:",
        table(
            ["variables", "evaluations", "ms per ask", "peak memory, MiB", "checkpoint, KiB"],
            [in_new_process(growth, *case) for case in GROWTH],
        ),
        "The whole command `swarmtune ask`, 11 times on a folder with 1,000 results in 10 variables:",
        table(["", "median, s", "longest, s"], asks),
        timed=True,
    )


if __name__ == "__main__":
    main()
