"""One of our swarms, which starts from the best shared results and follows the best point, whoever finds it."""

import math

import numpy as np

from swarmtune.algorithms import find_algorithm
from swarmtune.algorithms.base import Algorithm, SwarmParams
from swarmtune.arrays import Floats
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.protocol import Outcome, Start, State
from swarmtune.strategies.swarm.strategy import SwarmStrategy

_ALGORITHM = "spso"
_MOST_SKIPPED = 5
_APART, _COLLAPSED = 0.15, 1e-3  # as shares of a range
_ENDLESS = 10**15


class GuidedSwarm(Part):
    """A move that the model expects nothing from is not evaluated: the particle flies on."""

    name = "swarm"
    saved = ("_modeller",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._params = context.params
        self._swarm: SwarmStrategy | None = None  # its kernels are loaded only once it has a turn

    def _launched(self, earlier: list[tuple[Floats, Outcome]], seed: int) -> SwarmStrategy:
        algorithm, box = find_algorithm(_ALGORITHM), np.tile([0.0, 1.0], (self._cube.dim, 1))
        assert isinstance(algorithm, Algorithm)
        given = {name: getattr(self._params, name) for name in SwarmParams.declared()}
        params = algorithm.params.resolve(given, dim=len(box), budget=_ENDLESS)
        return SwarmStrategy(algorithm, params, Start(box, seed, box, (), earlier), _ENDLESS, asynchronous=True)

    def _leaders(self) -> list[tuple[Floats, Outcome]]:
        """The best results that lie well apart."""
        archive, rows = self._archive, list[int]()
        for row in np.argsort(archive.costs, kind="stable").tolist():
            if not rows or np.abs(archive.units[rows] - archive.units[row]).max(axis=1).min() > _APART:
                rows.append(row)
            if len(rows) == self._params.swarm_size:
                break
        return [(archive.units[row], Outcome(archive.costs[row])) for row in rows]

    def propose(self, ticket: str) -> Floats | None:
        if self._swarm is None:
            self._swarm = self._launched(self._leaders(), int(self._generator.integers(2**31)))
        around = self._modeller.fit_round(self._archive.best, self._context.first_step)
        for skipped in range(_MOST_SKIPPED + 1):
            proposal = self._swarm.propose(int(ticket))
            if proposal is None:
                return None
            unit = self._cube.settle(proposal.point[None])[0]
            is_worthwhile = around is None or skipped == _MOST_SKIPPED
            if around is not None and not is_worthwhile:
                is_worthwhile = around.ranked(np.array([self._swarm.own_best(int(ticket)), unit]))[0] == 1
            if is_worthwhile and self._archive.is_new(unit):
                return unit
            self._swarm.absorb(int(ticket), unit, Outcome(math.nan))
        if self._swarm.spread < _COLLAPSED:
            self._swarm = None
        return None

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        if self._swarm is not None:
            self._swarm.absorb(int(ticket), unit, outcome)

    def follow(self, unit: Floats, cost: float) -> None:
        if self._swarm is not None:
            self._swarm.follow(unit, cost)

    def state(self) -> State:
        return super().state() | {"swarm": None if self._swarm is None else self._swarm.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if state["swarm"] is not None:
            self._swarm = self._launched([], 0)
            self._swarm.restore(state["swarm"])
