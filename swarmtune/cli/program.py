"""The options that say how an outside program is called and read, for `optimize` and `tune`."""

from pathlib import Path
from typing import Annotated

import typer

Argv = Annotated[
    list[str] | None,
    typer.Argument(metavar="[-- PROGRAM ARGS...]", help="A {name} or {name:.3f} in it becomes that variable's value."),
]
Templates = Annotated[
    list[Path] | None,
    typer.Option(
        "--template",
        help="A file with {name} placeholders, or a folder with files NAME.template. "
        "Each evaluation gets a filled-in copy.",
    ),
]
Stdin = Annotated[
    bool, typer.Option("--stdin", help="Send the values as JSON on standard input.  [default: if no {name} is used]")
]
OwnFolder = Annotated[bool, typer.Option("--own-folder", help="Start the program in the evaluation's folder.")]
Regex = Annotated[
    str | None,
    typer.Option(help="The result is this pattern's last match, or its first group.  [default: the last line]"),
]
Key = Annotated[str | None, typer.Option(help="The result is under this JSON key; a.b for a nested one.")]
ResultFile = Annotated[str | None, typer.Option(help="Read this file in the evaluation's folder, not standard output.")]
Timeout = Annotated[float | None, typer.Option(help="Seconds after which the program and its children are ended.")]
ExitCodes = Annotated[
    list[int] | None,
    typer.Option("--exit-code", metavar="N", help="An exit code besides 0 that is no failure. Repeat it for more."),
]
Retries = Annotated[int | None, typer.Option(help="Further attempts after a failure.  [default: 0]")]
