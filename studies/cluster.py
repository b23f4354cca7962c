"""How many runs a second one coordinator can feed through Dask, measured with runs that only sleep."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client

import swarmtune as st
from studies.record import table, write_page

THREADS = 512


class Cluster(NamedTuple):
    address: str
    workers: list[subprocess.Popen[bytes]]


@contextlib.contextmanager
def loopback_cluster(folder: Path, workers: int, threads: int = 1) -> Iterator[Cluster]:
    """A real scheduler and worker processes, started as the manual says, that listen on this machine only."""
    processes: list[subprocess.Popen[bytes]] = []
    contact = folder / "scheduler.json"
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent)}

    def start(*arguments: Any) -> None:
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        argv = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        processes.append(
            subprocess.Popen(argv, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", 0, "--scheduler-file", contact)
        address = None
        while address is None:
            if processes[0].poll() is not None:
                raise RuntimeError("the Dask scheduler did not start")
            time.sleep(0.1)
            with contextlib.suppress(OSError, json.JSONDecodeError):
                address = json.loads(contact.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", threads, "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield Cluster(address, processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


def runs_per_second(client: Client, folder: Path, method: str, runs: int, seconds: float) -> float:
    def sleeper(params: dict[str, float], instance: int, seed: int) -> float:
        time.sleep(seconds)
        return params["x"] ** 2 + params["y"] ** 2 + seed % 1000 / 1000

    space = {"x": st.Float(-1, 1), "y": st.Float(-1, 1)}
    options: dict[str, Any] = {}
    if method == "grid":
        space["x"], space["y"] = st.Float(1, runs // 500, step=1), st.Float(1, 50, step=1)
        options = {"race": False, "repeats": 2}
    started = time.perf_counter()
    study = st.tune(
        sleeper, space, instances=range(5), method=method, runs=runs, seed=1, executor=client, out=folder, **options
    )
    return len(study.runs) / (time.perf_counter() - started)


def main() -> None:
    cases = [
        ("grid", 100_000, 0.001),
        ("grid", 50_000, 0.01),
        ("grid", 10_000, 0.5),
        ("bayes", 20_000, 0.001),
        ("bayes", 2000, 0.001),
        ("bayes", 2000, 0.5),
    ]
    with (
        tempfile.TemporaryDirectory() as work,
        loopback_cluster(Path(work), 2, THREADS // 2) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        runs_per_second(client, Path(work, "warm-up"), "bayes", 200, 0.0)
        rates = [runs_per_second(client, Path(work, str(k)), *case) for k, case in enumerate(cases)]
    rows = [
        [method, f"{runs:,}", seconds, f"{THREADS / seconds:,.0f}", f"{rate:,.0f}", f"{rate * seconds:,.0f}"]
        for (method, runs, seconds), rate in zip(cases, rates, strict=True)
    ]
    write_page(
        "cluster",
        "The coordinator's ceiling on Dask",
        f"Runs that only sleep, on {THREADS} worker threads in two processes. The scheduler, the workers and the "
        "coordinator share the machine, so these ceilings are on the low side. Times are for whole studies with a "
        "folder.",
        table(
            ["method", "runs", "seconds a run", "runs/s the workers could do", "runs/s measured", "workers kept busy"],
            rows,
        ),
        timed=True,
    )


if __name__ == "__main__":
    main()
