"""A swarm as a method of scipy.optimize.minimize."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.algorithms.default import UNNAMED
from swarmtune.arrays import Floats
from swarmtune.core.result import Result
from swarmtune.errors import SwarmtuneError
from swarmtune.execution.minimize import minimize
from swarmtune.problems.selection import EVALUATIONS_PER_VARIABLE
from swarmtune.space import as_box

# A swarm never lands exactly on an equality constraint's surface. This is the CEC competitions' tolerance.
_EQUALITY_TOLERANCE = 1e-4


def _excesses(constraint: Any, x: Floats) -> Floats:
    """By how much each value lies beyond its limits, which is below 0 within them."""
    if isinstance(constraint, dict) and constraint.get("type") in ("eq", "ineq"):
        values = constraint["fun"](x, *constraint.get("args", ()))
        low, high = 0.0, 0.0 if constraint["type"] == "eq" else np.inf
    elif isinstance(constraint, LinearConstraint | NonlinearConstraint):
        values = constraint.A @ x if isinstance(constraint, LinearConstraint) else constraint.fun(x)
        low, high = constraint.lb, constraint.ub
    else:
        raise SwarmtuneError(
            f"a constraint is a LinearConstraint, a NonlinearConstraint or a dict, got {constraint!r:.80}."
        )
    values = np.asarray(values, dtype=float)
    slack = _EQUALITY_TOLERANCE * np.equal(low, high)
    return np.ravel(np.maximum(low - values, values - high) - slack)


def _as_own_callback(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def notify(result: Result) -> bool:
        try:
            if result.x is not None:
                callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            return True
        return False

    return notify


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

    Finite bounds are required, and `x0` is evaluated first. The options are those of `swarmtune.minimize`;
    `maxfev` is another name for `budget`, which is 5,000 per variable unless given. Derivatives, `tol` and `disp`
    are ignored. An equality constraint counts as met within 1e-4.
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
    listed = constraints if isinstance(constraints, list | tuple) else [constraints] * (constraints is not None)
    options.setdefault("budget", options.pop("maxfev", EVALUATIONS_PER_VARIABLE * len(box)))
    is_auto = find_algorithm(options.get("algo", UNNAMED)).name == AUTO

    def broken(x: Floats) -> Any:
        excesses = [_excesses(constraint, x) for constraint in listed]
        # auto models each number by itself. A swarm only needs their sum.
        return np.concatenate(excesses) if is_auto else [np.maximum(excess, 0.0).sum() for excess in excesses]

    return minimize(
        lambda x: fun(x, *args),
        box,
        guesses=[np.clip(start, *box.T)],
        constraints=broken if listed else None,
        callback=None if callback is None else _as_own_callback(callback),
        **options,
    )
