"""The ask/tell optimizer."""

import dataclasses
import inspect
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.core import checkpoint, telling
from swarmtune.core.batch import Batch
from swarmtune.core.books import Books
from swarmtune.core.campaign import Campaign
from swarmtune.core.requirements import FUNCTION, as_list
from swarmtune.core.settings import Settings, checked_settings
from swarmtune.core.told import as_ids
from swarmtune.core.warm_start import checked_start, earlier_results, note_those_left_out
from swarmtune.errors import SwarmtuneError, switch, whole_number
from swarmtune.spaces.space import Space, described_space
from swarmtune.storage.files import PathLike, write_atomically
from swarmtune.strategies.swarm.compiled import CompiledSwarm

if TYPE_CHECKING:
    import pandas as pd

    from swarmtune.core.result import Result

MOST_PARALLEL = 100_000
# Without `parallel`, this is as far as `ask(n)` can raise the number of auto's points that are under way.
_MOST_ON_REQUEST = 32
_MOST_KEPT, _MOST_KEPT_NUMBERS = 10_000, 1_000_000  # by default


class Optimizer:
    """A search that owns no loop: it asks for points and is told their values.

        opt = swarmtune.optimizer("clpso", [(-5, 5)] * 10, budget=20_000, seed=1)
        while not opt.done:
            batch = opt.ask()
            opt.tell(batch.ids, f(batch.x))
        opt.result

    algo: a swarm's name, or "auto" for an objective that is expensive.
    bounds: (low, high) pairs, a scipy.optimize.Bounds or a Space.
    budget: the number of evaluations, failed ones included.
    direction: "minimize" or "maximize".
    parallel: the most points under way at once. By default that is a whole swarm; for auto it is 1, or the n
        of `ask(n)`.
    asynchronous: go on as soon as any result is in. The trajectory then depends on the order of the results, which
        otherwise it does not. It is the default for auto only.
    unique: spend no evaluation on a known point, and end when a finite space is exhausted. It is the default for
        auto only, unless that is noisy.
    noisy: keep a tenth of the budget for confirming the best point, and report its mean on fresh evaluations.
    guesses: points to start from. evaluated: (points, values) or (points, values, violations) from earlier work.
    start_bounds: a part of the box to start in.
    target, stall, max_seconds: stop at this value, after this many evaluations without improvement, or after
        this much wall time since the optimizer was made or loaded.
    requires: cheap conditions that every point handed out meets: functions that give True or False, texts such as
        "a < b" or "a + b == 1", or SciPy's constraints.
    constraints: texts on the outputs that are told, such as "mass <= 3" or "gain == 10 +- 0.1".
    keep_evaluations: keep every result, for `evaluations` and for corrections. By default, up to a budget of 10,000.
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
        asynchronous: bool | None = None,
        parallel: int | None = None,
        unique: bool | None = None,
        noisy: bool = False,
        guesses: Any = None,
        evaluated: Any = None,
        start_bounds: Any = None,
        target: float | None = None,
        stall: int | None = None,
        max_seconds: float | None = None,
        requires: Any = None,
        constraints: Any = None,
        keep_evaluations: bool | None = None,
        **params: Any,
    ) -> None:
        stops, rules = (target, stall, max_seconds), (requires, constraints)
        settings = checked_settings(
            algo, bounds, budget, seed, direction, asynchronous, unique, noisy, *stops, *rules, params
        )
        is_small = settings.goal.budget <= min(_MOST_KEPT, _MOST_KEPT_NUMBERS // len(settings.box))
        earlier = [] if evaluated is None else earlier_results(settings, evaluated)
        note_those_left_out(settings, earlier)
        start, keeps = (
            checked_start(settings, guesses, start_bounds),
            switch("keep_evaluations", keep_evaluations, is_small),
        )
        self._campaign = Campaign(settings, start, earlier, keeps)
        self.seed, self.direction = settings.seed, direction
        self._started = time.monotonic()
        self.parallel = parallel

    @property
    def _settings(self) -> Settings:
        return self._campaign.settings

    @property
    def space(self) -> Space | None:
        """The space, or None for plain bounds."""
        return self._settings.space

    @property
    def budget(self) -> int:
        """The number of evaluations in all."""
        return self._settings.goal.budget

    @property
    def algorithm(self) -> str:
        """The algorithm's name."""
        return self._settings.algorithm.name

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._settings.box)

    @property
    def parameters(self) -> dict[str, Any]:
        """The algorithm's parameters, defaults included."""
        return dataclasses.asdict(self._settings.params)

    @property
    def parallel(self) -> int | None:
        """The most points under way at once. It may be changed at any time, as workers come and go."""
        return self._parallel

    @parallel.setter
    def parallel(self, count: int | None) -> None:
        self._parallel = None if count is None else whole_number("parallel", count, 1, MOST_PARALLEL)
        self._is_limited = count is not None or self.algorithm == AUTO

    @property
    def done(self) -> bool:
        """Whether the budget is spent or a stop has been reached. Points still out can be told even then."""
        return self._campaign.has_ended or (self._campaign.settings.max_seconds is not None and self._is_late())

    def _is_late(self) -> bool:
        return time.monotonic() - self._started >= (self._settings.max_seconds or math.inf)

    def ask(self, n: int | None = None) -> Batch:
        """Every point that can be evaluated now, or at most `n`. Empty when results are needed first, or when done."""
        count, settings = None if n is None else whole_number("n", n, 0), self._campaign.settings
        if self._is_limited:
            count = self._room_for(count)
        if settings.max_seconds is not None and self._is_late():
            count = 0
        return Batch(*self._campaign.hand_out(count), settings.space)

    def _room_for(self, count: int | None) -> int:
        limit, books = self._parallel or min(count or 1, _MOST_ON_REQUEST), self._campaign.books
        if isinstance(books, Books) and self.algorithm == AUTO and not self._settings.asynchronous:
            books.round_size = limit
        room = max(0, limit - self._campaign.waiting)
        return room if count is None else min(count, room)

    @property
    def pending(self) -> Batch:
        """The points that were asked and not yet told, for handing out again."""
        return Batch(*self._campaign.pending(), self.space)

    def tell(
        self,
        ids: Any,
        values: Any,
        violations: Any = None,
        *,
        outputs: Any = None,
        as_run: Any = None,
        replace: bool = False,
    ) -> None:
        """Give the values of any pending points, in any order. On an error nothing is taken.

        NaN, None, a masked or an infinite value marks a failure. `violations` has one number per point, or a row of
        them, where anything above 0 is a broken constraint: a feasible point beats every infeasible one. auto models
        each constraint, so give it the numbers below 0 too.

        outputs: further numbers to keep, as a dict per point or a dict of columns.
        as_run: the points that were really evaluated, if they differ from those asked for.
        replace: correct results that have been told. The old values stay on record.
        """
        is_plain = violations is None and outputs is None and as_run is None and not replace
        if not (is_plain and self._campaign.take_whole_round(ids, values)):
            telling.tell(self._campaign, ids, values, violations, outputs, as_run, switch("replace", replace, False))

    def add(self, points: Any, values: Any, violations: Any = None, *, outputs: Any = None) -> None:
        """Give the results of points that were never asked for, at any time. They cost none of the budget."""
        telling.add(self._campaign, points, values, violations, outputs)

    def extend(self, budget: int | None = None, bounds: Any = None) -> None:
        """Go on with a new total budget, or with wider or narrower bounds. Pending points stay pending.

        Results outside the new bounds stay in `evaluations`, and out of the search and the result.
        """
        telling.extend(self._campaign, budget, bounds)
        self._started = time.monotonic()

    @property
    def evaluations(self) -> "pd.DataFrame":
        """A row per result: id (below 0 if never asked for), status, value, violation, variables and outputs."""
        return telling.log_of(self._campaign).to_frame(self._settings.variables)

    def give_up(self, ids: Any) -> None:
        """Count pending points as failed, so that the search need not wait for them."""
        ids = as_ids(ids)
        self.tell(ids, np.full(len(ids), np.nan))

    @property
    def result(self) -> "Result":
        """The best of everything told so far."""
        from swarmtune.core.result import result_of

        return result_of(self._campaign, self.done)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint atomically; `swarmtune.load` goes on from it, pending points included."""
        write_atomically(path, to_bytes(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # So that copy.deepcopy and process pools keep the state's shared arrays shared.
        requires = self._settings.requires
        return from_bytes, (to_bytes(self), "the copied optimizer", requires and requires.given)

    def __repr__(self) -> str:
        return f"<{self.algorithm} optimizer, {self.dim} variables, {self.result.message}>"


def campaign_of(opt: Optimizer) -> Campaign:
    return opt._campaign


def settings_of(opt: Optimizer) -> Settings:
    return opt._campaign.settings


def books_of(opt: Optimizer) -> Books | CompiledSwarm:
    """A plain swarm's are a CompiledSwarm, which can evaluate a compiled objective by itself."""
    return opt._campaign.books


