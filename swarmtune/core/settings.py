"""An optimizer's arguments, checked."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from swarmtune.algorithms import FOR_SEVERAL, find_algorithm
from swarmtune.algorithms.base import Method, SwarmParams
from swarmtune.algorithms.default import default_for
from swarmtune.arrays import settled_seed
from swarmtune.core.goal import Goal, checked_goal, has_several
from swarmtune.errors import SwarmtuneError, real_number, switch, whole_number

_MOST = 10**15  # evaluations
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


@dataclass(frozen=True)
class Settings:
    goal: Goal
    algorithm: Method
    params: SwarmParams
    budget: int
    seed: int
    asynchronous: bool
    unique: bool
    noisy: bool
    target: float | None
    stall: int | None

    @property
    def is_plain_swarm(self) -> bool:
        is_in_its_element = self.algorithm.is_swarm and self.algorithm.finds_fronts == bool(self.goal.others)
        return is_in_its_element and not (self.unique or self.noisy or self.goal.requires)

    def __post_init__(self) -> None:
        if self.goal.others and not self.algorithm.finds_fronts:
            raise SwarmtuneError(
                f"{self.algorithm.name} takes one objective. For several, use {', '.join(FOR_SEVERAL)}."
            )
        if self.goal.others and (self.target is not None or self.stall is not None):
            raise SwarmtuneError("target and stall are for one objective; with several, stop by budget or by time.")

    def describe(self) -> dict[str, Any]:
        """As JSON data, and as `checked_settings` takes it. A run is resumed only with the same."""
        own = {name: getattr(self, name) for name in ("budget", "seed", "asynchronous", "target", "stall")}
        described = {"algo": self.algorithm.name, **self.goal.describe(), **own, **dataclasses.asdict(self.params)}
        # Format 1 has neither for a plain swarm, and what it stored must compare equal.
        return described if self.is_plain_swarm else described | {"unique": self.unique, "noisy": self.noisy}


def checked_budget(budget: Any) -> int:
    return whole_number("budget (the number of evaluations)" if budget is None else "budget", budget, 1, _MOST)


def checked_settings(
    algo: str,
    bounds: Any,
    *,
    budget: int,
    seed: int | None = None,
    direction: Any = "minimize",
    requires: Any = None,
    constraints: Any = None,
    asynchronous: bool | None = None,
    unique: bool | None = None,
    noisy: bool = False,
    target: float | None = None,
    stall: int | None = None,
    **params: Any,
) -> Settings:
    algorithm = find_algorithm(default_for(algo, has_several(direction)))
    for name in params.keys() & _OTHERS_KEYWORDS.keys() - algorithm.params.declared().keys():
        raise SwarmtuneError(f"there is no option {name!r}; {_OTHERS_KEYWORDS[name]}.")
    if asynchronous and not algorithm.asynchronous:
        raise SwarmtuneError(
            f"{algorithm.name} has no asynchronous mode: each of its steps needs the whole swarm's "
            "results. Use pso, clpso or alpso2, or leave asynchronous off."
        )
    goal, budget = checked_goal(bounds, direction, requires, constraints), checked_budget(budget)
    noisy = switch("noisy", noisy, False)
    return Settings(
        goal=goal,
        algorithm=algorithm,
        params=algorithm.params.resolve(params, dim=len(goal.box), budget=budget),
        budget=budget,
        seed=settled_seed(seed),
        asynchronous=not algorithm.is_swarm if asynchronous is None else bool(asynchronous),
        unique=switch("unique", unique, not (algorithm.is_swarm or noisy)),
        noisy=noisy,
        target=None if target is None else real_number("target", target),
        stall=None if stall is None else whole_number("stall", stall, 1, _MOST),
    )
