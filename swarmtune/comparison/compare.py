"""Running a comparison."""

import contextlib
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmtune.algorithms import NAMES, find_algorithm
from swarmtune.arrays import derived_seed
from swarmtune.comparison.comparison import HISTORY_TYPE, LAYOUT, TABLE_FILES, Comparison
from swarmtune.core.fingerprint import note_edits
from swarmtune.errors import SwarmtuneError, real_number, whole_number
from swarmtune.execution import custom
from swarmtune.execution.custom import CustomAlgorithm
from swarmtune.execution.jobs import Chunked, JobRunner
from swarmtune.execution.pool import Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.execution.runs import (
    Contestant,
    are_compiled,
    contestant,
    error_of,
    instance_of,
    name_of,
    names_a_front_swarm,
    protocol_params,
    result_of_run,
    run_algorithm,
    run_in_threads,
)
from swarmtune.problems.problem import Problem
from swarmtune.problems.selection import AnyProblem, Selection, select
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Value
from swarmtune.storage.files import PathLike, write_derived
from swarmtune.storage.store import Store, study_seed
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.settings import instance_names


@dataclass(frozen=True)
class _ComparisonRun:
    configurations: tuple[Params, ...]
    problems: tuple[AnyProblem, ...]
    budget: int
    shift: bool

    def __call__(self, algorithm: int, position: int, repeat: int, seed: int) -> tuple[float, int | None, bytes]:
        params, problem = dict(self.configurations[algorithm]), instance_of(self.problems[position], seed, self.shift)
        run = run_algorithm(params.pop("algo"), params, problem, self.budget, seed, problem.threshold)
        result = result_of_run(run)
        history = error_of(result.history[:, 1], problem).astype(HISTORY_TYPE)
        return float(error_of(result.fun, problem)), result.reached_at, history.tobytes()


def _tuned(study: Study) -> tuple[str, Params]:
    if "algo" not in study.settings or not study.finished:
        raise SwarmtuneError(f"{study.folder or 'the study'} is not a finished study of an algorithm.")
    configuration = {"algo": study.settings["algo"]} | study.best
    name = configuration["algo"]
    if name in study.settings.get("custom", ()):
        if name not in custom.made:
            raise SwarmtuneError(
                f"the study tuned {name}, which is not loaded: make it first, or add --algo module:name."
            )
        configuration["algo"] = custom.made[name]
    else:
        find_algorithm(name)
    return f"{name} (tuned)", configuration


def _configuration(entry: Any) -> tuple[str, Params]:
    """A default label, and the parameters with "algo" among them."""
    if isinstance(entry, Study):
        return _tuned(entry)
    if isinstance(entry, os.PathLike) or (
        isinstance(entry, str) and entry.lower() not in NAMES and Path(entry).is_dir()
    ):
        with Store.open(entry, "study") as store:
            return _tuned(Study(store))
    if isinstance(entry, Contestant):
        entry = {"algo": entry}
    if not isinstance(entry, Mapping) or "algo" not in entry:
        raise SwarmtuneError(
            f"compare takes names, CustomAlgorithms, studies, study folders or dicts with 'algo'; got {entry!r:.80}."
        )
    algo = contestant(entry["algo"])
    label = " ".join([name_of(algo), *(f"{name}={value}" for name, value in entry.items() if name != "algo")])
    return label, {**entry, "algo": algo}


def _configurations(entries: Any, selection: Selection) -> dict[str, Params]:
    if isinstance(entries, str):
        entries = entries.split(",")
    entries = [entries] if isinstance(entries, CustomAlgorithm) else entries
    if not isinstance(entries, Iterable) or not entries:
        raise SwarmtuneError("name the algorithms to compare, such as ['clpso', 'pso'].")
    pairs = entries.items() if isinstance(entries, Mapping) else ((None, entry) for entry in entries)
    labelled: dict[str, Params] = {}
    for label, entry in pairs:
        default_label, params = _configuration(entry)
        label = default_label if label is None else str(label)
        algo = params.pop("algo")
        unique = f"{label} #{len(labelled) + 1}" if label in labelled else label
        labelled[unique] = {"algo": algo} | protocol_params(algo, params, selection)
    return labelled