def limit_time(opt: Optimizer, seconds: float | None, started: float) -> None:
    """From `started`, by time.monotonic."""
    opt._settings.max_seconds, opt._started = seconds, started


def to_bytes(opt: Optimizer) -> bytes:
    return checkpoint.pack({"settings": opt._settings.describe() | {"parallel": opt.parallel}, **opt._campaign.state()})


def from_bytes(content: bytes, source: str, requires: Any = None) -> Optimizer:
    state = checkpoint.unpack(content, source)
    try:
        settings = dict(state["settings"])
        if isinstance(settings["bounds"], dict):
            settings["bounds"] = described_space(settings["bounds"])
        if "requires" in settings:
            functions = (entry for entry in as_list(requires) if not isinstance(entry, str))
            settings["requires"] = [
                next(functions, text) if text == FUNCTION else text for text in settings["requires"]
            ]
        loaded = Optimizer(**settings)
        loaded._campaign.restore(state)
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{source} cannot be opened by this swarmtune: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise checkpoint.damaged(source) from error
    return loaded


def optimizer(
    algo: str,
    bounds: Any,
    *,
    budget: int,
    seed: int | None = None,
    direction: str = "minimize",
    asynchronous: bool | None = None,
    parallel: int | None = None,
    unique: bool | None = None,
    noisy: bool = False,
    guesses: Any = None,
    evaluated: Any = None,
    start_bounds: Any = None,
    target: float | None = None,
    stall: int | None = None,
    max_seconds: float | None = None,
    requires: Any = None,
    constraints: Any = None,
    keep_evaluations: bool | None = None,
    **params: Any,
) -> Optimizer:
    """An ask/tell optimizer by name. `Optimizer` describes the options, and `params` are the algorithm's own."""
    given = dict(locals())
    return Optimizer(**given.pop("params"), **given)


def named_class(algo: str, class_name: str) -> type[Optimizer]:
    """`swarmtune.CLPSO` and its like: an Optimizer with the algorithm filled in."""

    def initialise(self: Optimizer, bounds: Any, **options: Any) -> None:
        Optimizer.__init__(self, algo, bounds, **options)

    whole = inspect.signature(Optimizer.__init__)
    kept = [parameter for parameter in whole.parameters.values() if parameter.name != "algo"]
    initialise.__signature__ = whole.replace(parameters=kept)  # type: ignore[attr-defined]
    doc = f"{find_algorithm(algo).summary}. `Optimizer` describes the options."
    return type(class_name, (Optimizer,), {"__init__": initialise, "__doc__": doc, "__module__": "swarmtune"})


def load_checkpoint(path: PathLike, requires: Any = None) -> Optimizer:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise SwarmtuneError(f"cannot read {path}: {error.strerror}.") from error
    return from_bytes(content, str(path), requires)
