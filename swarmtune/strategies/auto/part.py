"""What the parts of `auto` have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swarmtune.algorithms.auto import Params
from swarmtune.arrays import Floats
from swarmtune.models.failures import chance_of_failure
from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.archive import Archive
from swarmtune.strategies.auto.fit_budget import FitBudget
from swarmtune.strategies.auto.local_surrogate import Modeller
from swarmtune.strategies.auto.plan import Plan
from swarmtune.strategies.protocol import Outcome, Saved
from swarmtune.strategies.region import Region

_PLACES_COMPARED = 8


@dataclass(frozen=True)
class Context:
    cube: Cube
    archive: Archive
    fit_budget: FitBudget
    generator: np.random.Generator
    params: Params
    is_noisy: bool
    region: Region
    # `archive` has the points as the parts proposed them. This has them as they were run, after the rules moved them.
    results: Archive
    plan: Plan

    def mended(self, units: Floats, keeps_zeros: bool = False) -> Floats:
        """Settled, and moved to meet the linear rules."""
        if self.region.polytope.has_limits:
            units = self.cube.units(self.region.mended(self.cube.coordinates(np.clip(units, 0, 1)), keeps_zeros))
        return self.cube.settle(units)

    def projected(self, unit: Floats) -> Floats:
        return self.cube.settle(self.cube.units(self.region.project(self.cube.coordinates(unit[None])[0])[None]))[0]

    def may_try(self, unit: Floats) -> bool:
        is_wanted = self.is_noisy or self.results.is_new(unit)
        return is_wanted and (not self.region.has_rules or self.region.allows(self.cube.coordinates(unit[None])[0]))

    @property
    def first_step(self) -> float:
        return self.params.first_step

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

    def __init__(self, context: Context) -> None:
        self._context = context
        self._cube, self._archive, self._generator = context.cube, context.archive, context.generator
        self._modeller = Modeller(context.cube, context.archive, context.fit_budget, context.is_noisy)

    def propose(self, ticket: str) -> Floats | None:
        """A settled point that is new, or None if it has none for now."""
        raise NotImplementedError

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        """The result of one of its own points."""

    def reward(self, ticket: str, gain: float) -> None:
        """What one of its own points has added to a front."""

    def follow(self, unit: Floats, cost: float) -> None:
        """Another part has found the best point so far."""

    def favourite(self) -> Floats | None:
        """The point that it believes best if values are noisy, or None if it has no view."""
        return None

    def recover(self) -> None:
        """Its arithmetic has broken down: forget what led there."""


def attempt(part: Part, find: Callable[[], Floats | None]) -> Floats | None:
    """If a part's arithmetic breaks down, it starts afresh and another has this turn."""
    try:
        unit = find()
        if unit is None or np.isfinite(unit).all():
            return unit
    except (np.linalg.LinAlgError, ArithmeticError):
        pass
    part.recover()
    return None
