"""`swarmtune optimize` and `swarmtune init`: the commands that start an optimization folder."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli import program
from swarmtune.cli.output import listed, note, show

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
Extend = Annotated[bool, typer.Option("--extend", help="Go on with another --budget or other bounds.")]


def _starts(
    path: Path, space: Any, constraints: list[str], value_column: str | None, decimal: str | None
) -> dict[str, Any]:
    from swarmtune.reading.results import Reading, read_points
    from swarmtune.spaces.rules import Rule

    needed = {name for text in constraints for name in Rule(text).names} - {*space, "value"}
    how = Reading(value_column, shared.decimal_mark(decimal), needed)
    guesses, results = read_points(path, space, how)
    for notice in how.notices.values():
        note(notice)
    rows = [(told.params, told.value, max(0.0, *told.violations or [0.0]), told.outputs) for told in results]
    return {"guesses": guesses or None, "evaluated": [list(column) for column in zip(*rows, strict=True)] or None}


def _optimizer_options(
    algo: str | None, space_file: Path, start: tuple[Any, Any, Any], param: list[str] | None, **options: Any
) -> dict[str, Any]:
    """`start` is the file, its column of values and its decimal mark."""
    from swarmtune.algorithms import AUTO, find_algorithm
    from swarmtune.reading.space_file import read_space_file

    space, defaults = read_space_file(space_file)
    starts = {} if start[0] is None else _starts(start[0], space, options["constraints"] or [], *start[1:])
    if defaults is not None:
        starts["guesses"] = [defaults, *(starts.get("guesses") or ())]
    params = shared.fixed_params(param)
    algo = shared.chosen_algorithm(algo)
    algorithm = find_algorithm(algo)
    algorithm.params.resolve(params, dim=len(space), budget=max(1, options["budget"]))
    # A folder is named after these options, so a command without the newer flags must give what it always gave.
    if options["asynchronous"] is None:
        options["asynchronous"] = algorithm.name == AUTO
    for name, unset in (("unique", None), ("noisy", False), ("constraints", None)):
        if options[name] is unset:
            del options[name]
    return {"algo": algo, "space": space, **options, **starts, **params}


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
    as_json: shared.Json = False,
) -> None:
    """Start an optimization in a folder, to be driven with ask and tell."""
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.optimization import status_of

    options = _optimizer_options(
        algo,
        space,
        (start, value_column, decimal),
        param,
        budget=budget,
        seed=seed,
        direction=direction,
        asynchronous=asynchronous,
        target=target,
        stall=stall,
        unique=unique,
        noisy=noisy,
        constraints=constraints or None,
    )
    with OptimizerFolder.start(
        folder, command=shared.command_line(), extend=extend, parallel=parallel, **options
    ) as optimizer:
        shared.advise(options["algo"], budget, len(options["space"]))
        status = status_of(optimizer.peek(), optimizer.store)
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
    check: Annotated[
        bool, typer.Option("--check", help="Try one evaluation, and show what was called and read.")
    ] = False,
    timeout: program.Timeout = None,
    retries: program.Retries = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the folders of successful evaluations too.")] = False,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Do not stop when the first evaluations all fail.")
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
    from swarmtune.simulators.optimization import Optimization, status_of, status_text

    rules: dict[str, Any] = {
        "target": target,
        "stall": stall,
        "max_seconds": max_seconds,
        "unique": unique,
        "noisy": noisy,
    }
    rules["constraints"] = constraints or None
    options = _optimizer_options(
        algo,
        space,
        (start, value_column, decimal),
        param,
        budget=budget,
        seed=seed,
        direction=direction,
        asynchronous=asynchronous,
        **rules,
    )
    command = build_command(
        argv or (),
        options["space"],
        ["id"],
        templates=templates or (),
        stdin=stdin,
        own_folder=own_folder,
        rule=ResultRule(regex, key, result_file, violation or (), shared.named_texts("--output", output)),
        timeout=timeout,
        retries=retries or 0,
        keep=keep,
    )
    if check:
        report = running.check(_fresh(options), command)
        show(as_json, report, listed(report))
        return
    folder = out or _default_folder(options, command.describe(), extend)
    with (
        shared.chosen_workers(workers, scheduler) as chosen,
        OptimizerFolder.start(folder, command=shared.command_line(), extend=extend, **options) as optimizer,
    ):
        shared.advise(options["algo"], budget, len(options["space"]))
        running.optimize(optimizer, command, chosen, progress, keep_going)
        optimization, status = Optimization(optimizer.store), status_of(optimizer.peek(), optimizer.store)
    api.with_report(optimization)
    logs = f" The failures' logs are in {folder / running.WORKSPACE}." if optimization.failures else ""
    note(f"The results are in {folder}; open report.html there.{logs}")
    show(as_json, status | {"out": folder}, status_text(status))


def _fresh(options: dict[str, Any]) -> Any:
    from swarmtune.core.optimizer import Optimizer

    own = {name: value for name, value in options.items() if name not in ("space", "evaluated", "max_seconds")}
    return Optimizer(bounds=options["space"], **own)


def _default_folder(options: dict[str, Any], program: dict[str, Any], extend: bool) -> Path:
    from swarmtune.simulators.finding import folder_to_extend

    # Only what has always been part of the name is, and a space's rules.
    named = options | program | {"requires": rules} if (rules := options["space"].rules) else options | program
    named |= {"evaluated": named["evaluated"][:3]} if named.get("evaluated") else {}
    folder = shared.default_folder("optimize", named)
    if extend:
        return folder_to_extend(folder.parent.glob("optimize-*"), _fresh(options), program)
    # A time limit belongs to one call, but a folder of format 1 has it in its name.
    return folder if folder.exists() else shared.default_folder("optimize", named | {"max_seconds": None})
