"""A compiled swarm for several objectives, as a search of its own and as a strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.algorithms.base import FrontAlgorithm
from swarmtune.algorithms.memory import empty_memory, measure_crowding, offer
from swarmtune.algorithms.swarm import scatter
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import entry_point, once
from swarmtune.errors import SwarmtuneError
from swarmtune.models.fronts import layers, thinned
from swarmtune.strategies.progress import Standing, Stops, copied, empty_progress
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start, State
from swarmtune.strategies.swarm.compiled import named_arrays

_READY = -1  # in place of an id


@once
def _step_of(algorithm: FrontAlgorithm) -> Any:
    propose, absorb = algorithm.propose, algorithm.absorb

    def step(state: Any, rows: Ints, points: Floats, results: Floats) -> None:
        """Takes these particles' results, and moves them. The row after the last particle only goes to the archive."""
        swarm, memory = state.swarm, state.memory
        for i in rows:
            offer(memory, points[i], results[i])
            if i < len(swarm.moves):
                absorb(state, i, results[i])
        measure_crowding(memory)
        for i in rows:
            if i < len(swarm.moves):
                propose(state, i, points[i])
                swarm.moves[i] += 1

    box, params = np.array([[0.0, 1.0]]), algorithm.params.resolve({}, dim=1, budget=1)
    swarm = scatter(params, box, box, 0, False)
    example = algorithm.start(params, swarm, empty_memory(swarm, 2, 2), 1)
    return entry_point(step, algorithm.name, (example, np.zeros(1, np.int64), np.zeros((2, 2)), np.zeros((2, 2))))


def _row(outcome: Outcome, width: int) -> list[float]:
    return [outcome.violation, outcome.value, *outcome.others] if outcome.cost < np.inf else [np.inf] * width


