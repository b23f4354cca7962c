"""`swarmtune compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli.output import note, prints_to_stderr, show
from swarmtune.errors import SwarmtuneError, one_of


def _entry(text: str) -> Any:
    if "=" not in text or Path(text).is_dir():
        return text
    parts = text.split(":")
    return {"algo": ":".join(p for p in parts if "=" not in p), **shared.fixed_params([p for p in parts if "=" in p])}


def compare(
    algo: Annotated[
        list[str] | None,
        typer.Option(
            help="Algorithms, such as clpso,pso or alpso2:q=3 or module:name. The first is the reference of the tests."
        ),
    ] = None,
    study: Annotated[list[Path] | None, typer.Option(help="A study folder, whose winner joins the comparison.")] = None,
    suite: shared.Suite = None,
    problems: shared.Problems = None,
    dim: shared.Dim = None,
    bounds: shared.Bounds = None,
    budget: shared.Budget = None,
    repeats: Annotated[
        int | None, typer.Option("--repeats", "--runs", help="Runs of each algorithm on each problem.  [default: 30]")
    ] = None,
    shift: Annotated[bool, typer.Option(help="Move each run's optimum to a random place.")] = False,
    tolerance: Annotated[float, typer.Option(help="Errors up to this count as 0 in the tests.")] = 1e-8,
    style: Annotated[str, typer.Option("--format", help="markdown, csv or latex.")] = "markdown",
    seed: shared.Seed = 1,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    progress: shared.Progress = None,
    as_json: shared.Json = False,
) -> None:
    """Compare algorithms and tuned configurations over problems and seeds."""
    entries = [*map(_entry, shared.names(algo) or ()), *(study or ())]
    if not entries:
        raise SwarmtuneError("say what to compare, such as: swarmtune compare --algo clpso,pso --suite report")
    one_of("format", style, ("markdown", "csv", "latex"))
    from swarmtune import api
    from swarmtune.comparison.compare import run_comparison

    options: dict[str, Any] = {
        "problems": shared.names(problems),
        "suite": suite,
        "dim": dim,
        "bounds": shared.bounds_pair(bounds),
        "budget": budget,
        "repeats": repeats,
        "shift": shift,
        "tolerance": tolerance,
        "seed": seed,
    }
    folder = out or shared.default_folder("compare", {**options, "entries": entries})
    with prints_to_stderr(), shared.chosen_workers(workers, scheduler) as chosen:
        comparison = run_comparison(
            entries,
            **options,
            workers=chosen,
            out=folder,
            progress=progress,
            _command=shared.command_line(),
        )
    api.with_report(comparison)
    note(f"The comparison is in {folder}; open report.html there.")
    text = {"markdown": comparison.__str__, "csv": comparison.to_csv, "latex": comparison.to_latex}[style]()
    show(as_json, comparison.to_dict() | {"out": folder}, text.rstrip("\n"))
