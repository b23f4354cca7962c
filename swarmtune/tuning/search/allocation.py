"""Which candidate runs next, and on which instance."""

import math
from collections import defaultdict

import numpy as np

from swarmtune.tuning.search.guides import Guide, Standing
from swarmtune.tuning.settings import Settings

_RECENT_RUNS = 400
_LEAST_URGENCY = 0.3  # where the mean is 1


class Allocation:
    """The runs of one step, as they are chosen."""

    def __init__(
        self,
        guide: Guide,
        settings: Settings,
        instances: np.ndarray,
        standing: Standing | None,
        ran: dict[int, list[int]],
        log: list[tuple[int, int]],
        generator: np.random.Generator,
        is_blind: bool,
    ) -> None:
        self._guide, self._settings, self._instances, self._standing = guide, settings, instances, standing
        self._ran, self._generator, self._is_blind = ran, generator, is_blind
        self._position = np.full(settings.tuning_count, len(instances))
        self._position[instances] = np.arange(len(instances))
        self._recent = np.array(log[-max(_RECENT_RUNS, 4 * len(instances)) :], dtype=np.int64).reshape(-1, 2)
        known = {} if standing is None else standing.urgency
        urgency = np.array([known.get(instance, max(known.values(), default=1.0)) for instance in instances.tolist()])
        # No instance is left out: it may matter only in a region that has not been seen yet.
        self._urgency = urgency / (urgency.mean() or 1.0) + _LEAST_URGENCY
        self._added: defaultdict[int, list[int]] = defaultdict(list)
        self.count = 0

    @property
    def runs(self) -> list[tuple[int, list[int]]]:
        return [(candidate, instances) for candidate, instances in self._added.items() if instances]

    def add_whole(self, candidate: int, runs: int) -> None:
        if candidate not in self._ran and candidate not in self._added:
            self._added[candidate], self.count = [0], self.count + runs

    def add(self, candidate: int) -> bool:
        """A run on the instance that matters most for how little is known of it there, unless it has had its fill."""
        settings, own = self._settings, self._ran.get(candidate, []) + self._added[candidate]
        closeness = self._guide.closeness(candidate, self._recent[:, 0])
        nearby = np.bincount(self._position[self._recent[:, 1]], closeness, len(self._instances) + 1)[:-1]
        need = self._urgency / (nearby + 1) * (1 + 1e-3 * self._generator.random(len(nearby)))
        if self._is_blind:
            need[np.isin(self._instances, own)] = 0
        if not need.any() or len(own) >= (settings.repeats or math.inf) * settings.round_size:
            return False
        instance = int(self._instances[need.argmax()])
        self._added[candidate].append(instance)
        self._recent = np.vstack([self._recent, [candidate, instance]])
        self.count += 1
        return True

    def repeat_a_contender(self) -> None:
        """A run for the candidate that is best in a random draw of what is believed."""
        assert self._standing is not None
        drawn = self._standing.mean + self._standing.spread @ self._generator.standard_normal(len(self._standing.mean))
        for position in np.argsort(drawn)[:3]:
            if self.add(int(self._standing.ranked[position])):
                return
