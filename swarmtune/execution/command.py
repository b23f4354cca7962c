"""An outside program as an objective: values in, a number out."""

import contextlib
import dataclasses
import json
import logging
import os
import re
import shutil
import stat
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.command_notices import notices_about
from swarmtune.execution.isolation import (
    OwnPath,
    inner_name,
    layout_of,
    names_a_file,
    own_result_file,
    redirected,
    split_option,
)
from swarmtune.execution.output import ResultRule
from swarmtune.execution.placeholders import Placeholders
from swarmtune.execution.process import STDERR, STDIN, STDOUT
from swarmtune.execution.runner import Runner
from swarmtune.execution.shared_files import WriteWatch
from swarmtune.execution.templates import Copy, Layout, Template, file_digest, filled_name, real_path
from swarmtune.trials import Measurement


def find_program(name: str, folder: Path) -> str:
    # On Windows ./sim means sim.exe, which Python 3.11 tries only for a bare name.
    for ending in ("", *filter(None, os.environ.get("PATHEXT", "").lower().split(";"))):
        found = shutil.which(f"{folder / name if Path(name).name != name else name}{ending}")
        if found is not None:
            return str(Path(found).absolute())
    if (folder / name).is_file():
        raise SwarmtuneError(f"cannot run {name}: make it executable (chmod +x) and write it as a path, like ./sim.")
    raise SwarmtuneError(f"cannot run {name}: there is no such program.")


@dataclass(frozen=True)
class Command:
    """A command line and templates with {name} placeholders. Braces around anything else are left alone."""

    argv: tuple[str, ...]
    placeholders: Placeholders
    uses_stdin: bool
    runner: Runner
    description: Mapping[str, Any]

    @property
    def used(self) -> set[str]:
        """The placeholders that occur."""
        texts = _texts(self.argv, self.runner.layout)
        return {found["name"] for text in texts for found in self.placeholders.find(text)}

    def filled(self, values: Mapping[str, Any]) -> tuple[list[str], dict[str, bytes], str | None]:
        """The arguments, files and standard input. An argument with a variable that has no value is left out."""
        argv = [
            type(word)(self.placeholders.fill(word, values))  # an OwnPath stays one
            for word in self.argv
            if all(found["name"] in values for found in self.placeholders.find(word))
        ]
        files = {
            name: self.placeholders.fill(template.text, values).encode(template.encoding, "surrogateescape")
            for name, template in self.runner.layout.templates.items()
        }
        return argv, files, json.dumps(dict(values)) if self.uses_stdin else None

    def __call__(self, label: str, values: Mapping[str, Any]) -> Measurement:
        return self.runner.run(label, *self.filled(values))

    def in_workspace(self, workspace: Path | None) -> "Command":
        return dataclasses.replace(self, runner=dataclasses.replace(self.runner, workspace=workspace))

    def reading_row(self, names: Sequence[str]) -> "Command":
        rule = dataclasses.replace(self.runner.rule, row=names)
        return dataclasses.replace(self, runner=dataclasses.replace(self.runner, rule=rule))

    def describe(self) -> dict[str, Any]:
        """What decides the results, but not where the files happen to be."""
        return {**self.description, "stdin": self.uses_stdin, **self.runner.rule.describe()}

    def fingerprints(self) -> dict[str, str]:
        """A digest of the program, each file that its arguments name, and each that is copied, by name."""
        named = [word for word in self.argv if not _is_own(word, self.runner.layout) and names_a_file(word)]
        paths = {Path(word).name: Path(word) for word in named}
        paths |= {name: copy.source for name, copy in self.runner.layout.copies.items()}
        digests = {}
        for name, path in paths.items():
            with contextlib.suppress(OSError):
                if path.is_file():
                    digests[name] = file_digest(path)
        return digests


def _texts(words: Sequence[str], layout: Layout) -> list[str]:
    return [*words, *(template.text for template in layout.templates.values())]


def _is_own(word: str, layout: Layout) -> bool:
    return isinstance(word, OwnPath) or inner_name(split_option(word)[1]) in layout.entries


def _program(name: str, layout: Layout) -> str:
    """One among the templates or their folders runs as the evaluation's own copy."""
    is_bare = Path(name).name == name
    if is_bare and shutil.which(name):
        return find_program(name, Path.cwd())
    for ending in ("", *filter(None, os.environ.get("PATHEXT", "").lower().split(";"))):
        for place in (inner_name(name + ending), layout.place_of(Path(name + ending))):
            entry = layout.entries.get(layout.followed(place)) if place else None
            if isinstance(entry, Template | Copy):
                if not entry.mode & stat.S_IXUSR and os.name != "nt":
                    raise SwarmtuneError(f"cannot run {name}: make {entry.source} executable (chmod +x).")
                return OwnPath(f"./{place}")
    return find_program(name, Path.cwd())


