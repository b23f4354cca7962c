"""`swarmtune optimize` and `swarmtune init`: the commands that start an optimization folder."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli import program
from swarmtune.cli.output import listed, note, show
from swarmtune.errors import SwarmtuneError, one_of

if TYPE_CHECKING:
    from swarmtune.simulators.folder import Setup

SpaceFile = Annotated[Path, typer.Option("--space", help="A TOML, JSON or YAML file with one table per variable.")]
Budget = Annotated[int, typer.Option(help="The number of evaluations.")]
Direction = Annotated[str, typer.Option(help="minimize or maximize.")]
Asynchronous = Annotated[
    bool | None,
    typer.Option(
        "--asynchronous/--synchronous",
        help="Go on as soon as any result is in, or in whole rounds.  [default: asynchronous for auto]",
    ),
]
Start = Annotated[
    Path | None, typer.Option(help="A table of points to start from; those with a value count as evaluated.")
]
Target = Annotated[float | None, typer.Option(help="Stop at this value.")]
Stall = Annotated[int | None, typer.Option(help="Stop after this many evaluations without improvement.")]

Constraints = Annotated[
    list[str] | None,
    typer.Option("--constraint", help="A condition on outputs, such as 'mass <= 3' or 'gain == 10 +- 0.1'. Repeat it."),
]
Extend = Annotated[
    bool, typer.Option("--extend", help="Go on with another budget, space, limit, direction or objective.")
]
Objectives = Annotated[
    list[str] | None,
    typer.Option(
        "--objective", metavar="NAME[:max]", help="Optimize this output, in place of the value. Repeat it for several."
    ),
]


def _setup(
    algo: str | None,
    space_file: Path,
    start: Path | None,
    columns: tuple[str | None, str | None],
    param: list[str] | None,
    *,
    parallel: int | None = None,
    max_seconds: float | None = None,
    is_new: bool = True,
    **options: Any,
) -> "Setup":
    """`columns` is the start file's column of values and its decimal mark. `options` go to `checked_settings`."""
    from swarmtune.algorithms import find_algorithm
    from swarmtune.algorithms.default import default_for
    from swarmtune.core.goal import has_several
    from swarmtune.core.settings import checked_settings
    from swarmtune.reading.results import read_points
    from swarmtune.reading.space_file import read_space_file
    from swarmtune.simulators.folder import Setup
    from swarmtune.simulators.notices import columns_for
    from swarmtune.spaces.space import shown

    space, defaults = read_space_file(space_file)
    algo, params = (
        default_for(shared.chosen_algorithm(algo), has_several(options["direction"])),
        shared.fixed_params(param),
    )
    # First, so that a --param is never taken for one of the other options.
    find_algorithm(algo).params.resolve(params, dim=len(space), budget=max(1, options["budget"]))
    settings = checked_settings(algo, space, **options, **params)
    how = columns_for(settings.goal, columns[0], shared.decimal_mark(columns[1]))
    guesses, earlier = ([], []) if start is None else read_points(start, space, how, defaults)
    for notice in (*how.notices.values(), *how.warnings):
        note(notice)
    if defaults is not None and (reason := settings.goal.why_out_of_bounds(defaults)):
        if is_new:
            note(f"The defaults are not tried as a point of their own: {reason}.")
    elif defaults is not None:
        guesses = [defaults, *guesses]
    for guess in [guess for guess in guesses if settings.goal.why_out_of_bounds(guess)]:
        note(f"The guess {shown(guess)} is not evaluated: {settings.goal.why_out_of_bounds(guess)}.")
        guesses.remove(guess)
    value_name = how.read_as_value if earlier else None
    return Setup(settings, guesses, earlier, parallel, max_seconds, defaults or {}, value_name)


def _algorithm_to_extend(algo: str | None, folder: Path) -> str:
    from swarmtune.algorithms.default import default_to_extend
    from swarmtune.storage.store import stored_entry

    return default_to_extend(shared.chosen_algorithm(algo), (stored_entry(folder, "settings") or {}).get("algo"))


