"""Problems from the package ioh, and its BBOB functions as a suite."""

import functools
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError, from_extra, whole_number
from swarmtune.problems.custom import CustomProblem

_BBOB_NAMES = (
    "sphere ellipsoid rastrigin bueche-rastrigin slope sector step-ellipsoid rosenbrock rotated-rosenbrock "
    "rotated-ellipsoid discus bent-cigar sharp-ridge different-powers rotated-rastrigin weierstrass schaffer-10 "
    "schaffer-1000 griewank-rosenbrock schwefel gallagher-101 gallagher-21 katsuura lunacek"
)
_BBOB_INSTANCES = 100_000
_PROBES, _ROUNDING = 200, 1e-6
_log = logging.getLogger("swarmtune")


def is_ioh_problem(thing: Any) -> bool:
    return any(kind.__module__.startswith("ioh.") for kind in type(thing).__mro__) and hasattr(thing, "meta_data")


def _rebuilt(kind: type, instance: int, dim: int) -> "IohFunction":
    return IohFunction(kind(instance, dim))


def _traits(problem: Any) -> str:
    """All that tells problems of one class apart, short of an evaluation, which ioh would count and log."""
    about, bounds = problem.meta_data, problem.bounds
    arrays = [np.asarray(own).tolist() for own in (bounds.lb, bounds.ub, getattr(problem, "grid", ()))]
    stated = about.problem_id, about.name, about.optimization_type.name, problem.optimum.y, problem.constraints.n()
    return repr([stated, arrays, getattr(problem, "__dict__", None)])


class IohFunction:
    """An ioh problem that takes rows of real numbers, and whose values are to be minimised."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self.sign = -1.0 if problem.meta_data.optimization_type.name == "MAX" else 1.0
        self.is_integer = np.asarray(problem.bounds.lb).dtype.kind == "i"
        self._has_warned = False

    def __call__(self, points: Floats) -> Floats:
        return self.sign * self.own_values(points)

    def as_evaluated(self, points: Floats) -> Floats:
        bounds = self._problem.bounds
        return np.clip(np.rint(points), bounds.lb, bounds.ub) + 0.0 if self.is_integer else points

    def own_values(self, points: Floats) -> Floats:
        points = self.as_evaluated(points).astype(int) if self.is_integer else points
        return np.asarray(self._problem(points.tolist()), dtype=float)

    def for_seed(self, seed: int) -> "IohFunction":
        """The same problem. To ioh and its loggers, a run lasts from one reset to the next."""
        self._problem.reset()
        return self

    @property
    def _recipe(self) -> tuple[type, int, int]:
        return type(self._problem), self._problem.meta_data.instance, self._problem.meta_data.n_variables

    def _twin(self) -> "IohFunction | None":
        """ioh's problems cannot be copied or pickled, but most of its own can be made again."""
        try:
            twin = _rebuilt(*self._recipe)
        except TypeError:
            return None
        return twin if _traits(twin._problem) == _traits(self._problem) else None

    def least_value(self) -> float | None:
        """The stated optimum, unless random points beat it, as they do on some transformed instances."""
        stated, bounds = self.sign * float(self._problem.optimum.y), self._problem.bounds
        if not math.isfinite(stated):
            return None
        if not type(self._problem).__module__.startswith("ioh.") or (twin := self._twin()) is None:
            return stated  # someone's own function may be costly
        points = np.random.default_rng(0).uniform(bounds.lb, bounds.ub, (_PROBES, len(bounds.lb)))
        return None if (twin(points) < stated - _ROUNDING * (1 + abs(stated))).any() else stated

    def __reduce__(self) -> tuple[Any, ...]:
        name = self._problem.meta_data.name
        if self._twin() is None:
            raise SwarmtuneError(
                f"the ioh problem {name} cannot be made again elsewhere from its class, instance and dimension"
            )
        if not self._has_warned:  # ioh does not tell whether a logger is attached
            self._has_warned = True
            _log.warning("Workers evaluate copies of %s. If an ioh logger is attached to it, use one worker.", name)
        return _rebuilt, self._recipe


def ioh_problem(problem: Any) -> CustomProblem:
    """One that is to be maximised is negated."""
    function, about = IohFunction(problem), problem.meta_data
    # Each whole number gets an equal share of the box.
    bounds = np.column_stack([problem.bounds.lb, problem.bounds.ub]) + np.array([-0.5, 0.5]) * function.is_integer
    name = f"{about.name}-{about.instance}-{about.n_variables}D"
    return CustomProblem(name, function, bounds, function.least_value(), True)


def solution_of(objective: Any, x: Any) -> Any:
    """The point that the problem was given for `x`, if the objective is from `as_objective`."""
    function = getattr(objective, "__self__", None)
    return function.as_evaluated(x) if isinstance(function, IohFunction) and x is not None else x


def as_objective(problem: Any, bounds: Any) -> tuple[Any, Any, str]:
    """For `minimize`: a function of rows with the problem's own values, its bounds and its direction."""
    wrapped = ioh_problem(problem)
    function: Any = wrapped.function
    return (
        function.own_values,
        wrapped.bounds if bounds is None else bounds,
        "maximize" if function.sign < 0 else "minimize",
    )


@functools.lru_cache(maxsize=8)
def _bbob_problem(number: int, instance: int, dim: int) -> Any:
    return from_extra("ioh", "ioh", "the suite bbob").get_problem(number, instance, dim)


@dataclass(frozen=True)
class BbobError:
    """The distance from the least value."""

    number: int
    dim: int
    instance: int = 1

    def __call__(self, points: Floats) -> Floats:
        problem = _bbob_problem(self.number, self.instance, self.dim)
        return np.asarray(problem(np.asarray(points, dtype=float).tolist())) - problem.optimum.y

    def for_seed(self, seed: int) -> "BbobError":
        """Another shift and rotation."""
        return BbobError(self.number, self.dim, 1 + seed % _BBOB_INSTANCES)


def bbob_problems(dim: int) -> tuple[CustomProblem, ...]:
    bounds = np.full((whole_number("dim of the suite bbob", dim, 2), 2), (-5.0, 5.0))
    return tuple(
        CustomProblem(f"f{number}-{name}", BbobError(number, dim), bounds, 0.0, True)
        for number, name in enumerate(_BBOB_NAMES.split(), 1)
    )
