"""`swarmtune ask`, `tell` and `status`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import exports
from swarmtune.cli import options as shared
from swarmtune.cli.output import note, show
from swarmtune.errors import SwarmtuneError
from swarmtune.writing.columns import aligned

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by init or optimize.")]


def ask(
    folder: Folder,
    n: Annotated[
        int | None, typer.Option("-n", min=0, help="At most this many points.  [default: all that are ready]")
    ] = None,
    pending: Annotated[
        bool, typer.Option("--pending", help="Hand out the pending points again, and no new ones.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Hand out the failed points again, at no cost in budget.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "--export", help="Write a new .xlsx, .csv, .tsv or .jsonl file, with columns to fill in."
        ),
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Print points to evaluate, as CSV with an id column."""
    from swarmtune.core.batch import params_by_id
    from swarmtune.core.optimizer import campaign_of, settings_of
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.writing.spreadsheet import csv_text

    out = None if str(out) == "-" else out
    if out is not None:
        exports.check_target(out, "print the points")
    with OptimizerFolder.open(folder) as optimizer:
        if retry_failed:
            note(shared.retried_text(batch := optimizer.retry_failed()))
        if pending or not retry_failed:
            batch = optimizer.peek().pending if pending else optimizer.ask(n)
        opt = optimizer.peek()
    points = [{"id": id_, **params} for id_, params in params_by_id(batch)][:n]
    if opt.done and not points:
        note(f"No points: the optimization has finished. See: swarmtune status {folder}")
    elif not points and len(opt.pending):
        note(f"No points until more of the {len(opt.pending)} pending results are told; --pending shows them again.")
        if not settings_of(opt).algorithm.is_swarm:
            note("To have more under way at once, repeat the init command with --parallel N.")
    columns = ["id", *(opt.space or ())]
    if out is not None:
        goal = campaign_of(opt).goal
        columns += [
            name for name in dict.fromkeys([goal.objective_name, *goal.needed[1:], "notes"]) if name not in columns
        ]
        if points:
            exports.write_table(out, columns, [[point.get(column) for column in columns] for point in points])
        said = f"Wrote {len(points)} points to {out}." if points else f"{out} was not written."
        show(as_json, {"points": points, "done": opt.done}, said)
        return
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    rows = ([point.get(column) for column in columns] for point in points)
    show(as_json, {"points": points, "done": opt.done}, csv_text(columns, rows).removesuffix("\n"))


