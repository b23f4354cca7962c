"""`auto` for several objectives. Its parts earn evaluations by what they add to the front."""

import functools

import numpy as np

from swarmtune.algorithms.auto import Params
from swarmtune.algorithms.base import SwarmParams
from swarmtune.arrays import Floats
from swarmtune.models.blas import one_blas_thread
from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.fit_budget import FitBudget
from swarmtune.strategies.auto.fronts.archive import FrontArchive
from swarmtune.strategies.auto.fronts.breeding import FillingIn, FrontMutation
from swarmtune.strategies.auto.fronts.model import FrontModel
from swarmtune.strategies.auto.fronts.sums import WeightedSums
from swarmtune.strategies.auto.opening import Opening
from swarmtune.strategies.auto.part import Context, attempt
from swarmtune.strategies.auto.plan import Plan
from swarmtune.strategies.auto.shares import Shares
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start, State
from swarmtune.strategies.region import Region

_GUESSES, _ANYWHERE = "guesses", "random points"
_KEYS = ("model", "sums", "filling", "mutation")
_LEAD, _MODEL_UNTIL = 70, 320  # evaluations: the model has all of the first, and none after the second
_LONG, _LEAD_IF_LONG = 1500, 40  # from so large a budget the model has only a short lead, since evaluations are cheap
# The parts' shares before any is earned: while the model is in use, and in the first and the second half without it.
_WITH_MODEL, _EARLY, _LATE = (
    (0.55, 0.2, 0.15, 0.1),
    (0.0, 0.6, 0.25, 0.15),
    (0.0, 0.2, 0.55, 0.25),
)


class FrontPortfolio(BaseStrategy):
    saved = ("_generator", "_results", "_shares", "_owners", "_guesses", "_opening", "_total")

    def __init__(
        self, region: Region, params: SwarmParams, start: Start, budget: int, is_noisy: bool, objectives: int
    ) -> None:
        assert isinstance(params, Params)
        cube, self._region = Cube(region.space), region
        self._cube, self._generator = cube, np.random.default_rng(start.seed)
        results = self._results = FrontArchive(cube.dim, objectives)
        for point, outcome in start.earlier:
            results.enter(self._unit(point), outcome)
        results.expect(list(map(self._unit, start.pending)))
        self._total = len(start.earlier) + len(start.pending) + budget
        self._plan = Plan(cube, results, self._total, is_noisy)
        self._plan.weight = 1.0
        fits = FitBudget(cube.dim, 1, budget)
        context = self._context = Context(
            cube, results, fits, self._generator, params, is_noisy, region, results, self._plan
        )
        self._guesses = [guess.tolist() for guess in start.guesses]
        self._opening = Opening(
            context, cube.units(np.reshape(start.guesses, (-1, len(start.box)))), cube.units(start.start_box.T)
        )
        self._parts = [
            FrontModel(context, results),
            WeightedSums(context, results, budget),
            FillingIn(context, results),
            FrontMutation(context, results),
        ]
        self._shares = Shares(_WITH_MODEL, cube.dim)
        self._owners: dict[str, int] = {}  # by ticket, the part that proposed each point under way

    def state(self) -> State:
        return (
            super().state()
            | {"plan": self._plan.state()}
            | {key: part.state() for key, part in zip(_KEYS, self._parts, strict=True)}
        )

    def restore(self, state: State) -> None:
        super().restore(state)
        self._plan.restore(state["plan"])
        for key, part in zip(_KEYS, self._parts, strict=True):
            part.restore(state[key])

    def _unit(self, point: Floats) -> Floats:
        return self._cube.settle(self._cube.units(point[None]))[0]

    def propose(self, ticket: int) -> Proposal:
        if self._guesses:
            point, name = np.array(self._guesses.pop(0)), _GUESSES
        else:
            with one_blas_thread(), np.errstate(all="ignore"):
                unit, name = self._choose(str(ticket))
            point = self._cube.coordinates(unit[None])[0]
        point = self._region.project(point)
        self._results.out[str(ticket)] = self._unit(point).tolist()
        return Proposal(point, name)

    def _turns(self) -> list[int]:
        used, is_long = self._results.added + len(self._results.out), self._total >= _LONG
        if used < (_LEAD_IF_LONG if is_long else _LEAD):
            return [0, 3]
        has_model = used < _MODEL_UNTIL and not is_long
        self._shares.base = _WITH_MODEL if has_model else _EARLY if self._plan.share_left > 0.5 else _LATE
        return self._shares.turns()

    def _choose(self, ticket: str) -> tuple[Floats, str]:
        if (unit := self._opening.propose(ticket)) is not None:
            return unit, self._opening.name
        for number in self._turns() if self._results.has_contrast else ():
            part = self._parts[number]
            if (unit := attempt(part, functools.partial(part.propose, ticket))) is not None:
                self._shares.charge(number)
                self._owners[ticket] = number
                return unit, part.name
        return self._context.anywhere(), _ANYWHERE

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        results, key, gain = self._results, str(ticket), 0.0
        asked = results.out.pop(key, None)
        unit = self._unit(point) if asked is None else np.array(asked)
        with np.errstate(all="ignore"):
            if asked is None or not outcome.is_free:  # and no answer from memory, or from the rules
                gain = results.enter(unit, outcome)
            if asked is None:
                results.stop_expecting(unit)
            if (owner := self._owners.pop(key, None)) is not None:
                self._shares.note(owner, gain)
                self._parts[owner].absorb(key, unit, outcome)
                self._parts[owner].reward(key, gain)

    def relocate(self, asked: Floats, run: Floats) -> None:
        self._results.relocate(self._unit(asked), self._unit(run))
