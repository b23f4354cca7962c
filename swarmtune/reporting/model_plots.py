"""Plots of what the parameters do. All but a measured ablation are the surrogate model's estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from swarmtune.errors import one_of
from swarmtune.reporting import style
from swarmtune.reporting.style import BLUE, GREY, SKY, NothingToPlotError
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Choice, Int
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.search.surrogate import Surrogate

_POINTS, _MOST_BARS = 40, 15
_PREFERRED = ("w_start", "w", "chi", "c", "c1", "phi")


def _winner_and_model(study: Study) -> tuple[Params, Surrogate]:
    record = record_of(study)
    if record.winner is None or record.model is None:
        raise NothingToPlotError("the study has too few candidates for a model of its parameters.")
    return record.best, record.model


def varied(study: Study) -> list[str]:
    """The winner's parameters that were tuned, the most important first."""
    record = record_of(study)
    names = [name for name in record.best if record.space[name].count != 1]
    return sorted(names, key=lambda name: -study.importance.get(name, 0.0))


def _chosen(study: Study, name: str, options: Sequence[str]) -> str:
    prefixed = f"{study.best.get('algo')}.{name}"
    return one_of("tuned parameter of the winner", prefixed if prefixed in options else name, options)


def _values(study: Study, name: str) -> list[Any]:
    variable = record_of(study).space[name]
    if isinstance(variable, Choice):
        return list(variable.choices)
    marked = [params[name] for params in _marked(study).values() if name in params]
    ends = min(variable.low, *marked), max(variable.high, *marked)
    numbers = np.geomspace(*ends, _POINTS) if variable.log and ends[0] > 0 else np.linspace(*ends, _POINTS)
    return np.unique(np.rint(numbers) if isinstance(variable, Int) else numbers).tolist()


def _marked(study: Study) -> dict[str, Params]:
    return {
        "defaults": study.settings["defaults"] or {},
        "winner" if study.finished else "leader": record_of(study).best,
    }


def _look(role: str) -> dict[str, Any]:
    return {**(style.DEFAULTS if role == "defaults" else style.WINNER), "clip_on": False, "zorder": 5}


def _set_up_axis(ax: Axes, which: str, study: Study, name: str) -> None:
    variable, axis = record_of(study).space[name], getattr(ax, f"{which}axis")
    if getattr(variable, "log", False):
        ax.set(**{f"{which}scale": "log"})
        is_narrow = variable.high < 200 * variable.low  # type: ignore[union-attr]
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_narrow else (1,), numticks=8))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.7g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(variable, Int):
        style.whole_ticks(axis)
    axis.set_label_text(style.label(name))


def _loss_label(study: Study) -> str:
    return f"{style.score_name(study.settings)},\nless the winner's (model)"


