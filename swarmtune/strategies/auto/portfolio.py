"""The strategy behind `auto`: it hands each evaluation to one of its parts, and every result to all of them."""

import functools
from collections.abc import Callable

import numpy as np

from swarmtune.algorithms.auto import Params
from swarmtune.algorithms.base import SwarmParams
from swarmtune.arrays import Floats
from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.space import Space
from swarmtune.strategies.auto.allowance import Allowance
from swarmtune.strategies.auto.archive import Archive, Entry, gain
from swarmtune.strategies.auto.cube import Cube
from swarmtune.strategies.auto.evolution import Evolution
from swarmtune.strategies.auto.local import LocalSearch
from swarmtune.strategies.auto.mutation import Mutation
from swarmtune.strategies.auto.opening import Opening
from swarmtune.strategies.auto.part import Commons, Part
from swarmtune.strategies.auto.shares import Shares
from swarmtune.strategies.auto.surroundings import model_size
from swarmtune.strategies.auto.swarm import GuidedSwarm
from swarmtune.strategies.protocol import Outcome, Proposal, Saved, Start

_GUESSES, _ANYWHERE = "guesses", "random points"
# The base shares of local search, CMA-ES, mutation and the swarm. Under noise a new best is mostly luck, which
# would mislead all but CMA-ES. But CMA-ES takes choices for numbers.
_BASE_SHARES, _NOISY_SHARES = (0.1, 0.8, 0.07, 0.03), (0.0, 1.0, 0.0, 0.0)
_FOR_CHOICES = 0.7  # what mutation takes from the others if every variable is an unordered choice


def _base_shares(cube: Cube, is_noisy: bool) -> list[float]:
    shares = np.array(_NOISY_SHARES if is_noisy else _BASE_SHARES)
    moved = _FOR_CHOICES * np.sqrt(cube.is_unordered.mean())
    return list((shares + moved * (np.array([0, 0, 1, 0]) - shares)).tolist())


class Portfolio(Saved):
    saved = (
        *("_generator", "_archive", "_allowance", "_shares", "_owners", "_guesses"),
        *("_opening", "_local", "_evolution", "_mutation", "_swarm"),
    )

    def __init__(self, space: Space, params: SwarmParams, start: Start, budget: int, is_noisy: bool) -> None:
        assert isinstance(params, Params)
        cube = self._cube = Cube(space)
        self._generator = np.random.default_rng(start.seed)
        size = model_size(cube.dim, is_noisy)
        self._archive, self._allowance = Archive(cube.dim, 4 * size), Allowance(cube.dim, size, budget)
        for point, outcome in start.earlier:
            self._archive.add(self._entry(point, outcome))
        commons = Commons(cube, self._archive, self._allowance, self._generator, params.first_step, is_noisy)
        self._anywhere = commons.anywhere
        self._guesses = [guess.tolist() for guess in start.guesses]
        guesses = cube.units(np.reshape(start.guesses, (-1, len(start.box))))
        self._opening = Opening(commons, guesses, cube.units(start.start_box.T))
        self._local, self._evolution = LocalSearch(commons), Evolution(commons)
        self._mutation, self._swarm = Mutation(commons), GuidedSwarm(commons, params)
        self._parts: list[Part] = [self._local, self._evolution, self._mutation, self._swarm]
        self._shares = Shares(_base_shares(cube, is_noisy), cube.dim)
        self._owners: dict[str, int] = {}  # by ticket, the part that proposed each point under way

    def _entry(self, point: Floats, outcome: Outcome) -> Entry:
        return Entry(self._unit(point), outcome, outcome.cost)

    def _unit(self, point: Floats) -> Floats:
        return self._cube.settle(self._cube.units(point[None]))[0]

    def _point(self, unit: Floats) -> Floats:
        return self._cube.coordinates(unit[None])[0]

    def propose(self, ticket: int) -> Proposal:
        if self._guesses:
            proposal = Proposal(np.array(self._guesses.pop(0)), _GUESSES)
            unit = self._unit(proposal.point)
        else:
            self._allowance.earn()
            with one_blas_thread(), np.errstate(all="ignore"):
                unit, name = self._choose(str(ticket))
            proposal = Proposal(self._point(unit), name)
        self._archive.out[str(ticket)] = unit.tolist()
        return proposal

    def _choose(self, ticket: str) -> tuple[Floats, str]:
        if (unit := self._opening.propose(ticket)) is not None:
            return unit, self._opening.name
        # Until something has worked and something differs from it, there is nothing to search around.
        if self._archive.has_contrast:
            for number in self._shares.turns():
                part = self._parts[number]
                if (unit := _attempt(part, functools.partial(part.propose, ticket))) is not None:
                    self._shares.charge(number)
                    self._owners[ticket] = number
                    return unit, part.name
        return self._anywhere(), _ANYWHERE

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        asked = self._archive.out.pop(str(ticket), None)
        entry = self._entry(point, outcome) if asked is None else Entry(np.array(asked), outcome, outcome.cost)
        before, owner = self._archive.best_cost, self._owners.pop(str(ticket), None)
        if not outcome.is_free or self._archive.cost_at(entry.unit) is None:
            self._archive.add(entry)
        if owner is not None:
            self._shares.note(owner, gain(before, entry.cost))
        for number, part in enumerate(self._parts):
            if number == owner:
                part.absorb(str(ticket), entry)
            elif entry.cost < before:
                part.follow(entry)

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        archive = self._archive
        rows = zip(archive.units, archive.values.tolist(), archive.constraints.tolist(), archive.costs, strict=True)
        return [
            (self._point(unit), Outcome(value, tuple(broken), True))
            for unit, value, broken, cost in rows
            if cost < np.inf
        ]

    def favourite(self) -> Proposal | None:
        """The point that it believes best, if values are noisy."""
        with one_blas_thread(), np.errstate(all="ignore"):
            unit = _attempt(self._evolution, self._evolution.favourite)
        return None if unit is None else Proposal(self._point(unit), Evolution.name)


def _attempt(part: Part, find: Callable[[], Floats | None]) -> Floats | None:
    """If a part's arithmetic breaks down, it starts afresh and another has this turn."""
    try:
        unit = find()
        if unit is None or np.isfinite(unit).all():
            return unit
    except (np.linalg.LinAlgError, ArithmeticError):
        pass
    part.recover()
    return None
