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

from studies.record import WORK, table, write_page

RELEASE = "6ff797c"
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
# Each with its arguments for Python, and how many times it is run.
JOBS: dict[str, tuple[list[str], int]] = {
    "swarmtune tune --algo clpso": (["-m", "swarmtune", "tune", "--algo", "clpso"], 3),
    "2,000 instant runs on 81 conditional parameters": (["-c", _LARGE_SPACE], 1),
    "2,020 results told one by one to a study's folder": (["-c", _STORING], 3),
    "import swarmtune": (["-c", "import swarmtune"], 61),
    "swarmtune --help": (["-m", "swarmtune", "--help"], 61),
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


def _seconds(package: Path, arguments: Sequence[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started, variables = time.perf_counter(), os.environ | {"PYTHONPATH": str(package)}
        subprocess.run([sys.executable, *arguments], cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    packages, rows = (released_package(), _CHECKOUT.absolute()), []
    for package in packages:
        compileall.compile_dir(package / "swarmtune", quiet=1)  # as an installation does
        _seconds(package, _WARM_UP)
    for name, (arguments, repeats) in JOBS.items():
        pairs = [[_seconds(package, arguments) for package in packages] for _ in range(repeats)]
        before, now = map(statistics.median, zip(*pairs, strict=True))
        rows.append([name, repeats, before, now, now / before])
    write_page(
        "release",
        "Time against the released version",
        f"Median seconds from the start of Python, with compiled code cached. The two take turns, and the released "
        f"version is commit {RELEASE}.",
        table(["job", "repeats", "released", "now", "ratio"], rows),
        timed=True,
    )


if __name__ == "__main__":
    main()
