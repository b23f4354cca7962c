"""Taking over a study that was started in folder format 1, when every candidate ran whole rounds."""

import json
from typing import Any

from swarmtune.storage.store import Store
from swarmtune.tuning.plan import finalists_for
from swarmtune.tuning.run_table import Inherited
from swarmtune.tuning.settings import Settings


def is_format_1(stored_settings: dict[str, Any] | None) -> bool:
    return stored_settings is not None and "parallel" not in stored_settings


def migrate(store: Store, settings: Settings) -> None:
    """All or nothing. No run, candidate or race is changed."""
    with store.transaction():
        was_sampled = bool(store.rows("SELECT 1 FROM proposals LIMIT 1"))
        has_runs = bool(store.rows("SELECT 1 FROM runs LIMIT 1"))
        # The races of a grid or of a whole small space are run as they were, so those studies simply replay.
        inherited = _inherited(store, settings) if was_sampled else Inherited(in_rounds=has_runs)
        store.put(inherited=inherited._asdict(), settings=settings.describe())
        store.mark_version(2)


def _inherited(store: Store, settings: Settings) -> Inherited:
    def after_last(column: str, table: str, where: str = "1") -> int:
        last = store.rows(f"SELECT max({column}) FROM {table} WHERE {where}")[0][0]
        return 0 if last is None else int(last) + 1

    races = {number: json.loads(record) for number, record in store.rows("SELECT id, record FROM races")}
    finals = store.rows("SELECT race, min(id) FROM runs WHERE phase = 'final' GROUP BY race ORDER BY race")
    is_in_final = bool(finals) and store.get("verdict") is None
    is_in_final = is_in_final and finals[-1][1] >= after_last("id", "runs", "phase = 'search'")
    settled = finals[:-1] if is_in_final else finals
    inherited = Inherited(
        runs=after_last("id", "runs"),
        races=max(after_last("race", "runs"), after_last("id", "races")),
        decisions=after_last("batch", "proposals"),
        caps=len(settled),
        champions=[races[number]["entrants"][0][0] for number, _ in settled[-1:]],
    )
    if not is_in_final:
        return inherited
    # A final race that has begun is finished between the same finalists, so that its runs still count.
    number, first_id = finals[-1]
    rankings = store.rows("SELECT candidates FROM proposals WHERE batch < 0 ORDER BY batch DESC")
    used = store.rows("SELECT count(*) FROM runs WHERE id < ? AND phase != 'validation'", first_id)[0][0]
    certain = [0] * (settings.defaults is not None) + list(inherited.champions)
    ranked = json.loads(rankings[min(len(settled), len(rankings) - 1)][0])
    return inherited._replace(
        runs=after_last("id", "runs", f"id < {int(first_id)}"),
        races=number,
        finalists=finalists_for(store.get("caps")[len(settled)] - used, settings.round_size, certain, ranked),
    )
