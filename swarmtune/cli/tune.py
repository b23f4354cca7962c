"""`swarmtune tune`."""

from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli.output import note, prints_to_stderr, show
from swarmtune.errors import SwarmtuneError


def tune(
    algo: Annotated[str | None, typer.Option(help="The algorithm to tune, or several separated by commas.")] = None,
    runs: Annotated[
        int | None, typer.Option(help="The cap on runs.  [default: 2000; for a grid, what it needs]")
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, tpe, random or grid.")] = "bayes",
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=RANGE", help="c=1.4:2.0:0.1, m=3,5,7, swarm_size=5:60:log, or m=7 to fix it."),
    ] = None,
    suite: shared.Suite = None,
    problems: shared.Problems = None,
    held_out: Annotated[list[str] | None, typer.Option(help="Problems to validate on but not to tune on.")] = None,
    dim: shared.Dim = None,
    bounds: shared.Bounds = None,
    budget: shared.Budget = None,
    shift: Annotated[bool, typer.Option(help="Move each run's optimum to a random place.")] = True,
    score: Annotated[
        str | None, typer.Option(help="log-error, mean or rank.  [default: log-error if built in]")
    ] = None,
    race: Annotated[bool, typer.Option(help="Drop candidates that a test shows to be worse.")] = True,
    test: Annotated[str | None, typer.Option(help="friedman, t or wilcoxon.  [default: t; friedman for rank]")] = None,
    alpha: Annotated[float | None, typer.Option(help="The level of the race's tests.  [default: 0.05]")] = None,
    repeats: Annotated[
        int | None, typer.Option(help="The most rounds per candidate in the search.  [grid: 10]")
    ] = None,
    stages: Annotated[int, typer.Option(help="1 leaves out the grid's narrowing second stage.")] = 2,
    validation_runs: Annotated[
        int | None, typer.Option(help="Fresh runs per problem, outside --runs.  [default: 30]")
    ] = None,
    seed: shared.Seed = 1,
    workers: shared.Workers = None,
    out: shared.Out = None,
    extend: Annotated[bool, typer.Option("--extend", help="Raise the cap of the study in --out to --runs.")] = False,
    progress: shared.Progress = None,
    as_json: shared.Json = False,
) -> None:
    """Tune an algorithm's parameters, and check the winner against the defaults on fresh seeds."""
    if algo is None:
        raise SwarmtuneError("say what to tune, such as: swarmtune tune --algo clpso")
    from swarmtune import api

    options: dict[str, Any] = {
        "runs": runs,
        "seed": seed,
        "method": method.lower(),
        "score": score and score.lower(),
        "race": race,
        "test": test and test.lower(),
        "alpha": alpha,
        "repeats": repeats,
        "stages": stages,
        "validation_runs": validation_runs,
        "suite": suite,
        "problems": shared.names(problems),
        "held_out": shared.names(held_out),
        "dim": dim,
        "bounds": shared.bounds_pair(bounds),
        "budget": budget,
        "shift": shift,
    }
    space = shared.param_ranges(param)
    folder = out or shared.default_folder(algo, {**options, "space": space, "algo": algo.lower()})
    with prints_to_stderr():
        study = api.tune(
            algo,
            space,
            **options,
            workers=-1 if workers is None else workers,
            out=folder,
            extend=extend,
            progress=progress,
            _command=shared.command_line(),
        )
    note(f"The study is in {folder}")
    files = {"out": folder, "optuna_storage": folder / "optuna.log"}
    show(as_json, study.to_dict() | files, str(study))
