"""The strategy behind `auto`: it hands each evaluation to one of its parts, and every result to all of them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.auto import Params
from swarmtune.algorithms.base import SwarmParams
from swarmtune.arrays import Floats
from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Space
from swarmtune.strategies.auto.archive import Archive, gain
from swarmtune.strategies.auto.evolution import Evolution
from swarmtune.strategies.auto.fit_budget import FitBudget
from swarmtune.strategies.auto.local import LocalSearch
from swarmtune.strategies.auto.local_surrogate import model_size
from swarmtune.strategies.auto.mutation import Mutation
from swarmtune.strategies.auto.opening import Opening
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.auto.shares import Shares
from swarmtune.strategies.auto.swarm import GuidedSwarm
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start, State

_GUESSES, _ANYWHERE = "guesses", "random points"
_PENDING = "pending"  # begins the ticket of a point that an earlier search asked for
_FOR_CHOICES = 0.7  # what mutation takes from the others if every variable is an unordered choice


class _Member(NamedTuple):
    kind: type[Part]
    share: float  # of the budget, before any is earned
    noisy_share: float


# By their keys in a checkpoint. Under noise a new best is mostly luck, which would mislead all but CMA-ES.
_PARTS = {
    "local": _Member(LocalSearch, 0.1, 0.0),
    "evolution": _Member(Evolution, 0.8, 1.0),
    "mutation": _Member(Mutation, 0.07, 0.0),
    "swarm": _Member(GuidedSwarm, 0.03, 0.0),
}


def _base_shares(cube: Cube, is_noisy: bool) -> list[float]:
    """CMA-ES takes choices for numbers, so mutation gets more where there are some."""
    shares = np.array([member.noisy_share if is_noisy else member.share for member in _PARTS.values()])
    for_choices = np.array([member.kind is Mutation for member in _PARTS.values()])
    return list((shares + _FOR_CHOICES * np.sqrt(cube.is_unordered.mean()) * (for_choices - shares)).tolist())


class Portfolio(BaseStrategy):
    saved = ("_generator", "_archive", "_fit_budget", "_shares", "_owners", "_guesses", "_opening")

    def __init__(self, space: Space, params: SwarmParams, start: Start, budget: int, is_noisy: bool) -> None:
        assert isinstance(params, Params)
        cube = self._cube = Cube(space)
        self._generator = np.random.default_rng(start.seed)
        size = model_size(cube.dim, is_noisy)
        self._archive, self._fit_budget = Archive(cube.dim, 4 * size), FitBudget(cube.dim, size, budget)
        for point, outcome in start.earlier:
            self._archive.add(self._unit(point), outcome)
        self._archive.out = {f"{_PENDING} {k}": self._unit(point).tolist() for k, point in enumerate(start.pending)}
        context = Context(cube, self._archive, self._fit_budget, self._generator, params, is_noisy)
        self._anywhere = context.anywhere
        self._guesses = [guess.tolist() for guess in start.guesses]
        guesses = cube.units(np.reshape(start.guesses, (-1, len(start.box))))
        self._opening = Opening(context, guesses, cube.units(start.start_box.T))
        self._parts = [member.kind(context) for member in _PARTS.values()]
        self._shares = Shares(_base_shares(cube, is_noisy), cube.dim)
        self._owners: dict[str, int] = {}  # by ticket, the part that proposed each point under way

    def state(self) -> State:
        return super().state() | {key: part.state() for key, part in zip(_PARTS, self._parts, strict=True)}

    def restore(self, state: State) -> None:
        super().restore(state)
        for key, part in zip(_PARTS, self._parts, strict=True):
            part.restore(state[key])

    def _unit(self, point: Floats) -> Floats:
        return self._cube.settle(self._cube.units(point[None]))[0]

    def _point(self, unit: Floats) -> Floats:
        return self._cube.coordinates(unit[None])[0]

    def propose(self, ticket: int) -> Proposal:
        if self._guesses:
            proposal = Proposal(np.array(self._guesses.pop(0)), _GUESSES)
            unit = self._unit(proposal.point)
        else:
            self._fit_budget.earn()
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
        unit, cost = self._unit(point) if asked is None else np.array(asked), outcome.cost
        if asked is None:
            self._archive.forget_out(unit, _PENDING)
        before, owner = self._archive.best_cost, self._owners.pop(str(ticket), None)
        if not outcome.is_free or self._archive.cost_at(unit) is None:
            self._archive.add(unit, outcome)
        if owner is not None:
            self._shares.note(owner, gain(before, cost))
        for number, part in enumerate(self._parts):
            if number == owner:
                part.absorb(str(ticket), unit, outcome)
            elif cost < before:
                part.follow(unit, cost)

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
            for part in self._parts:
                if (unit := _attempt(part, part.favourite)) is not None:
                    return Proposal(self._point(unit), part.name)
        return None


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
