"""An outside program as an objective: values in, a number out."""

import contextlib
import dataclasses
import hashlib
import json
import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmtune.errors import MachineFaultError, SwarmtuneError, positive_number, whole_number
from swarmtune.execution.guarded import MOST_RETRIES
from swarmtune.execution.output import ResultRule, shorten, tail
from swarmtune.execution.process import STDERR, STDOUT, Supervisor, machine_fault
from swarmtune.reading.text import marked_encoding, read_bytes
from swarmtune.trials import Measurement

_MOST_DIGESTED = 64 * 2**20
_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")


def as_text(value: Any) -> str:
    """Floats keep every digit, and booleans are spelt as in the space file."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def find_program(name: str, folder: Path) -> str:
    # On Windows ./sim means sim.exe, which Python 3.11 tries only for a bare name.
    for ending in ("", *filter(None, os.environ.get("PATHEXT", "").lower().split(";"))):
        found = shutil.which(f"{folder / name if Path(name).name != name else name}{ending}")
        if found is not None:
            return str(Path(found).absolute())
    if (folder / name).is_file():
        raise SwarmtuneError(f"cannot run {name}: make it executable (chmod +x) and write it as a path, like ./sim.")
    raise SwarmtuneError(f"cannot run {name}: there is no such program.")


def _last_lines(folder: Path) -> list[str]:
    ends = {name: tail(folder / name, 2000).strip().splitlines()[-5:] for name in (STDOUT, STDERR)}
    return [f"{Path(name).stem}:  {line:.300}" for name, lines in ends.items() for line in lines]


@dataclass(frozen=True)
class Runner:
    """Runs a command line in attempts, each with a folder of its own for files and logs."""

    rule: ResultRule
    cwd: Path | None  # None runs it in the attempt's folder
    timeout: float | None = None
    retries: int = 0
    workspace: Path | None = None  # where the folders go; without one they are temporary
    keep: bool = False  # keep the folders of successful attempts too
    supervisor: Supervisor = field(default_factory=Supervisor)

    def __post_init__(self) -> None:
        whole_number("retries", self.retries, 0, MOST_RETRIES)
        if self.timeout is not None:
            positive_number("timeout", self.timeout)

    def run(
        self,
        label: str,
        argv: Sequence[str],
        files: Mapping[str, bytes],
        stdin: str | None,
        output: list[str] | None = None,
    ) -> Measurement:
        """Once the retries are used up, an error that shows the last attempt.

        `output` is filled with the last lines that the program printed.
        """
        try:
            return self._attempts(label, argv, files, stdin, output)
        except OSError as error:  # such as a full disk
            raise machine_fault(f"the evaluation's files cannot be used ({error})") from None

    def _attempts(
        self, label: str, argv: Sequence[str], files: Mapping[str, bytes], stdin: str | None, output: list[str] | None
    ) -> Measurement:
        for retries_left in range(self.retries, -1, -1):
            if self.workspace is not None:
                self.workspace.mkdir(parents=True, exist_ok=True)
            # A new name each time: a program orphaned by a kill may still be writing to an earlier folder.
            folder = Path(tempfile.mkdtemp(prefix=f"{label}-", dir=self.workspace)).absolute()
            is_kept = self.keep
            try:
                return self._attempt(folder, argv, files, stdin)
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
                    shorten(folder / STDOUT)
                    shorten(folder / STDERR)
                else:
                    shutil.rmtree(folder, ignore_errors=True)
        raise AssertionError("the last attempt returns or raises")

    def _attempt(self, folder: Path, argv: Sequence[str], files: Mapping[str, bytes], stdin: str | None) -> Measurement:
        for name, content in files.items():
            (folder / name).write_bytes(content)
        feed = None if stdin is None else folder / "stdin.json"
        if feed is not None:
            feed.write_text(f"{stdin}\n", encoding="utf-8")
        problem = self.supervisor.run(argv, self.cwd or folder, folder, feed, self.timeout)
        if problem is not None:
            raise SwarmtuneError(problem)
        try:
            reading = self.rule.read(folder / (self.rule.file or STDOUT))
        except SwarmtuneError as error:
            raise SwarmtuneError(f"ended with exit code 0 but gave no result: {error}") from None
        for number in (reading.value, *(reading.violations or ())):
            if number is not None and not math.isfinite(number):
                raise SwarmtuneError(f"ended with exit code 0 but gave {number}")
        return reading

    def _explain(self, problem: str, argv: Sequence[str], folder: Path) -> str:
        lines = [f"the program {problem}.", f"  command: {shlex.join(argv):.2000}", f"  folder:  {self.cwd or folder}"]
        lines += [f"  {line}" for line in _last_lines(folder)]
        return "\n".join(lines + [f"  logs:    {folder}"] * (self.workspace is not None))


@dataclass(frozen=True)
class Command:
    """A command line and templates with {name} placeholders. Braces around anything else are left alone."""

    argv: tuple[str, ...]
    templates: Mapping[str, tuple[str, str]]  # file name: (text, encoding)
    names: tuple[str, ...]
    uses_stdin: bool
    runner: Runner

    @property
    def used(self) -> set[str]:
        """The placeholders that occur."""
        texts = [*self.argv, *(text for text, _ in self.templates.values())]
        return {name for text in texts for name in _placeholders(self.names).findall(text)}

    def filled(self, values: Mapping[str, Any]) -> tuple[list[str], dict[str, bytes], str | None]:
        """The arguments, files and standard input. An argument with a variable that has no value is left out."""
        pattern = _placeholders(self.names)

        def fill(text: str) -> str:
            return pattern.sub(lambda found: as_text(values.get(found[1], "")), text)

        argv = [fill(part) for part in self.argv if all(name in values for name in pattern.findall(part))]
        files = {name: fill(text).encode(code, "surrogateescape") for name, (text, code) in self.templates.items()}
        return argv, files, json.dumps(dict(values)) if self.uses_stdin else None

    def __call__(self, label: str, values: Mapping[str, Any]) -> Measurement:
        return self.runner.run(label, *self.filled(values))

    def in_workspace(self, workspace: Path | None) -> "Command":
        return dataclasses.replace(self, runner=dataclasses.replace(self.runner, workspace=workspace))

    def describe(self) -> dict[str, Any]:
        """What decides the results, but not where the files happen to be."""
        digests = {
            name: hashlib.sha256(ascii(text).encode()).hexdigest()[:12] for name, (text, _) in self.templates.items()
        }
        argv = [Path(part).name if Path(part).is_absolute() else part for part in self.argv]
        return {"argv": argv, "templates": digests, "stdin": self.uses_stdin, **self.runner.rule.describe()}

    def fingerprints(self) -> dict[str, str]:
        """A digest of the program and of each file that its arguments name, by name. Of a huge one, its start."""
        digests = {}
        for path in map(Path, filter(_names_a_file, self.argv)):
            with contextlib.suppress(OSError):
                if path.is_file():
                    with path.open("rb") as file:
                        digests[path.name] = hashlib.sha256(file.read(_MOST_DIGESTED)).hexdigest()[:12]
        return digests


def _placeholders(names: Collection[str]) -> re.Pattern[str]:
    return re.compile(r"\{(" + "|".join(map(re.escape, names)) + r")\}")


def _template(path: Path) -> tuple[str, tuple[str, str]]:
    """Every byte outside the placeholders is kept, whatever the encoding and the line ends."""
    content = read_bytes(path)
    encoding = marked_encoding(content) or "utf-8"
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise SwarmtuneError(f"{path} looks like {encoding} but is not text.") from None
    return path.stem if path.suffix in _TEMPLATE_SUFFIXES else path.name, (text, encoding)


def _names_a_file(argument: str) -> bool:
    try:
        return argument not in ("", ".") and Path(argument).exists()
    except (OSError, ValueError):  # too long to be a path
        return False


def build_command(
    argv: Sequence[str],
    variables: Collection[str],
    extras: Collection[str],
    *,
    templates: Sequence[Path] = (),
    stdin: bool = False,
    own_folder: bool = False,
    rule: ResultRule,
    **running: Any,
) -> Command:
    """`extras` are further placeholders, such as seed. `running` is the Runner's timeout, retries and keep."""
    if not argv:
        raise SwarmtuneError("give the program after --, such as: -- ./sim --r {R}")
    filled_in, names = dict(map(_template, templates)), (*variables, *extras)
    program, arguments = find_program(argv[0], Path.cwd()), list(argv[1:])
    own_folder = own_folder or bool(filled_in) or rule.file is not None
    if own_folder:  # the program starts elsewhere, so the files that it is given need their full paths
        made_there = {*filled_in, rule.file}
        arguments = [
            str(Path(a).absolute()) if Path(a).name not in made_there and _names_a_file(a) else a for a in arguments
        ]
    command = Command(
        (program, *arguments), filled_in, names, stdin, Runner(rule, None if own_folder else Path.cwd(), **running)
    )
    strays = [word for part in argv for word in re.findall(r"^(?:[-\w]+=)?\{(\w+)\}$", part) if word not in names]
    if strays:
        raise SwarmtuneError(f"the command has {{{strays[0]}}}, which is none of: {', '.join(names)}.")
    used = command.used
    unused = [name for name in variables if name not in used]
    if len(unused) == len(variables) and not filled_in:
        return dataclasses.replace(command, uses_stdin=True)
    if unused and not stdin:
        raise SwarmtuneError(
            f"{unused[0]} never reaches the program: put {{{unused[0]}}} in the command or a template, or add --stdin."
        )
    return command
