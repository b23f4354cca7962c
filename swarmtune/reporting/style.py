"""What all plots share: colours, labels and scales."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from swarmtune.errors import SwarmtuneError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000")
GREY = "#8C8C8C"
WINNER = {"color": BLUE, "marker": "*", "markersize": 15, "markeredgecolor": "white", "linestyle": ""}
DEFAULTS = {"color": ORANGE, "marker": "s", "markersize": 8, "markeredgecolor": "black", "linestyle": ""}
SIZE = (5.6, 3.8)
_SCORE_NAMES = {"log-error": "mean log10 error", "mean": "mean cost", "rank": "mean rank, as a normal score"}
_LONGEST_LABEL = 30
_LETTERS_ACROSS, _MOST_NAMES = 52, 16  # on an axis


class NothingToPlotError(SwarmtuneError):
    """The results do not hold what this plot shows."""


Plot = TypeVar("Plot", bound=Callable[..., Axes])
_MADE_BY = {
    "Study": "a study, from tune",
    "Comparison": "a comparison, from compare",
    "Optimization": "an optimization's folder, opened with load",
    "Optimizer": "an optimizer",
    "Result": "a result, from minimize",
}


def needs(*kinds: type) -> Callable[[Plot], Plot]:
    """A plot that is given another kind of result says what it takes."""

    def checked(plot: Plot) -> Plot:
        first = next(iter(inspect.signature(plot).parameters))

        @functools.wraps(plot)
        def draw(*arguments: Any, **options: Any) -> Axes:
            results = arguments[0] if arguments else options.get(first)
            if not isinstance(results, kinds):
                wanted, name = "; or ".join(_MADE_BY[kind.__name__] for kind in kinds), type(results).__name__
                raise SwarmtuneError(
                    f"the plot {plot.__name__} takes {wanted}. It was given {_MADE_BY.get(name, name)}."
                )
            return plot(*arguments, **options)

        return cast(Plot, draw)

    return checked


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def score_name(settings: Mapping[str, Any]) -> str:
    name = _SCORE_NAMES[settings["score"]]
    return name.replace("error", "value").replace("cost", "value") if settings.get("direction") == "maximize" else name


def line_looks() -> Iterator[tuple[str, str]]:
    """Colours and dashes, so that lines differ in print too."""
    return zip(itertools.cycle(PALETTE), itertools.cycle(["-", "--", "-.", ":"]))


def label(name: Any) -> str:
    """A user's name as plain text of bounded length. Dollar signs would switch on matplotlib's mathematics."""
    text = " ".join(str(name).split())
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
    return text.replace("$", r"\$")


def legend(ax: Axes, entries: dict[str, Any], columns: int = 3) -> None:
    """Above the axes, where it hides no data."""
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def name_rows(ax: Axes, names: Sequence[Any]) -> None:
    """One row per name, the first on top."""
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    margin = max(0.5, (4 - len(names)) / 2)  # or one or two bars would fill the panel
    ax.set_ylim(len(names) - 1 + margin, -margin)
    if len(names) > 14:
        ax.tick_params(axis="y", labelsize=max(5, 140 // len(names)))


def name_ticks(axis: Any, names: Sequence[Any]) -> None:
    """A tick for each, with as many of the names as can be read."""
    labels = [f"{name:g}" if isinstance(name, float) else label(name) for name in names]
    is_crowded = axis.axis_name == "x" and len(labels) * (max(map(len, labels)) + 2) > _LETTERS_ACROSS
    stride = -(-len(labels) // _MOST_NAMES)
    axis.set_ticks(range(0, len(labels), stride), labels[::stride], rotation=90 if is_crowded else 0)
    axis.set_ticks(range(len(labels)), minor=True)


def plain_log_ticks(ax: Axes) -> None:
    """Over less than two decades, matplotlib would write labels such as 2 x 10^3 into each other."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 100 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(ticker.NullFormatter())


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def fit_scale(ax: Axes, series: Iterable[Any]) -> None:
    """A log axis where the values span decades. Zeros then get a linear stretch below the least positive value."""
    values = np.concatenate([np.ravel(part) for part in series])
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if (values < 0).any() or len(positive) == 0 or positive.max() < 30 * positive.min():
        return
    if len(positive) == len(values):
        ax.set_yscale("log")
        return
    least, most = max(-300, int(np.floor(np.log10(positive.min())))), int(np.ceil(np.log10(positive.max())))
    least = max(least, most - 250)  # the transform overflows on a wider span
    stride = max(1, (most - least) // 5)
    ax.set_yscale("symlog", linthresh=10.0**least, linscale=stride)
    ax.set_yticks([0, *(10.0**power for power in range(least, most + 1, stride))])
    ax.set_ylim(-0.3 * 10.0**least, 10.0**most)
    ax.minorticks_off()
