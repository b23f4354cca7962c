"""Which parameters mattered: importance over the whole space, and the path from the defaults to the winner."""

import math
from collections.abc import Sequence

import numpy as np

from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Params, Space
from swarmtune.tuning.scores import Runs
from swarmtune.tuning.search.surrogate import Surrogate

_FEWEST_CANDIDATES = 4
_SAMPLES = 1000
_MOST_UNDONE = 0.1
_FOLDS, _LEAST_Z = 3, 3.0


def fitted_model(space: Space, candidates: Sequence[Params], runs: Runs, score: str) -> Surrogate | None:
    if len(np.unique(runs.candidate)) < _FEWEST_CANDIDATES:
        return None
    cube = Cube(space, keeps_fixed=True)
    with one_blas_thread():
        return Surrogate(cube, cube.encode(candidates[: runs.candidate.max() + 1]), runs, score)


def predicts_better_than_chance(model: Surrogate) -> bool:
    """By cross-validation, among runs that share their instance and seed. Copies of a run are left out first."""
    runs = model.runs
    _, firsts = np.unique(np.column_stack([runs.candidate, runs.instance, np.nan_to_num(runs.cost)]), True, axis=0)
    runs, values = runs.where(firsts), model.scales.values[firsts]
    fold, predicted = np.random.default_rng(0).permutation(len(values)) % _FOLDS, np.zeros(len(values))
    if len(values) < 2 * _FOLDS:
        return False
    with one_blas_thread():
        for k in range(_FOLDS):
            rest = Surrogate(model.cube, model.points, runs.where(fold != k), model.score, earlier=model.process.hyper)
            own = rest.predict(model.points[runs.candidate[fold == k]])
            predicted[fold == k] = own - own.mean()
    row = np.unique(runs.row, return_inverse=True)[1]
    products = math.prod(x - (np.bincount(row, x) / np.bincount(row))[row] for x in (predicted, values))
    return bool(np.sum(products) > _LEAST_Z * np.linalg.norm(products) + 1e-9)


def importance(model: Surrogate) -> dict[str, float]:
    """Each parameter's total effect on the model (Sobol's index, by Jansen's estimator), as shares of their sum."""
    cube, generator = model.cube, np.random.default_rng(0)
    base, other = generator.random((2, _SAMPLES, len(cube.space)))
    effects = {}
    with one_blas_thread():
        before = model.predict(cube.settle_or_blank(base))
        for d, (name, variable) in enumerate(cube.space.items()):
            if variable.count != 1:
                redrawn = np.where(np.arange(len(cube.space)) == d, other, base)
                effects[name] = float(np.mean((model.predict(cube.settle_or_blank(redrawn)) - before) ** 2))
    total = sum(effects.values()) or 1.0
    return {name: effect / total for name, effect in sorted(effects.items(), key=lambda item: -item[1])}


def expected_shares(model: Surrogate | None, path: Sequence[Params]) -> list[float | None]:
    """Each step's share of the gain along a path. None unless the model is sure of a gain, and no step undoes much."""
    unknown: list[float | None] = [None] * (len(path) - 1)
    if model is None or not unknown:
        return unknown
    expected = model.loss_against(path[0], path)[0]
    mean, spread = model.process.joint(model.cube.features(model.cube.encode([path[0], path[-1]])))
    if expected[0] <= expected[-1] or mean[0] - mean[1] < 2 * np.linalg.norm(spread[0] - spread[1]):
        return unknown
    shares = np.diff(expected) / (expected[-1] - expected[0])
    return unknown if shares[shares < 0].sum() < -_MOST_UNDONE else shares.round(4).tolist()


def _changed(space: Space, current: Params, winner: Params, name: str, starts: Sequence[Params]) -> Params | None:
    """`current` with one value from the winner.

    Parameters that this switches on come from a starting configuration with that value, such as the other
    algorithm's defaults, so that their own changes get steps of their own. Failing that, they are the winner's.
    """
    switched_on = winner | next((start for start in starts if start.get(name) == winner[name]), {})
    params: Params = {}
    for key in space:
        variable = space.active(key, params)
        if variable is not None:
            source = winner if key == name else current if key in current else switched_on
            if key not in source or (variable is not space[key] and not variable.contains(source[key])):
                return None
            params[key] = source[key]
    return params if space.allows(params) else None


def ablation_path(
    space: Space, starts: Sequence[Params], winner: Params, model: Surrogate | None
) -> list[tuple[str, Params]]:
    """From `starts[0]`, one change at a time, each the one that the model expects most from: (what changed, result)."""
    path, current = [], starts[0]
    while current != winner:
        differing = [name for name in current if name in winner and current[name] != winner[name]]
        steps = [
            (name, params)
            for name in differing
            if (params := _changed(space, current, winner, name, starts)) is not None
        ]
        if not steps:  # no single change is allowed, so the rest change together
            steps = [(", ".join(differing), winner)]
        expected = [0.0] if model is None else model.predict(model.cube.encode([params for _, params in steps]))
        name, current = steps[int(np.argmin(expected))]
        path.append((name, current))
    return path
