"""The sections that every kind of report has: plots, tables and failures."""

import base64
import functools
import io
import re
import warnings
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from swarmtune.models.blas import one_blas_thread
from swarmtune.reporting.style import SIZE, NothingToPlotError
from swarmtune.storage.files import PathLike, write_atomically
from swarmtune.writing.markup import element, table

_MOST_ROWS = 25

Plot = tuple[Callable[..., Any], str]


def _drawn(draw: Callable[..., Any], kind: str) -> bytes | None:
    figure, picture = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    # Text stays text, and publishers refuse the fonts that a PDF would get by default.
    with mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), warnings.catch_warnings(), one_blas_thread():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        try:
            draw(ax=figure.subplots())
        except NothingToPlotError:
            return None
        figure.savefig(picture, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None})
    return picture.getvalue()


def plots_section(
    results: Any, plots: Iterable[Plot], folder: PathLike | None, title: str = "Plots", first: int = 0
) -> str:
    figures = []
    for plot, caption in plots:
        if picture := _drawn(draw := functools.partial(plot, results), "svg"):
            source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
            figures.append(
                f'<figure><img src="{source}" alt="{escape(caption)}">{element("figcaption", caption)}</figure>'
            )
            if folder is not None:
                name = re.sub(r"[^\w.]+", "-", "-".join(map(str, [draw.func.__name__, *draw.keywords.values()])))[:80]
                write_atomically(Path(folder, f"{first + len(figures):02}-{name}.pdf"), _drawn(draw, "pdf") or b"")
    return f"{element('h2', title)}<div class=figures>{''.join(figures)}</div>" if figures else ""


def frame_section(title: str, frame: Any, most: int | None = _MOST_ROWS) -> str:
    shown = frame[:most].astype(object).where(frame[:most].notna(), None)
    rest = element("p", f"The first {len(shown)} of {len(frame):,}.") if len(shown) < len(frame) else ""
    return element("h2", title) + table(shown.columns, shown.itertuples(index=False)) + rest if len(frame) else ""


def failures_section(reasons: Iterable[str]) -> str:
    shown = [element("pre", reason) for reason, _ in zip(reasons, range(3), strict=False)]
    return "".join([element("h2", "Why runs failed: examples"), *shown]) if shown else ""