class FrontSwarm:
    """A `Search`. Each particle has one point at a time, which is ready, out, or told and waiting for its round."""

    stopped = False

    def __init__(
        self, algorithm: FrontAlgorithm, params: Any, start: Start, budget: int, signs: Floats, asynchronous: bool
    ):
        self.swarm = scatter(params, start.box, start.start_box, start.seed, asynchronous)
        self.memory = empty_memory(self.swarm, len(signs), params.archive_size)
        self.kernel_state = algorithm.start(params, self.swarm, self.memory, budget)
        self._algorithm, self._signs, self._step = algorithm, signs, _step_of(algorithm)
        count, dim = self.swarm.x.shape
        self.progress = empty_progress(Stops(budget), dim)  # for its counts alone
        self._points, self._results = np.zeros((count + 1, dim)), np.zeros((count + 1, 1 + len(signs)))
        self._ids, self._told, self._everyone = np.full(count, _READY), np.zeros(count, bool), np.arange(count)
        self.next_id, self.budget, self.waiting = 0, budget, 0
        self._place(start)

    def _place(self, start: Start) -> None:
        """Guesses take the first particles. Up to half of the rest start from the best earlier results, at no cost."""
        swarm, first = self.swarm, len(start.guesses)
        if first > len(swarm.x):
            raise SwarmtuneError(f"{first} guesses do not fit a swarm of {len(swarm.x)}; raise swarm_size.")
        swarm.x[:first] = swarm.pbest[:first] = np.reshape(start.guesses, (first, swarm.x.shape[1]))
        self._points[:-1] = swarm.x
        earlier = [(point, outcome) for point, outcome in start.earlier if outcome.cost < np.inf]
        if not earlier:
            return
        for point, outcome in earlier:
            self.add(point, outcome)
        results = np.array([_row(outcome, 0) for _, outcome in earlier])
        layer, room = layers(results[:, 1:]), (len(swarm.x) - first) // 2
        order = np.lexsort((layer, results[:, 0]))
        leading = order[(layer[order] == layer[order[0]]) & (results[order, 0] == results[order[0], 0])]
        chosen = leading[thinned(results[leading, 1:], room)] if len(leading) > room > 0 else order[:room]
        rows = np.arange(len(swarm.x) - len(chosen), len(swarm.x))
        for i, row in zip(rows, chosen, strict=True):
            swarm.x[i] = self._points[i] = earlier[row][0]
            self._results[i] = results[row]
        self._step(self.kernel_state, rows, self._points, self._results)

    @property
    def has_ended(self) -> bool:
        return self.next_id >= self.budget and not self.waiting

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        rows = (self._ids == _READY).nonzero()[0]
        if self.swarm.asynchronous:
            rows = rows[np.argsort(self.swarm.moves[rows], kind="stable")]
        rows = rows[: self.budget - self.next_id][:count]
        self._ids[rows] = ids = np.arange(self.next_id, self.next_id + len(rows))
        self.next_id, self.waiting = self.next_id + len(rows), self.waiting + len(rows)
        return ids, self._points[rows]

    def _rows_of(self, ids: Any) -> Ints:
        order = np.argsort(self._ids)
        return order[np.searchsorted(self._ids[order], ids)]

    def pending(self) -> tuple[Ints, Floats]:
        ids = np.sort(self._ids[(self._ids != _READY) & ~self._told])
        return ids, self._points[self._rows_of(ids)]

    def origin(self, id_: int) -> tuple[str, str | None]:
        return self._algorithm.name, None

    def take_whole_round(self, ids: Any, values: Any) -> Floats | None:
        """The usual tell, without the general checks. Gives the round's points, or None for any other."""
        if not (
            type(ids) is type(values) is np.ndarray
            and self.waiting == len(self._ids)
            and values.shape == (self.waiting, len(self._signs))
            and values.dtype == np.float64
            and ids.shape == self._ids.shape
            and ids.tobytes() == self._ids.tobytes()
            and np.isfinite(values).all()
        ):
            return None
        points = self._points[:-1].copy()
        self._results[:-1, 0], self.waiting = 0.0, 0
        np.multiply(values, self._signs, out=self._results[:-1, 1:])
        self.progress.counters["recorded"] += len(ids)
        self._advance(self._everyone)
        return points

    def take(self, ids: Ints, values: Floats, constraints: Floats) -> None:
        with np.errstate(over="ignore"):
            results = np.column_stack(
                [np.maximum(constraints, 0.0).sum(axis=1), values.reshape(len(ids), -1) * self._signs]
            )
        has_failed, rows, counters = ~np.isfinite(results).all(axis=1), self._rows_of(ids), self.progress.counters[0]
        results[has_failed] = np.inf
        self._results[rows], self._told[rows], self.waiting = results, True, self.waiting - len(ids)
        counters["recorded"] += len(ids)
        counters["failed"] += has_failed.sum()
        if self.swarm.asynchronous or self._told.all():
            self._advance(self._told.nonzero()[0])

    def _advance(self, rows: Ints) -> None:
        try:
            self._step(self.kernel_state, rows, self._points, self._results)
        finally:  # Ctrl-C lands just after the kernel
            self._ids[rows], self._told[rows] = _READY, False

    def retell(self, id_: int, value: Any, constraints: Sequence[float]) -> bool:
        return False

    def move(self, id_: int, point: Floats) -> None:
        (row,) = self._rows_of([id_])
        self.swarm.x[row] = self._points[row] = point

    def add(self, point: Floats, outcome: Outcome) -> None:
        self._points[-1], self._results[-1] = point, _row(outcome, self._results.shape[1])
        self._step(self.kernel_state, np.array([len(self._ids)]), self._points, self._results)

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        count = self.memory.size[0]
        pairs = zip(self.memory.points[:count].copy(), self.memory.results[:count].tolist(), strict=True)
        return [(point, Outcome(value, (broken,), True, tuple(others))) for point, (broken, value, *others) in pairs]

    def standing(self) -> Standing:
        told = int(self.progress.counters[0]["recorded"])
        return Standing(
            copied(self.progress), int(self.swarm.moves.max()), {self._algorithm.name: told} if told else {}
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        own = {"points": self._points, "results": self._results, "ids": self._ids, "told": self._told}
        return dict(named_arrays(self.kernel_state, "state")) | own | {"counters": self.progress.counters}

    def state(self) -> State:
        return {"next_id": self.next_id, "budget": self.budget, **self._arrays()}

    def restore(self, state: State) -> None:
        for name, array in self._arrays().items():
            if (state[name].shape, state[name].dtype) != (array.shape, array.dtype):
                raise ValueError(name)
            array[...] = state[name]
        self.next_id, self.budget, self.waiting = int(state["next_id"]), int(state["budget"]), len(self.pending()[0])


class FrontSwarmStrategy(BaseStrategy):
    saved = ("compiled", "_ids")

    def __init__(self, compiled: FrontSwarm, objectives: int) -> None:
        """Its signs must all be 1."""
        self.compiled, self._objectives = compiled, objectives
        self._ids: dict[str, int] = {}  # by ticket

    def propose(self, ticket: int) -> Proposal | None:
        ids, points = self.compiled.hand_out(1)
        if len(ids) == 0:
            return None
        self._ids[str(ticket)] = int(ids[0])
        return Proposal(points[0], self.compiled.origin(0)[0])

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        if (id_ := self._ids.pop(str(ticket), None)) is None:
            self.compiled.add(point, outcome)
        else:
            self.compiled.budget += outcome.is_free
            row = np.array([_row(outcome, 1 + self._objectives)])
            self.compiled.take(np.array([id_]), row[:, 1:], row[:, :1])

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        return self.compiled.remembered()
