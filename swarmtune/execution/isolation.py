"""Giving each evaluation its own version of the files that a command names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.templates import Copy, Folder, Layout, Link, Template, filled_name, real_path

_OPTION = re.compile(r"[-\w]+=")


class OwnPath(str):
    """A word like --out=./answer.txt, whose ./ becomes the full path of where the program starts."""

    __slots__ = ()

    def at(self, folder: Path) -> str:
        option, _, name = self.partition("./")
        return f"{option}{folder / name}"


def split_option(word: str) -> tuple[str, str]:
    """--out=a.txt gives --out= and a.txt."""
    option = _OPTION.match(word)
    return (option[0], word[option.end() :]) if option else ("", word)


def names_a_file(argument: str) -> bool:
    try:
        return argument not in ("", ".") and Path(argument).exists()
    except (OSError, ValueError):  # too long to be a path
        return False


def inner_name(path: str) -> str | None:
    """The plain form of a relative path, or None if it leads out of its folder."""
    plain = Path(os.path.normpath(path))
    return None if plain.anchor or ".." in plain.parts else plain.as_posix()


def layout_of(templates: Sequence[Path], arguments: Sequence[str], result_file: str | None) -> Layout:
    """The templates, and copies of those folders among the arguments that hold a template or the result file."""
    layout = Layout()
    for folder in dict.fromkeys(filter(Path.is_dir, templates)):
        layout.add_folder(folder, ".", has_templates=True)
    files = [path for path in templates if not path.is_dir()]
    paths = [split_option(word)[1] for word in arguments]
    # A template that the arguments name is read from there, and not from the folder that it lies in.
    held = [path for path in files if filled_name(path) not in map(inner_name, paths)]
    if result_file is not None and inner_name(result_file) not in (None, *map(inner_name, paths)):
        held.append(Path(result_file))
    for path in sorted(filter(names_a_file, paths), key=lambda path: len(real_path(path).parts)):
        _copy_if_it_holds(layout, path, held)
    for file in files:
        _add_single_template(layout, file)
    return layout


def _copy_if_it_holds(layout: Layout, argument: str, files: Sequence[Path]) -> None:
    folder = real_path(argument)
    inside = [file for file in files if real_path(file.parent).is_relative_to(folder)]
    if not inside or layout.place_of(folder) is not None or inner_name(argument) in layout.entries:
        return
    if real_path(".").is_relative_to(folder):  # a whole project, or a home folder
        layout.notices.append(
            f"The argument {argument} is the folder of the original {inside[0]}, not of the evaluation's own. If the "
            "program looks for that file there, write . instead, or give the folder as --template."
        )
        return
    name = folder.relative_to(real_path(".")).as_posix() if folder.is_relative_to(real_path(".")) else folder.name
    while name in layout.entries or name in map(filled_name, files):
        name += "_"
    layout.add_folder(folder, inner_name(argument) or name, has_templates=False)


def _add_single_template(layout: Layout, path: Path) -> None:
    """It is written where the program starts, and at its own place in the copy of a folder."""
    template, name = Template.read(path), filled_name(path)
    layout.single_digests[name] = template.digest
    place = layout.place_of(path.parent)
    if place is not None:
        layout.entries.pop(str(PurePosixPath(place, path.name)), None)
        place = str(PurePosixPath(place, name))
        layout.add_parents(place)
        layout.entries[place] = template
    earlier = layout.entries.get(name)
    if isinstance(earlier, Folder) and place is None:
        raise SwarmtuneError(f"the template {path} cannot be written as {name}, which is a folder.")
    if isinstance(earlier, Template) and earlier.text != template.text and place is None:
        layout.notices.append(f"The templates {earlier.source} and {path} are both written as {name}; the last counts.")
    if place is None or not isinstance(earlier, Folder | Copy | Link):
        layout.entries[name] = template
    for original in (real_path(path), real_path(path.parent) / name):
        layout.origins[original] = place or name


def own_result_file(layout: Layout, file: str, words: Sequence[str], texts: Sequence[str]) -> str:
    """Where an evaluation's result will be, seen from where it starts. The layout loses any stale file there.

    A file elsewhere moves into the evaluation's folder if whole arguments are all that tell the program of it.
    """
    real, name = real_path(file), inner_name(file)
    naming = [word for word in words if _is_path(split_option(word)[1]) and real_path(split_option(word)[1]) == real]
    place = layout.place_of(Path(file))
    if name is None or (place is not None and name != Path(file).name and not _has_parent(layout, name)):
        is_mentioned = any(file in text for text in (*words, *texts) if text not in naming)
        if name is None and (is_mentioned or not (naming or place)):
            return file
        name = place or real.name
        while place is None and name in layout.entries:
            name = f"_{name}"
    if naming:
        layout.origins[real] = name
        if real.parent.is_dir():
            layout.add_parents(name)
    if isinstance(layout.entries.get(layout.followed(name)), Copy):
        del layout.entries[layout.followed(name)]
    return name


def _has_parent(layout: Layout, name: str) -> bool:
    return str(PurePosixPath(name).parent) in layout.entries


def _is_path(text: str) -> bool:
    return text not in ("", ".") and "\0" not in text


def redirected(word: str, layout: Layout, result_file: str | None) -> str | None:
    """The word as it leads to the evaluation's own file, or None if it names none."""
    option, path = split_option(word)
    if not _is_path(path):
        return None
    name = inner_name(path)
    if name is not None and (name in layout.entries or name == result_file):
        return word
    is_file_to_come = Path(path).name != path and (Path(path).is_absolute() or names_a_file(str(Path(path).parent)))
    place = layout.place_of(Path(path)) if names_a_file(path) or is_file_to_come else None
    if place is None:
        return None
    return word if place == name else OwnPath(f"{option}./{place}")
