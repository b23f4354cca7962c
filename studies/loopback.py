"""A Dask cluster on this machine."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client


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
