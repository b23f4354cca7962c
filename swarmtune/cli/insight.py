"""`swarmtune predict` and `swarmtune importance`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from swarmtune.cli import exports
from swarmtune.cli import options as shared
from swarmtune.cli.ask_tell import Folder
from swarmtune.cli.output import note, show
from swarmtune.writing.columns import aligned


def _opened(folder: Path) -> Any:
    from swarmtune.simulators.optimization import Optimization
    from swarmtune.simulators.stored_log import LAYOUT
    from swarmtune.storage.store import Store

    with Store.open(folder, LAYOUT.kind) as store:
        return Optimization(store)


def _say_how_well(optimization: Any) -> None:
    """Of the models that are no better than chance it has warned already."""
    insight = optimization._insight
    for name in filter(insight.useful, insight.names):
        note(insight.quality_text(name))


def predict(
    folder: Folder,
    file: Annotated[Path, typer.Argument(help="A table with a column per variable; - for standard input.")],
    out: Annotated[Path | None, typer.Option(help="Write a new .xlsx, .csv, .tsv or .jsonl file.")] = None,
    decimal: shared.Decimal = None,
    as_json: shared.Json = False,
) -> None:
    """Predict the value and each output at the points in a file, with intervals for 95% of new results."""
    from swarmtune.reading.results import read_bare_points
    from swarmtune.writing.spreadsheet import csv_text

    if out is not None:
        exports.check_target(out, "print the table")
    optimization = _opened(folder)
    space = optimization._goal.variables
    points, others = read_bare_points(file, space, shared.decimal_mark(decimal))
    predicted = optimization.predict(points)
    _say_how_well(optimization)
    labels = [name for own in others[:1] for name in own if name not in predicted]
    columns = [*labels, *space, *predicted.columns]
    points = [{name: own[name] for name in labels} | params for own, params in zip(others, points, strict=True)]
    records = [params | row for params, row in zip(points, predicted.to_dict("records"), strict=True)]
    rows = [[record.get(column) for column in columns] for record in records]
    if out is not None:
        exports.write_table(out, columns, rows)
    text = csv_text(columns, rows).removesuffix("\n") if out is None else f"Wrote {len(rows)} points to {out}."
    show(as_json, {"points": records, **predicted.attrs}, text)


def importance(folder: Folder, as_json: shared.Json = False) -> None:
    """Show each variable's share of the variation of the value and of each output."""
    optimization = _opened(folder)
    shares = optimization.importance()
    _say_how_well(optimization)
    spelt = shares.map("{:.0%}".format, na_action="ignore").fillna("not known")
    show(
        as_json,
        {"importance": shares.to_dict(), **shares.attrs},
        aligned([["variable", *spelt.columns], *spelt.itertuples()]),
    )
