"""Finding the allowed point that a model values most. Every candidate is a legal point, so nothing is rounded after."""

from collections.abc import Callable

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.auto.part import Context

_RANDOM, _MUTANTS, _PARENTS = 160, 100, 8
_SIZES = (0.2, 0.12, 0.05, 0.02, 0.006)  # of the steps in each round, as shares of a range
_TO_A_BOUND, _ANY_LISTED = 0.08, 0.25  # the chances that a changed variable goes to an end, or anywhere in its list
_MOST_PROJECTED = 3  # in each round, where an equality is curved


def _mutants(context: Context, parents: Floats, size: float) -> Floats:
    cube, generator = context.cube, context.generator
    units = parents[(len(parents) * generator.random(_MUTANTS) ** 2).astype(int)]
    lots = generator.random(units.shape)
    is_changed = (lots == lots.min(axis=1, keepdims=True)) | (lots < generator.random((_MUTANTS, 1)) ** 2)
    steps = size * np.exp(0.7 * generator.standard_normal((_MUTANTS, 1))) * generator.standard_normal(units.shape)
    chance = generator.random(units.shape)
    if cube.is_discrete.any():
        grain, is_alone = cube.grain(parents[0]), is_changed.sum(axis=1, keepdims=True) <= 2
        steps = np.where(is_alone, np.copysign(np.maximum(np.abs(steps), grain), steps), steps)
        is_redrawn = (cube.is_label | (cube.is_choice & (chance < _ANY_LISTED))) & (is_alone | (chance < 2 * size))
        steps = np.where(is_redrawn, generator.random(units.shape) - units, steps)
    moved = np.where((chance > 1 - _TO_A_BOUND) & ~cube.is_label, np.rint(units + steps), units + steps)
    return context.mended(np.where(is_changed, moved, units), keeps_zeros=True)


def best_candidate(context: Context, worth: Callable[[Floats], Floats], starts: Floats) -> Floats | None:
    """Rounds of mutation with ever smaller steps, from random points and from `starts`. None if no point is new."""
    cube, region, generator = context.cube, context.region, context.generator
    drawn = [region.draw(generator, _RANDOM), region.draw(generator, _RANDOM // 4 * region.has_rules, is_sparse=True)]
    units = np.vstack([cube.settle(cube.units(np.vstack(drawn))), *(_mutants(context, starts, s) for s in (0.1, 0.02))])
    parents, worths = np.empty((0, cube.dim)), np.empty(0)
    for size in (*_SIZES, None):
        units = units[region.may_allow(cube.coordinates(units))]
        found = worth(units)
        if region.is_curved:
            units = np.reshape(
                [context.projected(unit) for unit in units[np.argsort(-found)[:_MOST_PROJECTED]]], (-1, cube.dim)
            )
            found = worth(units)
        parents, worths = _leading(context, np.vstack([parents, units]), np.append(worths, found), len(parents))
        if size is not None:
            units = _mutants(context, parents if len(parents) else starts, size)
    return parents[0] if len(parents) else None


def _leading(context: Context, units: Floats, worths: Floats, checked: int) -> tuple[Floats, Floats]:
    """The best that are distinct, allowed and new. Rules can be slow, so only these are put to them."""
    rows: dict[bytes, int] = {}
    for row in np.argsort(-worths, kind="stable").tolist():
        unit = units[row]
        if (key := unit.tobytes()) not in rows and (row < checked or context.may_try(unit)):
            rows[key] = row
            if len(rows) == _PARENTS:
                break
    return units[list(rows.values())], worths[list(rows.values())]
