"""Options that several commands share, and how their text is read."""

import contextlib
import hashlib
import json
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.algorithms.default import UNNAMED, advise_on_budget
from swarmtune.errors import SwarmtuneError, one_of

AnyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by tune, compare, optimize or init.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Algo = Annotated[
    str | None,
    typer.Option(
        help="The algorithm; `swarmtune list` shows them. Use auto for an expensive objective.  [default: clpso]"
    ),
]
Unique = Annotated[
    bool | None,
    typer.Option(
        "--unique/--no-unique", help="Spend no evaluation on a known point.  [default: for auto, unless noisy]"
    ),
]
Noisy = Annotated[
    bool, typer.Option("--noisy", help="Confirm the best point with a tenth of the budget, and report its mean.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Budget = Annotated[
    int | None, typer.Option(help="Evaluations in one run.  [default: the suite's, or 5,000 per variable]")
]
Dim = Annotated[int | None, typer.Option(help="The number of variables.  [default: the suite's, or 10]")]
Suite = Annotated[str | None, typer.Option(help="A paper's problems, with its budget and swarm size.")]
Problems = Annotated[
    list[str] | None,
    typer.Option("--problem", help="A built-in problem, or module:function. Repeat it, or separate with commas."),
]
Bounds = Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Every variable's bounds, for --problem.")]
FixedParams = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="An algorithm's parameter. Repeat it for more."),
]
Workers = Annotated[int | None, typer.Option(help="Runs at a time.  [default: all cores]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Out = Annotated[
    Path | None,
    typer.Option(help="The folder for the results; the same command resumes it.  [default: in swarmtune-studies/]"),
]
Progress = Annotated[
    bool | None, typer.Option("--progress/--no-progress", help="Show a bar.  [default: on a terminal]")
]


ValueColumn = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The file's column of values.  [default: value, or the only further one]"),
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="The file's decimal mark, point or comma, if its numbers leave it open."),
]


RetryFailed = Annotated[
    bool, typer.Option("--retry-failed", help="Make the failed points pending again, at no cost in budget.")
]


def retried_text(batch: Any) -> str:
    return f"{len(batch)} failed point{' is' if len(batch) == 1 else 's are'} pending again."


def decimal_mark(given: str | None) -> str | None:
    marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
    return None if given is None else marks[one_of("decimal mark", given.lower(), marks)]


def named_texts(flag: str, entries: list[str] | None) -> dict[str, str]:
    """From NAME=TEXT. Unlike a parameter's, the name keeps its case."""
    named: dict[str, str] = {}
    for entry in entries or ():
        name, equals, text = entry.partition("=")
        if not (equals and text and re.fullmatch(r"[\w.-]+", name)) or name in named:
            raise SwarmtuneError(f"{flag} takes NAME=..., each name once; got {entry!r}.")
        named[name] = text
    return named


def chosen_algorithm(algo: str | None) -> str:
    return UNNAMED if algo is None else algo


def advise(algo: str, budget: int, dim: int) -> None:
    """Call it once the arguments are known to be right, so that an error stays one line."""
    advise_on_budget(algo, budget, dim, "--algo auto")


def names(entries: list[str] | None) -> list[str] | None:
    return [name.strip() for entry in entries for name in entry.split(",") if name.strip()] if entries else None


def _scalar(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip().lower()


def bounds_pair(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    parts = [_scalar(part) for part in text.split(":")]
    if len(parts) != 2 or any(isinstance(part, str) for part in parts):
        raise SwarmtuneError(f"--bounds takes LOW:HIGH, such as --bounds=-5:5; got {text!r}.")
    return parts[0], parts[1]


def _assignments(entries: list[str] | None) -> dict[str, str]:
    assigned: dict[str, str] = {}
    for entry in entries or ():
        name, equals, text = (part.strip() for part in entry.partition("="))
        if not (name and equals and text):
            raise SwarmtuneError(f"--param takes NAME=VALUE, such as m=7; got {entry!r}.")
        algo, dot, name = name.lower().rpartition(".")
        name = algo + dot + name.replace("-", "_")
        if name in assigned:
            raise SwarmtuneError(f"--param gives {name} twice.")
        assigned[name] = text
    return assigned


def fixed_params(entries: list[str] | None) -> dict[str, Any]:
    return {name: _scalar(text) for name, text in _assignments(entries).items()}


def param_ranges(entries: list[str] | None) -> dict[str, Any]:
    """LOW:HIGH, LOW:HIGH:STEP and LOW:HIGH:log are ranges; A,B,C is a list; anything else is one value."""
    from swarmtune.spaces.variables import Float

    ranges: dict[str, Any] = {}
    for name, text in _assignments(entries).items():
        if ":" not in text:
            ranges[name] = [_scalar(part) for part in text.split(",")]
            continue
        low, high, *rest = (_scalar(part) for part in text.split(":"))
        step = None if rest in ([], ["log"]) else rest[0]
        if len(rest) > 1 or any(isinstance(part, str) for part in (low, high, step)):
            raise SwarmtuneError(f"--param {name}={text}: a range is LOW:HIGH, LOW:HIGH:STEP or LOW:HIGH:log.")
        ranges[name] = Float(low, high, log=rest == ["log"], step=step)
    return ranges


def chosen_workers(workers: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    """What to pass as `workers`: a number, -1 for all cores, or a Dask client."""
    if scheduler is None:
        return contextlib.nullcontext(-1 if workers is None else workers)
    if workers is not None:
        raise SwarmtuneError("give --workers or --scheduler, not both: a cluster has its own workers.")
    from swarmtune.execution.cluster import connected

    return connected(scheduler)


def default_folder(label: str, options: dict[str, Any]) -> Path:
    """Named after the settings, so that the same command finds its folder again and another never lands in it."""
    digest = hashlib.sha256(json.dumps(options, sort_keys=True, default=repr).encode()).hexdigest()
    return Path("swarmtune-studies") / f"{re.sub(r'[^a-z0-9]+', '-', label.lower())[:40]}-{digest[:8]}"


def command_line() -> str:
    return shlex.join(["swarmtune", *sys.argv[1:]])
