"""What a problem of this study is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune import Choice, Float, Int

Params = dict[str, Any]
Variable = Float | Int | Choice


@dataclass(frozen=True)
class Mixture:
    """Shares that sum to `total`, or to at most that. Each runs from 0 to `total`."""

    names: Sequence[str]
    total: float
    is_exact: bool

    @property
    def rule(self) -> str:
        return f"{' + '.join(self.names)} {'==' if self.is_exact else '<='} {self.total}"


@dataclass(frozen=True)
class Problem:
    kind: str
    budget: int
    space: Mapping[str, Variable]
    value: Callable[[Params], float]  # the true value, without noise
    maximize: bool = False
    noise: float = 0.0  # the standard deviation of a measured value
    limits: Sequence[Callable[[Params], float]] = ()  # outputs that are at most 0 at a feasible point
    mixture: Mixture | None = None


# The generator moves the optimum and reorders the choices for each seed. The best value stays the same.
Maker = Callable[[np.random.Generator], Problem]


def is_unordered(variable: Variable) -> bool:
    """A list of numbers is ordered, and a list of texts is not."""
    return isinstance(variable, Choice) and isinstance(variable.choices[0], str)


def exists(variable: Variable, params: Params) -> bool:
    return all(params.get(parent) == choice for parent, choice in (variable.when or {}).items())


def shuffled(generator: np.random.Generator, entries: Any) -> list[Any]:
    listed = list(entries)
    return [listed[position] for position in generator.permutation(len(listed))]


def window(generator: np.random.Generator, best: float, width: float) -> Float:
    """A range that has `best` between 10% and 40% of the way from one of its ends."""
    low = best - width * (0.5 + generator.choice([-1, 1]) * generator.uniform(0.1, 0.4))
    return Float(float(low), float(low + width))


def among_idle(generator: np.random.Generator, active: Mapping[str, Variable], idle: Sequence[Variable]) -> Params:
    """A space in which the `active` variables lie at random places among others that have no effect."""
    return dict(shuffled(generator, [*active.items(), *((f"idle{i}", variable) for i, variable in enumerate(idle))]))