def _direction(direction: str, objectives: list[str] | None) -> Any:
    """As the argument of that name takes it. An objective that names no direction has that of --direction."""
    words = {"min": "minimize", "max": "maximize", "minimize": "minimize", "maximize": "maximize"}
    named = {}
    for entry in objectives or ():
        name, colon, word = (part.strip() for part in entry.rpartition(":"))
        name, word = (name, words[one_of("direction", word.lower(), words)]) if colon else (word, direction)
        if name in named:
            raise SwarmtuneError(f"--objective names {name} twice.")
        named[name] = word
    return named or direction


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to create.")],
    space: SpaceFile,
    budget: Budget,
    algo: shared.Algo = None,
    seed: shared.Seed = 1,
    param: shared.FixedParams = None,
    direction: Direction = "minimize",
    asynchronous: Asynchronous = None,
    start: Start = None,
    target: Target = None,
    stall: Stall = None,
    unique: shared.Unique = None,
    noisy: shared.Noisy = False,
    parallel: Annotated[
        int | None,
        typer.Option(help="The most points under way at once.  [default: a whole swarm; for auto 1, or the -n of ask]"),
    ] = None,
    constraints: Constraints = None,
    value_column: shared.ValueColumn = None,
    decimal: shared.Decimal = None,
    extend: Extend = False,
    objectives: Objectives = None,
    retry_failed: shared.RetryFailed = False,
    as_json: shared.Json = False,
) -> None:
    """Start an optimization in a folder, to be driven with ask and tell."""
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.status import status_of

    algo = _algorithm_to_extend(algo, folder) if extend else algo
    setup = _setup(
        algo,
        space,
        start,
        (value_column, decimal),
        param,
        parallel=parallel,
        is_new=not (extend or folder.exists()),
        budget=budget,
        seed=seed,
        direction=_direction(direction, objectives),
        asynchronous=asynchronous,
        target=target,
        stall=stall,
        unique=unique,
        noisy=noisy,
        constraints=constraints,
    )
    with OptimizerFolder.start(folder, setup, shared.command_line(), extend) as optimizer:
        if not setup.settings.goal.others:
            shared.advise(shared.chosen_algorithm(algo), budget, len(setup.settings.goal.box))
        if retry_failed:
            note(shared.retried_text(optimizer.retry_failed()))
        status = status_of(optimizer.peek())
    show(
        as_json,
        status | {"out": folder},
        f"{folder} is ready, with {status['told']} of {budget} told. Next: swarmtune ask {folder}",
    )


