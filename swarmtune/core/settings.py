"""An optimizer's arguments, checked."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.algorithms.base import Method, SwarmParams
from swarmtune.arrays import Floats, settled_seed
from swarmtune.core.evaluations import Evaluated
from swarmtune.core.requirements import Requirements, as_list
from swarmtune.errors import SwarmtuneError, one_of, positive_number, real_number, switch, whole_number
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Space, as_box, as_space, box_space
from swarmtune.strategies.tally import Goal

MOST_EVALUATIONS = 10**15
# What other optimizers call their options, and what to write here.
_OTHERS_KEYWORDS = {
    name: advice
    for names, advice in {
        "maxiter max_iter iters n_iter generations": "give the number of evaluations as budget",
        "maxfev maxfun max_evals maxfevals n_calls n_trials": "write budget",
        "x0 init": "write guesses=[x0]",
        "args": "pass further arguments to the objective yourself, or with functools.partial",
        "popsize pop_size n_particles": "write swarm_size",
        "lb ub lower upper": "give bounds as list(zip(lower, upper))",
        "tol ftol xtol atol": "a run stops early at a target value, or after stall evaluations without improvement",
        "rng random_state": "write seed",
        "n_jobs": "write workers",
        "method": "write algo",
        "disp verbose": "write progress=True",
        "maximize": "write direction='maximize'",
    }.items()
    for name in names.split()
}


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
    requires: Requirements | None
    constraints: tuple[Rule, ...]  # on the outputs

    @functools.cached_property
    def variables(self) -> Space:
        """The space, also for plain bounds."""
        return self.space or box_space(self.box)

    def admits(self, result: Evaluated) -> bool:
        """Whether its point is one that the search may ask for."""
        row = np.array(result.row)
        return self.variables.holds(row) and (self.requires is None or self.requires.hold(row))

    @property
    def needed_outputs(self) -> set[str]:
        return {name for rule in self.constraints for name in rule.names if name not in (*self.variables, "value")}

    def is_same_point(self, row: Floats, other: Floats) -> bool:
        return self.variables.named(row) == self.variables.named(other)

    def excesses(self, row: Floats, value: float, outputs: Mapping[str, float]) -> list[float]:
        """The constraints on one result's outputs, each broken if above 0."""
        if not (self.constraints and math.isfinite(value)):
            return []
        known = {**outputs, **self.variables.named(row), "value": value}
        for rule in self.constraints:
            for name in sorted(rule.names - known.keys() - self.variables.keys()):
                has = f"it has only {', '.join(outputs)}" if outputs else "it has no outputs"
                raise SwarmtuneError(f"the constraint {rule.text!r} needs the output {name!r} of each result; {has}.")
        return [excess for rule in self.constraints for excess in rule.excesses(known) or [0.0]]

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
        if self.requires is not None:
            described["requires"] = self.requires.describe()
        if self.constraints:
            described["constraints"] = [rule.text for rule in self.constraints]
        # Format 1 has neither for a plain swarm, and what it stored must compare equal.
        return described if self.is_plain_swarm else described | {"unique": self.unique, "noisy": self.noisy}

    @property
    def is_plain_swarm(self) -> bool:
        return not (self.algorithm.name == AUTO or self.unique or self.noisy or self.requires)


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
    requires: Any,
    constraints: Any,
    params: Mapping[str, Any],
) -> Settings:
    algorithm = find_algorithm(algo)
    for name in params.keys() & _OTHERS_KEYWORDS.keys() - algorithm.params.declared().keys():
        raise SwarmtuneError(f"there is no option {name!r}; {_OTHERS_KEYWORDS[name]}.")
    if asynchronous and not algorithm.asynchronous:
        raise SwarmtuneError(
            f"{algorithm.name} has no asynchronous mode: each of its steps needs the whole swarm's "
            "results. Use pso, clpso or alpso2, or leave asynchronous off."
        )
    space = as_space(bounds) if isinstance(bounds, Mapping) else None
    box = as_box(bounds) if space is None else space.box
    goal = Goal(
        budget=whole_number(
            "budget (the number of evaluations)" if budget is None else "budget", budget, 1, MOST_EVALUATIONS
        ),
        sign=1.0 if one_of("direction", direction, ("minimize", "maximize")) == "minimize" else -1.0,
        target=None if target is None else real_number("target", target),
        stall=None if stall is None else whole_number("stall", stall, 1, MOST_EVALUATIONS),
    )
    conditions = as_list(requires)
    conditions += [rule.text for rule in getattr(space, "rules", ()) if rule.text not in conditions]
    if not all(isinstance(text, str) for text in as_list(constraints)):
        raise SwarmtuneError(
            "an optimizer's constraints are texts on its outputs, such as 'mass <= 3'. Give a function as `requires`, "
            "or tell its numbers as `violations`."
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
        requires=Requirements(conditions, space or box_space(box), space is not None) if conditions else None,
        constraints=tuple(map(Rule, as_list(constraints))),
    )
