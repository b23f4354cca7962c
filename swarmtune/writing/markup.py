"""Small pieces of HTML. Everything that goes in is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "<td></td>"
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return element("td", text)


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(str(name))}</th>" for name in header)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    return f'<div style="overflow-x:auto"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def element(tag: str, text: Any) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def lead(text: str) -> str:
    return f"<p class=lead>{element('strong', text)}</p>"
