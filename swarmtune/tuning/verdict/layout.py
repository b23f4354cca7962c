"""A study's verdict laid out for a terminal of 80 columns, and as HTML."""

import re
import textwrap
from collections.abc import Iterable

from swarmtune.spaces.space import Params, shown
from swarmtune.tuning.verdict import wording
from swarmtune.tuning.verdict.advice import Origin, spelt_out
from swarmtune.tuning.verdict.instances import SOLVED
from swarmtune.tuning.verdict.wording import Summary
from swarmtune.writing import markup

_WIDTH, _LONGEST_NAME, _MOST_ROWS = 80, 24, 24
_CODE_PIECE = re.compile(r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[^,'"])+,?""")


def _number(value: float | None, digits: int) -> str:
    return "failed" if value is None else f"{value:.{digits}g}"


def _digits(defaults: float | None, winner: float | None) -> int:
    """Enough to show a difference."""
    return next((n for n in (3, 4, 5, 6) if _number(defaults, n) != _number(winner, n)), 3)


def _factor(factor: float | None) -> str:
    if factor is None:
        return ""
    size = max(factor, 1 / max(factor, 1e-300))
    text = wording.figure(size)
    return "1" if text == "1" else f"{text}x {'better' if factor > 1 else 'worse'}"


def _table(summary: Summary, most: int) -> tuple[list[list[str]], int]:
    """The header and the rows, and how many are left out. The clear cases are kept first."""
    rows = [row for row in summary["by_instance"] if row["runs"]]
    places = sorted(range(len(rows)), key=lambda k: ("worse", "better", "unclear", SOLVED).index(rows[k]["verdict"]))
    cells = [["instance", "", wording.baseline_name(summary), "winner", "factor", "verdict"]]
    for row in (rows[k] for k in sorted(places[:most])):
        digits = _digits(row["defaults"], row["winner"])
        name = "all runs" if row["instance"] is None else " ".join(str(row["instance"]).split())
        typical = (_number(row[role], digits) for role in ("defaults", "winner"))
        cells.append(
            [name, "held out" * (row["group"] == "held_out"), *typical, _factor(row["factor"]), row["verdict"]]
        )
    return cells, max(0, len(rows) - most)


def _caption(summary: Summary) -> str:
    noun, side = ("value", "higher") if summary["direction"] == "maximize" else ("cost", "lower")
    return f"Median {noun} on fresh seeds ({side} is better):"


def _table_lines(summary: Summary) -> list[str]:
    cells, left_out = _table(summary, _MOST_ROWS)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    widths[0] = min(widths[0], _LONGEST_NAME, _WIDTH - sum(width + 2 for width in widths[1:] if width) - 2)
    lines = [_caption(summary)]
    for name, *rest in cells:
        name = name if len(name) <= widths[0] else f"...{name[3 - widths[0] :]}"
        padded = [
            cell.rjust(width) if k in (2, 3, 4) else cell.ljust(width)
            for k, (cell, width) in enumerate(zip([name, *rest], widths, strict=True))
            if width
        ]
        lines.append(f"  {'  '.join(padded)}".rstrip())
    return lines + [f"  and {left_out:,} more, in by_instance and the report"] * bool(left_out)


def _wrapped(lines: Iterable[str | None], indent: int = 0) -> list[str]:
    return [
        part
        for line in filter(None, lines)
        for part in textwrap.wrap(
            line,
            _WIDTH,
            subsequent_indent=" " * (indent + 4 * line.startswith(" ")),
            break_long_words=False,
            break_on_hyphens=False,
        )
    ]


def _wrapped_code(code: str, indent: int) -> list[str]:
    """Broken only after commas outside of text, so that it can still be pasted."""
    lines = [""]
    for piece in _CODE_PIECE.findall(code):
        if lines[-1] and len(lines[-1] + piece) > _WIDTH - indent:
            lines.append("   ")
        lines[-1] += piece
    return lines


def _roles(summary: Summary) -> dict[str, Params]:
    roles = {
        "winner" if summary["finished"] else "leader": summary["best"],
        wording.baseline_name(summary): summary["defaults"],
    }
    return {role: params for role, params in roles.items() if params}


def _with_code(summary: Summary, settings: Summary, origin: Origin) -> list[list[tuple[str, str | None]]]:
    """The specialists and the advice, as sentences that are each followed by something to type."""
    named: list[tuple[str, str | None]] = [
        (
            wording.specialist_lines(entry, summary),
            wording.usage_line(summary, settings, entry["params"]) if "gain" in entry else None,
        )
        for entry in summary["specialists"]
    ]
    lead = "No one setting is best on every instance. On fresh seeds, these specialists beat the one above:"
    return [
        [(lead, None), *named] if named else [],
        [spelt_out(step, settings, origin) for step in summary["next_steps"]],
    ]


def verdict_text(summary: Summary, settings: Summary, origin: Origin, wrap_code: bool = True) -> str:
    def code_lines(code: str | None, indent: str = "") -> list[str]:
        is_python = wrap_code and code is not None and not code.startswith("swarmtune tune")
        return (
            []
            if code is None
            else [indent + line for line in (_wrapped_code(code, len(indent)) if is_python else [code])]
        )

    is_compared = wording.is_compared(summary)
    specialists, advice = (
        [line for sentence, code in block for line in (*_wrapped([sentence]), *code_lines(code, "  "))]
        for block in _with_code(summary, settings, origin)
    )
    blocks = [
        [wording.headline(summary), *_wrapped(wording.sizes(summary))],
        _wrapped((f"{role.capitalize() + ':':10}{shown(params)}" for role, params in _roles(summary).items()), 10),
        specialists,
        _table_lines(summary) + _wrapped(wording.findings(summary)) if is_compared else [],
        _wrapped([*wording.failure_lines(summary), *wording.remarks(summary)]) + advice,
        _wrapped(wording.statistics(summary)) if is_compared else [],
        _wrapped([*wording.details(summary), *wording.runs_lines(summary, settings)]),
        code_lines(wording.usage_line(summary, settings)) if summary["finished"] else [],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def verdict_html(summary: Summary, settings: Summary, origin: Origin) -> str:
    def paragraphs(lines: Iterable[str]) -> list[str]:
        return [markup.element("p", line) for line in lines]

    roles, is_compared = _roles(summary), wording.is_compared(summary)
    names = dict.fromkeys(name for params in roles.values() for name in params)
    rows = [[name, *(str(params.get(name, "")) for params in roles.values())] for name in names]
    specialists, advice = (
        [markup.element("p", sentence) + (markup.element("pre", code) if code else "") for sentence, code in block]
        for block in _with_code(summary, settings, origin)
    )
    parts = [markup.lead(wording.headline(summary)), *paragraphs(wording.sizes(summary))]
    parts += [markup.table(["parameter", *roles], rows) if rows else "", *specialists]
    if is_compared:
        header, *cells = _table(summary, len(summary["by_instance"]))[0]
        parts += [
            markup.element("p", _caption(summary)),
            markup.table(header, cells),
            *paragraphs(wording.findings(summary)),
        ]
    parts += [*paragraphs([*wording.failure_lines(summary), *wording.remarks(summary)]), *advice]
    lines = list(wording.statistics(summary)) if is_compared else []
    if summary["finished"]:
        lines.append(f"Finalists that could not be told apart from the winner: {len(wording.still_tied(summary))}.")
    return "".join([*parts, *paragraphs([*lines, *wording.runs_lines(summary, settings)])])
