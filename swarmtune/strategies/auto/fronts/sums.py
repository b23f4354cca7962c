"""The search for one objective, on one weighted sum of the costs after another."""

import dataclasses

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models import fronts
from swarmtune.strategies.auto.fronts.archive import FrontArchive
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.auto.portfolio import Portfolio
from swarmtune.strategies.protocol import Outcome, Start, State

_FEWEST_PER_VARIABLE, _STINTS = 6, 25  # evaluations for each sum, and sums in a budget
_SIDE_WEIGHT = 0.02  # of the other costs, at an end of the front
_AFRESH_PER_VARIABLE = 20
_RECALLED = 150  # results that each search starts with


class WeightedSums(Part):
    """First the middle of the front, then each end, and then random weights."""

    name = "weighted sums"
    saved = ("_stints", "_left", "_weights", "_frame", "_seed", "_out")

    def __init__(self, context: Context, archive: FrontArchive, budget: int) -> None:
        super().__init__(context)
        self._results = archive
        self._length = max(_FEWEST_PER_VARIABLE * self._cube.dim, budget // _STINTS)
        self._budget = budget
        self._stints = self._seed = 0
        self._weights, self._frame = np.ones(len(archive.frame[0])), archive.frame
        self.recover()

    def recover(self) -> None:
        self._search: Portfolio | None = None
        self._left, self._out = 0, list[str]()

    def _new_search(self, earlier: list[tuple[Floats, Outcome]]) -> Portfolio:
        context, box = self._context, self._cube.space.box
        params = dataclasses.replace(context.params, first_step=context.first_step * (0.5 if earlier else 1))
        guesses = [] if earlier else list(self._cube.coordinates(context.anywhere(0.15)[None]))
        start = Start(box, self._seed, box, guesses, earlier)
        return Portfolio(context.region, params, start, self._budget, context.is_noisy, is_local=True)

    def _summed(self, costs: Floats, constraints: tuple[float, ...], is_free: bool) -> Outcome:
        return Outcome(float(fronts.scaled(costs, *self._frame) @ self._weights), constraints, is_free)

    def _begin(self) -> None:
        results, count = self._results, len(self._weights)
        if self._stints == 0:
            self._weights = np.ones(count)
        elif self._stints <= count:
            self._weights = np.eye(count)[self._stints - 1] + _SIDE_WEIGHT
        else:
            self._weights = self._generator.dirichlet(np.ones(count)) + _SIDE_WEIGHT
        # A long search has time to look elsewhere, for a better valley than the one that it has found.
        is_afresh = (
            self._stints > count and self._length >= _AFRESH_PER_VARIABLE * self._cube.dim and self._stints % 3 > 0
        )
        self._frame, self._seed = results.frame, int(self._generator.integers(2**62))
        rows = zip(results.objectives, results.constraints.tolist(), strict=True)
        outcomes = [self._summed(costs, tuple(constraints), True) for costs, constraints in rows]
        units = results.units
        if len(results.front_costs):  # its best point for this sum may have left the recent results
            row = int((fronts.scaled(results.front_costs, *self._frame) @ self._weights).argmin())
            if results.cost_at(results.front_units[row]) is None:
                units = np.vstack([units, results.front_units[row]])
                outcomes.append(self._summed(results.front_costs[row], (), True))
        best = units[np.argmin([outcome.cost for outcome in outcomes])]
        nearest = np.argsort(((units - best) ** 2).sum(axis=1), kind="stable")[:_RECALLED][::-1]
        earlier = [
            (point, outcomes[row]) for point, row in zip(self._cube.coordinates(units[nearest]), nearest, strict=True)
        ]
        self._search, self._left, self._out, self._stints = (
            self._new_search([] if is_afresh else earlier),
            self._length,
            [],
            self._stints + 1,
        )

    def propose(self, ticket: str) -> Floats | None:
        if self._search is None or self._left == 0:
            self._begin()
        assert self._search is not None
        self._left -= 1
        self._out.append(ticket)
        return self._cube.settle(self._cube.units(self._search.propose(int(ticket)).point[None]))[0]

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        if self._search is not None and ticket in self._out:
            self._out.remove(ticket)
            costs = (
                np.array([outcome.value, *outcome.others]) if outcome.others else np.full(len(self._weights), np.nan)
            )
            summed = self._summed(costs, outcome.constraints, outcome.is_free)
            self._search.absorb(int(ticket), self._cube.coordinates(unit[None])[0], summed)

    def state(self) -> State:
        return super().state() | {"search": self._search and self._search.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._search = None
        if state["search"]:
            self._search = self._new_search([(self._cube.space.box[:, 0], Outcome(0.0))])
            self._search.restore(state["search"])
