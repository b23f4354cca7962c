"""The command line: arguments in, tables out. Commands import what they need when they run."""

import os
import signal
import sys
from collections.abc import Callable, Container
from typing import Annotated, NoReturn

import typer

from swarmtune.cli import ask_tell, compare, insight, listing, report, run, simulators, tune
from swarmtune.errors import SwarmtuneError
from swarmtune.version import __version__

__all__ = ["main"]

_INTERRUPTED = 130
_COMMANDS: dict[str, Callable[..., None]] = {
    "tune": tune.tune,
    "run": run.run,
    "compare": compare.compare,
    "optimize": simulators.optimize,
    "init": simulators.init,
    "ask": ask_tell.ask,
    "tell": ask_tell.tell,
    "status": ask_tell.status,
    "predict": insight.predict,
    "importance": insight.importance,
    "report": report.report,
    "list": listing.list_,
}


def _top_level(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Particle swarm optimizers, auto for simulators, and a racing tuner. Try: swarmtune tune --algo clpso"""
    if version or context.invoked_subcommand is None:
        print(f"swarmtune {__version__}" if version else context.get_help())
        raise typer.Exit


def _app(named: Container[str]) -> typer.Typer:
    """Only the `named` commands get their flags, which Typer takes a while to read."""
    made = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    made.callback(invoke_without_command=True)(_top_level)
    for name, command in _COMMANDS.items():
        made.command(name, help=command.__doc__)(command if name in named else lambda: None)
    return made


app = _app(_COMMANDS)


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)


def main() -> NoReturn:
    # A batch queue ends a job with SIGTERM and a closed terminal with SIGHUP: both get Ctrl-C's orderly stop.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _app(sys.argv[1:])(prog_name="swarmtune", standalone_mode=False)
        sys.stdout.flush()
    except SwarmtuneError as error:
        _fail(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        code = _INTERRUPTED
    except BrokenPipeError:
        os._exit(1)  # the reader has gone, as with `| head`
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.", 1)
    except MemoryError:
        _fail("out of memory; use fewer variables, particles or workers.", 1)
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
        command = getattr(getattr(error, "ctx", None), "command_path", "swarmtune")
        _fail(f"{message}{'' if message.endswith(('.', '?')) else '.'} See: {command} --help", 2)
    if code == _INTERRUPTED:
        resumes = sys.argv[1:2] in (["tune"], ["compare"], ["optimize"])
        advice = " Finished work is stored: the same command resumes it." if resumes else ""
        print(f"\nInterrupted.{advice}", file=sys.stderr, flush=True)
        os._exit(code)  # a normal exit would wait for the compiled runs under way
    sys.exit(code or 0)
