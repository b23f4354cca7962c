"""irace's instances: the files in a folder, the lines of a list, or both."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from swarmtune.errors import SwarmtuneError, located
from swarmtune.tuning.irace.text import numbered_lines, split_words


class Instance(NamedTuple):
    name: str  # as it is listed, so that a study can move with its scenario
    words: tuple[str, ...]


def _files(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Links to folders are followed, but not in a circle."""
    if folder.resolve() not in above:
        for path in sorted(folder.iterdir()):
            if not path.name.startswith("."):
                yield from _files(path, above | {folder.resolve()}) if path.is_dir() else [path]


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a line that is too long to be a path)


def in_folder(folder: Path) -> list[Instance]:
    if not folder.is_dir():
        raise SwarmtuneError(f"there is no instance folder {folder}.")
    return [Instance(path.relative_to(folder).as_posix(), (str(path),)) for path in _files(folder)]


def listed(listing: Path, folder: Path | None, is_guess: bool, cwd: Path) -> list[Instance]:
    """With `is_guess` nobody has named the folder: irace 3 would use it, and irace 4 would not."""
    instances = []
    for place, line in numbered_lines(listing):
        with located(place):
            # After the instance a line may have further arguments; a file's own name may have spaces.
            first, *rest = [line] if _exists((folder or cwd) / line) else split_words(line)
        is_elsewhere = folder is not None and not _exists(folder / first) and (is_guess or _exists(cwd / first))
        is_whole = folder is None or is_elsewhere or Path(first).is_absolute()
        instances.append(Instance(line, (first if is_whole else f"{folder}/{first}", *rest)))
    return instances


def missing_files(instances: Sequence[Instance], cwd: Path) -> list[str]:
    """An instance need not be a file, so only those that look like paths count."""
    paths = (instance.words[0] for instance in instances if re.search(r"[/\\]|\.[A-Za-z]\w*$", instance.words[0]))
    return [path for path in dict.fromkeys(paths) if not _exists(cwd / path)]
