"""Where a stored study stands, so that a new plan can go on from there: after an extension, or a change of format."""

import json
from typing import Any

from swarmtune.storage.store import Store
from swarmtune.tuning.plan import finalists_for
from swarmtune.tuning.run_table import DETAILS, LAYOUT, Inherited, stored_inheritance
from swarmtune.tuning.search.sampled import MOST_FINALISTS

_COUNTED = "phase IN ('search', 'final')"


def _after_last(store: Store, column: str, table: str = "runs", where: str = "1") -> int:
    last = store.rows(f"SELECT max({column}) FROM {table} WHERE {where}")[0][0]
    return 0 if last is None else int(last) + 1


def _races(store: Store) -> dict[int, dict[str, Any]]:
    return {number: json.loads(record) for number, record in store.rows("SELECT id, record FROM races ORDER BY id")}


def everything(store: Store) -> Inherited:
    """All runs are taken as given, and the search goes on."""
    earlier, races = stored_inheritance(store), list(_races(store).values())
    verdict = store.get("verdict") or earlier.verdict
    finals = [race["entrants"][0][0] for race in races if race["phase"] == "final"]
    searches = [race["entrants"] for race in races if race["phase"] == "search"]
    return earlier._replace(
        runs=_after_last(store, "id"),
        races=max(_after_last(store, "race"), _after_last(store, "id", "races")),
        decisions=_after_last(store, "batch", "proposals"),
        rows=_after_last(store, "row"),
        champions=[verdict["winner"]] if store.get("verdict") else finals[-1:] or earlier.champions,
        finalists=(),
        survivors=[entry[0] for entrants in searches[-1:] for entry in entrants if entry[3]][:MOST_FINALISTS],
        is_decided=False,
        has_new_space=earlier.has_new_space and not store.get("verdict"),
        verdict=verdict,
    )


def can_replay(store: Store) -> bool:
    """A grid's first races ask for the same runs again, so they need not be inherited."""
    is_sampled = bool(store.rows("SELECT 1 FROM proposals LIMIT 1"))
    return not (is_sampled or stored_inheritance(store).runs or _after_last(store, "id", where=f"NOT {_COUNTED}"))


def unfinished(store: Store) -> Inherited:
    """For a study that is to finish what it was doing."""
    earlier, whole, caps = stored_inheritance(store), everything(store), store.get("caps")
    if can_replay(store):
        return earlier._replace(rows=whole.rows)
    used = store.rows(f"SELECT count(*) FROM runs WHERE {_COUNTED}")[0][0]
    if earlier.is_decided:
        return whole._replace(is_decided=True, champions=earlier.champions)
    if len(caps) > 1 and used <= (caps[-2] or 0):  # the last extension has hardly begun
        return whole._replace(used=used)
    races, searched = _races(store), _after_last(store, "id", where="phase = 'search'")
    finals = store.rows("SELECT race, min(id) FROM runs WHERE phase = 'final' GROUP BY race ORDER BY race")
    if finals and finals[-1][1] >= searched and finals[-1][0] not in races:
        return _in_the_final(store, whole, *finals[-1])
    has_winner = bool(finals) and finals[-1][1] >= searched
    if races and (has_winner or _after_last(store, "id", where="phase = 'validation'") > searched):
        first, *others = (entry[0] for entry in races[max(races)]["entrants"] if entry[3])
        tied = [] if races[max(races)].get("partial") else others
        return whole._replace(is_decided=True, champions=[first, *tied])
    return whole


def _in_the_final(store: Store, whole: Inherited, number: int, first_id: int) -> Inherited:
    """A final race that has begun is finished between the same finalists, so that its runs still count."""
    settings, ran = (
        store.get("settings"),
        store.rows("SELECT candidate, round FROM runs WHERE race = ? ORDER BY id", number),
    )
    finalists = [candidate for candidate, _ in ran]
    # Format 1 numbered its rankings downwards from -1.
    query = (
        "SELECT candidates FROM proposals WHERE batch < 0 OR candidates NOT LIKE '{%' ORDER BY batch < 0, abs(batch)"
    )
    if len({round_ for _, round_ in ran}) == 1:  # some may not have run yet
        rankings = [json.loads(ranking) for (ranking,) in store.rows(query)] or [whole.survivors]
        used = store.rows(f"SELECT count(*) FROM runs WHERE id < ? AND {_COUNTED}", first_id)[0][0]
        certain = [0] * (settings["defaults"] is not None) + list(whole.champions)
        left = (store.get("caps")[-1] or 2 * used) - used
        finalists = finalists_for(left, settings["round_size"], certain, rankings[-1]) + finalists
    return whole._replace(
        runs=_after_last(store, "id", where=f"id < {int(first_id)}"),
        races=number,
        finalists=list(dict.fromkeys(finalists)),
    )


def migrate(store: Store, parallel: int) -> None:
    """From format 1 or 2, inside a transaction. No run, candidate or race is changed."""
    settings, verdict = store.get("settings"), store.get("verdict")
    inherited = (everything if verdict else unfinished)(store)._replace(is_as_released=True)
    if store.version == 1 and can_replay(store):
        inherited = inherited._replace(in_rounds=bool(inherited.rows))
    if verdict:  # each extension has been a look
        store.put(verdict=verdict | {"look": len(store.get("caps"))})
        inherited = inherited._replace(first_fair_row=inherited.rows)
    store.rows(f"CREATE TABLE {DETAILS}")
    store.put(inherited=inherited._asdict(), settings={"parallel": parallel} | settings)
    store.mark_version(LAYOUT.version)
