"""The lines, statements and words of irace's files."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from swarmtune.errors import SwarmtuneError
from swarmtune.reading.text import check_guess, read_text

QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_GOES_ON = re.compile(r"(?:[-+*/^&|,=<>!]|%\w*%)$")


def unquoted(text: str) -> str:
    """A backslash that R would refuse, as in a Windows path, stays."""
    if not re.fullmatch(QUOTED, text):
        return text
    return re.sub(r"""\\([nt\\"' ])""", lambda found: {"n": "\n", "t": "\t"}.get(found[1], found[1]), text[1:-1])


def numbered_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank or a comment, after its place in the file."""
    text = read_text(path)
    for number, line in enumerate(text.content.split("\n"), 1):
        if content := re.sub(rf"({QUOTED})|#.*", lambda found: found[1] or "", line).strip():
            check_guess(text, content)
            yield f"{path}, line {number}", content


def split_outside(text: str, separator: str) -> list[str]:
    """At the separators that are in no quotes or brackets."""
    parts, depth = [""], 0
    for piece in re.findall(rf"{QUOTED}|.", text, re.DOTALL):
        depth += (piece in "({") - (piece in ")}")
        if piece == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def _is_unfinished(statement: str) -> bool:
    bare = re.sub(QUOTED, "''", statement)
    is_open = sum(map(bare.count, "({")) > sum(map(bare.count, ")}"))
    return is_open or (bool(_GOES_ON.search(bare)) and not re.fullmatch(r"[^|]*''[^|]*\)\s*\|", bare))


def statements(path: Path) -> list[tuple[str, str]]:
    """As in R, one goes on over the next line after an operator or inside brackets, and ends at a semicolon."""
    joined: list[tuple[str, str]] = []
    for place, line in numbered_lines(path):
        if joined and _is_unfinished(joined[-1][1]):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]} {line}")
        else:
            joined.append((place, line))
    return [(place, statement) for place, line in joined for statement in split_outside(line, ";")]


def split_words(text: str) -> list[str]:
    """As a shell would, except that a backslash is part of a path unless it protects a space or a quote."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", "\\" * bool(re.search(r"""\\[ "']""", text))
    try:
        return list(lexer)
    except ValueError as error:
        raise SwarmtuneError(f"cannot split {text!r} into arguments: {error}.") from None