def _with_full_path(argument: str, made_there: Collection[str | None]) -> str:
    """The program starts elsewhere, so the files that it is given need their full paths."""
    is_input = Path(argument).name not in made_there and names_a_file(argument)
    return str(Path(argument).absolute()) if is_input else argument


def _description(words: Sequence[str], templates: Sequence[Path], layout: Layout) -> dict[str, Any]:
    """Folders are named after this, and resumed only if it is equal, so it must not change between versions."""
    argv = [Path(word).name if Path(word).is_absolute() else str(word) for word in words]
    if folders := [real_path(path).name for path in templates if path.is_dir()]:
        digests = {name: template.digest for name, template in layout.templates.items()}
        return {"argv": argv, "templates": digests, "folders": folders}
    return {"argv": argv, "templates": layout.single_digests}


def _start_folder(templates: Sequence[Path], layout: Layout, stdin: bool) -> str:
    """A case has a folder to itself, since it may have, write or clean away files that are named like the logs."""
    logs = {STDOUT, STDERR, STDIN} if stdin else {STDOUT, STDERR}
    names = [real_path(path).name for path in templates if path.is_dir()]
    if names and names[0] not in (*logs, ""):
        return names[0]
    return "case" if names or logs & layout.entries.keys() else "."


def _shared_paths(arguments: Sequence[str], layout: Layout, cwd: Path | None, result: str | None) -> list[Path]:
    """What all evaluations are given, apart from a result file, over which they take turns."""
    paths = [split_option(word)[1] for word in arguments if not _is_own(word, layout)]
    shared = [Path(path) for path in paths if Path(path).is_absolute() or (cwd and names_a_file(path))]
    return [path.absolute() for path in shared if result is None or not Path(result).is_relative_to(path)]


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
    """`extras` are further placeholders, such as seed. If `variables` is a space, formats are checked against it.

    `running` is the Runner's timeout, retries, keep and exit_codes. What looks like a mistake is logged as a warning.
    """
    if not argv:
        raise SwarmtuneError("give the program after --, such as: -- ./sim --r {R}")
    layout = layout_of(templates, argv[1:], rule.file)
    start, result_file = _start_folder(templates, layout, stdin), None
    if rule.file:
        file = rule.file if start == "." else rule.file.removeprefix(f"../{start}/")
        result_file = own_result_file(layout, file, argv[1:], _texts((), layout))
    cwd = None if own_folder or templates or rule.file is not None else Path.cwd()
    program, given = _program(argv[0], layout), list(argv[1:])
    if cwd is None:
        made_there = {*(filled_name(path) for path in templates if not path.is_dir()), rule.file}
        given = [_with_full_path(word, made_there) for word in given]
    arguments = [redirected(word, layout, result_file) or full for word, full in zip(argv[1:], given, strict=True)]
    runner = Runner(
        rule,
        cwd,
        layout=layout,
        start=start,
        result_file=result_file,
        watch=WriteWatch(_shared_paths(arguments, layout, cwd, result_file)),
        **running,
    )
    words = (program, *arguments)
    described = words if any(map(Path.is_dir, templates)) else (Path(program).name, *given)
    placeholders = Placeholders((*variables, *extras), _texts(words, layout))
    command = Command(words, placeholders, stdin, runner, _description(described, templates, layout))
    return _checked(command, variables, has_templates=bool(templates))


def _checked(command: Command, variables: Collection[str], *, has_templates: bool) -> Command:
    names, used = command.placeholders.names, command.used
    for word in command.argv:
        if (whole := re.search(r"^(?:[-\w]+=)?\{(\w+)\}$", word)) and whole[1] not in names:
            raise SwarmtuneError(f"the command has {{{whole[1]}}}, which is none of: {', '.join(names)}.")
    notices = notices_about(command.argv, command.placeholders, command.runner, variables)
    unused = [name for name in variables if name not in used]
    if len(unused) == len(variables) and not has_templates:
        command = dataclasses.replace(command, uses_stdin=True)
    if unused and not command.uses_stdin:
        advice = f"put {{{unused[0]}}} in the command or a template, or add --stdin."
        raise SwarmtuneError("\n".join([f"{unused[0]} never reaches the program: {advice}", *notices]))
    for notice in notices:
        logging.getLogger("swarmtune").warning("%s", notice)
    return command
