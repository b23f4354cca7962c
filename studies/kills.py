"""Kills a campaign while it is extended, corrected and migrated. Each victim is a fork, so that it dies at work."""

import json
import math
import os
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import swarmtune as st
from studies.folders import report, start_folder
from studies.record import table, write_page
from swarmtune.simulators.folder import OptimizerFolder
from swarmtune.storage.store import Store

FORMAT_1 = Path(__file__).parent.parent / "tests" / "fixtures" / "format-1"
_STUDY: dict[str, Any] = {
    "instances": range(5),
    "runs": 100,
    "seed": 1,
    "defaults": {"x": 0.0, "y": 0.0},
    "validation_runs": 5,
}
_KILLS_PER_FOLDER = 4
Say = Callable[[str, dict[int, float]], None]


def _plane(high: float = 2) -> st.Space:
    return st.Space({"x": st.Float(-2, high), "y": st.Float(-2, 2)})


def _change_a_campaign(folder: Path, chance: random.Random, say: Say) -> None:
    settings = st.load(folder).settings
    options = {key: settings[key] for key in ("algo", "seed", "swarm_size")}
    step, value = chance.choice(["tell", "tell", "replace", "add", "extend"]), chance.random()
    history = st.load(folder).history
    if step == "extend":
        say(step, {})
        budget = settings["budget"] + 3
        start_folder(folder, space=_plane(chance.uniform(0, 4)), budget=budget, extend=True, **options).store.close()
        return
    with OptimizerFolder.open(folder) as opened:
        if step == "add":
            say(step, {min([0, *history["id"]]) - 1: value})
            opened.add([report(0, value, params={"x": value, "y": 0.0})])
            return
        ids = history.loc[history["status"] == ("ok" if step == "replace" else "pending"), "id"].tolist()
        say("ask", {})
        for id_ in (ids or opened.ask(1).ids.tolist())[-1:]:
            say(step, {id_: value})
            opened.tell([report(id_, value)], replace=step == "replace")


def _resume_a_study(folder: Path, chance: random.Random, say: Say) -> None:
    say("resume", {})
    with st.Tuner(_plane(), out=folder, **_STUDY) as tuner:
        while not tuner.done:
            id_, cost = int(tuner.ask(1).ids[0]), chance.random()
            say("tell", {id_: cost})
            tuner.tell(id_, cost)


def _stored(folder: Path) -> tuple[dict[int, float], int]:
    """The results by id, and the folder's format."""
    loaded = st.load(folder)
    with Store.open(folder) as store:
        is_study = store.get("kind") == "study"
        version = store.version
        if is_study:
            results = dict(store.rows("SELECT id, cost FROM runs"))
        else:
            told = loaded.history.query("status != 'pending'")
            results = {
                id_: None if math.isnan(value) else value for id_, value in zip(told["id"], told["value"], strict=True)
            }
    if not is_study and loaded.result.nfev != sum(id_ >= 0 for id_ in results):
        raise st.SwarmtuneError("the optimizer and its table disagree")
    return results, version


def _work_until_killed(
    work: Callable[[Path, random.Random, Say], None], folder: Path, seed: float, pipe: int
) -> NoReturn:
    """Says each step before it takes it, which acknowledges the one before."""
    chance = random.Random(seed)

    def say(step: str, results: dict[int, float]) -> None:
        os.write(pipe, json.dumps([step, results]).encode() + b"\n")

    try:
        while True:
            work(folder, chance, say)
    finally:
        os._exit(1)


def _fresh(kind: str, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if kind == "auto":
        start_folder(folder, "auto", _plane(), budget=9, seed=1).store.close()
    else:
        shutil.copytree(FORMAT_1 / kind, folder)


def kills(root: Path, kind: str, count: int) -> Counter[str]:
    """`kind` is "auto", or the name of a folder of format 1."""
    work, folder = _resume_a_study if kind == "unfinished-study" else _change_a_campaign, root / kind
    chance, tally = random.Random(1), Counter[str]()
    for _ in range(2):  # the first time loads what a fork then has; the second gives the time of a step
        _fresh(kind, folder)
        started = time.perf_counter()
        for _ in range(1 if work is _resume_a_study else 12):
            work(folder, chance, lambda *_: None)
    longest = (time.perf_counter() - started) / 4
    for number in range(count):
        if number % _KILLS_PER_FOLDER == 0:
            _fresh(kind, folder)
        (expected, _), (reading, writing) = _stored(folder), os.pipe()
        seed = chance.random()
        if (victim := os.fork()) == 0:
            _work_until_killed(work, folder, seed, writing)
        os.close(writing)
        with os.fdopen(reading) as lines:
            # Every other victim gets past its first steps, however long a fork takes to warm up.
            said = [lines.readline() for _ in range(1 + 2 * (number % 2))]
            time.sleep(longest * chance.random() ** 2)
            os.kill(victim, signal.SIGKILL)
            tally["kills"] += os.waitstatus_to_exitcode(os.waitpid(victim, 0)[1]) == -signal.SIGKILL
            *done, (last, under_way) = map(json.loads, [*said, *lines])
        expected |= {int(id_): value for _, told in done for id_, value in told.items()}
        stored, version = _stored(folder)
        tally["during an extension"] += last == "extend"
        tally["before the migration was complete"] += version == 1
        tally["acknowledged steps"] += len(done)
        tally["lost or changed results"] += sum(
            stored.get(id_, "none") not in (value, under_way.get(str(id_), value)) for id_, value in expected.items()
        )
    return tally


def main() -> None:
    plan = {
        "optimization": ("a swarm's folder of format 1", 400),
        "auto": ("auto", 400),
        "unfinished-study": ("a study of format 1", 200),
    }
    with tempfile.TemporaryDirectory() as root:
        tallies = {title: kills(Path(root), kind, count) for kind, (title, count) in plan.items()}
    write_page(
        "kills",
        "Kills during extensions and migrations",
        "A process tells, corrects and adds results, and extends the budget and the bounds; or it resumes a study. "
        "It is killed (-9) at a random moment. The folder is then read and checked, and renewed after "
        f"{_KILLS_PER_FOLDER} kills.",
        table(["", *tallies], ([key, *(tally[key] for tally in tallies.values())] for key in tallies["auto"])),
    )


if __name__ == "__main__":
    main()
