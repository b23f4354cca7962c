"""What a user is told before a study's first run."""

from collections.abc import Iterator, Sequence

from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.running import RunningStudy
from swarmtune.tuning.search.methods import GridSearch
from swarmtune.tuning.settings import RUNS_PER_WORKER, SERVED_WORKERS, Settings, instance_names
from swarmtune.tuning.verdict.specialists import most_runs


def _validation(settings: Settings, cap: Cap) -> Iterator[str]:
    runs = settings.validation_total
    if cap.seconds is not None:
        yield f"Up to {runs:,} runs within the time will validate the winner (--validation-runs changes that)."
        return
    total = "" if cap.runs is None else f"Up to {cap.runs + runs:,} runs: {cap.runs:,} to tune, and "
    yield f"{total}{runs:,}{' further runs' * (not total)} to validate (--validation-runs)."
    steps, group = sum(variable.count != 1 for variable in settings.space.values()) - 1, settings.groups["tuning"]
    if settings.ablation and steps:
        yield f"Up to {steps * len(group.positions) * group.repeats:,} more will measure each change (--no-ablation)."
    if further := most_runs(settings):
        yield f"If the instances seem to want different settings, up to {further:,} more will check that."


def notices_for(study: RunningStudy, own: Sequence[str], workers: int) -> Iterator[str]:
    settings, search, cap = study.settings, study.search, study.caps[-1]
    yield from own
    if settings.method == "grid" and isinstance(search, GridSearch) and not study.table.inherited.is_decided:
        yield search.size_in_words(cap.runs)
    if settings.validation_total:
        yield from _validation(settings, cap)
    if both := sorted(set(range(settings.tuning_count, len(settings.instances))) - set(settings.held_out)):
        names = ", ".join(map(str, instance_names(settings.instances[position] for position in both[:3])))
        more = f", and {len(both) - 3:,} more" if len(both) > 3 else ""
        yield f"These instances are also tuned on, so they do not count as held out: {names}{more}."
    if settings.has_stand_in:
        yield "There are no defaults, so the winner will be compared with the middle of the ranges."
    fed = min(settings.parallel, max(SERVED_WORKERS, int(settings.parallel / RUNS_PER_WORKER)))
    if settings.method != "grid" and workers > fed:
        yield (
            f"This study has up to {settings.parallel} runs under way, which feeds {fed} of your {workers} workers.\n"
            f"To use them all, start it with --parallel {int(RUNS_PER_WORKER * workers)}."
        )
