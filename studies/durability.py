"""Kills `optimize`, `ask` and `tell` at random moments, and crowds one folder with processes."""

import contextlib
import csv
import io
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import swarmtune as st
from studies.record import table, write_page

# Runs one command after another in one process. Starting Python takes far longer than a command's own work, so
# this is how a kill comes to land inside that work.
_CLIENT = """
import contextlib, io, sys
from swarmtune.cli import app

def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        app(list(arguments), standalone_mode=False)
    return output.getvalue()

folder, role = sys.argv[1:]
while '"done": false' in command("status", folder, "--json"):
    points = command("ask", folder, "-n", "1").splitlines()[1:]
    if not points and role != "crowd":
        points = command("ask", folder, "--pending").splitlines()[1:]
    for id_, x in (point.split(",") for point in points):
        print("asked", id_, x, flush=True)
        command("tell", folder, "--id", id_, "--value", x)
        print("told", id_, x, flush=True)
"""
_SWARMTUNE = [sys.executable, "-m", "swarmtune"]


def _settings(work: Path, budget: int, algo: str) -> list[str]:
    (work / "space.toml").write_text("[x]\nlow = 1\nhigh = 2\n")
    return ["--space", str(work / "space.toml"), "--budget", str(budget), "--algo", algo]


def _stored(folder: Path) -> dict[int, float]:
    history = st.load(folder).history.dropna(subset="value")
    return dict(zip(history["id"], history["value"], strict=True))


def _reported(output: str, word: str) -> list[tuple[int, float]]:
    whole_lines = io.StringIO(output.rpartition("\n")[0])
    return [(int(row[1]), float(row[2])) for row in csv.reader(whole_lines, delimiter=" ") if row[0] == word]


def kills(work: Path, count: int, algo: str) -> dict[str, int]:
    """A result is acknowledged once `tell` has returned, or a reader has seen it in the folder."""
    folder, settings, generator = work / f"killed-{algo}", _settings(work, 1_000_000, algo), random.Random(1)
    subprocess.run([*_SWARMTUNE, "init", str(folder), *settings], check=True, capture_output=True)
    optimize = [*_SWARMTUNE, "optimize", *settings, "--out", str(folder), "--workers", "2", "--", "echo", "{x}"]
    acknowledged: dict[int, float] = {}
    killed = lost = unreadable = 0
    for number in range(count):
        argv = optimize if number % 3 == 0 else [sys.executable, "-c", _CLIENT, str(folder), "alone"]
        with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
            while len(seen := _stored(folder)) <= len(acknowledged) and process.poll() is None:
                time.sleep(0.05)
            time.sleep(generator.uniform(0, 0.2))
            killed += process.poll() is None
            process.kill()
            acknowledged |= seen | dict(_reported(process.communicate()[0], "told"))
        unreadable += 1
        with contextlib.suppress(st.SwarmtuneError):
            stored = _stored(folder)
            unreadable -= st.load(folder).result.nfev == len(stored)  # the optimizer agrees with the table
            lost += sum(stored.get(id_) != value for id_, value in acknowledged.items())
            acknowledged |= stored
    return {
        "kills": killed,
        "acknowledged results": len(acknowledged),
        "lost results": lost,
        "unreadable folders": unreadable,
    }


def crowd(work: Path, budget: int, processes: int = 8) -> dict[str, int]:
    folder = work / "crowded"
    subprocess.run(
        [*_SWARMTUNE, "init", str(folder), *_settings(work, budget, "pso"), "--asynchronous"],
        check=True,
        capture_output=True,
    )
    argv = [sys.executable, "-c", _CLIENT, str(folder), "crowd"]
    clients = [subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) for _ in range(processes)]
    ids = [id_ for client in clients for id_, _ in _reported(client.communicate()[0], "asked")]
    return {
        "processes": sum(client.returncode == 0 for client in clients),
        "ids handed out": len(ids),
        "ids handed out twice": len(ids) - len(set(ids)),
        "results stored": len(_stored(folder)),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        swarm, auto, crowded = kills(Path(work), 100, "pso"), kills(Path(work), 50, "auto"), crowd(Path(work), 1000)
    write_page(
        "durability",
        "Kills and concurrent calls",
        "A third of the kills (-9) hit `optimize`, the rest a loop of `ask` and `tell`, each at a random moment after "
        "work has begun.",
        table(["", "pso", "auto"], zip(swarm, swarm.values(), auto.values(), strict=True)),
        "Processes that ask and tell at once on one folder:",
        table(["", "count"], crowded.items()),
    )


if __name__ == "__main__":
    main()
