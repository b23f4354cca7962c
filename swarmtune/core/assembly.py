"""Putting together the strategy that the settings ask for."""

from collections.abc import Callable

import numpy as np

from swarmtune.algorithms.base import Algorithm
from swarmtune.arrays import Floats
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings
from swarmtune.strategies.progress import Stops
from swarmtune.strategies.protocol import BaseStrategy, Start


def new_search(settings: Settings, start: Start, budget: int) -> Search:
    """The strategies are imported only when they are built, since they load Numba and SciPy."""
    algorithm, stops = settings.algorithm, Stops(budget, settings.goal.sign, settings.target, settings.stall)
    if isinstance(algorithm, Algorithm) and settings.is_plain_swarm:
        from swarmtune.strategies.swarm.compiled import CompiledSwarm

        return CompiledSwarm(algorithm, settings.params, start, stops, settings.asynchronous)
    return StrategySearch(lambda: _strategy(settings, start, budget), start, stops, settings.noisy)


def _strategy(settings: Settings, start: Start, budget: int) -> BaseStrategy:
    from swarmtune.strategies.allowed import Allowed, Projected, Projection
    from swarmtune.strategies.confirming import Confirming, reserved
    from swarmtune.strategies.unique import Unique

    space, requires = settings.goal.variables, settings.goal.requires
    strategy = _innermost(settings, start, budget - reserved(budget) if settings.noisy else budget)
    project: Callable[[Floats], Floats] = np.copy
    if requires is not None and requires.has_equality:
        strategy = Projected(strategy, project := Projection(space, requires.gaps))
    if settings.unique:
        strategy = Unique(strategy, space, start)
    if requires is not None:
        is_exhaustive = settings.unique and all(variable.count is not None for variable in space.values())
        strategy = Allowed(strategy, start, lambda p: requires.hold(space.decode(p[None])[0]), project, is_exhaustive)
    return Confirming(strategy, space, start, budget) if settings.noisy else strategy


def _innermost(settings: Settings, start: Start, budget: int) -> BaseStrategy:
    if isinstance(settings.algorithm, Algorithm):
        from swarmtune.strategies.swarm.strategy import SwarmStrategy

        return SwarmStrategy(settings.algorithm, settings.params, start, budget, settings.asynchronous)
    from swarmtune.strategies.auto.portfolio import Portfolio

    return Portfolio(settings.goal.variables, settings.params, start, budget, settings.noisy)
