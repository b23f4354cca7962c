"""A compiled swarm behind the strategy protocol."""

import numpy as np

from swarmtune.algorithms.base import Algorithm, SwarmParams
from swarmtune.arrays import Floats
from swarmtune.strategies.progress import Stops
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start
from swarmtune.strategies.swarm.compiled import CompiledSwarm

_NEVER = 2**62


class SwarmStrategy(BaseStrategy):
    """`budget` paces the swarm, and ends it."""

    saved = ("compiled", "_ids")

    def __init__(self, algorithm: Algorithm, params: SwarmParams, start: Start, budget: int, asynchronous: bool):
        self._name = algorithm.name
        self.compiled = CompiledSwarm(algorithm, params, start, Stops(budget, stall=_NEVER), asynchronous)
        # Its own history is of no use, and would overflow once free results have raised its budget.
        self.compiled.queue.marks[:] = _NEVER
        self._ids: dict[str, int] = {}  # by ticket

    def propose(self, ticket: int) -> Proposal | None:
        ids, points = self.compiled.hand_out(1)
        if len(ids) == 0:
            return None
        self._ids[str(ticket)] = int(ids[0])
        return Proposal(points[0], self._name)

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        id_ = self._ids.pop(str(ticket), None)
        if id_ is None:
            self.follow(point, outcome.cost)
        else:
            self.compiled.queue.counters["budget"] += outcome.is_free
            self.compiled.take(np.array([id_]), np.array([outcome.value]), np.array([[outcome.violation]]))

    def follow(self, point: Floats, cost: float) -> None:
        """Make a point found by other means the swarm's best, if it is better."""
        swarm = self.compiled.swarm
        if cost < swarm.best_cost[0]:
            swarm.best[:], swarm.best_cost[0] = point, cost

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        return self.compiled.remembered()

    def own_best(self, ticket: int) -> Floats:
        """The best point so far of the particle whose point is out with this ticket."""
        queue = self.compiled.queue
        row = int(np.flatnonzero(queue.ids == self._ids[str(ticket)])[0])
        return self.compiled.swarm.pbest[queue.particle[row]]

    @property
    def spread(self) -> float:
        """How far apart the particles are, in the variable where that is furthest."""
        return float(np.ptp(self.compiled.swarm.x, axis=0).max())
