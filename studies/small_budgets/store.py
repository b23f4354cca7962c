"""Finished runs: a file for each in a work folder, and those of the peers in a table in the repository."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from studies.code import digest
from studies.record import RESULTS
from studies.small_budgets import digests
from studies.small_budgets.meter import measure
from studies.small_budgets.optimizers import OPTIMIZERS, PEERS
from studies.small_budgets.problem import Maker
from swarmtune.storage.files import write_atomically

PEERS_TABLE = RESULTS / "small_budgets.csv"
KEY = ["optimizer", "problem", "seed"]
COLUMNS = [*KEY, "status", "value", "evaluations", "seconds_per_point", "code", "version", "error"]


def code_of(optimizer: str, make: Maker) -> str:
    entry = OPTIMIZERS[optimizer]
    functions = [
        (make.__module__, make.__name__),
        (measure.__module__, measure.__name__),
        (f"{digests.PACKAGE}.{entry.module}", entry.function),
    ]
    return digest(digests.of_function(*function) for function in functions)


class Store:
    """Holds the runs that the present code would make. Where a library is not installed, any version of it passes."""

    def __init__(self, folder: Path, problems: list[Maker]) -> None:
        self._folder = folder
        self._codes = {(name, make.__name__): code_of(name, make) for name in OPTIMIZERS for make in problems}
        stored = []
        if PEERS_TABLE.exists():
            table = pd.read_csv(PEERS_TABLE, dtype={"code": str, "version": str}, float_precision="round_trip")
            stored += table.fillna({"error": ""}).to_dict("records")
        for name, entry in OPTIMIZERS.items():
            paths = sorted(folder.glob(f"{name}/{entry.version or '*'}/*.json"))
            stored += [json.loads(path.read_text(encoding="utf-8")) for path in paths]
        self._runs = {tuple(run[column] for column in KEY): run for run in stored if self._is_current(run)}
        outdated = {tuple(run[column] for column in KEY) for run in stored} - self._runs.keys()
        self.outdated = sorted({key[0] for key in outdated if key[0] in PEERS})

    def _is_current(self, run: dict[str, Any]) -> bool:
        is_same_code = run["code"] == self._codes.get((run["optimizer"], run["problem"]))
        return is_same_code and OPTIMIZERS[run["optimizer"]].version in (None, run["version"])

    def has(self, optimizer: str, make: Maker, seed: int) -> bool:
        return (optimizer, make.__name__, seed) in self._runs

    def run(self, optimizer: str, make: Maker, seed: int) -> dict[str, Any]:
        entry, problem = OPTIMIZERS[optimizer], make.__name__
        code = self._codes[optimizer, problem]
        run = {"optimizer": optimizer, "problem": problem, "seed": seed, "code": code, "version": entry.version}
        run |= measure(entry.load(), make, seed)
        path = self._folder / optimizer / str(entry.version) / f"{problem}_{seed}_{code}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(run))
        self._runs[optimizer, problem, seed] = run
        return run

    def runs(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._runs.values()), columns=COLUMNS).sort_values(KEY)

    def write_peers_table(self) -> None:
        runs = self.runs()
        write_atomically(PEERS_TABLE, runs[runs["optimizer"].isin(PEERS)].to_csv(index=False, lineterminator="\n"))
