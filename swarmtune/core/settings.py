"""An optimizer's arguments, checked."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.algorithms.base import Method, SwarmParams
from swarmtune.arrays import Floats, settled_seed
from swarmtune.errors import SwarmtuneError, one_of, positive_number, real_number, switch, whole_number
from swarmtune.space import Space, as_box, as_space, box_space
from swarmtune.strategies.tally import Goal

MOST_EVALUATIONS = 10**15


@dataclass
class Settings:
    algorithm: Method
    params: SwarmParams
    space: Space | None  # None for plain bounds
    box: Floats
    goal: Goal
    seed: int
    asynchronous: bool
    unique: bool
    noisy: bool
    max_seconds: float | None

    @functools.cached_property
    def variables(self) -> Space:
        """The space, also for plain bounds."""
        return self.space or box_space(self.box)

    def describe(self) -> dict[str, Any]:
        """As JSON data, and as `Optimizer` takes it. A run is resumed only with the same."""
        described = {
            "algo": self.algorithm.name,
            "bounds": self.box.tolist() if self.space is None else self.space.describe(),
            "budget": self.goal.budget,
            "seed": self.seed,
            "direction": "minimize" if self.goal.sign > 0 else "maximize",
            "asynchronous": self.asynchronous,
            "target": self.goal.target,
            "stall": self.goal.stall,
            "max_seconds": self.max_seconds,
            **dataclasses.asdict(self.params),
        }
        # Format 1 has neither for a plain swarm, and what it stored must compare equal.
        return described if self.is_plain_swarm else described | {"unique": self.unique, "noisy": self.noisy}

    @property
    def is_plain_swarm(self) -> bool:
        return not (self.algorithm.name == AUTO or self.unique or self.noisy)


def checked_settings(
    algo: str,
    bounds: Any,
    budget: int,
    seed: int | None,
    direction: str,
    asynchronous: bool | None,
    unique: bool | None,
    noisy: bool,
    target: float | None,
    stall: int | None,
    max_seconds: float | None,
    params: Mapping[str, Any],
) -> Settings:
    algorithm = find_algorithm(algo)
    if asynchronous and not algorithm.asynchronous:
        raise SwarmtuneError(
            f"{algorithm.name} has no asynchronous mode: each of its steps needs the whole swarm's "
            "results. Use pso, clpso or alpso2, or leave asynchronous off."
        )
    space = as_space(bounds) if isinstance(bounds, Mapping) else None
    box = as_box(bounds) if space is None else space.box
    goal = Goal(
        budget=whole_number("budget", budget, 1, MOST_EVALUATIONS),
        sign=1.0 if one_of("direction", direction, ("minimize", "maximize")) == "minimize" else -1.0,
        target=None if target is None else real_number("target", target),
        stall=None if stall is None else whole_number("stall", stall, 1, MOST_EVALUATIONS),
    )
    is_auto, noisy = algorithm.name == AUTO, switch("noisy", noisy, False)
    return Settings(
        algorithm=algorithm,
        params=algorithm.params.resolve(params, dim=len(box), budget=goal.budget),
        space=space,
        box=box,
        goal=goal,
        seed=settled_seed(seed),
        asynchronous=is_auto if asynchronous is None else bool(asynchronous),
        unique=switch("unique", unique, is_auto and not noisy),
        noisy=noisy,
        max_seconds=None if max_seconds is None else positive_number("max_seconds", max_seconds),
    )
