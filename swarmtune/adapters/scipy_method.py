"""A swarm as a method of scipy.optimize.minimize."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from swarmtune.algorithms import find_algorithm
from swarmtune.algorithms.default import UNNAMED
from swarmtune.core.requirements import as_list
from swarmtune.core.result import Result
from swarmtune.errors import SwarmtuneError, whole_number
from swarmtune.execution.minimize import minimize
from swarmtune.problems.selection import EVALUATIONS_PER_VARIABLE
from swarmtune.spaces.space import as_box

_STOPPED, _INFEASIBLE, _NO_RESULT = 99, 4, 5  # the first is SciPy's own for StopIteration


class _Callback:
    def __init__(self, callback: Callable[..., Any]) -> None:
        self._callback, self.has_stopped = callback, False
        try:
            self._wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
        except ValueError:  # a built-in without a signature
            self._wants_result = False

    def __call__(self, result: Result) -> bool:
        try:
            if result.x is not None:
                self._callback(intermediate_result=result) if self._wants_result else self._callback(result.x)
        except StopIteration:
            self.has_stopped = True
        return self.has_stopped


def _budget(options: dict[str, Any], dim: int) -> int:
    """The least of the limits given. An iteration is one evaluation per particle, after the first positions."""
    limits = [options.pop(name, None) for name in ("budget", "maxfev", "maxfun")]
    if (iterations := options.pop("maxiter", None)) is not None:
        declared = find_algorithm(options.get("algo", UNNAMED)).params
        own = {name: value for name, value in options.items() if name in declared.declared()}
        particles = declared.resolve(own, dim=dim, budget=EVALUATIONS_PER_VARIABLE * dim).particle_count(dim)
        limits.append((whole_number("maxiter", iterations, 0) + 1) * particles)
    return min(
        (whole_number("budget", limit, 1) for limit in limits if limit is not None),
        default=EVALUATIONS_PER_VARIABLE * dim,
    )


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Result:
    """`scipy.optimize.minimize(f, x0, method=swarmtune.scipy_method, bounds=..., options={"budget": 5000})`.

    Finite bounds are required, and `x0` is evaluated first. The options are those of `swarmtune.minimize`. The
    budget is 5,000 per variable unless `budget`, `maxfev` or `maxiter` limits it. Derivatives, `tol` and `disp` are
    ignored. No point is evaluated that breaks an equality, or a constraint with `keep_feasible`.

    `status` is 0 after a normal end, 4 if no point was feasible, 5 if none succeeded and 99 after StopIteration.
    """
    for unused in ("jac", "hess", "hessp", "tol", "disp"):
        options.pop(unused, None)
    if bounds is None:
        raise SwarmtuneError("a swarm needs finite bounds on every variable: pass bounds= to scipy.optimize.minimize.")
    start = np.ravel(x0)
    box = as_box(bounds)
    if isinstance(bounds, Bounds) and len(box) == 1:
        box = np.repeat(box, len(start), axis=0)
    if len(box) != len(start):
        raise SwarmtuneError(f"x0 has {len(start)} values, but there are bounds for {len(box)}.")
    if any(map(callable, as_list(constraints))):  # SciPy's solvers and `minimize` would read its sign differently
        raise SwarmtuneError(
            "a constraint is a LinearConstraint, a NonlinearConstraint or a dict, not a bare function."
        )
    notify, budget = None if callback is None else _Callback(callback), _budget(options, len(box))
    given = {"budget": budget, "guesses": [np.clip(start, *box.T)], "constraints": constraints, "callback": notify}
    result = minimize(lambda x: fun(x, *args), box, **given, **options)
    if notify is not None and notify.has_stopped:
        return Result(result, status=_STOPPED, success=False, message="`callback` raised `StopIteration`.")
    if result.x is None:  # SciPy's global methods need a point in any case
        return Result(result, status=_NO_RESULT, x=np.clip(start, *box.T))
    return Result(result, status=0 if result.feasible else _INFEASIBLE)
