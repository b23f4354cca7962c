"""Anybody's optimizer. Its evaluations are counted and cut off here, so that comparing it is fair."""

import inspect
import math
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from swarmtune.algorithms import NAMES
from swarmtune.arrays import Floats
from swarmtune.core.arguments import as_number
from swarmtune.errors import SwarmtuneError, unknown
from swarmtune.problems.custom import import_function
from swarmtune.problems.native import python_callable
from swarmtune.problems.problem import Problem
from swarmtune.problems.selection import AnyProblem
from swarmtune.spaces.space import Params, Space, as_space
from swarmtune.spaces.variables import Variable
from swarmtune.strategies.progress import history_marks
from swarmtune.strategies.protocol import Outcome, Proposal

_GIVEN = ("bounds", "budget", "seed")
_MOST_IGNORED = 100_000  # stops in other threads, after which one that catches them all is ended
# By name, so that a study can find the algorithm that it tuned. A stored name never causes an import.
made: "weakref.WeakValueDictionary[str, CustomAlgorithm]" = weakref.WeakValueDictionary()


class _BudgetSpent(BaseException):
    """Not an Exception, so that an optimizer's own `except Exception` lets it through."""


class _BudgetSpentInThreadError(Exception):
    """A pool passes an Exception on to whoever waits. Anything else kills its thread, and the wait never ends."""


class Meter:
    """The objective as an optimizer gets it, and afterwards that run's result."""

    message, spent, found_by = "ended", dict[str, int](), None

    def __init__(self, problem: AnyProblem, budget: int, sign: float, threshold: float | None) -> None:
        self._f = (
            problem
            if isinstance(problem, Problem) or problem.vectorized
            else python_callable(problem.function, problem.dim)
        )
        self._low, self._high = problem.bounds.T
        self._budget, self._sign = budget, sign
        self._goal = -math.inf if threshold is None or problem.optimum is None else problem.optimum + threshold
        self._gains: list[tuple[int, float]] = []
        self._best, self.nfev, self.nfail = math.inf, 0, 0
        self.x: Floats | None = None
        self.reached_at: int | None = None
        # Re-entrant, since NLopt calls on with an error pending, which can skip a lock's release.
        self._owner, self._turn = threading.get_ident(), threading.Condition(threading.RLock())
        self._busy: set[int] = set()  # threads
        self._finished, self._stops, self._is_closed, self._has_raised = 0, 0, False, False

    def __call__(self, x: Any) -> float:
        """Lower is better, and a failure is infinity."""
        point = np.array(x, dtype=float)
        if point.shape != self._low.shape:
            raise SwarmtuneError(
                f"f takes one point of {len(self._low)} numbers, and was given the shape {point.shape}."
            )
        self._admit()
        cost = None
        try:
            cost = self._sign * as_number(self._f(point.copy()), "the objective")
        finally:
            with self._turn:
                self._record(point, cost)
        return cost if math.isfinite(cost) else math.inf

    def _admit(self) -> None:
        with self._turn:
            if self.nfev == self._budget or self._is_closed:
                self._stops += 1
                is_in_a_pool = threading.get_ident() != self._owner and self._stops < _MOST_IGNORED
                raise (_BudgetSpentInThreadError if is_in_a_pool else _BudgetSpent)("the budget is spent")
            self.nfev += 1
            self._busy.add(threading.get_ident())

    def _record(self, point: Floats, cost: float | None) -> None:
        """The cost is None if the objective raised an error."""
        self._finished += 1
        self._has_raised |= cost is None
        self._busy.discard(threading.get_ident())
        if self._is_closed:
            self._turn.notify_all()
        if cost is None or not math.isfinite(cost):
            self.nfail += cost is not None
        elif cost < self._best and ((self._low <= point) & (point <= self._high)).all():
            self._best, self.x = cost, point
            self._gains.append((self._finished, cost))
            self.reached_at = self.reached_at or (self._finished if cost <= self._goal else None)

    def _close(self) -> None:
        """Evaluations that other threads have begun still count, and no more begin."""
        with self._turn:
            self._is_closed = True
            self._turn.wait_for(lambda: self._busy <= {self._owner})

    def __reduce__(self) -> Any:
        raise SwarmtuneError("f cannot be sent to other processes, where its evaluations would go uncounted.")

    def __deepcopy__(self, memo: Any) -> "Meter":
        return self

    @property
    def fun(self) -> float:
        return self._sign * self._best if self._gains else math.nan

    @property
    def history(self) -> Floats:
        """As in a swarm's result. An optimizer that stops early keeps its best to the end."""
        marks, (counts, costs) = history_marks(self._budget), np.array([(0, math.nan), *self._gains]).T
        return np.column_stack([marks, self._sign * costs[np.searchsorted(counts, marks, side="right") - 1]])


