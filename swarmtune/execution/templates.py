"""What each evaluation's folder starts with: filled-in templates, and copies of other files."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.process import machine_fault
from swarmtune.reading.text import marked_encoding, read_bytes
from swarmtune.storage.store import DATABASE

SUFFIX = ".template"
_SINGLE_FILE_SUFFIXES = (SUFFIX, ".tmpl", ".tpl")
_BLOCK, _MOST_READ_BLOCKS = 2**20, 64
_MOST_HELD_EACH, _MOST_HELD = 2**20, 32 * 2**20


def filled_name(path: Path) -> str:
    """The name under which a template that is given as a single file is written."""
    return path.stem if path.suffix in _SINGLE_FILE_SUFFIXES else path.name


def real_path(path: Path | str) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a circle of links


def blocks(path: Path) -> Iterator[bytes]:
    """A file's content, or the start of a huge one."""
    with path.open("rb") as file:
        for _ in range(_MOST_READ_BLOCKS):
            if not (block := file.read(_BLOCK)):
                return
            yield block


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    for block in blocks(path):
        digest.update(block)
    return digest.hexdigest()[:12]


def _own_mode(mode: int) -> int:
    """A copy keeps its executable bits, and its evaluation may change and remove it."""
    return mode & 0o777 | stat.S_IRUSR | stat.S_IWUSR


@dataclass(frozen=True)
class Template:
    source: Path
    text: str
    encoding: str
    mode: int

    @classmethod
    def read(cls, path: Path) -> "Template":
        """Every byte outside the placeholders is kept, whatever the encoding and the line ends."""
        content = read_bytes(path)
        encoding = marked_encoding(content) or "utf-8"
        try:
            text = content.decode(encoding, "surrogateescape")
        except UnicodeDecodeError:
            raise SwarmtuneError(f"{path} looks like {encoding} but is not text.") from None
        return cls(path, text, encoding, _own_mode(path.stat().st_mode if path.is_file() else 0o644))

    @property
    def digest(self) -> str:
        return hashlib.sha256(ascii(self.text).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Copy:
    """A small file is held in memory, so that it reaches workers that do not see its folder."""

    source: Path
    size: int
    mode: int
    modified: int  # kept, since make and its like go by it
    content: bytes | None

    def write(self, target: Path) -> None:
        if self.content is not None:
            target.write_bytes(self.content)
        elif self.source.is_file() and self.source.stat().st_size == self.size:
            shutil.copyfile(self.source, target)
        else:
            raise machine_fault(
                f"{self.source} is missing or has changed. It is too large to send along, so every worker must see it"
            )
        target.chmod(self.mode)
        os.utime(target, ns=(self.modified, self.modified))


@dataclass(frozen=True)
class Link:
    target: str  # another entry of the layout


@dataclass(frozen=True)
class Folder:
    pass


Entry = Template | Copy | Link | Folder


@dataclass
class Layout:
    """Entries are named by their path from where the program starts, with / between the parts.

    Folders are listed once, so nothing that appears in them later reaches an evaluation.
    """

    entries: dict[str, Entry] = field(default_factory=dict)
    origins: dict[Path, str] = field(default_factory=dict)  # the user's files and folders, and what stands for each
    single_digests: dict[str, str] = field(default_factory=dict)  # of templates given as files, by their filled name
    notices: list[str] = field(default_factory=list)
    _held_bytes: int = 0

    @property
    def templates(self) -> dict[str, Template]:
        return {name: entry for name, entry in self.entries.items() if isinstance(entry, Template)}

    @property
    def copies(self) -> dict[str, Copy]:
        return {name: entry for name, entry in self.entries.items() if isinstance(entry, Copy)}

    def place_of(self, path: Path) -> str | None:
        """The name that stands for a path of the user's, whether or not a file is there."""
        for candidate in (real_path(path.parent) / path.name, real_path(path)):
            if ".." in candidate.parts:
                continue
            for origin in (candidate, *candidate.parents):
                if origin in self.origins:
                    return (self.origins[origin] / candidate.relative_to(origin)).as_posix()
        return None

    def followed(self, name: str) -> str:
        """The name without links in it."""
        path = PurePosixPath()
        for part in PurePosixPath(name).parts:
            entry = self.entries.get(str(path / part))
            path = PurePosixPath(entry.target) if isinstance(entry, Link) else path / part
        return str(path)

    def add_parents(self, name: str) -> None:
        for parent in PurePosixPath(name).parents[:-1]:
            self.entries.setdefault(str(parent), Folder())

    def add_folder(self, folder: Path, name: str, *, has_templates: bool) -> None:
        self.origins[real_path(folder)] = name
        try:
            found = dict(self._listing(folder, PurePosixPath(name), (real_path(folder),), has_templates))
        except OSError as error:
            raise SwarmtuneError(f"cannot read {error.filename}: {error.strerror}.") from None
        if name != ".":
            self.add_parents(name)
            found[name] = Folder()
        for own, entry in found.items():
            if self.entries.setdefault(own, entry) != entry:
                raise SwarmtuneError(f"{folder} and another template both have {own}; remove one of the two.")

    def _listing(
        self, folder: Path, place: PurePosixPath, enclosing: tuple[Path, ...], has_templates: bool
    ) -> Iterator[tuple[str, Entry]]:
        for path in sorted(folder.iterdir()):
            name, real = str(place / path.name), real_path(path)
            if has_templates and path.suffix == SUFFIX and path.is_file():
                self.origins[real] = name.removesuffix(SUFFIX)
                yield name.removesuffix(SUFFIX), Template.read(path)
            elif has_templates and Path(f"{path}{SUFFIX}").is_file():
                if path.is_dir():
                    raise SwarmtuneError(f"{path}{SUFFIX} cannot be written as {path.name}, which is a folder.")
            elif path.is_dir() and (path.name == "swarmtune-studies" or (path / DATABASE).exists()):
                continue  # results of ours
            elif path.is_symlink() and real.is_relative_to(enclosing[0]):
                target = (self.origins[enclosing[0]] / real.relative_to(enclosing[0])).as_posix()
                yield name, Link(target.removesuffix(SUFFIX) if has_templates and real.is_file() else target)
            elif path.is_file():  # a link that leads outside is copied too, so that nothing is written through it
                yield name, self._copy(real)
            elif path.is_dir() and not any(outer.is_relative_to(real) for outer in enclosing):
                yield name, Folder()
                yield from self._listing(path, place / path.name, (*enclosing, real), has_templates)
            else:
                self.notices.append(f"{path} is not copied: it is a special file, or a broken or circular link.")

    def _copy(self, path: Path) -> Copy:
        about = path.stat()
        is_held = about.st_size <= min(_MOST_HELD_EACH, _MOST_HELD - self._held_bytes)
        with path.open("rb") as file:
            content = file.read() if is_held else None
        self._held_bytes += len(content or b"")
        return Copy(path, about.st_size, _own_mode(about.st_mode), about.st_mtime_ns, content)

    def write(self, folder: Path, filled: Mapping[str, bytes]) -> None:
        folder.mkdir(exist_ok=True)
        for name, entry in sorted(self.entries.items()):
            path = folder / name
            if isinstance(entry, Folder):
                path.mkdir()
            elif isinstance(entry, Link):
                is_folder = isinstance(self.entries.get(entry.target), Folder)
                path.symlink_to(os.path.relpath(folder / entry.target, path.parent), is_folder)
            elif isinstance(entry, Copy):
                entry.write(path)
            else:
                path.write_bytes(filled[name])
                path.chmod(entry.mode)
