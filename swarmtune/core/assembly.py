"""Putting together the strategy that the settings ask for."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from swarmtune.algorithms.base import Algorithm, FrontAlgorithm
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings
from swarmtune.strategies.progress import Stops
from swarmtune.strategies.protocol import BaseStrategy, Start

if TYPE_CHECKING:
    from swarmtune.strategies.region import Region


def new_search(settings: Settings, start: Start, budget: int, granted: int) -> Search:
    """`budget` is what is left of the evaluations that were last `granted`.

    The strategies are imported only when they are built, since they load Numba and SciPy.
    """
    algorithm, stops = settings.algorithm, Stops(budget, settings.goal.sign, settings.target, settings.stall)
    if isinstance(algorithm, Algorithm) and settings.is_plain_swarm:
        from swarmtune.strategies.swarm.compiled import CompiledSwarm

        return CompiledSwarm(algorithm, settings.params, start, stops, settings.asynchronous)
    if isinstance(algorithm, FrontAlgorithm) and settings.is_plain_swarm:
        from swarmtune.strategies.swarm.fronts import FrontSwarm

        return FrontSwarm(algorithm, settings.params, start, budget, settings.goal.signs, settings.asynchronous)
    build = functools.partial(_strategy, settings, start, budget, granted)
    return StrategySearch(build, start, stops, settings.noisy, settings.goal.signs)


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
    strategy = _innermost(settings, start, max(1, budget - reserve), region)
    if algorithm.is_swarm and (is_mended or region.newton):
        strategy = Projected(strategy, project)
    if settings.unique:
        strategy = Unique(strategy, space, start, region if is_mended else None)
    if region.has_rules:
        is_exhaustive = settings.unique and all(variable.count is not None for variable in space.values())
        strategy = Allowed(strategy, start, region, project, is_exhaustive)
    if settings.noisy and settings.goal.others:
        from swarmtune.strategies.remeasuring import Remeasuring

        return Remeasuring(strategy, space, start, budget - reserve)
    return Confirming(strategy, space, start, budget, reserve) if settings.noisy else strategy


def _innermost(settings: Settings, start: Start, budget: int, region: "Region") -> BaseStrategy:
    algorithm, objectives = settings.algorithm, len(settings.goal.objectives)
    if isinstance(algorithm, Algorithm):
        from swarmtune.strategies.swarm.strategy import SwarmStrategy

        return SwarmStrategy(algorithm, settings.params, start, budget, settings.asynchronous)
    if isinstance(algorithm, FrontAlgorithm):
        from swarmtune.strategies.swarm.fronts import FrontSwarm, FrontSwarmStrategy

        swarm = FrontSwarm(algorithm, settings.params, start, budget, np.ones(objectives), settings.asynchronous)
        return FrontSwarmStrategy(swarm, objectives)
    if objectives > 1:
        from swarmtune.strategies.auto.fronts.portfolio import FrontPortfolio

        return FrontPortfolio(region, settings.params, start, budget, settings.noisy, objectives)
    from swarmtune.strategies.auto.portfolio import Portfolio

    return Portfolio(region, settings.params, start, budget, settings.noisy)
