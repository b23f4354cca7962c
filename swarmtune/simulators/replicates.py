"""Telling a file of replicates again, or again with further rows, must not count its rows twice."""

import hashlib
import logging
from collections import Counter
from collections.abc import Sequence

from swarmtune.core.campaign import Campaign
from swarmtune.core.reports import is_known
from swarmtune.storage.store import Store
from swarmtune.trials import Trial

_KEY = "replicate_files"


def _digest(report: Trial) -> str:
    measured = report.mean
    return hashlib.sha256(f"{report.id} {measured.value!r} {sorted(measured.outputs.items())}".encode()).hexdigest()[
        :10
    ]


def new_replicates(store: Store, campaign: Campaign, told: Sequence[Trial]) -> list[Trial]:
    """Without the measurements that were taken from a file whose rows are all among these. Inside a transaction."""
    rows = [report for report in told if report.source and not report.is_pending]
    if not rows:
        return list(told)
    own, files = Counter(map(_digest, rows)), [Counter(digests) for digests in store.get(_KEY) or ()]
    stored = [campaign.kept_log().get(report.id) for report in rows]
    equal = sum(bool(old and is_known(old, new.mean)) for old, new in zip(stored, rows, strict=True))
    # One measurement may equal an earlier one by chance, but hardly every one of a file.
    taken = own.copy() if equal == len(rows) > 1 else sum((file for file in files if file <= own), Counter[str]())
    store.put(**{_KEY: [*(file for file in files if not file <= own), own]})
    log, known, kept = logging.getLogger("swarmtune"), (taken & own).total(), []
    if known:
        log.warning(
            "%d of the rows have been told before, and are not counted again. To add one even so, use --id.", known
        )
    if equal > known:
        log.warning("%d of the rows equal a stored measurement exactly, and count as replicates.", equal - known)
    for report in told:
        if report.source and not report.is_pending and taken[_digest(report)] > 0:
            taken[_digest(report)] -= 1
            report = report._replace(measurements=())
        kept.append(report)
    return kept
