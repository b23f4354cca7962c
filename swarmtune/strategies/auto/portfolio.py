"""The strategy behind `auto`: it hands each evaluation to one of its parts, and every result to all of them."""

import functools
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.auto import Params
from swarmtune.algorithms.base import SwarmParams
from swarmtune.arrays import Floats
from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.archive import Archive, gain
from swarmtune.strategies.auto.evolution import Evolution
from swarmtune.strategies.auto.fit_budget import FitBudget
from swarmtune.strategies.auto.local import LocalSearch
from swarmtune.strategies.auto.local_surrogate import model_size
from swarmtune.strategies.auto.mutation import Mutation
from swarmtune.strategies.auto.opening import Opening
from swarmtune.strategies.auto.part import Context, Part, attempt
from swarmtune.strategies.auto.plan import Plan
from swarmtune.strategies.auto.shares import Shares
from swarmtune.strategies.auto.swarm import GuidedSwarm
from swarmtune.strategies.auto.whole_model import WholeModel
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start, State
from swarmtune.strategies.region import Region

_GUESSES, _ANYWHERE = "guesses", "random points"
_FOR_CHOICES = 0.7  # what mutation takes from the others if every variable is an unordered choice


_MOST_RESULTS = 600  # that the model of the whole space chooses from


class _Member(NamedTuple):
    """A part's shares of the budget before any is earned, each as (with a large budget, with a small one)."""

    kind: type[Part]
    shares: tuple[float, float]
    noisy_shares: tuple[float, float]


# By their keys in a checkpoint. Under noise a new best is mostly luck, which would mislead those that follow it.
_PARTS = {
    "local": _Member(LocalSearch, (0.1, 0.25), (0.0, 0.0)),
    "evolution": _Member(Evolution, (0.8, 0.05), (1.0, 0.0)),
    "mutation": _Member(Mutation, (0.07, 0.0), (0.0, 0.0)),
    "swarm": _Member(GuidedSwarm, (0.03, 0.0), (0.0, 0.0)),
    "model": _Member(WholeModel, (0.0, 0.7), (0.0, 1.0)),
}


def _base_shares(cube: Cube, is_noisy: bool, weight: float) -> list[float]:
    """CMA-ES takes choices for numbers, so mutation gets more where there are some."""
    large, small = np.array([member.noisy_shares if is_noisy else member.shares for member in _PARTS.values()]).T
    mutation, model = (np.array([member.kind is kind for member in _PARTS.values()]) for kind in (Mutation, WholeModel))
    large += _FOR_CHOICES * np.sqrt(cube.is_unordered.mean()) * (mutation - large)
    small += cube.is_choice.mean() * (model - small)
    return list((large + weight * (small - large)).tolist())