def tell(
    folder: Folder,
    file: Annotated[
        Path | None, typer.Argument(help="CSV, TSV, JSON Lines or .xlsx with id and value; - for standard input.")
    ] = None,
    id_: Annotated[
        int | None, typer.Option("--id", min=-(2**53), max=2**53, help="With --value, tell one result without a file.")
    ] = None,
    value: Annotated[str | None, typer.Option(help="A number, nan or failed.")] = None,
    violation: Annotated[list[str] | None, typer.Option(help="With --id: a number that must not exceed 0.")] = None,
    output: Annotated[
        list[str] | None, typer.Option(metavar="NAME=NUMBER", help="With --id: a further output.")
    ] = None,
    give_up: Annotated[
        list[int] | None, typer.Option(min=0, max=2**53, help="Count the point with this id as failed.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Correct results; the old ones stay on record.")] = False,
    replicate: Annotated[
        bool, typer.Option("--replicate", help="These are further measurements; a point's value is their mean.")
    ] = False,
    retry_failed: shared.RetryFailed = False,
    as_run: Annotated[bool, typer.Option("--as-run", help="The file's variables are what was really run.")] = False,
    add: Annotated[
        bool, typer.Option("--add", help="The file has points that were never asked for, without ids.")
    ] = False,
    value_column: shared.ValueColumn = None,
    decimal: shared.Decimal = None,
    as_json: shared.Json = False,
) -> None:
    """Take results: all of them or, after an error, none. Telling the same result again is harmless."""
    from swarmtune.core.optimizer import campaign_of
    from swarmtune.reading.results import read_points, read_results
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.notices import columns_for, how_to_read, new_notices
    from swarmtune.simulators.status import status_of, status_text
    from swarmtune.trials import Measurement, Trial

    if (id_ is None) != (value is None and not (id_ is not None and output)) or (
        file is None and id_ is None and not (give_up or retry_failed)
    ):
        raise SwarmtuneError("give a file with the columns id and value, or both --id and --value, or --give-up ID.")
    if id_ is None and (violation or output):
        raise SwarmtuneError("--violation and --output go with --id; in a file they are columns.")
    if (add or as_run) and (file is None or (add and (as_run or replace or replicate or give_up or id_ is not None))):
        raise SwarmtuneError("--add and --as-run need a file with the variables' columns, and --add goes alone.")
    with OptimizerFolder.open(folder) as optimizer:
        campaign, mark = campaign_of(optimizer.peek()), shared.decimal_mark(decimal)
        how = how_to_read(optimizer.store, campaign, columns_for(campaign.goal, value_column, mark))
        if retry_failed:
            note(shared.retried_text(optimizer.retry_failed()))
        if add and file is not None:
            unevaluated, results = read_points(file, campaign.goal.variables, how)
            if unevaluated:
                raise SwarmtuneError(f"--add takes results, but {len(unevaluated)} of the points have no value.")
            new = optimizer.add(results, how.read_as_value)
        else:
            results = [] if file is None else read_results(file, campaign.goal.variables, how)
            if id_ is not None:
                typed = _typed(value, violation, shared.named_texts("--output", output), mark, campaign.goal.variables)
                results.append(Trial(id_, {}, [campaign.goal.with_objective(typed)]))
            results += [Trial(given_up, {}, [Measurement(math.nan)]) for given_up in give_up or ()]
            new = optimizer.tell(results, how.read_as_value, replace=replace, replicate=replicate, as_run=as_run)
        for notice in new_notices(
            optimizer.store, how, results if new else [r._replace(measurements=()) for r in results]
        ):
            note(notice)
        status = status_of(optimizer.peek())
    counts = {"new": new, "repeated": sum(not report.is_pending for report in results) - new}
    kind = "new or corrected" if replace else "new"
    show(
        as_json, status | counts, f"Took {new} {kind} results ({counts['repeated']} were known).\n{status_text(status)}"
    )


def _typed(
    value: str | None, violations: list[str] | None, outputs: dict[str, str], mark: str | None, space: Any
) -> Any:
    from swarmtune.reading.numbers import NumberStyle
    from swarmtune.reading.results import read_value
    from swarmtune.trials import RESERVED, Measurement

    for name in outputs.keys() & {*space, *RESERVED}:
        raise SwarmtuneError(f"an output cannot be named {name!r}: the history has that column.")
    numbers = NumberStyle([value or "", *(violations or ()), *outputs.values()], None, mark)
    broken = [numbers.read(text) for text in violations] if violations else None
    return Measurement(
        None if value is None else read_value(value, numbers),
        broken,
        {name: numbers.read(text) for name, text in outputs.items()},
    )


def status(
    folder: shared.AnyFolder,
    export: Annotated[
        Path | None,
        typer.Option(help="Write the history to a new .csv, .xlsx, .tsv or .jsonl file; - for standard output."),
    ] = None,
    report: Annotated[bool, typer.Option("--report", help="Write report.html in the folder.")] = False,
    as_json: shared.Json = False,
) -> None:
    """Show where a folder's work stands, with its pending points."""
    from swarmtune import api
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.status import status_of, status_text
    from swarmtune.simulators.stored_log import LAYOUT
    from swarmtune.storage.store import Store

    with Store.open(folder) as store:
        state = status_of(OptimizerFolder(store).peek()) if store.get("kind") == LAYOUT.kind else None
    if report:
        note(f"The report is {api.report(folder)}")
    if str(export) == "-":
        history = api.load(folder).to_csv()
        show(as_json, {"csv": history}, history.removesuffix("\n"))
        return
    if export is not None:
        exports.check_target(export, "use --export -")
        exports.write_history(export, api.load(folder))
    if state is None:
        results = api.load(folder)
        show(as_json, results.to_dict(), str(results))
        return
    points = state["pending_points"]
    columns = list(dict.fromkeys(name for point in points for name in point))
    listed = (
        "\nPending:\n" + aligned([columns, *([p.get(c, "") for c in columns] for p in points)], "  ") if points else ""
    )
    show(as_json, state, status_text(state) + listed)
