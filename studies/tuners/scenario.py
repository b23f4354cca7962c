"""What every tuner is given: a space, defaults, instances, and the cost of a run."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import swarmtune as st
from swarmtune.execution.runs import best_value, run_algorithm
from swarmtune.spaces.space import Params

SCORING_RUNS = 100  # at the least, on seeds that no tuner sees


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    about: str
    space: st.Space
    defaults: Params
    instances: int
    cost: Callable[..., float]  # of the parameters, an instance and a seed; with a timeout also of a cap
    score_name: str = "log-error"
    timeout: float | None = None  # where the cost is a time

    def score(self, params: Params, instance: int, seed: int) -> float:
        cost = self.cost(params, instance, seed)
        return math.log10(max(cost, 1e-8)) if self.score_name == "log-error" else cost

    def fresh_score(self, params: Params, repeat: int) -> float:
        """Every tuner's winner of one repeat gets the same seeds, all above those that tuners draw."""
        return self._fresh_score(tuple(sorted(params.items())), repeat)

    @functools.cache  # noqa: B019 (the scenarios live as long as the process)
    def _fresh_score(self, items: tuple[tuple[str, Any], ...], repeat: int) -> float:
        first, count = 2**31 + 1000 * repeat, self.instances * max(3, math.ceil(SCORING_RUNS / self.instances))
        return float(np.mean([self.score(dict(items), k % self.instances, first + k) for k in range(count)]))


def shifted(problem: st.Problem, seed: int) -> st.Problem:
    return dataclasses.replace(problem, shift=True, seed=seed)


def swarm_scenario(
    name: str, about: str, algo: str, problems: Sequence[st.Problem], per_variable: int, fixed: Params, **ranges: Any
) -> Scenario:
    """A run is `per_variable` evaluations for each variable of a problem that is shifted anew."""

    def error(params: Params, instance: int, seed: int) -> float:
        problem = shifted(problems[instance], seed)
        return max(0.0, best_value(run_algorithm(algo, fixed | params, problem, per_variable * problem.dim, seed)))

    own = st.optimizer(algo, problems[0].bounds, budget=per_variable * problems[0].dim, **fixed).parameters
    # irace keeps four decimals.
    defaults = {key: own[key] if isinstance(own[key], str) else round(own[key], 4) for key in ranges}
    return Scenario(name, about, st.Space(ranges), defaults, len(problems), error)