def _drive(search: Any, f: Meter, budget: int) -> None:
    while f.nfev < budget:
        if hasattr(search, "propose"):
            ticket = f.nfev
            if (proposal := search.propose(ticket)) is None:
                return
            point = np.asarray(proposal.point if isinstance(proposal, Proposal) else proposal, dtype=float)
            search.absorb(ticket, point, Outcome(f(point)))
        else:
            if not len(points := search.ask()):
                return
            search.tell(points, [f(point) for point in points])


class CustomAlgorithm:
    """Your own optimizer, for `compare` and `tune`.

    implementation: a function `(f, bounds, budget, seed, **params)` that minimises `f`, which takes one point.
        Or a class made with `(bounds, budget, seed, **params)` that is a `Strategy`, or has `ask()` and
        `tell(points, values)`.
    space: the ranges of the parameters, for `tune`.
    defaults: their usual values, where the signature does not have them.
    name: for tables. By default that of the function or class.

    `bounds` is an array with a (low, high) row per variable. What the function returns is ignored: the result is
    the best point within the bounds that `f` was given. The call to `f` after the budget's last ends the run,
    whatever error the optimizer makes of that. `f` may be called from several threads.
    """

    def __init__(
        self,
        implementation: Callable[..., Any],
        space: Mapping[str, Variable] | None = None,
        *,
        defaults: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(implementation):
            raise SwarmtuneError(f"an algorithm is a function or a class, got {implementation!r:.80}.")
        self.implementation, self.space = implementation, None if space is None else as_space(space)
        self.name: str = name or getattr(implementation, "__name__", type(implementation).__name__)
        self.name += " (own)" * (self.name.lower() in NAMES)
        self._is_class = inspect.isclass(implementation)
        if self._is_class and not any(
            all(hasattr(implementation, m) for m in pair) for pair in (("propose", "absorb"), ("ask", "tell"))
        ):
            raise SwarmtuneError(f"the class {self.name} needs the methods propose and absorb, or ask and tell.")
        leading, declared = _GIVEN if self._is_class else ("f", *_GIVEN), inspect.signature(implementation)
        try:
            taken = declared.bind_partial(*leading).arguments
        except TypeError:
            raise SwarmtuneError(f"{self.name} must take ({', '.join(leading)}), and then its parameters.") from None
        own = [p for p in declared.parameters.values() if p.name not in taken and p.kind != p.VAR_POSITIONAL]
        self._names = None if any(p.kind == p.VAR_KEYWORD for p in own) else [p.name for p in own]
        self._given = dict(defaults or {})
        self.defaults: Params = {p.name: p.default for p in own if p.default is not p.empty} | self._given
        self._check([*(self.space or ()), *self._given])
        made[self.name] = self

    def _check(self, names: Any) -> None:
        for name in names:
            if self._names is not None and name not in self._names:
                raise unknown(f"parameter of {self.name}:", name, self._names)

    def __repr__(self) -> str:
        return f"<custom algorithm {self.name}>"


def checked_params(algorithm: CustomAlgorithm, params: Mapping[str, Any]) -> Params:
    algorithm._check(params)
    return dict(params)


def tuning_defaults(algorithm: CustomAlgorithm, space: Space) -> Params:
    """A parameter without a default starts in the middle of its range."""
    return space.middle() | {name: value for name, value in algorithm.defaults.items() if name in space}


def run_custom(
    algorithm: CustomAlgorithm, params: Mapping[str, Any], problem: AnyProblem, budget: int, seed: int, meter: Meter
) -> None:
    arguments, params = (problem.bounds.copy(), budget, seed), algorithm._given | dict(params)
    try:
        if algorithm._is_class:
            _drive(algorithm.implementation(*arguments, **params), meter, budget)
        else:
            algorithm.implementation(meter, *arguments, **params)
    except (_BudgetSpent, _BudgetSpentInThreadError):
        pass
    except BaseException as error:
        # Libraries turn the stop into errors of their own, often with no trace of what caused them.
        if not meter._stops or meter._has_raised or isinstance(error, KeyboardInterrupt):
            raise
    meter._close()


def imported(reference: str) -> CustomAlgorithm:
    """From module:name, which may also be a bare function or class."""
    found = import_function(reference)
    return found if isinstance(found, CustomAlgorithm) else CustomAlgorithm(found)
