"""`swarmtune optimize` and `swarmtune init`: the commands that start an optimization folder."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli import program
from swarmtune.cli.output import note, show

SpaceFile = Annotated[Path, typer.Option("--space", help="A TOML file with one table per variable.")]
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


def _optimizer_options(
    algo: str | None, space_file: Path, start: Path | None, param: list[str] | None, **options: Any
) -> dict[str, Any]:
    from swarmtune.algorithms import AUTO, find_algorithm
    from swarmtune.reading.results import read_starting_points
    from swarmtune.reading.space_file import read_space_file

    space, defaults = read_space_file(space_file)
    starts = {} if start is None else read_starting_points(start, space)
    if defaults is not None:
        starts["guesses"] = [defaults, *(starts.get("guesses") or ())]
    params = shared.fixed_params(param)
    algo = shared.chosen_algorithm(algo)
    algorithm = find_algorithm(algo)
    algorithm.params.resolve(params, dim=len(space), budget=max(1, options["budget"]))
    # A folder is named after these options, so a command without the newer flags must give what it always gave.
    if options["asynchronous"] is None:
        options["asynchronous"] = algorithm.name == AUTO
    for name, unset in (("unique", None), ("noisy", False)):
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
    as_json: shared.Json = False,
) -> None:
    """Start an optimization in a folder, to be driven with ask and tell."""
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.optimization import status_of

    options = _optimizer_options(
        algo,
        space,
        start,
        param,
        budget=budget,
        seed=seed,
        direction=direction,
        asynchronous=asynchronous,
        target=target,
        stall=stall,
        unique=unique,
        noisy=noisy,
    )
    with OptimizerFolder.start(folder, command=shared.command_line(), parallel=parallel, **options) as optimizer:
        shared.advise(options["algo"], budget, len(options["space"]))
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
    max_seconds: Annotated[float | None, typer.Option(help="Start no evaluation after this much wall time.")] = None,
    templates: program.Templates = None,
    stdin: program.Stdin = False,
    own_folder: program.OwnFolder = False,
    regex: program.Regex = None,
    key: program.Key = None,
    result_file: program.ResultFile = None,
    violation: Annotated[
        str | None, typer.Option(help="The constraint violation's pattern, or with --key its key.")
    ] = None,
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
    from swarmtune.execution.command import build_command
    from swarmtune.execution.output import ResultRule
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.optimization import Optimization
    from swarmtune.simulators.optimize import WORKSPACE, optimize

    rules = {"target": target, "stall": stall, "max_seconds": max_seconds, "unique": unique, "noisy": noisy}
    options = _optimizer_options(
        algo, space, start, param, budget=budget, seed=seed, direction=direction, asynchronous=asynchronous, **rules
    )
    command = build_command(
        argv or (),
        options["space"],
        ["id"],
        templates=templates or (),
        stdin=stdin,
        own_folder=own_folder,
        rule=ResultRule(regex, key, result_file, violation),
        timeout=timeout,
        retries=retries or 0,
        keep=keep,
    )
    folder = out or shared.default_folder("optimize", {**options, **command.describe()})
    with (
        shared.chosen_workers(workers, scheduler) as chosen,
        OptimizerFolder.start(folder, command=shared.command_line(), **options) as optimizer,
    ):
        shared.advise(options["algo"], budget, len(options["space"]))
        optimize(optimizer, command, chosen, progress, keep_going)
        optimization = Optimization(optimizer.store)
    note(
        f"The results are in {folder}"
        + (f", the failures' logs in {folder / WORKSPACE}" if optimization.failures else "")
    )
    show(as_json, optimization.to_dict() | {"out": folder}, str(optimization))
