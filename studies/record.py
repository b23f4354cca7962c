"""What the studies share: measuring in a new process, and writing a page of results."""

import contextlib
import multiprocessing
import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from studies.code import code_digest
from swarmtune.comparison.formats import markdown
from swarmtune.version import __version__

RESULTS = Path(__file__).parent / "results"
WORK = Path("swarmtune-studies")  # long studies keep their runs here, and resume from it


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    cells = ([f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)
    return markdown([header, *cells]).rstrip()


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mebibytes() -> float:
    """From Linux's /proc, since getrusage's peak starts at that of the parent process."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{os.cpu_count()} cores of an {processor}, Python {platform.python_version()}"


def write_page(module: str, title: str, *paragraphs: str, timed: bool = False) -> None:
    """`module` is the study's path below studies/, such as "papers.iclpso"."""
    origin = f"Made by `python -m studies.{module}`" + (f" on {hardware()}" if timed else "")
    origin += f", with swarmtune {__version__} (code digest {code_digest('swarmtune')})."
    text = "\n\n".join([f"# {title}", origin, *paragraphs]) + "\n"
    (RESULTS / f"{module.rpartition('.')[2]}.md").write_text(text, encoding="utf-8")
    print(text)
