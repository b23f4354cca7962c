"""The top-level functions that draw on several layers."""

import importlib
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from swarmtune.errors import SwarmtuneError, with_known_keywords
from swarmtune.storage.files import PathLike

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

    from swarmtune.comparison.comparison import Comparison
    from swarmtune.simulators.optimization import Optimization
    from swarmtune.spaces.space import Space
    from swarmtune.tuning.results.study import Study

Results = TypeVar("Results", "Study", "Comparison", "Optimization")

# By the kind of folder. Each is imported only when needed, since `status` should not wait for all their libraries.
_READERS = {
    "study": ("swarmtune.tuning.results.study", "Study"),
    "comparison": ("swarmtune.comparison.comparison", "Comparison"),
    "optimization": ("swarmtune.simulators.optimization", "Optimization"),
}


@with_known_keywords
def tune(
    target: Any,
    space: Mapping[str, Any] | None = None,
    *,
    instances: Iterable[Any] | None = None,
    held_out: Iterable[Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    initial: Iterable[Mapping[str, Any]] | None = None,
    runs: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    direction: str = "minimize",
    method: "str | BaseSampler" = "bayes",
    score: str | None = None,
    race: bool = True,
    test: str | None = None,
    alpha: float | None = None,
    repeats: int | None = None,
    stages: int = 2,
    round_size: int | None = None,
    shuffle: bool | None = None,
    deterministic: bool | None = None,
    validation_runs: int | None = None,
    ablation: bool | None = None,
    parallel: int | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    problems: Any = None,
    suite: str | None = None,
    dim: int | None = None,
    bounds: Any = None,
    budget: int | None = None,
    shift: bool | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    workers: Any = None,
    executor: Any = None,
    progress: bool | None = None,
    runtime: bool | None = None,
    penalty: float | None = None,
    capping: bool | None = None,
    steps: int | None = None,
    max_seconds: float | None = None,
    callback: Any = None,
) -> "Study":
    """Tune an algorithm or a function, and give the study.

    `tune("clpso")` tunes an algorithm, a `CustomAlgorithm`, or a list of them. `space` then overrides ranges, with
    variables, lists or fixed values. The problems come from `suite` (by default the course report's) or from
    `problems` and `held_out`: names, built-in problems, (function, bounds) pairs, or functions with `bounds`.
    `dim` and `budget` change the protocol, and `shift=False` leaves the optima where they are.

    `tune(target, space, instances=[...])` tunes a function `target(params, instance, seed) -> cost`. An exception
    in it is a failed run. It may give a dict with the key "cost" and further numbers, which are kept. A list in the
    space is a choice, and may hold tuples.

    runtime: the cost is the time that the function takes, which is capped; it needs `timeout`.
    steps: the function yields a cost after each of so many steps, and hopeless runs are stopped early.
    max_seconds: stop after this long by the clock. callback: gets `done`, `total` and `best` as attributes after each
        group of runs; returning True stops the study. With `out`, the same call goes on after either.

    workers: a number or a concurrent.futures executor. By default compiled runs use all cores and Python
        functions run in this process. progress: whether to show a bar; by default only on a terminal or in Jupyter.
    timeout: seconds after which a run is ended and counts as failed; it then runs in a process of its own.
    retries: further attempts after a failure.
    `Tuner` describes the other options: runs, seed, out, method, score, defaults, ...
    """
    given = {name: value for name, value in locals().items() if value is not None or name == "target"}
    from swarmtune.tuning.loop import run_study

    return with_report(run_study(**given))


@with_known_keywords
def compare(
    algorithms: Any,
    problems: Any = None,
    *,
    suite: str | None = None,
    dim: int | None = None,
    bounds: Any = None,
    budget: int | None = None,
    repeats: int | None = None,
    shift: bool = False,
    tolerance: float = 1e-8,
    seed: int | None = None,
    out: PathLike | None = None,
    workers: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> "Comparison":
    """Run algorithms on problems with shared seeds, and give the comparison.

    algorithms: a list of names, CustomAlgorithms, studies, their folders, or dicts like {"algo": "clpso", "m": 5};
        or a dict from labels to those. The first is the reference of the tests.
    problems, suite, dim, bounds, budget: as for `tune`; by default the course report's suite.
    repeats: runs per algorithm and problem. shift: move each run's optimum to a random place.
    tolerance: errors up to this (1e-8) count as 0 in the tests.
    seed, workers, executor, progress: as for `tune`. out: a folder for the results; the same call resumes it.
    """
    given = dict(locals())
    from swarmtune.comparison.compare import run_comparison

    return with_report(run_comparison(**given))


def read_space(path: PathLike) -> "Space":
    """A space from a TOML, JSON or YAML file with one table per variable: low, high, log, step, type; or choices."""
    from swarmtune.reading.space_file import read_space_file

    return read_space_file(path).space


def load(path: PathLike, *, requires: Any = None) -> Any:
    """Open a checkpoint as an optimizer, or a folder as the study, comparison or optimization that it holds.

    requires: the optimizer's conditions again, if they are functions, which no file holds.
    """
    if not Path(path).is_dir():
        from swarmtune.core.optimizer import load_checkpoint

        return load_checkpoint(path, requires)
    return _load_folder(path)


def _load_folder(path: PathLike) -> Any:
    from swarmtune.storage.store import Store

    with Store.open(path) as store:
        module, name = _READERS[store.get("kind")]
        return getattr(importlib.import_module(module), name)(store)


def report(results: Any, path: PathLike | None = None, *, figures: PathLike | None = None) -> Path:
    """Write one self-contained HTML page on a study, a comparison or an optimization, or on its folder.

    An optimizer will do too, and so will a result that has kept its evaluations.

    It goes to `path`, or else to report.html in the results' folder (or the current one). Gives the page's path.

    figures: a folder in which each of its plots is also saved as a PDF, for a paper.
    """
    loaded = _load_folder(results) if isinstance(results, str | os.PathLike) else results
    if hasattr(loaded, "retry_failed") or (isinstance(loaded, dict) and hasattr(loaded, "to_frame")):
        from swarmtune.simulators.optimization import as_optimization

        loaded = as_optimization(loaded)
    if not hasattr(loaded, "folder"):
        raise SwarmtuneError(f"a report is on a study, a comparison or an optimization; got {type(loaded).__name__}.")
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise SwarmtuneError(f"the report's name must end in .html, got {path}.")
    from swarmtune.reporting.report import write_report

    return write_report(loaded, path, figures)


def with_report(results: Results) -> Results:
    if results.folder is not None:
        try:
            report(results)
        except SwarmtuneError as error:  # the results are stored, and still worth returning
            logging.getLogger("swarmtune").warning("%s", error)
    return results
