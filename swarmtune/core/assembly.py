"""Putting together the strategy that the settings ask for."""

import numpy as np

from swarmtune.algorithms.base import Algorithm
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings
from swarmtune.strategies.progress import Stops
from swarmtune.strategies.protocol import BaseStrategy, Start


def new_search(settings: Settings, start: Start, budget: int, granted: int) -> Search:
    """`budget` is what is left of the evaluations that were last `granted`.

    The strategies are imported only when they are built, since they load Numba and SciPy.
    """
    algorithm, stops = settings.algorithm, Stops(budget, settings.goal.sign, settings.target, settings.stall)
    if isinstance(algorithm, Algorithm) and settings.is_plain_swarm:
        from swarmtune.strategies.swarm.compiled import CompiledSwarm

        return CompiledSwarm(algorithm, settings.params, start, stops, settings.asynchronous)
    return StrategySearch(lambda: _strategy(settings, start, budget, granted), start, stops, settings.noisy)


def _strategy(settings: Settings, start: Start, budget: int, granted: int) -> BaseStrategy:
    from swarmtune.strategies.allowed import Allowed, Projected
    from swarmtune.strategies.confirming import Confirming, reserved
    from swarmtune.strategies.region import Region
    from swarmtune.strategies.unique import Unique

    space, algorithm = settings.goal.variables, settings.algorithm
    region = Region(space, settings.goal.requires, start.seed)
    reserve = min(budget, reserved(granted, has_model=not algorithm.is_swarm)) if settings.noisy else 0
    # Where chance finds allowed points, a swarm keeps the path that it has always had for its seed.
    is_mended = not algorithm.is_swarm or region.is_tight
    project = region.project if is_mended else region.newton or np.copy
    strategy: BaseStrategy
    if isinstance(algorithm, Algorithm):
        from swarmtune.strategies.swarm.strategy import SwarmStrategy

        strategy = SwarmStrategy(algorithm, settings.params, start, max(1, budget - reserve), settings.asynchronous)
        strategy = Projected(strategy, project) if is_mended or region.newton else strategy
    else:
        from swarmtune.strategies.auto.portfolio import Portfolio

        strategy = Portfolio(region, settings.params, start, max(1, budget - reserve), settings.noisy)
    if settings.unique:
        strategy = Unique(strategy, space, start, region if is_mended else None)
    if region.has_rules:
        is_exhaustive = settings.unique and all(variable.count is not None for variable in space.values())
        strategy = Allowed(strategy, start, region, project, is_exhaustive)
    return Confirming(strategy, space, start, budget, reserve) if settings.noisy else strategy
