"""What to do next, as changes to a study's options, and the command or call that makes them."""

import math
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from swarmtune.tuning.verdict.recommendation import FOR_THE_WINNER, repeats_to_settle
from swarmtune.tuning.verdict.validation import ALPHA, level_of

Summary = Mapping[str, Any]
_MOST_USEFUL_REPEATS, _MOSTLY = 2000, 0.9


class Origin(NamedTuple):
    """How a study was made, and where it is now."""

    command: str | None = None
    folder: Path | None = None


def _helped(summary: Summary) -> set[str]:
    """A step that was run must have helped. One that was not must be expected to, or its parameter must matter."""
    if len(summary["ablation"]) == 1:
        return {summary["ablation"][0]["parameter"]}
    steps = summary["ablation"] or [{"parameter": name} for name in summary["best"]]
    share = lambda step: step.get("expected_share") or summary["importance"].get(step["parameter"], 0)  # noqa: E731
    return {
        step["parameter"]
        for step in steps
        if (share(step) > ALPHA if step.get("gain") is None else (step["low"] or 0) > 0)
    }


def next_steps(summary: Summary, settings: Summary, meta: Summary) -> Iterator[dict[str, Any]]:
    """Each has a sentence `why`, and if they can be named the `options` to extend the study with."""
    reason, runs, seconds = summary["reason"], meta["caps"][-1], (meta["time_caps"] or [None])[-1]
    more_time = {} if seconds is None else {"max_time": 2 * seconds}
    more = more_time or ({} if runs is None else {"runs": 2 * runs})
    if seconds is not None and runs is not None and summary["runs"] >= runs / 2:
        more = more | {"runs": 2 * runs}
    more = more if settings["race"] else {}
    if reason not in FOR_THE_WINNER and summary["stopping"].get("timed_out", 0) > _MOSTLY * summary["runs"]:
        yield {"why": "Nearly every run reached the timeout, so start a new study with a longer one"}
        return
    if reason == "not-validated":
        yield {"why": "To validate it", "options": {"validation_runs": 30} | more_time}
    is_sample = any(not row["runs"] for row in summary["by_instance"] if row["group"] == "tuning")
    if reason == "unclear" and not (summary["ignores_seed"] and not is_sample):
        repeats = repeats_to_settle(summary["validation"]["tuning"], level_of(summary["look"] + 1))
        if repeats is not None and repeats <= _MOST_USEFUL_REPEATS:
            longer = (
                {}
                if seconds is None
                else {"max_time": math.ceil(seconds * (1 + repeats / summary["validation"]["tuning"]["repeats"] / 3))}
            )
            yield {
                "why": "A gain of this size would be settled by more validation",
                "options": {"validation_runs": repeats} | longer,
            }
            return
    if reason in ("unclear", "not-better", "defaults-won", "fails") and more and not summary["specialists"]:
        yield {"why": "More runs may find a better winner", "options": more}
    if reason == "behind-in-total" and more:
        options = more | {"score": "mean", "test": "t"}
        yield {"why": "The score rank only counts wins. The score mean would suit this target", "options": options}
    at_edge = [name for name in summary["at_edge"] if name in _helped(summary)]
    if reason in FOR_THE_WINNER and at_edge:
        why = f"At the edge of its range, so a wider one may gain more: {', '.join(at_edge)}"
        wider = {name: text for name, text in meta["verdict"].get("wider", {}).items() if name in at_edge}
        is_possible = wider and settings["race"]
        yield {"why": f"{why}. To try that", "options": more | {"ranges": wider}} if is_possible else {"why": why}


def _without(words: list[str], flag: str, prefix: str = "") -> list[str]:
    """The words without that option, wherever its value starts with the prefix."""
    kept, rest = [], iter(words)
    for word in rest:
        own = [word, next(rest, "")] if word == flag else [word]
        value = own[1] if word == flag else word.removeprefix(f"{flag}=") if word.startswith(f"{flag}=") else None
        kept += [] if value is not None and value.startswith(prefix) else own
    return kept


def _command(options: Summary, command: str, folder: Path) -> str:
    words = shlex.split(command)
    end = words.index("--") if "--" in words else len(words)
    own, added = [word for word in words[:end] if word != "--extend"], []
    changes = [(f"--{key.replace('_', '-')}", "", value) for key, value in options.items() if key != "ranges"]
    changes += [("--param", f"{name}=", text) for name, text in options.get("ranges", {}).items()]
    for flag, prefix, value in [*changes, ("--out", "", folder)]:
        own = _without(own, flag, prefix)
        added += [flag, f"{prefix}{value:.15g}" if isinstance(value, float) else f"{prefix}{value}"]
    return shlex.join([*own, *added, "--extend", *words[end:]])


def _as_code(name: str, text: str, settings: Summary) -> str:
    low, high, *rest = text.split(":")
    fields = [low, high, *("log=True" if word == "log" else f"step={word}" for word in rest)]
    fields += [f"when={when!r}"] if (when := settings["space"][name].get("when")) and "algo" not in settings else []
    return f"{name!r}: swarmtune.{settings['space'][name]['type'].capitalize()}({', '.join(fields)})"


def spelt_out(step: Summary, settings: Summary, origin: Origin) -> tuple[str, str | None]:
    """A sentence, and what to type."""
    if "options" not in step:
        return f"{step['why']}.", None
    options = dict(step["options"])
    if origin.command is not None and origin.folder is not None:
        if "irace" in settings and (ranges := options.pop("ranges", None)):
            edits = ", ".join(f"{name} to {' to '.join(text.split(':')[:2])}" for name, text in ranges.items())
            return f"{step['why']}, set {edits} in the parameter file, and run:", _command(
                options, origin.command, origin.folder
            )
        return f"{step['why']}:", _command(options, origin.command, origin.folder)
    ranges = ", ".join(_as_code(name, text, settings) for name, text in options.pop("ranges", {}).items())
    arguments = [f"{key}={value!r}" for key, value in options.items()] + ["extend=True"] * (origin.folder is not None)
    return f"{step['why']}, repeat the call with:", ", ".join(
        [f"space=dict(space) | {{{ranges}}}"] * bool(ranges) + arguments
    )
