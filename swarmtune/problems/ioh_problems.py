"""Problems from the package ioh, and its BBOB functions as a suite."""

import functools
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


def is_ioh_problem(thing: Any) -> bool:
    return any(kind.__module__.startswith("ioh.") for kind in type(thing).__mro__) and hasattr(thing, "meta_data")


def _rebuilt(kind: type, instance: int, dim: int) -> "IohFunction":
    return IohFunction(kind(instance, dim))


class IohFunction:
    """An ioh problem that takes rows of real numbers, and whose values are to be minimised."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self.sign = -1.0 if problem.meta_data.optimization_type.name == "MAX" else 1.0
        self.is_integer = np.asarray(problem.bounds.lb).dtype.kind == "i"

    def __call__(self, points: Floats) -> Floats:
        return self.sign * self.own_values(points)

    def own_values(self, points: Floats) -> Floats:
        if self.is_integer:
            points = np.clip(np.rint(points), self._problem.bounds.lb, self._problem.bounds.ub).astype(int)
        return np.asarray(self._problem(points.tolist()), dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        """ioh's problems cannot be pickled, but its own can be made again."""
        recipe = type(self._problem), self._problem.meta_data.instance, self._problem.meta_data.n_variables
        try:
            is_same = _rebuilt(*recipe)._problem.optimum.y == self._problem.optimum.y
        except TypeError:
            is_same = False
        if not is_same:
            raise SwarmtuneError(f"the ioh problem {self._problem.meta_data.name} cannot be made again elsewhere")
        return _rebuilt, recipe


def ioh_problem(problem: Any) -> CustomProblem:
    """One that is to be maximised is negated."""
    function, about, best = IohFunction(problem), problem.meta_data, float(problem.optimum.y)
    # Each whole number gets an equal share of the box.
    bounds = np.column_stack([problem.bounds.lb, problem.bounds.ub]) + np.array([-0.5, 0.5]) * function.is_integer
    optimum = function.sign * best if math.isfinite(best) else None
    return CustomProblem(f"{about.name}-{about.instance}-{about.n_variables}D", function, bounds, optimum, True)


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
