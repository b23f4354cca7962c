"""Attempts at one evaluation by an outside program: a fresh folder, the run, and reading its result."""

import contextlib
import math
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from swarmtune.errors import MachineFaultError, SwarmtuneError, positive_number, whole_number
from swarmtune.execution.guarded import MOST_RETRIES
from swarmtune.execution.isolation import OwnPath
from swarmtune.execution.output import ResultRule, shorten, tail
from swarmtune.execution.oversight import Overseer
from swarmtune.execution.process import STDERR, STDIN, STDOUT, Supervisor, machine_fault
from swarmtune.execution.shared_files import EarlierContent, WriteWatch, taking_turns
from swarmtune.execution.templates import Layout
from swarmtune.trials import Measurement

_LARGEST_EXIT_CODE = 2**32 - 1 if os.name == "nt" else 255
Oversight = Callable[[Path], Overseer]  # from the file that takes what an attempt prints


def _logs(folder: Path) -> list[Path]:
    """They are missing if the program never started, or removed them."""
    return [folder / name for name in (STDOUT, STDERR) if (folder / name).is_file()]


def _last_lines(folder: Path) -> list[str]:
    return [f"{log.stem}:  {line:.300}" for log in _logs(folder) for line in tail(log, 2000).strip().splitlines()[-5:]]


@dataclass(frozen=True)
class Runner:
    """Runs a command line in attempts, each with a folder of its own for files and logs."""

    rule: ResultRule
    cwd: Path | None  # None runs it in the attempt's folder
    timeout: float | None = None
    retries: int = 0
    workspace: Path | None = None  # where the folders go; without one they are temporary
    keep: bool = False  # keep the folders of successful attempts too
    exit_codes: Collection[int] = ()  # besides 0, those that are no failure
    layout: Layout = field(default_factory=Layout)
    start: str = "."  # where in the attempt's folder the layout goes, to keep it apart from the logs
    result_file: str | None = None  # seen from there
    watch: WriteWatch = field(default_factory=WriteWatch)
    supervisor: Supervisor = field(default_factory=Supervisor)

    def __post_init__(self) -> None:
        whole_number("retries", self.retries, 0, MOST_RETRIES)
        if self.timeout is not None:
            positive_number("timeout", self.timeout)
        for code in self.exit_codes:
            whole_number("--exit-code", code, 0, _LARGEST_EXIT_CODE)

    def run(
        self,
        label: str,
        argv: Sequence[str],
        files: Mapping[str, bytes],
        stdin: str | None,
        output: list[str] | None = None,
        oversight: Oversight | None = None,
    ) -> Measurement:
        """Once the retries are used up, an error that shows the last attempt.

        `files` are the layout's templates, filled in. `output` is filled with the last lines that the program printed.
        """
        try:
            return self._attempts(label, argv, files, stdin, output, oversight)
        except OSError as error:  # such as a full disk
            raise machine_fault(f"the evaluation's files cannot be used ({error})") from None

    def _attempts(
        self,
        label: str,
        argv: Sequence[str],
        files: Mapping[str, bytes],
        stdin: str | None,
        output: list[str] | None,
        oversight: Oversight | None,
    ) -> Measurement:
        for retries_left in range(self.retries, -1, -1):
            if self.workspace is not None:
                self.workspace.mkdir(parents=True, exist_ok=True)
            # A new name each time: a program orphaned by a kill may still be writing to an earlier folder.
            folder = Path(tempfile.mkdtemp(prefix=f"{label}-", dir=self.workspace)).absolute()
            is_kept = self.keep
            try:
                return self._attempt(folder, argv, files, stdin, oversight)
            except MachineFaultError:
                raise
            except SwarmtuneError as error:
                is_kept = True
                if not retries_left:
                    raise SwarmtuneError(self._explain(str(error), argv, folder)) from None
            finally:
                if output is not None:
                    output[:] = _last_lines(folder)
                if is_kept and self.workspace is not None:
                    for log in _logs(folder):
                        shorten(log)
                else:
                    shutil.rmtree(folder, ignore_errors=True)
        raise AssertionError("the last attempt returns or raises")

    def _attempt(
        self,
        folder: Path,
        argv: Sequence[str],
        files: Mapping[str, bytes],
        stdin: str | None,
        oversight: Oversight | None,
    ) -> Measurement:
        start = folder / self.start
        self.layout.write(start, files)
        feed = None if stdin is None else folder / STDIN
        if feed is not None:
            feed.write_text(f"{stdin}\n", encoding="utf-8")
        words = [word.at(start) if isinstance(word, OwnPath) else word for word in argv]
        result = Path(os.path.normpath(start / self.result_file)) if self.result_file else folder / STDOUT
        with contextlib.nullcontext() if result.is_relative_to(folder) else taking_turns(result):
            earlier = EarlierContent(result)
            overseer = None if oversight is None else oversight(folder / STDOUT)
            ending = self.supervisor.run(
                words, self.cwd or start, folder, feed, self.timeout, self.exit_codes, overseer
            )
            self.watch.check()

            def read() -> Measurement:
                if isinstance(ending, str):
                    raise SwarmtuneError(ending)
                try:
                    return self._read(result, earlier.start_of_new(), folder)
                except SwarmtuneError as error:
                    raise SwarmtuneError(f"ended with exit code {ending} but gave no result: {error}") from None

            reading = read() if overseer is None else overseer.result(ending if isinstance(ending, str) else None, read)
        for number in (reading.value, *(reading.violations or ())):
            if number is not None and not math.isfinite(number):
                raise SwarmtuneError(f"ended with exit code {ending} but gave {number}")
        return reading

    def _read(self, result: Path, offset: int | None, folder: Path) -> Measurement:
        if offset is None:
            raise SwarmtuneError(f"it wrote no file {self.rule.file or STDOUT}")
        if offset == 0:
            return self.rule.read(result)
        appended = folder / f"{result.name}.appended"
        with result.open("rb") as whole, appended.open("wb") as part:
            whole.seek(offset)
            shutil.copyfileobj(whole, part)
        return self.rule.read(appended)

    def _explain(self, problem: str, argv: Sequence[str], folder: Path) -> str:
        lines = [f"the program {problem}.", f"  command: {shlex.join(argv):.2000}"]
        lines.append(f"  folder:  {self.cwd or folder / self.start}")
        lines += [f"  {line}" for line in _last_lines(folder)]
        if self.workspace is not None:
            lines.append(f"  logs:    {folder}")
        return "\n".join(lines)
