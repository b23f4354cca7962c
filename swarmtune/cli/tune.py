"""`swarmtune tune`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli import program
from swarmtune.cli.output import listed, note, prints_to_stderr, show
from swarmtune.errors import SwarmtuneError


def _refuse(given: dict[str, Any], reason: str) -> None:
    for name, value in given.items():
        if value is not None and value is not False and value != []:
            raise SwarmtuneError(f"--{name.replace('problems', 'problem').replace('_', '-')} {reason}.")


def tune(
    argv: program.Argv = None,
    algo: Annotated[
        str | None, typer.Option(help="The algorithm to tune, several with commas, or module:name.")
    ] = None,
    scenario: Annotated[Path | None, typer.Option(help="Tune what this irace scenario file describes.")] = None,
    space: Annotated[Path | None, typer.Option(help="Tune the program after --, over this file's variables.")] = None,
    runs: Annotated[
        int | None, typer.Option(help="The cap on runs.  [default: 2000; for a grid, what it needs]")
    ] = None,
    max_time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A cap on the summed time of all runs.")
    ] = None,
    method: Annotated[str, typer.Option(help="bayes, tpe, random or grid.")] = "bayes",
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=RANGE", help="c=1.4:2.0:0.1, m=3,5,7, swarm_size=5:60:log, or m=7 to fix it."),
    ] = None,
    suite: shared.Suite = None,
    problems: shared.Problems = None,
    instance: Annotated[
        list[str] | None, typer.Option(help="A value for the program's {instance}. Repeat it for more.")
    ] = None,
    held_out: Annotated[
        list[str] | None, typer.Option(help="Problems or instances to validate on, but not to tune on.")
    ] = None,
    dim: shared.Dim = None,
    bounds: shared.Bounds = None,
    budget: shared.Budget = None,
    shift: Annotated[bool, typer.Option(help="Move each run's optimum to a random place.")] = True,
    score: Annotated[
        str | None, typer.Option(help="log-error, mean or rank.  [default: log-error if built in, else rank]")
    ] = None,
    direction: Annotated[str | None, typer.Option(help="minimize or maximize.  [default: minimize]")] = None,
    deterministic: Annotated[
        bool, typer.Option("--deterministic", help="The result does not depend on the seed, so repeat nothing.")
    ] = False,
    race: Annotated[bool, typer.Option(help="Drop candidates that a test shows to be worse.")] = True,
    test: Annotated[str | None, typer.Option(help="friedman, t or wilcoxon.  [default: t; friedman for rank]")] = None,
    alpha: Annotated[float | None, typer.Option(help="The level of the race's tests.  [default: 0.05]")] = None,
    repeats: Annotated[
        int | None, typer.Option(help="The most rounds per candidate in the search.  [grid: 10]")
    ] = None,
    stages: Annotated[int, typer.Option(help="1 leaves out the grid's narrowing second stage.")] = 2,
    validation_runs: Annotated[
        int | None, typer.Option(help="Fresh runs per instance, outside --runs.  [default: 30]")
    ] = None,
    ablation: Annotated[
        bool | None,
        typer.Option("--ablation/--no-ablation", help="Measure each change from the defaults.  [default: if built in]"),
    ] = None,
    templates: program.Templates = None,
    stdin: program.Stdin = False,
    own_folder: program.OwnFolder = False,
    regex: program.Regex = None,
    key: program.Key = None,
    result_file: program.ResultFile = None,
    exit_codes: program.ExitCodes = None,
    timeout: program.Timeout = None,
    retries: program.Retries = None,
    runtime: Annotated[
        bool,
        typer.Option("--runtime", help="The cost is the program's time, and slow runs are capped. Needs --timeout."),
    ] = False,
    penalty: Annotated[
        float | None, typer.Option(help="With --runtime, a timeout counts as so many times its length.  [default: 10]")
    ] = None,
    capping: Annotated[bool, typer.Option(help="With --runtime, end runs that are far slower than the best.")] = True,
    steps: Annotated[
        int | None, typer.Option(help="A run gives a cost after each of so many steps, and may be stopped early.")
    ] = None,
    max_seconds: Annotated[
        float | None, typer.Option(help="Stop after this long by the clock. Repeat the command to go on.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Try one run, and show what was called and read.")] = False,
    seed: Annotated[
        int | None, typer.Option(help="The same seed gives the same study.  [default: 1, or the scenario's]")
    ] = None,
    workers: shared.Workers = None,
    parallel: Annotated[
        int | None, typer.Option(help="Runs under way. Set it to 2.5 times the number of workers.  [default: up to 40]")
    ] = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Go on with the study in --out, with more runs or new settings.")
    ] = False,
    progress: shared.Progress = None,
    as_json: shared.Json = False,
) -> None:
    """Tune an algorithm, a program or an irace scenario, and check the winner against the defaults on fresh seeds."""
    if [algo, scenario, space].count(None) != 2:
        raise SwarmtuneError("say what to tune, with one of --algo clpso, --scenario FILE or --space FILE -- PROGRAM.")
    if argv and space is None:
        raise SwarmtuneError(f"{argv[0]!r} is unexpected: a program after -- goes with --space.")
    from swarmtune import api
    from swarmtune.execution.output import ResultRule
    from swarmtune.tuning.irace.scenario import scenario_target
    from swarmtune.tuning.loop import algorithm_or_function, run_study
    from swarmtune.tuning.run_table import OPTUNA_FILE
    from swarmtune.tuning.targets.program import command_target
    from swarmtune.tuning.verdict.advice import Origin
    from swarmtune.tuning.verdict.layout import verdict_text

    selection = {
        "suite": suite,
        "problems": shared.names(problems),
        "dim": dim,
        "bounds": shared.bounds_pair(bounds),
        "budget": budget,
    }
    calling = {"stdin": stdin, "own_folder": own_folder}
    reading = {"regex": regex, "key": key, "result_file": result_file}
    if algo is None:
        _refuse(selection | {"param": None if space else param}, "goes with --algo")
    if space is None:
        repeated = {"template": templates, "instance": instance, "runtime": runtime}
        _refuse(calling | reading | repeated, "goes with --space and a program")
    if algo is not None:
        _refuse({"exit_code": exit_codes}, "goes with a program")
    if result_file is not None or scenario is not None:
        _refuse({"steps": steps}, "reads what a program prints, so it goes with neither --result-file nor --scenario")
    stopping = {"runtime": runtime or None, "penalty": penalty, "capping": capping and None, "steps": steps}
    stopping = {name: value for name, value in stopping.items() if value is not None}
    direction = direction and direction.lower()
    target: Any
    with prints_to_stderr():
        if algo is not None:
            about = {"held_out": shared.names(held_out), "shift": shift, "direction": direction, "steps": steps}
            target = algorithm_or_function(algo, shared.param_ranges(param), selection | about)
        elif space is not None:
            running: dict[str, Any] = {
                "timeout": None if runtime else timeout,
                "retries": retries or 0,
                "exit_codes": exit_codes or (),
                **calling,
            }
            running |= {"ranges": shared.param_ranges(param), "runtime": runtime}
            rule = ResultRule(regex, key, result_file)
            target = command_target(
                argv or (), space, instance, held_out, templates=templates or (), rule=rule, **running
            )
        else:
            _refuse({"held_out": held_out}, "does not go with --scenario, which has testInstancesDir")
            target = scenario_target(scenario or "", timeout, retries, exit_codes or ())
    if check:
        from swarmtune.tuning.targets.check import check_run

        with prints_to_stderr():
            report = check_run(target, **stopping, **{"timeout": timeout} if runtime else {})
        show(as_json, report, listed(report))
        return

    options: dict[str, Any] = {
        "runs": runs,
        "seed": target.options.get("seed", 1) if seed is None else seed,
        "method": method.lower(),
        "score": score and score.lower(),
        "race": race,
        "test": test and test.lower(),
        "alpha": alpha,
        "repeats": repeats,
        "stages": stages,
        "validation_runs": validation_runs,
        "ablation": ablation,
    }
    # Left out unless given, so that a command without them keeps the name of its default folder.
    later = {"max_time": max_time, "parallel": parallel, "direction": direction, "deterministic": deterministic or None}
    options |= {key: value for key, value in later.items() if value is not None} | stopping
    label = algo or Path(scenario or space or "").stem
    folder = out or shared.default_folder(
        label, {**options, "target": target.fingerprint()} | ({"timeout": timeout} if runtime else {})
    )
    with (
        prints_to_stderr(),
        shared.chosen_workers(target.workers if workers is None and not scheduler else workers, scheduler) as chosen,
    ):
        study = run_study(
            target,
            **options,
            timeout=timeout if algo or runtime else None,
            max_seconds=max_seconds,
            retries=retries if algo else None,
            workers=chosen,
            out=folder,
            extend=extend,
            progress=progress,
            _command=shared.command_line(),
        )
    api.with_report(study)
    note(f"The study is in {folder}; open report.html there.")
    # A script that reads the last line must get all of the code.
    text = verdict_text(study.to_dict(), study.settings, Origin(shared.command_line(), folder), sys.stdout.isatty())
    show(as_json, study.to_dict() | {"out": folder, "optuna_storage": folder / OPTUNA_FILE}, text)
