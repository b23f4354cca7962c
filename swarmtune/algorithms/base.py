"""What an algorithm declares: its parameters, its state and its three kernels."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from swarmtune.arrays import Floats, Ints
from swarmtune.errors import SwarmtuneError, one_of, real_number, unknown, whole_number
from swarmtune.spaces.variables import Float, Variable

# Particles times variables. At this size a swarm's arrays take about 2 GB.
MOST_COORDINATES = 50_000_000


def real(default: float | None, meaning: str, low: float, high: float) -> Any:
    return _parameter(default, meaning, float, functools.partial(real_number, low=low, high=high))


def whole(default: int | None, meaning: str, low: int, high: float = 10**9) -> Any:
    return _parameter(default, meaning, int, functools.partial(whole_number, low=low, high=high))


def word(default: str, meaning: str, *words: str) -> Any:
    return _parameter(default, f"{meaning}: {', '.join(words)}", str, functools.partial(one_of, known=words))


def _parameter(default: Any, meaning: str, kind: type, check: Callable[[str, Any], Any]) -> Any:
    return dataclasses.field(default=default, metadata={"meaning": meaning, "kind": kind, "check": check})


def inertia(default: float | None, meaning: str = "inertia weight") -> Any:
    return real(default, meaning, 0.0, 2.0)


def acceleration(default: float | None, meaning: str = "acceleration coefficient") -> Any:
    return real(default, meaning, 0.0, 10.0)


def particles(default: int | None, least: int = 2) -> Any:
    return whole(default, "particles in a swarm", least)


def speed_limit(default: float) -> Any:
    return real(default, "speed limit, as a share of each variable's range", 1e-6, 10.0)


def boundary_rule(default: str) -> Any:
    return word(default, "what happens to a particle that leaves the box", "skip", "clip", "redraw")


@dataclass(frozen=True, kw_only=True)
class SwarmParams:
    """The parameters that every algorithm has. A default of None is filled in by `derived_defaults`."""

    swarm_size: int = particles(20)
    v_max: float = speed_limit(0.2)
    boundary: str = boundary_rule("skip")

    # The starting speed's limit as a share of v_max.
    start_speed: ClassVar[float] = 1.0

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, dataclasses.Field[Any]]:
        return {field.name: field for field in dataclasses.fields(cls)}

    @classmethod
    def resolve(cls, given: Mapping[str, Any], *, dim: int, budget: int) -> Self:
        """Check the given values and fill in the rest."""
        declared = cls.declared()
        checked = {}
        for name, value in given.items():
            if name not in declared:
                raise unknown("parameter", name, declared)
            checked[name] = declared[name].metadata["check"](name, value)
        params = cls(**checked)
        derived = {k: v for k, v in params.derived_defaults(dim, budget).items() if getattr(params, k) is None}
        params = dataclasses.replace(params, **derived) if derived else params
        params.check_together(dim)
        if params.particle_count(dim) * dim > MOST_COORDINATES:
            raise SwarmtuneError(
                f"{params.particle_count(dim):,} particles times {dim:,} variables is past the limit of "
                f"{MOST_COORDINATES:,}; use a smaller swarm_size."
            )
        return params

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        """Defaults that depend on other parameters or on the problem."""
        return {}

    def check_together(self, dim: int) -> None:
        """Refuse values that are each in range but do not go together."""

    def particle_count(self, dim: int) -> int:
        return self.swarm_size

    def iterations(self, dim: int, budget: int) -> int:
        """How often the budget lets every particle move."""
        return max(1, math.ceil(budget / self.particle_count(dim)))

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        """What `tune` searches unless told otherwise."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class FallingInertiaParams(SwarmParams):
    """For algorithms whose inertia weight changes linearly over the run."""

    w_start: float = inertia(0.9, "inertia weight at the start")
    w_end: float = inertia(0.4, "inertia weight at the end")

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"w_start": Float(0.4, 1.0), "w_end": Float(0.1, 0.9)}


class Islands(NamedTuple):
    """Groups of particles that ignore each other for a while, during which `prepare` only counts iterations."""

    size: int
    iterations_apart: int
    iteration: Ints  # (1,) that count


@dataclass(frozen=True, eq=False)
class Method:
    """What every name in the registry has. `asynchronous` says that it can go on while some results are still out."""

    name: str
    summary: str
    params: type[SwarmParams]
    asynchronous: bool = dataclasses.field(default=True, kw_only=True)
    finds_fronts: bool = dataclasses.field(default=False, kw_only=True)  # of several objectives

    # A swarm has as many points under way as it has particles, and is meant for cheap objectives.
    is_swarm: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class Algorithm(Method):
    """A compiled swarm.

    `start(params, swarm, budget)` builds the state: a NamedTuple whose field `swarm` is the Swarm. Once the
    starting positions have been evaluated, the optimizer repeats these kernels:

    - `prepare(state, progress)` does the swarm-wide work and gives the range of particles whose turn it is;
      `progress` is the share of the budget spent.
    - `propose(state, i, point)` writes particle i's next point and says whether to evaluate it.
    - `absorb(state, i, cost)` takes its cost: lower is better, and a failure is +inf.

    `islands(state)` lets a compiled run use several threads.
    """

    start: Callable[[Any, Any, int], Any]
    prepare: Callable[[Any, float], tuple[int, int]]
    propose: Callable[[Any, int, Floats], bool]
    absorb: Callable[[Any, int, float], None]
    islands: Callable[[Any], Islands] | None = None
    remembers_whole_points: bool = True  # False if particles remember single variables

    is_swarm: ClassVar[bool] = True


@dataclass(frozen=True, eq=False)
class FrontAlgorithm(Method):
    """A compiled swarm for several objectives. A result is a row of its violation and then its costs.

    `start(params, swarm, memory, budget)` builds the state, a NamedTuple with the fields `swarm` and `memory`.
    `propose(state, i, point)` moves particle i, and `absorb(state, i, result)` updates its pbest.
    """

    start: Callable[[Any, Any, Any, int], Any]
    propose: Callable[[Any, int, Floats], None]
    absorb: Callable[[Any, int, Floats], None]
    finds_fronts: bool = dataclasses.field(default=True, kw_only=True)

    is_swarm: ClassVar[bool] = True
