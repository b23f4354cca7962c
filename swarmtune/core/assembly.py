"""Putting together the strategy that the settings ask for."""

from swarmtune.algorithms.base import Algorithm
from swarmtune.core.books import Books
from swarmtune.core.settings import Settings
from swarmtune.strategies.confirming import Confirming, reserved
from swarmtune.strategies.protocol import Start, Strategy
from swarmtune.strategies.swarm.compiled import CompiledSwarm
from swarmtune.strategies.swarm.strategy import SwarmStrategy
from swarmtune.strategies.unique import Unique


def open_books(settings: Settings, start: Start) -> Books | CompiledSwarm:
    algorithm, goal = settings.algorithm, settings.goal
    if isinstance(algorithm, Algorithm) and settings.is_plain_swarm:
        return CompiledSwarm(algorithm, settings.params, start, goal, settings.asynchronous)
    budget = goal.budget - settings.noisy * reserved(goal.budget)
    strategy: Strategy
    favourite = None
    if isinstance(algorithm, Algorithm):
        strategy = SwarmStrategy(algorithm, settings.params, start, budget, settings.asynchronous)
    else:
        from swarmtune.strategies.auto.portfolio import Portfolio  # swarms need not wait for SciPy's solvers to load

        portfolio = Portfolio(settings.variables, settings.params, start, budget, settings.noisy)
        strategy, favourite = portfolio, portfolio.favourite
    if settings.unique:
        strategy = Unique(strategy, settings.variables, start)
    if settings.noisy:
        strategy = Confirming(strategy, settings.variables, start, goal.budget, favourite)
    return Books(strategy, start, goal)
