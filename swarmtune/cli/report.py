"""`swarmtune report`."""

from pathlib import Path
from typing import Annotated

import typer

from swarmtune.cli import options as shared
from swarmtune.cli.output import show


def report(
    folder: shared.AnyFolder,
    out: Annotated[Path | None, typer.Option(help="The file to write.  [default: report.html in the folder]")] = None,
    figures: Annotated[Path | None, typer.Option(help="Save each plot as a PDF in this folder too.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Write one self-contained HTML page on a study, a comparison or an optimization, finished or not."""
    from swarmtune import api

    path = api.report(folder, out, figures=figures)
    show(as_json, {"report": path}, f"Wrote {path}")
