"""What every tuner is given: ranges, defaults, five shifted functions, and the score log10 error."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import swarmtune as st
from studies.tuners import evolution
from swarmtune.execution.runs import best_value, run_algorithm
from swarmtune.space import Params

PROBLEMS = st.suite("report").problems[:5]
BUDGET = 3000  # short runs, so that the benchmark can be rerun
SCORING_RUNS = 20  # per function, on seeds that no tuner sees


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    space: st.Space
    defaults: Params
    fixed: Params

    def error(self, params: Params, instance: int, seed: int) -> float:
        problem = dataclasses.replace(PROBLEMS[instance], shift=True, seed=seed)
        if self.name == "de":
            return evolution.evolve(params, problem, BUDGET, seed)
        return max(0.0, best_value(run_algorithm(self.name, self.fixed | params, problem, BUDGET, seed)))

    def score(self, params: Params, instance: int, seed: int) -> float:
        return math.log10(max(self.error(params, instance, seed), 1e-8))

    def fresh_score(self, params: Params, repeat: int) -> float:
        """Every tuner's winner of one repeat gets the same seeds, all above those that tuners draw."""
        return self._fresh_score(tuple(sorted(params.items())), repeat)

    @functools.cache  # noqa: B019 (the scenarios live as long as the process)
    def _fresh_score(self, items: tuple[tuple[str, Any], ...], repeat: int) -> float:
        first, count = 2**31 + 1000 * repeat, SCORING_RUNS * len(PROBLEMS)
        return float(np.mean([self.score(dict(items), k % len(PROBLEMS), first + k) for k in range(count)]))


def _swarm(name: str, fixed: Params, **ranges: Any) -> Scenario:
    ranges = {"w_start": st.Float(0.4, 1.0), "w_end": st.Float(0.1, 0.9), "c": st.Float(1.0, 2.5)} | ranges
    own = st.optimizer(name, PROBLEMS[0].bounds, budget=BUDGET, **fixed).parameters
    defaults = {key: round(own[key], 4) for key in ranges}  # irace keeps four decimals
    return Scenario(name, st.Space(ranges), defaults, fixed)


_GAP = st.Int(1, 20, log=True)
_SHAPE = {"swarm_size": st.Int(5, 60, log=True), "v_max": st.Float(0.05, 1.0, log=True)}
SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        _swarm("clpso", {}, m=_GAP, **_SHAPE),
        _swarm("pso", {}, **_SHAPE),
        _swarm("alpso2", {}, q=st.Int(0, 10)),
        _swarm("pclpso", {"swarms": 3, "swarm_size": 5}, m=_GAP, nit=st.Int(2, 66, log=True)),
        Scenario("de", evolution.SPACE, evolution.DEFAULTS, {}),
    )
}