def _described(params: Params) -> Params:
    """As JSON data. A custom algorithm's parameters may be any objects."""
    plain = {name: value if isinstance(value, Value) else instance_names([value])[0] for name, value in params.items()}
    return plain | {"algo": name_of(params["algo"])}


def run_comparison(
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
    workers: Workers = None,
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
    _command: str | None = None,
) -> Comparison:
    selection = select(
        suite=suite,
        problems=problems,
        dim=dim,
        bounds=bounds,
        budget=budget,
        for_fronts=names_a_front_swarm(algorithms),
    )
    configurations = _configurations(algorithms, selection)
    has_auto = any(p["algo"] in NAMES and not find_algorithm(p["algo"]).is_swarm for p in configurations.values())
    if has_auto and not shift and any(isinstance(p, Problem) and not p.shift for p in selection.problems):
        logging.getLogger("swarmtune").warning(
            "auto starts in the centre, where most unshifted test functions have their optimum. "
            "For a fair comparison, add --shift or shift=True."
        )
    repeats = whole_number("repeats", selection.repeats if repeats is None else repeats, 1, 100_000)
    seed = study_seed(seed, out)
    settings = {
        **selection.describe(),
        "algorithms": {label: _described(params) for label, params in configurations.items()},
        "order": {"algorithms": list(configurations), "problems": [problem.name for problem in selection.problems]},
        "repeats": repeats,
        "shift": bool(shift),
        "tolerance": real_number("tolerance", tolerance, 0),
        "seed": seed,
    }
    function = Chunked(_ComparisonRun(tuple(configurations.values()), selection.problems, selection.budget, shift))
    algos = [params["algo"] for params in configurations.values()]
    code = [algo.implementation for algo in algos if isinstance(algo, CustomAlgorithm)]
    if workers is None and executor is None and (code or not are_compiled(selection)):
        workers = 1
    with (
        open_pool(function, workers, executor, threads=run_in_threads(algos, selection)) as pool,
        Store.start(out, LAYOUT, settings, command=_command) as store,
    ):
        done = set(store.rows("SELECT algorithm, problem, repeat FROM runs"))
        note_edits(store, code, has_results=bool(done))
        # Repeat by repeat, so that an unfinished comparison is balanced.
        jobs = [
            (algorithm, position, repeat, derived_seed("compare", seed, problem.name, repeat))
            for repeat in range(repeats)
            for position, problem in enumerate(selection.problems)
            for algorithm in range(len(configurations))
            if (algorithm, position, repeat) not in done
        ]
        if not jobs:
            logging.getLogger("swarmtune").warning("Nothing was run: this is the finished comparison in %s.", out)
        with progress_bar(len(jobs) + len(done), "runs", progress, len(done)) as bar:
            _run_all(jobs, JobRunner(pool), store, bar, settings["order"])
        comparison = Comparison(store)
    if comparison.folder is not None:
        texts = (comparison.to_csv(), comparison.to_markdown(), comparison.to_latex())
        for name, text in zip(TABLE_FILES, texts, strict=True):
            write_derived(comparison.folder / name, text)
    return comparison


def _run_all(
    jobs: Sequence[tuple[int, ...]], runner: JobRunner, store: Store, bar: Any, names: Mapping[str, list[str]]
) -> None:
    unsaved: list[tuple[Any, ...]] = []

    def commit() -> None:
        with store.transaction():
            store.replace("runs", unsaved)
        unsaved.clear()

    try:
        with contextlib.closing(runner.run(jobs)) as chunks:
            for finished in chunks:
                for position, outcome in finished:
                    if outcome.error is not None:
                        algorithm, problem, *_ = jobs[position]
                        pair = f"{names['algorithms'][algorithm]} on {names['problems'][problem]}"
                        raise SwarmtuneError(f"{pair} stopped with {outcome.error}")
                    error, reached_at, history = outcome.value
                    unsaved.append((*jobs[position], error, reached_at, outcome.seconds, history))
                bar.update(len(finished))
                runner.commit_if_due(commit)
    finally:
        commit()
