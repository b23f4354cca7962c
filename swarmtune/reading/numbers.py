"""Numbers as programs print them and as spreadsheets save them."""

import math
import re
from collections.abc import Iterable

from swarmtune.errors import SwarmtuneError

# Fortran writes D for the exponent of a double, and drops the letter when the exponent has three digits.
_PLAIN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_WITHOUT_LETTER = re.compile(r"[+-]?\d?\.\d*[+-][1-9]\d\d", re.ASCII)  # 12.5-100 is a range that someone typed
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")


def _grouped_by(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+", re.ASCII)


_GROUPED = {mark: _grouped_by(mark) for mark in ",."}
_OTHER = {",": ".", ".": ","}


def plain_number(text: str) -> float | None:
    """A number with a decimal point and no grouping; None for anything else."""
    text = text.strip().replace("\u2212", "-")
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    found = _PLAIN.fullmatch(text)
    if found is None or (found[3] and not _WITHOUT_LETTER.fullmatch(text)):
        return None
    return float(f"{found[1]}e{found[2] or found[3] or 0}")


class StoredNumber(str):
    """A cell that its format stores as a number. It is text like any other, but no decimal mark applies to it."""

    __slots__ = ()


def looks_like_a_number(cell: str) -> bool:
    return plain_number(re.sub(r"[.,%]", "", _tidy(cell))) is not None


def _tidy(text: str) -> str:
    return _SPACED.sub("", text.strip().removeprefix("'").replace("\u2212", "-"))


def _shown_mark(text: str) -> str | None:
    """The decimal mark that this number proves; None if it has none, or could as well be grouped."""
    last = max(",.", key=text.rfind)
    if last not in text or plain_number(text.replace(_OTHER[last], "").replace(last, ".")) is None:
        return None
    return None if _GROUPED[last].fullmatch(text) else last


class NumberStyle:
    """Reads a file's numbers by the decimal mark that its cells prove, or else by the usual one for its kind."""

    def __init__(self, cells: Iterable[str], usual_mark: str | None, stated_mark: str | None = None) -> None:
        marked = {cell for cell in cells if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber)}
        self._shown = {_shown_mark(_tidy(cell)) for cell in marked} - {None}
        self._usual_mark, self._stated_mark = usual_mark or ".", stated_mark

    @property
    def is_proven(self) -> bool:
        return bool(self._shown)

    def read(self, cell: str) -> float:
        if isinstance(cell, StoredNumber):
            return float(cell)
        text = _tidy(cell)
        mark = max(",.", key=text.rfind)
        if _GROUPED[mark].fullmatch(text) and (text.count(mark) > 1 or self._stated_mark == _OTHER[mark]):
            text = text.replace(mark, "")
        elif mark in text and self._stated_mark == _OTHER[mark]:
            raise SwarmtuneError(f"{cell!r:.60} does not have the decimal mark {self._stated_mark!r} that was stated.")
        elif _GROUPED[mark].fullmatch(text) and not self._is_decimal(mark):
            raise SwarmtuneError(
                f"{cell!r} is ambiguous: its {mark!r} could mark decimals or thousands. Write it as "
                f"{text.replace(mark, '.')}0 or as {text.replace(mark, '')}, or for a table say which with --decimal."
            )
        elif mark in text:
            whole, _, rest = text.rpartition(mark)
            if _GROUPED[_OTHER[mark]].fullmatch(whole):
                whole = whole.replace(_OTHER[mark], "")
            text = f"{whole}.{rest}"
        number = plain_number(text)
        if number is None:
            raise SwarmtuneError(f"{cell!r:.60} is not a number.")
        return number

    def _is_decimal(self, mark: str) -> bool:
        return mark == self._stated_mark or (self._shown == {mark} if self._shown else mark == self._usual_mark)

    def read_whole(self, cell: str) -> int:
        number = self.read(cell)
        if not math.isfinite(number) or number != int(number) or abs(number) >= 2**53:
            raise SwarmtuneError(f"{cell!r:.60} is not a whole number.")
        return int(number)
