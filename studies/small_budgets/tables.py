"""Measured tables, read from the packages that ship them."""

import functools
import importlib.metadata
import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from studies.small_budgets.problem import Params, Problem, Variable, shuffled
from swarmtune import Choice


@functools.cache
def olympus(dataset: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The variables' names, the distinct points, and the mean result of each. Importing olymp needs TensorFlow 1."""
    folder = importlib.metadata.distribution("olymp").locate_file(f"olympus/datasets/dataset_{dataset}")
    names = [variable["name"] for variable in json.loads((folder / "config.json").read_text())["parameters"]]
    rows = np.loadtxt(str(folder / "data.csv"), delimiter=",")
    points, groups = np.unique(rows[:, :-1], axis=0, return_inverse=True)
    return names, points, np.bincount(groups, rows[:, -1]) / np.bincount(groups)


def yield_table(dataset: str, budget: int) -> Problem:
    """A factorial experiment. The few cells that were not measured get the mean of their nearest neighbours."""
    names, points, results = olympus(dataset)
    levels = [np.unique(column).tolist() for column in points.T]
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T])
    cells = {}
    for cell in itertools.product(*(range(len(level)) for level in levels)):
        steps = np.abs(ranks - cell).sum(axis=1)
        cells[tuple(level[rank] for level, rank in zip(levels, cell, strict=True))] = results[
            steps == steps.min()
        ].mean()
    space = {name: Choice(level) for name, level in zip(names, levels, strict=True)}
    return Problem("tables", budget, space, lambda p: cells[tuple(p[name] for name in names)], maximize=True)


@functools.cache
def _trainings(suite: str, dataset: str) -> Any:
    import hpo_benchmarks

    benchmark = getattr(hpo_benchmarks, suite)
    return benchmark(dataset, metric_names=benchmark.available_metric_names)


def learner_table(
    generator: np.random.Generator, suite: str, dataset: str
) -> tuple[dict[str, Variable], Callable[[Params], dict[str, float]]]:
    """A learner's space, and the recorded metrics of a point."""
    trainings = _trainings(suite, dataset)

    def metrics(params: Params) -> dict[str, float]:
        trainings.reseed(0)  # always the same one of the recorded trainings
        return trainings(params)

    space: dict[str, Variable] = {
        name: Choice(shuffled(generator, choices) if isinstance(choices[0], str) else choices)
        for name, choices in trainings.search_space.items()
    }
    return space, metrics
