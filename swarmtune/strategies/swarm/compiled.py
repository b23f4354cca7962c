"""A compiled swarm with its queue, which one compiled call brings up to date after each round of results."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from swarmtune.algorithms.base import Algorithm, SwarmParams
from swarmtune.algorithms.swarm import FLYING, Swarm, scatter
from swarmtune.arrays import Floats, Ints, all_unshared
from swarmtune.errors import SwarmtuneError
from swarmtune.problems.objective import CompiledObjective
from swarmtune.strategies.progress import Standing, Stops, copied, cost_of, has_stopped, is_feasible, record, start_from
from swarmtune.strategies.protocol import Outcome, Start, State
from swarmtune.strategies.swarm.driver import STOPPED, driver_for
from swarmtune.strategies.swarm.islands import fly_apart
from swarmtune.strategies.swarm.queue import empty_queue, enqueue_placed, progress_of

_ID_TYPE, _VALUE_TYPE = np.dtype(np.int64), np.dtype(np.float64)


def named_arrays(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Every array in nested NamedTuples, under its dotted path."""
    if isinstance(value, np.ndarray):
        yield name, value
    for field in getattr(value, "_fields", ()):
        yield from named_arrays(getattr(value, field), f"{name}.{field}")


class CompiledSwarm:
    """A `Search` that counts its own progress, because doing that in Python would cost more than its moves."""

    def __init__(
        self, algorithm: Algorithm, params: SwarmParams, start: Start, stops: Stops, asynchronous: bool
    ) -> None:
        swarm = scatter(params, start.box, start.start_box, start.seed, asynchronous)
        self._algorithm, self._stops = algorithm, stops
        self.queue = all_unshared(empty_queue(swarm, stops))
        self.kernel_state = all_unshared(algorithm.start(params, swarm, stops.budget))
        self.swarm: Swarm = self.kernel_state.swarm
        self.progress = progress_of(self.queue, self.swarm)
        if len(start.guesses) or start.earlier:
            self._place(start)
        # The queue's first `_queued` rows are out. The first `_asked` of them have been handed to the caller,
        # and `_held` of those are told and wait for the rest of their round.
        self._asked = self._held = self.next_id = 0
        self._queued = enqueue_placed(self.queue, self.swarm)
        self.stopped = bool(has_stopped(self.progress))
        if self._queued == 0 or (asynchronous and self._queued < len(swarm.x)):
            self._advance()

    def _place(self, start: Start) -> None:
        """Guesses take the first particles, and the best earlier results the next ones, at no cost."""
        swarm = self.swarm
        if len(start.guesses) > len(swarm.x):
            raise SwarmtuneError(
                f"{len(start.guesses)} guesses do not fit a swarm of {len(swarm.x)}; raise swarm_size."
            )
        for i, guess in enumerate(start.guesses):
            swarm.x[i] = swarm.pbest[i] = guess
        ranked = sorted((entry for entry in start.earlier if entry[1].cost < np.inf), key=lambda entry: entry[1].cost)
        for i, (point, outcome) in zip(range(len(start.guesses), len(swarm.x)), ranked, strict=False):
            swarm.x[i] = swarm.pbest[i] = point
            swarm.cost[i] = swarm.pbest_cost[i] = outcome.cost
            swarm.stage[i] = FLYING
        for point, outcome in ranked[:1]:
            start_from(self.progress, point, self._stops.sign * outcome.value, outcome.violation)

    @property
    def has_ended(self) -> bool:
        return self.stopped or self._queued == 0

    @property
    def waiting(self) -> int:
        """How many points have been handed out and not told."""
        return self._asked - self._held

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        if self._held and (self._held == self._queued or self.swarm.asynchronous):
            self._advance()  # the last tell was interrupted after it had taken its results
        first = self._asked
        end = first if self.stopped else self._queued if count is None else min(self._queued, first + count)
        self._asked, self.next_id = end, self.next_id + end - first
        return self.queue.ids[first:end].copy(), self.queue.points[first:end].copy()

    def pending(self) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(~self.queue.told[: self._asked])
        return self.queue.ids[rows], self.queue.points[rows]

    def origin(self, id_: int) -> tuple[str, str | None]:
        return self._algorithm.name, None

    def take_whole_round(self, ids: Any, values: Any) -> bool:
        """The usual tell, recognised in a fraction of the time that the general checks take. False for any other."""
        queue, count = self.queue, self._queued
        if not (
            type(ids) is np.ndarray
            and type(values) is np.ndarray
            and self._held == 0
            and ids.shape == values.shape == (self._asked,)
            and ids.dtype is _ID_TYPE
            and values.dtype is _VALUE_TYPE
            and ids.tobytes() == queue.ids[:count].tobytes()
        ):
            return False
        queue.values[:count] = values
        queue.told[:count] = True
        self._held = count
        self._advance()
        return True

    def take(self, ids: Ints, values: Floats, constraints: Floats) -> None:
        queue = self.queue
        rows = np.searchsorted(queue.ids[: self._asked], ids)
        with np.errstate(over="ignore"):
            violations = np.maximum(constraints, 0.0).sum(axis=1)
        queue.values[rows], queue.violations[rows], queue.told[rows] = values, violations, True
        self._held += len(rows)
        if self._held == self._queued or self.swarm.asynchronous:
            self._advance()
        elif self._stops.target is not None:
            least = min(map(cost_of, self._stops.sign * values, violations))
            self.stopped |= bool(least <= queue.counters[0]["target_cost"])

    def retell(self, id_: int, value: Any, constraints: Sequence[float]) -> bool:
        ids = np.array([id_])
        if id_ not in self.queue.ids[: self._asked] or self.stopped:
            return False
        self._held -= 1
        self.take(ids, np.array([value]), np.array([constraints], dtype=float))
        return True

    def move(self, id_: int, point: Floats) -> None:
        """A pending point was run a little off."""
        row = np.searchsorted(self.queue.ids[: self._asked], id_)
        particle = self.queue.particle[row]
        if np.array_equal(self.swarm.x[particle], self.queue.points[row]):
            self.swarm.x[particle] = point
        self.queue.points[row] = point

    def add(self, point: Floats, outcome: Outcome) -> None:
        """A result that was not asked for. If it is the best, the particle with the worst memory takes it over."""
        swarm = self.swarm
        if outcome.cost < swarm.best_cost[0] and self._algorithm.remembers_whole_points:
            worst = swarm.pbest_cost.argmax()
            swarm.pbest[worst], swarm.pbest_cost[worst] = point, outcome.cost
        start_from(self.progress, point, self._stops.sign * outcome.value, outcome.violation)
        self.stopped |= bool(has_stopped(self.progress))

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        """The particles' own bests, where those are feasible."""
        swarm = self.swarm
        costs = swarm.pbest_cost.tolist() if self._algorithm.remembers_whole_points else []
        return [
            (swarm.pbest[i].copy(), Outcome(cost, is_free=True)) for i, cost in enumerate(costs) if is_feasible(cost)
        ]

    def standing(self) -> Standing:
        """Its own progress takes a round in the order of its ids, so the results held are counted in a copy."""
        queue, progress = self.queue, copied(self.progress)
        for row in np.flatnonzero(queue.told[: self._asked]):
            record(progress, queue.points[row], queue.values[row], queue.violations[row])
        told = int(progress.counters[0]["recorded"])
        return Standing(progress, int(self.swarm.moves.max()), {self._algorithm.name: told} if told else {})

    def _advance(self, objective: int = 0, context: int = 0, pause_at: int = 0) -> None:
        is_counted = False
        try:
            queued = driver_for(self._algorithm)(self.kernel_state, self.queue, objective, context, pause_at)
            if queued != STOPPED and not objective:
                self._queued, self._asked, self._held = queued, self._asked - self._held, 0
                is_counted = True
        finally:
            if not is_counted:  # also after Ctrl-C, which can land during compilation or just after the kernel
                self._recount()

    def _recount(self) -> None:
        queue, counters = self.queue, self.queue.counters[0]
        self._queued = int(counters["queued"])
        self._asked = int(np.searchsorted(queue.ids[: self._queued], self.next_id))
        self._held = int(queue.told[: self._asked].sum())
        self.next_id = int(counters["issued"]) - (self._queued - self._asked)
        self.stopped = self.stopped or bool(has_stopped(self.progress))

    def run(self, objective: CompiledObjective, evaluations: int) -> None:
        """Evaluate about this many more points inside the compiled loop."""
        if self._held:  # a checkpoint from an ask/tell loop, in the middle of a round
            self.hand_out(None)
            ids, points = self.pending()
            if len(ids):
                self.take(ids, objective(points), np.empty((len(ids), 0)))
        else:
            self._advance(objective.address, objective.context, int(self.queue.counters["recorded"][0]) + evaluations)

    @property
    def can_use_threads(self) -> bool:
        """A target or a stall can end a run at any evaluation, which threads would notice too late."""
        is_plain = not self.swarm.asynchronous and self._stops.target is None and self._stops.stall is None
        return is_plain and self._algorithm.islands is not None

    def run_on_threads(self, objectives: Sequence[CompiledObjective], threads: Executor) -> None:
        """One stretch of a compiled run, with the same outcome as on one thread."""
        try:
            fly_apart(self._algorithm, self.kernel_state, self.queue, objectives, threads)
        finally:
            self._recount()
        self.run(objectives[0], 1)

    def _arrays(self) -> dict[str, np.ndarray]:
        return dict([*named_arrays(self.kernel_state, "state"), *named_arrays(self.queue, "queue")])

    def state(self) -> State:
        return {"next_id": self.next_id, "stopped": self.stopped, **self._arrays()}

    def restore(self, state: State) -> None:
        for name, array in self._arrays().items():
            if not array.size:  # for a setting that is off, which an older checkpoint may not know
                continue
            if (state[name].shape, state[name].dtype) != (array.shape, array.dtype):
                raise ValueError(name)
            array[...] = state[name]
        self.next_id, self.stopped = int(state["next_id"]), bool(state["stopped"])
        self._recount()
