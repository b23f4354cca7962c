"""Putting together the strategy that the settings ask for."""

from collections.abc import Callable

import numpy as np

from swarmtune.algorithms.base import Algorithm
from swarmtune.arrays import Floats
from swarmtune.core.books import Books
from swarmtune.core.settings import Settings
from swarmtune.strategies.allowed import Allowed, Projected, Projection
from swarmtune.strategies.confirming import Confirming, reserved
from swarmtune.strategies.protocol import Proposal, Start, Strategy
from swarmtune.strategies.swarm.compiled import CompiledSwarm
from swarmtune.strategies.swarm.strategy import SwarmStrategy
from swarmtune.strategies.tally import Goal
from swarmtune.strategies.unique import Unique


def open_books(settings: Settings, start: Start, goal: Goal) -> Books | CompiledSwarm:
    algorithm, requires = settings.algorithm, settings.requires
    if isinstance(algorithm, Algorithm) and settings.is_plain_swarm:
        return CompiledSwarm(algorithm, settings.params, start, goal, settings.asynchronous)
    space, budget = settings.variables, goal.budget - settings.noisy * reserved(goal.budget)
    strategy: Strategy
    portfolio = None
    if isinstance(algorithm, Algorithm):
        strategy = SwarmStrategy(algorithm, settings.params, start, budget, settings.asynchronous)
    else:
        from swarmtune.strategies.auto.portfolio import Portfolio  # swarms need not wait for SciPy's solvers to load

        strategy = portfolio = Portfolio(space, settings.params, start, budget, settings.noisy)
    project: Callable[[Floats], Floats] = np.copy
    if requires is not None and requires.has_equality:
        strategy = Projected(strategy, project := Projection(space, requires.gaps))
    if settings.unique:
        strategy = Unique(strategy, space, start)

    def allows(point: Floats) -> bool:
        return requires is None or requires.hold(space.decode(point[None])[0])

    def favourite() -> Proposal | None:
        believed = None if portfolio is None else portfolio.favourite()
        return believed._replace(point=point) if believed and allows(point := project(believed.point)) else None

    if requires is not None:
        is_exhaustive = settings.unique and all(variable.count is not None for variable in space.values())
        strategy = Allowed(strategy, start, allows, project, is_exhaustive)
    if settings.noisy:
        strategy = Confirming(strategy, space, start, goal.budget, favourite)
    return Books(strategy, start, goal)
