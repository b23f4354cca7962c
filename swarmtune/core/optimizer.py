"""The ask/tell optimizer."""

import dataclasses
import inspect
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, cast

import numpy as np

from swarmtune.algorithms import find_algorithm
from swarmtune.core import arguments, checkpoint, reports, table
from swarmtune.core.batch import Batch, part_of
from swarmtune.core.campaign import Campaign
from swarmtune.core.extension import extended, go_on
from swarmtune.core.requirements import FUNCTION, as_list
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings, checked_settings
from swarmtune.core.summary import summary
from swarmtune.core.trial_log import TrialLog
from swarmtune.core.warm_start import as_points, as_reports, checked_start, evaluated_reports
from swarmtune.errors import SwarmtuneError, positive_number, switch, whole_number
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Space, described_space
from swarmtune.storage.files import PathLike, write_atomically
from swarmtune.trials import Measurement, Trial

if TYPE_CHECKING:
    import pandas as pd

    from swarmtune.core.insight import Insight
    from swarmtune.core.result import Result

Arguments = ParamSpec("Arguments")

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
    direction: "minimize" or "maximize". With a dict such as {"mass": "minimize"}, that output is the objective.
        A list or a dict of several makes it look for the front of their trade-offs.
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

    _max_seconds: float | None
    _started: float
    _insight: tuple[Any, list[Trial], "Insight"] | None = None

    def __init__(
        self,
        algo: str,
        bounds: Any,
        *,
        budget: int,
        seed: int | None = None,
        direction: Any = "minimize",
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
        settings = checked_settings(
            algo,
            bounds,
            budget=budget,
            seed=seed,
            direction=direction,
            requires=requires,
            constraints=constraints,
            asynchronous=asynchronous,
            unique=unique,
            noisy=noisy,
            target=target,
            stall=stall,
            **params,
        )
        is_small = settings.budget <= min(_MOST_KEPT, _MOST_KEPT_NUMBERS // len(settings.goal.box))
        log = TrialLog() if switch("keep_evaluations", keep_evaluations, is_small) else None
        earlier = [] if evaluated is None else evaluated_reports(settings.goal, evaluated)
        campaign = Campaign(settings, log)
        reports.begin(campaign, *checked_start(settings, guesses, start_bounds), earlier)
        self._attach(campaign, parallel, max_seconds)

    def _attach(self, campaign: Campaign, parallel: int | None, max_seconds: float | None) -> None:
        self._campaign, self.seed, self.parallel = campaign, campaign.settings.seed, parallel
        limit_time(self, max_seconds, time.monotonic())

    @property
    def _settings(self) -> Settings:
        return self._campaign.settings

    @property
    def space(self) -> Space | None:
        """The space, or None for plain bounds."""
        return self._campaign.goal.space

    @property
    def direction(self) -> Any:
        """Whether it minimizes or maximizes, as the argument of this name says it."""
        return self._campaign.goal.direction

    @property
    def budget(self) -> int:
        """The number of evaluations in all."""
        return self._settings.budget

    @property
    def algorithm(self) -> str:
        """The algorithm's name."""
        return self._settings.algorithm.name

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._campaign.goal.box)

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
        self._is_limited = count is not None or not self._settings.algorithm.is_swarm

    @property
    def done(self) -> bool:
        """Whether the budget is spent or a stop has been reached. Points still out can be told even then."""
        return self._campaign.has_ended or (self._max_seconds is not None and self._is_late())

    def _is_late(self) -> bool:
        return time.monotonic() - self._started >= (self._max_seconds or math.inf)

    def ask(self, n: int | None = None) -> Batch:
        """Every point that can be evaluated now, or at most `n`. Empty when results are needed first, or when done."""
        count, campaign = None if n is None else whole_number("n", n, 0), self._campaign
        if self._is_limited:
            count = self._room_for(count)
        if self._max_seconds is not None and self._is_late():
            count = 0
        ids, x = campaign.hand_out(count)
        return Batch(ids, x, campaign.goal.space)

    def _room_for(self, count: int | None) -> int:
        limit, search = self._parallel or min(count or 1, _MOST_ON_REQUEST), self._campaign.search
        if not (self._settings.algorithm.is_swarm or self._settings.asynchronous):
            cast(StrategySearch, search).round_size = limit
        room = max(0, limit - self._campaign.waiting)
        return room if count is None else min(count, room)

    @property
    def pending(self) -> Batch:
        """The points that were asked and not yet told, for handing out again."""
        campaign = self._campaign
        rows = campaign.goal.values_of(campaign.search.pending()[1])
        if not campaign.carried:
            return Batch(campaign.pending_ids(), rows, self.space)
        params = [campaign.goal.present(trial.params) for trial in campaign.pending().values()]
        carried = [campaign.goal.row(own) for own in params[: len(campaign.carried)]]
        return Batch(campaign.pending_ids(), np.vstack([*carried, rows]), self.space, params)

    def tell(
        self,
        ids: Any,
        values: Any,
        violations: Any = None,
        *,
        outputs: Any = None,
        as_run: Any = None,
        replace: bool = False,
        replicate: bool = False,
    ) -> None:
        """Give the values of any pending points, in any order. On an error nothing is taken.

        With several objectives, a point's value is a row of numbers, or a dict by name.
        NaN, None, a masked or an infinite value marks a failure. `violations` has one number per point, or a row of
        them, where anything above 0 is a broken constraint: a feasible point beats every infeasible one. auto models
        each constraint, so give it the numbers below 0 too.

        outputs: further numbers to keep, as a dict per point or a dict of columns.
        as_run: the points that were really evaluated, if they differ from those asked for.
        replace: correct results that have been told. The old values stay on record.
        replicate: these are further measurements of points that have been told. They cost none of the budget, and a
            point's numbers are the means of its measurements.
        """
        is_first = outputs is None and as_run is None and not (replace or replicate)
        if is_first and violations is None and self._campaign.take_whole_round(ids, values):
            return
        ids, campaign = arguments.as_ids(ids), self._campaign
        replace, replicate = switch("replace", replace, False), switch("replicate", replicate, False)
        if not (replace or replicate):
            arguments.refuse_unless_pending(ids, campaign.pending_ids(), campaign.next_id)
        if (
            is_first
            and campaign.swarm
            and not (campaign.carried or campaign.goal.others or arguments.are_named(values))
        ):
            count = len(ids)
            campaign.take_arrays(ids, arguments.as_values(values, count), arguments.as_constraints(violations, count))
        else:
            measurements = arguments.as_measurements(len(ids), values, violations, outputs, campaign.goal.objectives)
            tell_measured(self, ids, measurements, as_run, replace, replicate)

    def add(self, points: Any, values: Any, violations: Any = None, *, outputs: Any = None) -> None:
        """Give the results of points that were never asked for, at any time. They cost none of the budget."""
        campaign = self._campaign
        given = as_reports("points", campaign.goal, points, values, violations, outputs)
        reports.add(campaign, [report._replace(measurements=[_named(campaign, report.mean)]) for report in given])

    def extend(
        self,
        budget: int | None = None,
        bounds: Any = None,
        *,
        direction: Any = None,
        requires: Any = None,
        constraints: Any = None,
        fill: Any = None,
        algo: str | None = None,
    ) -> None:
        """Go on with whatever is given in place of what the run has. `[]` lifts all of `requires` or `constraints`.

        `budget` is the new total. `bounds` may add, fix or remove variables and change their choices; `fill` says by
        name what a new variable was in the trials so far. Every result is read anew: those that no longer count are
        named, and stay in `evaluations`. Pending points stay pending. `algo` may change with the number of objectives.
        """
        wanted = extended(self._settings, budget, bounds, direction, requires, constraints, algo)
        has_functions = not all(isinstance(entry, str) for entry in as_list(requires))
        go_on(
            self._campaign,
            wanted,
            "the run",
            extend=True,
            fill=fill,
            has_new_functions=has_functions,
            is_restated=False,
        )
        self._started, self.parallel = time.monotonic(), self._parallel

    def retry_failed(self, ids: Any = None) -> Batch:
        """Make the failed points, or those with these ids, pending again at no cost in budget.

        It gives them, to be evaluated and told. Like all pending points they are in `pending`, and not in `ask`.
        """
        again = reports.retry(self._campaign, None if ids is None else arguments.as_ids(ids).tolist())
        pending = self.pending
        return part_of(pending, np.isin(pending.ids, again))

    @property
    def evaluations(self) -> "pd.DataFrame":
        """A row per result: id (below 0 if never asked for), status, value, violation, variables and outputs."""
        return table.frame(*table.records(self._campaign.goal, self._campaign.kept_log().results()))

    def predict(self, points: Any) -> "pd.DataFrame":
        """For "value" and each output NAME: NAME, and the ends NAME_low and NAME_high for 95% of new measurements.

        `attrs["r2"]` says by name how much of the variation the model explained in results that it had not seen.
        Where that is no better than chance it warns, and predicts the mean everywhere.
        """
        return insight_of(self).predict(points)

    def importance(self) -> "pd.DataFrame":
        """Each variable's share of the variation of "value" and of each output. It is NaN where `predict` warns."""
        return insight_of(self).importance()

    def give_up(self, ids: Any) -> None:
        """Count pending points as failed, so that the search need not wait for them."""
        ids = arguments.as_ids(ids)
        self.tell(ids, np.full(len(ids), np.nan))

    @property
    def result(self) -> "Result":
        """The best of everything told so far."""
        from swarmtune.core.result import Result  # which loads SciPy

        fields = summary_of(self)[0]
        if "front" in fields:
            fields["front"] = table.frame(*fields["front"])
        return Result(fields)._from(self if self._campaign.log is not None else None)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint atomically; `swarmtune.load` goes on from it, pending points included."""
        write_atomically(path, to_bytes(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # So that copy.deepcopy and process pools keep the state's shared arrays shared.
        requires = self._campaign.goal.requires
        return from_bytes, (to_bytes(self), "the copied optimizer", requires and requires.given)

    def __repr__(self) -> str:
        return f"<{self.algorithm} optimizer, {self.dim} variables, {self.result.message}>"


def campaign_of(opt: Optimizer) -> Campaign:
    return opt._campaign


def insight_of(opt: Optimizer) -> "Insight":
    """It is fitted anew only when the results or the goal have changed."""
    from swarmtune.core.insight import Insight

    campaign = opt._campaign
    basis = campaign.goal, campaign.kept_log().results()
    fitted = opt._insight
    if fitted is None or fitted[0] is not basis[0] or [*map(id, fitted[1])] != [*map(id, basis[1])]:
        opt._insight = fitted = *basis, Insight(*basis, campaign.settings.noisy)
    return fitted[2]


def settings_of(opt: Optimizer) -> Settings:
    return opt._campaign.settings


def search_of(opt: Optimizer) -> Search:
    return opt._campaign.search


def summary_of(opt: Optimizer) -> tuple[dict[str, Any], Trial | None]:
    return summary(opt._campaign, opt.done, opt._max_seconds)


def limit_time(opt: Optimizer, seconds: float | None, started: float) -> None:
    """From `started`, by time.monotonic."""
    opt._max_seconds, opt._started = None if seconds is None else positive_number("max_seconds", seconds), started


def _named(campaign: Campaign, measured: Measurement) -> Measurement:
    """The values that a caller tells are the objective's, unless that is a name which no result has ever had."""
    is_known = campaign.goal.objective in campaign.measured
    return campaign.goal.with_objective(measured) if is_known or not measured.outputs else measured


def tell_measured(
    opt: Optimizer,
    ids: Any,
    measurements: list[Measurement],
    as_run: Any = None,
    replace: bool = False,
    replicate: bool = False,
) -> None:
    campaign = opt._campaign
    if not replicate:
        arguments.refuse_repeats(ids)
    points = [{}] * len(ids) if as_run is None else as_points("as_run", as_run, campaign.goal.variables)
    if len(points) != len(ids):
        raise SwarmtuneError(f"as_run has {len(points)} points for {len(ids)} ids.")
    rows = zip(ids.tolist(), points, measurements, strict=True)
    told = [Trial(id_, params, [_named(campaign, measured)]) for id_, params, measured in rows]
    for report in told if replace else ():
        old = campaign.kept_log().get(report.id)
        if old and not old.is_pending and report.mean.violations is None and old.mean.stated_violation:
            raise SwarmtuneError(f"id {old.id} broke a constraint; give its violations again, with the new value.")
    reports.tell(campaign, told, replace=replace, replicate=replicate, as_run=as_run is not None)


def around(campaign: Campaign, parallel: int | None = None, max_seconds: float | None = None) -> Optimizer:
    opt = Optimizer.__new__(Optimizer)
    opt._attach(campaign, parallel, max_seconds)
    return opt


def to_bytes(opt: Optimizer) -> bytes:
    settings = opt._settings.describe() | {"parallel": opt.parallel, "max_seconds": opt._max_seconds}
    rules = [rule.text for rule in opt._campaign.goal.variables.rules]
    return checkpoint.pack({"settings": settings, "space_rules": rules, **opt._campaign.state()})


def stored_settings(state: dict[str, Any], requires: Any = None) -> Settings:
    described = {name: value for name, value in state["settings"].items() if name not in ("parallel", "max_seconds")}
    if isinstance(described["bounds"], dict):
        described["bounds"] = space = described_space(described["bounds"])
        space.rules = tuple(map(Rule, state.get("space_rules", ())))
    functions = (entry for entry in as_list(requires) if not isinstance(entry, str))
    described["requires"] = [next(functions, t) if t == FUNCTION else t for t in described.get("requires", ())]
    return checked_settings(**described)


def from_bytes(content: bytes, source: str, requires: Any = None, log: TrialLog | None = None) -> Optimizer:
    """A folder gives its own `log`, and has its search built only when points are asked for."""
    state = checkpoint.unpack(content, source)
    with checkpoint.opening(source):
        campaign = Campaign(stored_settings(state, requires), log or (TrialLog() if state.get("log") else None))
        if state["version"] < checkpoint.FORMAT_VERSION:
            from swarmtune.core.migration import restore_old

            restore_old(campaign, state)
        else:
            campaign.restore(state)
        if log is None:
            campaign.build_search()
        return around(campaign, state["settings"].get("parallel"), state["settings"]["max_seconds"])


def _as_function(make: Callable[Arguments, Optimizer]) -> Callable[Arguments, Optimizer]:
    def optimizer(*given: Arguments.args, **options: Arguments.kwargs) -> Optimizer:
        """An ask/tell optimizer by name. `Optimizer` describes the options, and `params` are the algorithm's own."""
        return make(*given, **options)

    optimizer.__qualname__ = optimizer.__name__
    optimizer.__signature__ = inspect.signature(make).replace(return_annotation=Optimizer)  # type: ignore[attr-defined]
    return optimizer


optimizer = _as_function(Optimizer)
"""An ask/tell optimizer by name. It takes the arguments of `Optimizer`."""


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
