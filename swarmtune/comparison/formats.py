"""A comparison's table as Markdown and as LaTeX. Names stay text in both."""

import re
import unicodedata
from collections.abc import Collection, Sequence

Grid = Sequence[Sequence[str]]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\t": " ",
    "±": r"$\pm$",
    "≈": r"$\approx$",
    "−": "$-$",
    "\n": " ",
} | {character: f"\\{character}" for character in "&%$#_{}"}


def markdown(grid: Grid) -> str:
    cells = [[re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(cell.split())) for cell in row] for row in grid]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rows = [cells[0], ["-" * width for width in widths], *cells[1:]]
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)


def _latex_character(character: str) -> str:
    """Plain LaTeX knows Western letters and mathematical Greek. Any other becomes its code point."""
    if character in _LATEX or " " <= character <= "~" or ("\xc0" <= character <= "\xff" and character not in "ÐðÞþ×÷"):
        return _LATEX.get(character, character)
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(unicodedata.normalize("NFKC", character)[0], ""))
    if greek and greek[1] != "OMICRON":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"U+{ord(character):04X}"


def latex(grid: Grid, bold: Collection[tuple[int, int]] = ()) -> str:
    """`bold` has (row, column) pairs."""
    cells = [["".join(map(_latex_character, cell)) for cell in row] for row in grid]
    for row, column in bold:
        cells[row][column] = rf"\textbf{{{cells[row][column]}}}"
    header, *rows = (" & ".join(row) + r" \\" for row in cells)
    columns = "l" + "r" * (len(grid[0]) - 1)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""]
    )
