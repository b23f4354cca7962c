"""The files that a study folder derives from its database: best.json and the Optuna storage."""

import json
from collections.abc import Iterable
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend

from swarmtune.storage.files import write_derived
from swarmtune.tuning.results.optuna_copy import as_optuna
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.run_table import BEST_FILE, OPTUNA_FILE


class _MemoryJournal(BaseJournalBackend):
    """Collects a journal so that it can be written whole. Appending to a file syncs each line, and a kill tears it."""

    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs


def write_exports(study: Study) -> None:
    assert study.folder is not None
    journal = _MemoryJournal()
    as_optuna(record_of(study), optuna.storages.JournalStorage(journal))
    write_derived(study.folder / OPTUNA_FILE, "".join(json.dumps(log) + "\n" for log in journal.logs))
    if study.finished:
        write_derived(study.folder / BEST_FILE, json.dumps(study.to_dict(), indent=2) + "\n")
