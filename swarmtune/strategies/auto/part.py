"""What the parts of `auto` have in common."""

from dataclasses import dataclass

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models.failures import chance_of_failure
from swarmtune.strategies.auto.allowance import Allowance
from swarmtune.strategies.auto.archive import Archive, Entry
from swarmtune.strategies.auto.cube import Cube
from swarmtune.strategies.auto.surroundings import Modeller
from swarmtune.strategies.protocol import Saved

_PLACES_COMPARED = 8


@dataclass(frozen=True)
class Commons:
    cube: Cube
    archive: Archive
    allowance: Allowance
    generator: np.random.Generator
    first_step: float
    is_noisy: bool

    def anywhere(self, margin: float = 0.0) -> Floats:
        """A random point, this far from the bounds. Where some have failed, it is the safest of several."""
        failed = self.archive.unusable()
        if failed.all() or not failed.any():
            return self.cube.settle(self.generator.uniform(margin, 1 - margin, (1, self.cube.dim)))[0]
        units = self.cube.settle(self.generator.uniform(margin, 1 - margin, (_PLACES_COMPARED, self.cube.dim)))
        return units[np.argmin(chance_of_failure(units, self.archive.units, failed).round(1))]


class Part(Saved):
    """One way to search the unit cube. Every result is in the archive by the time that a part hears of it."""

    name: str

    def __init__(self, commons: Commons) -> None:
        self._commons = commons
        self._cube, self._archive, self._generator = commons.cube, commons.archive, commons.generator
        self._modeller = Modeller(commons.cube, commons.archive, commons.allowance, commons.is_noisy)

    def propose(self, ticket: str) -> Floats | None:
        """A settled point that is new, or None if it has none for now."""
        raise NotImplementedError

    def absorb(self, ticket: str, entry: Entry) -> None:
        """The result of one of its own points."""

    def follow(self, entry: Entry) -> None:
        """Another part has found the best point so far."""

    def recover(self) -> None:
        """Its arithmetic has broken down: forget what led there."""
