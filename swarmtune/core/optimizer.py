"""The ask/tell optimizer."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmtune.algorithms import find_algorithm
from swarmtune.algorithms.swarm import scatter
from swarmtune.arrays import Floats, Ints, all_unshared, settled_seed
from swarmtune.core import checkpoint
from swarmtune.core.batch import Batch, name_point
from swarmtune.core.driver import STOPPED, driver_for
from swarmtune.core.islands import fly_apart
from swarmtune.core.ledger import cost_of, empty_ledger, enqueue_placed, has_stopped, history_of, with_told_recorded
from swarmtune.core.told import as_ids, as_values, as_violations, refuse_repeats
from swarmtune.core.warm_start import coordinates_of, place_evaluated, place_guesses
from swarmtune.errors import SwarmtuneError, one_of, positive_number, real_number, whole_number
from swarmtune.files import PathLike, write_atomically
from swarmtune.problems.objective import CompiledObjective
from swarmtune.space import as_box, as_space, box_space, described_space

if TYPE_CHECKING:
    from swarmtune.core.result import Result

MOST_EVALUATIONS = 10**15
_ID_TYPE, _VALUE_TYPE = np.dtype(np.int64), np.dtype(np.float64)


class Optimizer:
    """A particle swarm that owns no loop: it asks for points and is told their values.

        opt = swarmtune.optimizer("clpso", [(-5, 5)] * 10, budget=20_000, seed=1)
        while not opt.done:
            batch = opt.ask()
            opt.tell(batch.ids, f(batch.x))
        opt.result

    bounds: (low, high) pairs, a scipy.optimize.Bounds or a Space.
    budget: the number of evaluations, failed ones included.
    direction: "minimize" or "maximize".
    asynchronous: a particle moves on as soon as its own result is in. The trajectory then depends on the order
        of the results, which by default it does not.
    guesses: points to start from. evaluated: (points, values) or (points, values, violations) from earlier work.
    start_bounds: a part of the box to start the swarm in.
    target, stall, max_seconds: stop at this value, after this many evaluations without improvement, or after
        this much wall time.
    Every other keyword is one of the algorithm's parameters.
    """

    def __init__(
        self,
        algo: str,
        bounds: Any,
        *,
        budget: int,
        seed: int | None = None,
        direction: str = "minimize",
        asynchronous: bool = False,
        guesses: Any = None,
        evaluated: Any = None,
        start_bounds: Any = None,
        target: float | None = None,
        stall: int | None = None,
        max_seconds: float | None = None,
        **params: Any,
    ) -> None:
        self._algorithm = find_algorithm(algo)
        if asynchronous and not self._algorithm.asynchronous:
            raise SwarmtuneError(
                f"{self._algorithm.name} has no asynchronous mode: each of its steps needs the whole swarm's "
                "results. Use pso, clpso or alpso2, or leave asynchronous off."
            )
        self.space = as_space(bounds) if isinstance(bounds, Mapping) else None
        self._box = as_box(bounds) if self.space is None else self.space.box
        self.budget = whole_number("budget", budget, 1, MOST_EVALUATIONS)
        self.seed = settled_seed(seed)
        self.direction = one_of("direction", direction, ("minimize", "maximize"))
        self._target = None if target is None else real_number("target", target)
        self._stall = None if stall is None else whole_number("stall", stall, 1, MOST_EVALUATIONS)
        self._max_seconds = None if max_seconds is None else positive_number("max_seconds", max_seconds)
        self._params = self._algorithm.params.resolve(params, dim=len(self._box), budget=self.budget)

        swarm = scatter(self._params, self._box, self._start_box(start_bounds), self.seed, bool(asynchronous))
        sign = 1.0 if direction == "minimize" else -1.0
        self._ledger = all_unshared(empty_ledger(swarm, self.budget, sign, self._target, self._stall))
        self._state = all_unshared(self._algorithm.start(self._params, swarm, self.budget))
        self._swarm = self._state.swarm
        self._started = time.monotonic()
        # The ledger's first `_queued` rows are out. The first `_asked` of them have been handed to the caller,
        # and `_held` of those are told and wait for the rest of their round.
        self._queued = self._asked = self._held = self._next_id = 0
        self._stopped = False
        if guesses is not None or evaluated is not None:
            self._warm_start(guesses, evaluated)
        self._queue_starting_points()

    def _start_box(self, start_bounds: Any) -> Floats:
        if start_bounds is None:
            return self._box
        if self.space is not None:
            raise SwarmtuneError("start_bounds needs plain bounds; with a Space, give guesses.")
        box = as_box(start_bounds)
        if box.shape != self._box.shape or (box < self._box[:, :1]).any() or (box > self._box[:, 1:]).any():
            raise SwarmtuneError("start_bounds must give one (low, high) pair per variable, inside the bounds.")
        return box

    def _warm_start(self, guesses: Any, evaluated: Any) -> None:
        space = self.space or box_space(self._box)
        points = coordinates_of("guesses", [] if guesses is None else guesses, space)
        place_guesses(self._swarm, points)
        if evaluated is not None:
            place_evaluated(self._swarm, self._ledger, evaluated, space, len(points))

    def _queue_starting_points(self) -> None:
        ledger, swarm = self._ledger, self._swarm
        count = self._queued = enqueue_placed(ledger, swarm)
        self._stopped = bool(has_stopped(ledger, swarm))
        if count == 0 or (swarm.asynchronous and count < len(swarm.x)):
            self._advance()

    @property
    def algorithm(self) -> str:
        """The algorithm's name."""
        return self._algorithm.name

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._box)

    @property
    def parameters(self) -> dict[str, Any]:
        """The algorithm's parameters, defaults included."""
        return dataclasses.asdict(self._params)

    @property
    def done(self) -> bool:
        """Whether the budget is spent or a stop has been reached. Points still out can be told even then."""
        if self._stopped or self._queued == 0:
            return True
        return self._max_seconds is not None and time.monotonic() - self._started >= self._max_seconds

    def ask(self, n: int | None = None) -> Batch:
        """Every point that can be evaluated now, or at most `n`. Empty when results are needed first, or when done."""
        if self._held and (self._held == self._queued or self._swarm.asynchronous):
            self._advance()  # the last tell was interrupted after it had taken its results
        first = self._asked
        end = self._queued if n is None else min(self._queued, first + whole_number("n", n, 0))
        if self.done:
            end = first
        self._asked, self._next_id = end, self._next_id + end - first
        return self._batch(slice(first, end))

    @property
    def pending(self) -> Batch:
        """The points that were asked and not yet told, for handing out again."""
        return self._batch(np.flatnonzero(~self._ledger.told[: self._asked]))

    def _batch(self, rows: slice | Ints) -> Batch:
        points = self._ledger.points[rows]
        x = points.copy() if self.space is None else self.space.decode(points)
        return Batch(self._ledger.ids[rows].copy(), x, self.space)

    def tell(self, ids: Any, values: Any, violations: Any = None) -> None:
        """Give the values of any pending points, in any order. On an error nothing is taken.

        NaN, None or an infinite value marks a failure. `violations` has one number per point, or a row of them,
        where anything above 0 is a broken constraint: a feasible point beats every infeasible one.
        """
        ledger, count = self._ledger, self._queued
        if violations is None and self._is_whole_round(ids, values):
            ledger.values[:count] = values
            ledger.told[:count] = True
            self._held = count
            self._advance()
            return
        rows = self._pending_rows(as_ids(ids))
        values, violations = as_values(values, len(rows)), as_violations(violations, len(rows))
        if len(rows) == 0:
            return
        ledger.values[rows], ledger.violations[rows], ledger.told[rows] = values, violations, True
        self._held += len(rows)
        if self._held == count or self._swarm.asynchronous:
            self._advance()
        elif self._target is not None:
            tally = ledger.tally[0]
            self._stopped |= bool(min(map(cost_of, tally["sign"] * values, violations)) <= tally["target_cost"])

    def give_up(self, ids: Any) -> None:
        """Count pending points as failed, so that the swarm need not wait for them."""
        ids = as_ids(ids)
        self.tell(ids, np.full(len(ids), np.nan))

    def _is_whole_round(self, ids: Any, values: Any) -> bool:
        # The usual tell, recognised in a fraction of the time that the general checks take.
        return (
            type(ids) is np.ndarray
            and type(values) is np.ndarray
            and self._held == 0
            and ids.shape == values.shape == (self._asked,)
            and ids.dtype is _ID_TYPE
            and values.dtype is _VALUE_TYPE
            and ids.tobytes() == self._ledger.ids[: self._queued].tobytes()
        )

    def _pending_rows(self, ids: Ints) -> Ints:
        refuse_repeats(ids)
        asked = self._ledger.ids[: self._asked]
        rows = np.searchsorted(asked, ids)
        for id_, row in zip(ids.tolist(), rows.tolist(), strict=True):
            if row == len(asked) or asked[row] != id_ or self._ledger.told[row]:
                problem = "has already been told" if 0 <= id_ < self._next_id else "is unknown: it was never asked"
                pending = self.pending.ids.tolist()
                raise SwarmtuneError(f"id {id_} {problem}. Expected one of the pending ids: {pending!s:.200}")
        return rows

    def _advance(self, objective: int = 0, context: int = 0, pause_at: int = 0) -> None:
        is_counted = False
        try:
            queued = driver_for(self._algorithm)(self._state, self._ledger, objective, context, pause_at)
            if queued != STOPPED and not objective:
                self._queued, self._asked, self._held = queued, self._asked - self._held, 0
                is_counted = True
        finally:
            if not is_counted:  # also after Ctrl-C, which can land during compilation or just after the kernel
                self._recount()

    def _recount(self) -> None:
        ledger, tally = self._ledger, self._ledger.tally[0]
        self._queued = int(tally["queued"])
        self._asked = int(np.searchsorted(ledger.ids[: self._queued], self._next_id))
        self._held = int(ledger.told[: self._asked].sum())
        self._next_id = int(tally["issued"]) - (self._queued - self._asked)
        self._stopped = self._stopped or bool(has_stopped(ledger, self._swarm))

    def _watch_for(self, value: float) -> None:
        """Have the result's `reached_at` give the evaluation that first reaches `value`, without stopping there."""
        self._ledger.tally["target_cost"] = cost_of(value, 0.0)

    def _run_compiled(self, objective: CompiledObjective, evaluations: int) -> None:
        """Evaluate about this many more points inside the compiled loop."""
        if self._held:  # a checkpoint from an ask/tell loop, in the middle of a round
            self.ask()
            rest = self.pending
            self.tell(rest.ids, objective(rest.x))
        else:
            self._advance(objective.address, objective.context, int(self._ledger.tally["recorded"][0]) + evaluations)

    @property
    def _can_use_threads(self) -> bool:
        """A target or a stall can end a run at any evaluation, which threads would notice too late."""
        is_plain = not self._swarm.asynchronous and self._target is None and self._stall is None
        return is_plain and self._algorithm.islands is not None

    def _run_on_threads(self, objectives: Sequence[CompiledObjective], threads: Executor) -> None:
        """One stretch of a compiled run, with the same outcome as on one thread."""
        try:
            fly_apart(self._algorithm, self._state, self._ledger, objectives, threads)
        finally:
            self._recount()
        self._run_compiled(objectives[0], 1)

    @property
    def _best_value(self) -> float:
        """`result.fun` of a finished run, for callers that do millions of short ones."""
        return float(self._ledger.tally[0]["best_value"])

    @property
    def result(self) -> "Result":
        """The best of everything told so far."""
        from swarmtune.core.result import Result

        ledger, swarm = with_told_recorded(self._ledger, self._swarm, self._asked)
        tally = ledger.tally[0]
        found, nfev = bool(swarm.best_cost[0] < math.inf), int(tally["recorded"])
        feasible = found and bool(tally["best_violation"] == 0)
        x = swarm.best if self.space is None else self.space.decode(swarm.best[None])[0]
        message = self._reason(nfev, bool(swarm.best_cost[0] <= tally["target_cost"]))
        if not found:
            message += "; no evaluation has succeeded"
        elif not feasible:
            message += "; the best point is infeasible"
        return Result(
            message=message,
            success=feasible and self.done,
            fun=float(tally["best_value"]),
            x=x if found else None,
            params=name_point(x, self.space) if found else None,
            feasible=feasible,
            violation=float(tally["best_violation"]) if found else math.nan,
            nfev=nfev,
            nfail=int(tally["failed"]),
            reached_at=int(tally["reached_at"]) or None,
            nit=int(swarm.moves.max()),
            history=history_of(ledger),
            algorithm=self.algorithm,
            seed=self.seed,
        )

    def _reason(self, nfev: int, at_target: bool) -> str:
        if at_target and self._target is not None:
            return f"reached the target {self._target:g}"
        if nfev == self.budget:
            return f"spent the budget of {self.budget} evaluations"
        if self._stopped:
            return f"stalled: no improvement in {self._stall} evaluations"
        if self.done:
            return f"reached the time limit of {self._max_seconds:g} s"
        return f"running: {nfev} of {self.budget} evaluations told"

    def save(self, path: PathLike) -> None:
        """Write a checkpoint atomically; `swarmtune.load` goes on from it, pending points included."""
        write_atomically(path, self._to_bytes())

    def _settings(self) -> dict[str, Any]:
        return {
            "algo": self.algorithm,
            "bounds": self._box.tolist() if self.space is None else self.space.describe(),
            "budget": self.budget,
            "seed": self.seed,
            "direction": self.direction,
            "asynchronous": self._swarm.asynchronous,
            "target": self._target,
            "stall": self._stall,
            "max_seconds": self._max_seconds,
            **self.parameters,
        }

    def _arrays(self) -> dict[str, np.ndarray]:
        return dict([*checkpoint.named_arrays(self._state, "state"), *checkpoint.named_arrays(self._ledger, "ledger")])

    def _to_bytes(self) -> bytes:
        progress = {
            "next_id": self._next_id,
            "stopped": self._stopped,
            "seconds": time.monotonic() - self._started,
        }
        return checkpoint.pack({"settings": self._settings(), **progress}, self._arrays())

    @staticmethod
    def _from_bytes(content: bytes, source: str) -> "Optimizer":
        header, arrays = checkpoint.unpack(content, source)
        try:
            settings = dict(header["settings"])
            if isinstance(settings["bounds"], dict):
                settings["bounds"] = described_space(settings["bounds"])
            loaded = Optimizer(**settings)
            loaded._next_id, loaded._stopped = int(header["next_id"]), bool(header["stopped"])
            loaded._started -= header["seconds"]
        except (KeyError, TypeError) as error:
            raise checkpoint.damaged(source) from error
        except SwarmtuneError as error:
            raise SwarmtuneError(f"{source} cannot be opened by this swarmtune: {error}") from error
        checkpoint.restore(loaded._arrays(), arrays, source)
        loaded._recount()
        return loaded

    def __reduce__(self) -> tuple[Any, ...]:
        # So that copy.deepcopy and process pools keep the state's shared arrays shared.
        return Optimizer._from_bytes, (self._to_bytes(), "the copied optimizer")

    def __repr__(self) -> str:
        return f"<{self.algorithm} optimizer, {len(self._box)} variables, {self.result.message}>"


def optimizer(algo: str, bounds: Any, *, budget: int, seed: int | None = None, **options: Any) -> Optimizer:
    """An ask/tell optimizer by name. `Optimizer` describes the options."""
    return Optimizer(algo, bounds, budget=budget, seed=seed, **options)


def named_class(algo: str, class_name: str) -> type[Optimizer]:
    """`swarmtune.CLPSO` and its like: an Optimizer with the algorithm filled in."""

    def initialise(self: Optimizer, bounds: Any, **options: Any) -> None:
        Optimizer.__init__(self, algo, bounds, **options)

    doc = f"{find_algorithm(algo).summary}. `Optimizer` describes the options."
    return type(class_name, (Optimizer,), {"__init__": initialise, "__doc__": doc, "__module__": "swarmtune"})


def load_checkpoint(path: PathLike) -> Optimizer:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise SwarmtuneError(f"cannot read {path}: {error.strerror}.") from error
    return Optimizer._from_bytes(content, str(path))
