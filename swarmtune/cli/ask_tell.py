"""`swarmtune ask`, `tell` and `status`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from swarmtune.algorithms import AUTO
from swarmtune.cli import options as shared
from swarmtune.cli.output import note, show, table
from swarmtune.errors import SwarmtuneError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by init or optimize.")]


def ask(
    folder: Folder,
    n: Annotated[
        int | None, typer.Option("-n", min=0, help="At most this many points.  [default: all that are ready]")
    ] = None,
    pending: Annotated[
        bool, typer.Option("--pending", help="Hand out the pending points again, and no new ones.")
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """Print points to evaluate, as CSV with an id column."""
    from swarmtune.core.batch import params_by_id
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.spreadsheet import csv_text

    with OptimizerFolder.open(folder) as optimizer:
        batch = optimizer.peek().pending if pending else optimizer.ask(n)
        opt = optimizer.peek()
    points = [{"id": id_, **params} for id_, params in params_by_id(batch)][:n]
    if opt.done and not points:
        note(f"No points: the optimization has finished. See: swarmtune status {folder}")
    elif not points and len(opt.pending):
        note(f"No points until more of the {len(opt.pending)} pending results are told; --pending shows them again.")
        if opt.algorithm == AUTO:
            note("To have more under way at once, repeat the init command with --parallel N.")
    columns = ["id", *(opt.space or ())]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    rows = ([point.get(column) for column in columns] for point in points)
    show(as_json, {"points": points, "done": opt.done}, csv_text(columns, rows).removesuffix("\n"))


def tell(
    folder: Folder,
    file: Annotated[
        Path | None, typer.Argument(help="CSV, TSV or JSON Lines with id and value; - for standard input.")
    ] = None,
    id_: Annotated[
        int | None, typer.Option("--id", min=0, max=2**53, help="With --value, tell one result without a file.")
    ] = None,
    value: Annotated[str | None, typer.Option(help="A number, nan or failed.")] = None,
    give_up: Annotated[
        list[int] | None, typer.Option(min=0, max=2**53, help="Count the point with this id as failed.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Take results: all of them or, after an error, none. Telling the same result again is harmless."""
    from swarmtune.reading.numbers import NumberStyle
    from swarmtune.reading.results import Told, read_results, read_value
    from swarmtune.simulators.folder import OptimizerFolder
    from swarmtune.simulators.optimization import status_of, status_text

    if (id_ is None) != (value is None) or (file is None and id_ is None and not give_up):
        raise SwarmtuneError("give a file with the columns id and value, or both --id and --value, or --give-up ID.")
    with OptimizerFolder.open(folder) as optimizer:
        results = [] if file is None else read_results(file)
        if id_ is not None and value is not None:
            results.append(Told(id_, read_value(value, NumberStyle([value], None))))
        results += [Told(given_up, math.nan) for given_up in give_up or ()]
        new = optimizer.tell(results)
        status = status_of(optimizer.peek())
    counts = {"new": new, "repeated": len(results) - new}
    show(as_json, status | counts, f"Took {new} new results ({counts['repeated']} were known).\n{status_text(status)}")


def status(
    folder: shared.AnyFolder,
    export: Annotated[
        Path | None, typer.Option(help="Write the history to this new CSV file; - for standard output.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Show where a folder's work stands, with its pending points."""
    from swarmtune import api
    from swarmtune.files import write_atomically
    from swarmtune.simulators.folder import LAYOUT, OptimizerFolder
    from swarmtune.simulators.optimization import status_of, status_text
    from swarmtune.store import Store

    with Store.open(folder) as store:
        state = status_of(OptimizerFolder(store).peek()) if store.get("kind") == LAYOUT.kind else None
    if str(export) == "-":
        history = api.load(folder).to_csv()
        show(as_json, {"csv": history}, history.removesuffix("\n"))
        return
    if export is not None:
        if export.exists():  # it may be the very sheet that results are being typed into
            raise SwarmtuneError(f"{export} exists; export to a new file, or use --export - and redirect.")
        write_atomically(export, "\ufeff" + api.load(folder).to_csv())  # Excel needs the mark to read UTF-8
    if state is None:
        results = api.load(folder)
        show(as_json, results.to_dict(), str(results))
        return
    points = state["pending_points"]
    columns = list(dict.fromkeys(name for point in points for name in point))
    listed = (
        "\nPending:\n" + table([columns, *([p.get(c, "") for c in columns] for p in points)], "  ") if points else ""
    )
    show(as_json, state, status_text(state) + listed)
