"""The cells of an Excel workbook, as text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from swarmtune.errors import SwarmtuneError, from_extra, is_number
from swarmtune.reading.numbers import unambiguous
from swarmtune.reading.text import MOST_BYTES

Records = list[tuple[int, list[str]]]
_MOST_CELLS = 5_000_000
UNCALCULATED = "a formula without a stored value"


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook" in content


def _text(value: Any, formula: Any) -> str:
    if value is None:
        return UNCALCULATED if formula is not None else ""
    return unambiguous(repr(value)) if is_number(value) and not isinstance(value, int) else str(value).strip()


def _records(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    count = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state the size wrongly
    for number, (own, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if (count := count + len(own) + 1) > _MOST_CELLS:
            raise SwarmtuneError(f"a sheet has more than the limit of {_MOST_CELLS:,} cells")
        # A formula that gives an empty text is stored with the type of a text.
        yield (
            number,
            [_text(a.value, b.value if a.data_type == "n" else None) for a, b in zip(own, written, strict=True)],
        )


def read_sheets(content: bytes, source: str) -> dict[str, Records]:
    """Formulas give the values that were last saved with them."""
    openpyxl = from_extra("openpyxl", "excel", f"reading {source}")
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES:
            raise SwarmtuneError(f"unpacked, it is larger than the limit of {MOST_BYTES // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            return {sheet.title: list(_records(sheet, formulas[sheet.title])) for sheet in values.worksheets}
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own ways to fail
        raise SwarmtuneError(f"cannot read the workbook {source}: {error}. Save it again, or as CSV.") from None
