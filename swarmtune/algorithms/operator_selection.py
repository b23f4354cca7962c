"""How an ALPSO particle chooses among its operators. Equation numbers are those of Li and Yang's ALPSO-II paper."""

import math
from typing import NamedTuple

import numpy as np

from swarmtune.arrays import Floats, Streams
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.rng import uniform

# Convergence is last, so a particle that may not use it has the first three.
EXPLOITATION, JUMPING_OUT, EXPLORATION, CONVERGENCE = range(4)
OPERATORS = 4
_LEAST_RATIO, _PENALTY = 0.01, 0.9


class Selection(NamedTuple):
    """Each is (N, OPERATORS). All but the ratios count since the last update."""

    ratios: Floats
    progress: Floats
    successes: Floats
    uses: Floats


def equal_selection(count: int) -> Selection:
    shape = (count, OPERATORS)
    return Selection(np.full(shape, 1 / OPERATORS), np.zeros(shape), np.zeros(shape), np.zeros(shape))


@kernel
def choose(selection: Selection, i: int, enabled: int, streams: Streams) -> int:
    """The roulette wheel."""
    remaining = uniform(streams, i)
    for operator in range(enabled - 1):
        remaining -= selection.ratios[i, operator]
        if remaining < 0.0:
            return operator
    return enabled - 1


@kernel
def credit(selection: Selection, i: int, operator: int, succeeded: bool, gain: float) -> None:
    selection.uses[i, operator] += 1.0
    if succeeded:
        selection.successes[i, operator] += 1.0
        selection.progress[i, operator] = gain  # eq. 7 or 17


@kernel
def reset(selection: Selection, i: int, enabled: int) -> None:
    for operator in range(OPERATORS):
        selection.ratios[i, operator] = 1.0 / enabled if operator < enabled else 0.0
        selection.progress[i, operator] = selection.successes[i, operator] = selection.uses[i, operator] = 0.0


@kernel
def set_enabled(selection: Selection, i: int, enabled: int) -> None:
    """Losing convergence renormalises the other ratios, and gaining it resets them, as in the authors' later code."""
    ratios = selection.ratios[i]
    if enabled == OPERATORS:
        reset(selection, i, enabled)
        return
    kept = 1.0 - ratios[CONVERGENCE]
    for operator in range(OPERATORS):
        ratios[operator] = ratios[operator] / kept if operator < enabled else 0.0


@kernel
def update(selection: Selection, i: int, enabled: int, alpha: float) -> None:
    """New ratios from each operator's progress, success rate and old ratio. Any 0/0 counts as 0."""
    ratios, progress, successes, uses = (
        selection.ratios[i],
        selection.progress[i],
        selection.successes[i],
        selection.uses[i],
    )
    all_progress, top_ratio, all_rewards = 0.0, 0.0, 0.0
    for operator in range(enabled):
        all_progress += progress[operator]
        top_ratio = max(top_ratio, ratios[operator])
    for operator in range(enabled):
        penalty = _PENALTY if successes[operator] == 0.0 and ratios[operator] == top_ratio else 1.0  # eq. 9
        share = progress[operator] / all_progress if all_progress > 0.0 else 0.0
        success_rate = successes[operator] / max(uses[operator], 1.0)
        ratios[operator] = share * alpha + success_rate * (1.0 - alpha) + penalty * ratios[operator]  # eq. 8
        all_rewards += ratios[operator]
    for operator in range(enabled):
        ratios[operator] = ratios[operator] / all_rewards * (1.0 - enabled * _LEAST_RATIO) + _LEAST_RATIO  # eq. 10
        progress[operator] = successes[operator] = uses[operator] = 0.0


@kernel
def unevenness(selection: Selection, i: int, enabled: int) -> float:
    """The root of the ratios' summed squared deviations, which is what the paper's tables call variance."""
    squares = 0.0
    for operator in range(enabled):
        squares += (selection.ratios[i, operator] - 1.0 / enabled) ** 2
    return math.sqrt(squares)