def optimize(
    space: SpaceFile,
    budget: Budget,
    argv: program.Argv = None,
    algo: shared.Algo = None,
    seed: shared.Seed = 1,
    param: shared.FixedParams = None,
    direction: Direction = "minimize",
    asynchronous: Asynchronous = None,
    start: Start = None,
    target: Target = None,
    stall: Stall = None,
    unique: shared.Unique = None,
    noisy: shared.Noisy = False,
    max_seconds: Annotated[float | None, typer.Option(help="Start no evaluation after this much of this call.")] = None,
    templates: program.Templates = None,
    stdin: program.Stdin = False,
    own_folder: program.OwnFolder = False,
    regex: program.Regex = None,
    key: program.Key = None,
    result_file: program.ResultFile = None,
    violation: Annotated[
        list[str] | None, typer.Option(help="The pattern, or with --key the key, of a number that must not exceed 0.")
    ] = None,
    output: Annotated[
        list[str] | None, typer.Option(metavar="NAME=PATTERN", help="A further number to keep; with --key, all are.")
    ] = None,
    constraints: Constraints = None,
    value_column: shared.ValueColumn = None,
    decimal: shared.Decimal = None,
    extend: Extend = False,
    objectives: Objectives = None,
    retry_failed: shared.RetryFailed = False,
    check: Annotated[
        bool, typer.Option("--check", help="Try one evaluation, and show what was called and read.")
    ] = False,
    exit_codes: program.ExitCodes = None,
    timeout: program.Timeout = None,
    retries: program.Retries = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the folders of successful evaluations too.")] = False,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Do not stop when the first evaluations all fail, or in an outage.")
    ] = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    progress: shared.Progress = None,
    as_json: shared.Json = False,
) -> None:
    """Optimize an outside program: swarmtune optimize --space space.toml --budget 300 -- ./sim --r {R}"""
    from swarmtune import api
    from swarmtune.execution.command import build_command
    from swarmtune.execution.output import ResultRule
    from swarmtune.simulators import program_loop as running
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.status import status_of, status_text

    algo = _algorithm_to_extend(algo, out) if extend and out else algo
    setup_with = functools.partial(
        _setup,
        space_file=space,
        start=start,
        columns=(value_column, decimal),
        param=param,
        max_seconds=max_seconds,
        is_new=not (extend or (out and out.exists())),
        budget=budget,
        seed=seed,
        direction=_direction(direction, objectives),
        asynchronous=asynchronous,
        target=target,
        stall=stall,
        unique=unique,
        noisy=noisy,
        constraints=constraints,
    )
    setup = setup_with(algo)
    command = build_command(
        argv or (),
        setup.settings.goal.variables,
        ["id"],
        templates=templates or (),
        stdin=stdin,
        own_folder=own_folder,
        rule=ResultRule(
            regex,
            key,
            result_file,
            violation or (),
            shared.named_texts("--output", output),
            objectives=setup.settings.goal.objectives if objectives else (),
        ),
        timeout=timeout,
        retries=retries or 0,
        keep=keep,
        exit_codes=exit_codes or (),
    )
    setup = dataclasses.replace(setup, value_name=key or setup.value_name, program=command.describe())
    if check:
        report = running.check(dataclasses.replace(setup, earlier=(), max_seconds=None).fresh(), command)
        show(as_json, report, listed(report))
        return
    typed = {"algo": shared.chosen_algorithm(algo), "start": start, "unique": unique, **shared.fixed_params(param)}
    folder = out or _default_folder(setup, typed, command.describe(), extend)
    if extend and (kept := _algorithm_to_extend(algo, folder)) != shared.chosen_algorithm(algo):
        algo, setup = kept, dataclasses.replace(setup, settings=setup_with(kept).settings)
    with (
        shared.chosen_workers(workers, scheduler) as chosen,
        OptimizerFolder.start(folder, setup, shared.command_line(), extend) as optimizer,
    ):
        if not setup.settings.goal.others:
            shared.advise(shared.chosen_algorithm(algo), budget, len(setup.settings.goal.box))
        if retry_failed:
            note(shared.retried_text(optimizer.retry_failed()))
        running.optimize(optimizer, command, chosen, progress, keep_going)
        status = status_of(optimizer.peek())
    optimization = api.with_report(api.load(folder))
    logs = f" The failures' logs are in {folder / running.WORKSPACE}." if optimization.failures else ""
    note(f"The results are in {folder}; open report.html there.{logs}")
    show(as_json, status | {"out": folder}, status_text(status))


def _default_folder(setup: "Setup", typed: dict[str, Any], program: dict[str, Any], extend: bool) -> Path:
    """`typed` are options as they were given. A command must give the name that it has always given."""
    from swarmtune.simulators.finding import folder_to_extend

    settings, goal = setup.settings, setup.settings.goal
    named = {name: getattr(settings, name) for name in ("budget", "seed", "target", "stall", "asynchronous")}
    named |= {"space": goal.variables, "direction": goal.direction, "max_seconds": setup.max_seconds}
    if typed.pop("start") is not None:
        named |= {"guesses": None, "evaluated": setup.earlier_columns()}
    newer = {
        "guesses": setup.guesses,
        "noisy": settings.noisy,
        "constraints": [rule.text for rule in goal.constraints],
        "requires": goal.variables.rules,
    }
    named |= {name: value for name, value in newer.items() if value}
    named |= {name: value for name, value in typed.items() if value is not None} | program
    folder = shared.default_folder("optimize", named)
    if extend:
        return folder_to_extend(folder.parent.glob("optimize-*"), settings, program)
    # A time limit belongs to one call, but a folder of format 1 has it in its name.
    return folder if folder.exists() else shared.default_folder("optimize", named | {"max_seconds": None})