@style.needs(Study)
def landscape(study: Study, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The estimated score over two parameters, the others being the winner's. By default w by c, if they were tuned."""
    winner, model = _winner_and_model(study)
    numeric = [name for name in varied(study) if not isinstance(record_of(study).space[name], Choice)]
    if len(numeric) < 2:
        raise NothingToPlotError("a landscape needs two numeric parameters with a range.")
    usual = [name for wanted in _PREFERRED for name in numeric if name.rpartition(".")[2] == wanted] + numeric
    x = _chosen(study, x or next(name for name in usual if name != y), numeric)
    y = _chosen(study, y or next(name for name in usual if name != x), numeric)
    across, up = _values(study, x), _values(study, y)
    losses = model.loss_against(winner, [winner | {x: a, y: b} for b in up for a in across])[0]
    ax, sign = style.axes(ax), record_of(study).sign
    colours = "cividis_r" if sign > 0 else "cividis"
    filled = ax.contourf(across, up, sign * losses.reshape(len(up), -1), levels=12, cmap=colours)
    ax.figure.colorbar(filled, ax=ax, label=_loss_label(study))
    tried = {(params[x], params[y]) for params in record_of(study).candidates if x in params and y in params}
    handles = {"tried": ax.plot(*zip(*tried, strict=True), ".", color="black", markersize=2.5, alpha=0.5)[0]}
    for role, params in _marked(study).items():
        if x in params and y in params:
            (handles[role],) = ax.plot(params[x], params[y], **_look(role))
    _set_up_axis(ax, "x", study, x)
    _set_up_axis(ax, "y", study, y)
    ax.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    style.legend(ax, handles)
    return ax


@style.needs(Study)
def sweep(study: Study, name: str, *, ax: Axes | None = None) -> Axes:
    """The estimated score along one parameter, the others being the winner's, with a 95% band."""
    winner, model = _winner_and_model(study)
    name = _chosen(study, name, varied(study))
    values, ax = _values(study, name), style.axes(ax)
    variants = [_variant(study, winner, name, value) for value in values]
    mean, *band = record_of(study).sign * np.array(model.loss_against(winner, variants))
    low, high = np.sort(band, axis=0)
    handles: dict[str, Any] = {}
    if isinstance(record_of(study).space[name], Choice):
        places: Any = np.arange(len(values))
        handles["estimate, 95% interval"] = ax.errorbar(places, mean, [mean - low, high - mean], color=BLUE, fmt="o")
        is_crowded = sum(len(str(value)) + 2 for value in values) > 50
        ax.set_xticks(places, [style.label(value) for value in values], rotation=60 * is_crowded)
        ax.set(xlim=(-0.5, len(values) - 0.5), xlabel=style.label(name))
    else:
        places = values
        (handles["estimate"],) = ax.plot(places, mean, color=BLUE)
        handles["95% band"] = ax.fill_between(places, low, high, color=SKY, alpha=0.35, linewidth=0)
        _set_up_axis(ax, "x", study, name)
    for role, params in _marked(study).items():
        if name in params and (places is values or params[name] in values):
            place = params[name] if places is values else values.index(params[name])
            (handles[role],) = ax.plot(place, np.interp(place, places, mean), **_look(role))
    ax.set_ylabel(_loss_label(study))
    style.legend(ax, handles, 4)
    return ax


def _variant(study: Study, winner: Params, name: str, value: Any) -> Params:
    """The winner with one change. What that switches on comes from a starting configuration, if one has the value."""
    starts = [study.settings["defaults"] or {}, *study.settings["initial"]]
    params = next((start for start in starts if start.get(name) == value), {}) | winner | {name: value}
    kept: Params = {}
    space = record_of(study).space
    for key in space:
        if key in params and space.active(key, kept) is not None:
            kept[key] = params[key]
    return kept


@style.needs(Study)
def importance(study: Study, *, ax: Axes | None = None) -> Axes:
    """Each parameter's share of the score's variation over the whole space."""
    shares = list(study.importance.items())[:_MOST_BARS]
    if not any(share for _, share in shares):
        raise NothingToPlotError("importance needs a finished study whose model predicts better than chance.")
    ax = style.axes(ax)
    ax.barh(range(len(shares)), [share for _, share in shares], color=BLUE, height=0.6)
    style.name_rows(ax, [name for name, _ in shares])
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.set_xlabel("share of the score's variation (model)")
    return ax


@style.needs(Study)
def ablation(study: Study, *, ax: Axes | None = None) -> Axes:
    """The gain of each change on the way from the defaults to the winner, in order from the top."""
    steps = study.ablation[:_MOST_BARS]
    is_measured = steps["gain"].notna().any()
    if not is_measured and steps["expected_share"].isna().all():
        raise NothingToPlotError("ablation needs a finished study whose winner improves on its defaults.")
    ax, rows = style.axes(ax), range(len(steps))
    if is_measured:
        ax.barh(
            rows,
            steps["gain"],
            xerr=[steps["gain"] - steps["low"], steps["high"] - steps["gain"]],
            color=SKY,
            height=0.6,
            capsize=3,
        )
        ax.set_xlabel("measured gain, with 95% interval")
    else:
        ax.barh(rows, steps["expected_share"], color=SKY, height=0.6)
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
        ax.set_xlabel("share of the gain (model)")
    ax.axvline(0, color=GREY, linewidth=0.8)
    style.name_rows(ax, [f"{step.parameter}: {step.before} → {step.after}" for step in steps.itertuples()])
    return ax