class Portfolio(BaseStrategy):
    newer = ("_results", "_plan")
    saved = ("_generator", "_archive", "_fit_budget", "_shares", "_owners", "_guesses", "_opening", *newer)

    def __init__(
        self, region: Region, params: SwarmParams, start: Start, budget: int, is_noisy: bool, is_local: bool = False
    ) -> None:
        """`is_local` leaves out the model of the whole space."""
        assert isinstance(params, Params)
        cube = self._cube = Cube(region.space)
        self._generator = np.random.default_rng(start.seed)
        size = model_size(cube.dim, is_noisy)
        self._archive, self._fit_budget = Archive(cube.dim, 4 * size), FitBudget(cube.dim, size, budget)
        self._results, self._has_rules = Archive(cube.dim, _MOST_RESULTS), region.has_rules
        self._plan = Plan(cube, self._results, len(start.earlier) + len(start.pending) + budget, is_noisy)
        self._plan.weight *= not is_local
        for archive in self._archives:
            for point, outcome in start.earlier:
                archive.add(self._unit(point), outcome)
            archive.expect(list(map(self._unit, start.pending)))
        context = self._context = Context(
            cube, self._archive, self._fit_budget, self._generator, params, is_noisy, region, self._results, self._plan
        )
        self._guesses = [guess.tolist() for guess in start.guesses]
        guesses = cube.units(np.reshape(start.guesses, (-1, len(start.box))))
        self._opening = Opening(context, guesses, cube.units(start.start_box.T))
        self._parts = [member.kind(context) for member in _PARTS.values()]
        self._shares = Shares(_base_shares(cube, is_noisy, self._plan.weight), cube.dim)
        self._owners: dict[str, int] = {}  # by ticket, the part that proposed each point under way

    @property
    def _archives(self) -> list[Archive]:
        """Those that are in use."""
        return [self._archive, self._results] if self._plan.weight or self._has_rules else [self._archive]

    def state(self) -> State:
        return super().state() | {key: part.state() for key, part in zip(_PARTS, self._parts, strict=True)}

    def restore(self, state: State) -> None:
        """A search of format 2 goes on without the model of the whole space, and had a layer for its equalities."""
        state = state.get("inner", state)
        self._plan.weight = 0.0
        super().restore(state)
        self._shares.base = _base_shares(self._cube, self._context.is_noisy, self._plan.weight)
        for key, part in zip(_PARTS, self._parts, strict=True):
            part.restore(state.get(key) or part.state())

    def _unit(self, point: Floats) -> Floats:
        return self._cube.settle(self._cube.units(point[None]))[0]

    def _point(self, unit: Floats) -> Floats:
        """Moved to meet the rules. A part is told the result for its own point, as it is for one outside the box."""
        point = self._cube.coordinates(unit[None])[0]
        return self._context.region.project(point) if self._context.region.can_project else point

    def propose(self, ticket: int) -> Proposal:
        if self._guesses:
            point = np.array(self._guesses.pop(0))
            unit, proposal = self._unit(point), Proposal(self._context.region.project(point), _GUESSES)
        else:
            self._fit_budget.earn()
            with one_blas_thread(), np.errstate(all="ignore"):
                unit, name = self._choose(str(ticket))
                proposal = Proposal(self._point(unit), name)
        self._archive.out[str(ticket)] = unit.tolist()
        if len(self._archives) > 1:
            self._results.out[str(ticket)] = self._unit(proposal.point).tolist()
        return proposal

    def _choose(self, ticket: str) -> tuple[Floats, str]:
        if (unit := self._opening.propose(ticket)) is not None:
            return unit, self._opening.name
        # Until something has worked and something differs from it, there is nothing to search around.
        if self._archive.has_contrast:
            is_leading = self._plan.model_leads
            for number in [len(self._parts) - 1] if is_leading else self._shares.turns():
                part = self._parts[number]
                if (unit := attempt(part, functools.partial(part.propose, ticket))) is not None:
                    if not is_leading:
                        self._shares.charge(number)
                        self._owners[ticket] = number
                    return unit, part.name
        return self._context.anywhere(), _ANYWHERE

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        asked = self._archive.out.pop(str(ticket), None)
        unit, cost = self._unit(point) if asked is None else np.array(asked), outcome.cost
        before, owner = self._archive.best_cost, self._owners.pop(str(ticket), None)
        is_result = asked is None or not outcome.is_free  # and no answer from memory, or from the rules
        if is_result or self._archive.cost_at(unit) is None:
            self._archive.add(unit, outcome)
        run = self._results.out.pop(str(ticket), unit)
        if is_result and len(self._archives) > 1:
            self._results.add(np.array(run), outcome)
        for archive in self._archives if asked is None else ():
            archive.stop_expecting(unit)
        if owner is not None:
            self._shares.note(owner, gain(before, cost))
        for number, part in enumerate(self._parts):
            if number == owner:
                part.absorb(str(ticket), unit, outcome)
            elif cost < before:
                part.follow(unit, cost)

    def relocate(self, asked: Floats, run: Floats) -> None:
        self._results.relocate(self._unit(asked), self._unit(run))

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        archive = self._archives[-1]
        rows = zip(archive.units, archive.values.tolist(), archive.constraints.tolist(), archive.costs, strict=True)
        return [
            (self._cube.coordinates(unit[None])[0], Outcome(value, tuple(broken), True))
            for unit, value, broken, cost in rows
            if cost < np.inf
        ]

    def favourites(self) -> list[Proposal]:
        with one_blas_thread(), np.errstate(all="ignore"):
            found = [(attempt(part, part.favourite), part) for part in reversed(self._parts)]
        # The model's own is a point that has been run, just as it was.
        return [
            Proposal(
                self._cube.coordinates(unit[None])[0] if isinstance(part, WholeModel) else self._point(unit), part.name
            )
            for unit, part in found
            if unit is not None
        ]
