"""This checkout against the released version, side by side: the main job, a large space, storing, and start-up."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import swarmtune as st
from studies.folders import report, start_folder
from studies.record import WORK, table, write_page

RELEASE = "ae34512"
_CHECKOUT = Path(__file__).parent.parent
_LARGE_SPACE = """
import random, swarmtune as st
space = {"stages": st.Int(1, 8)}
for k in range(8):
    space[f"kind{k}"] = st.Choice(list("abc"), when={"stages": list(range(k + 1, 9))})
    space |= {f"{kind}{k}_{j}": st.Float(0, 1, when={f"kind{k}": kind}) for kind in "abc" for j in range(3)}
def target(params, instance, seed):
    reals = [value for value in params.values() if isinstance(value, float)]
    return sum((x - 0.3) ** 2 for x in reals) - len(reals) / 10 + random.Random(seed + sum(reals)).gauss(0, 0.1)
st.tune(target, space, instances=range(10), runs=2000, seed=1)
"""
_STORING = """
import swarmtune as st
tuner = st.Tuner({"x": st.Float(0, 1, step=0.01)}, method="grid", race=False, repeats=4, seed=1, out="study")
while not tuner.done:
    for run in tuner.ask():
        tuner.tell(run.id, run.params["x"])
"""
# It prints the seconds of its loop alone.
_LOOP = """
import sys, time, numpy as np, swarmtune as st
def compiled(algo, budget):
    return st.minimize(st.problem("rastrigin", 30), algo=algo, budget=budget, seed=1)
def python(algo, budget):
    opt = st.optimizer(algo, [(-5, 5)] * 30, budget=budget, seed=1)
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, np.einsum("ij,ij->i", batch.x, batch.x))
    return opt.result
run, algo = globals()[sys.argv[1]], sys.argv[2]
run(algo, 1000)
started = time.perf_counter()
run(algo, int(sys.argv[3]))
print(time.perf_counter() - started)
"""
_TRAJECTORIES = """
import hashlib, numpy as np, swarmtune as st
for algo in sorted(set(st.algorithms()) - {"auto"}):
    for asynchronous in (False, True):
        try:
            opt = st.optimizer(algo, [(-5, 5)] * 7, budget=3000, seed=3, asynchronous=asynchronous)
        except st.SwarmtuneError:
            continue
        digest = hashlib.sha256()
        while not opt.done:
            batch = opt.ask(3 if asynchronous else None)
            digest.update(batch.x.tobytes())
            opt.tell(batch.ids, (batch.x**2 - np.cos(3 * batch.x)).sum(axis=1))
        print(algo, asynchronous, digest.hexdigest())
"""
# Each with its arguments for Python, and how many times it is run.
JOBS: dict[str, tuple[list[str], int]] = {
    "swarmtune tune --algo clpso": (["-m", "swarmtune", "tune", "--algo", "clpso"], 3),
    "2,000 instant runs on 81 conditional parameters": (["-c", _LARGE_SPACE], 1),
    "2,020 results told one by one to a study's folder": (["-c", _STORING], 3),
    "import swarmtune": (["-c", "import swarmtune"], 31),
    "swarmtune --help": (["-m", "swarmtune", "--help"], 31),
    "compiled clpso, 3,000,000 evaluations": (["-c", _LOOP, "compiled", "clpso", "3000000"], 7),
    "compiled pso, 3,000,000 evaluations": (["-c", _LOOP, "compiled", "pso", "3000000"], 7),
    "clpso through ask and tell, 1,000,000 evaluations": (["-c", _LOOP, "python", "clpso", "1000000"], 7),
}
_WARM_UP = ["-m", "swarmtune", "tune", "--algo", "clpso", "--runs", "50", "--budget", "100"]


def released_package() -> Path:
    """A folder to put on Python's path, taken from git's history."""
    folder = (WORK / RELEASE).absolute()
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE, "swarmtune"], check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def _run(package: Path, arguments: Sequence[str]) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        started, variables = time.perf_counter(), os.environ | {"PYTHONPATH": str(package)}
        argv = [sys.executable, *arguments]
        printed = subprocess.run(argv, cwd=folder, env=variables, check=True, capture_output=True, text=True).stdout
        return float(printed) if _LOOP in arguments else time.perf_counter() - started, printed


def _row(name: str, pairs: list[list[float]]) -> list[Any]:
    ratios = [now / before for before, now in pairs]
    medians = map(statistics.median, (*zip(*pairs, strict=True), ratios))
    return [name, len(pairs), *medians, f"{min(ratios):.2f} to {max(ratios):.2f}"]


def _on_a_folder(package: Path) -> list[list[Any]]:
    space, rows = {f"x{d}": st.Float(-5, 5) for d in range(5)}, []
    with (
        tempfile.TemporaryDirectory() as top,
        start_folder(top, "auto", space, budget=2000, seed=1, parallel=25) as lab,
    ):
        while (batch := lab.ask()).ids[0] < 1000:
            lab.tell([report(id_, x @ x) for id_, x in zip(batch.ids.tolist(), batch.x, strict=True)])
        commands = {
            "tell": [["tell", top, "--id", str(id_), "--value", "1"] for id_ in batch.ids],
            "status": [["status", top]] * len(batch),
        }
        for name, calls in commands.items():
            both = [(["-c", "import numpy, typer"], ["-m", "swarmtune", *call]) for call in calls]
            rows.append(_row(f"swarmtune {name}", [[_run(package, argv)[0] for argv in pair] for pair in both]))
    return rows


def main() -> None:
    packages, rows = (released_package(), _CHECKOUT.absolute()), []
    for package in packages:
        compileall.compile_dir(package / "swarmtune", quiet=1)  # as an installation does
        _run(package, _WARM_UP)
    before, now = (set(_run(package, ["-c", _TRAJECTORIES])[1].splitlines()) for package in packages)
    for name, (arguments, repeats) in JOBS.items():
        rows.append(_row(name, [[_run(package, arguments)[0] for package in packages] for _ in range(repeats)]))
    spread = ["median ratio", "range of ratios"]
    write_page(
        "release",
        "Against the released version",
        f"The released version is commit {RELEASE}. Of its {len(before)} swarm runs (each swarm, in whole rounds and "
        f"asynchronously where it can), {len(before & now)} ask for exactly the same points now.",
        "Median seconds, with compiled code cached. The two take turns. The last three rows time the run alone, in 30 "
        "variables, and the others include the start of Python.",
        table(["job", "repeats", "released", "now", *spread], rows),
        "Commands on a folder of `auto` with 1,000 results, in turns with `python -c 'import numpy, typer'`:",
        table(["command", "repeats", "the imports", "the command", *spread], _on_a_folder(packages[1])),
        timed=True,
    )


if __name__ == "__main__":
    main()
