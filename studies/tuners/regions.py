"""Shows that a scenario has two separate good regions: a ridge that every path between them must cross."""

import numpy as np
from scipy import optimize, stats

from studies.tuners.scenario import Scenario
from swarmtune.spaces.space import Params

LEVELS = np.linspace(0, 1, 11).round(1).tolist()


def best_at(scenario: Scenario, name: str, level: float) -> tuple[float, float]:
    """The best score with one parameter held at a level, on fresh seeds, and its standard error."""
    space = scenario.space
    free = [d for d, other in enumerate(space) if other != name]

    def params_at(point: np.ndarray) -> Params:
        whole = np.full(len(space), level, dtype=float)
        whole[free] = point
        return space.named(space.decode(whole[None])[0])

    def mean_score(point: np.ndarray) -> float:
        params = params_at(point)
        return float(np.mean([scenario.score(params, k % scenario.instances, k) for k in range(20)]))

    found = optimize.differential_evolution(mean_score, space.box[free], popsize=6, maxiter=14, polish=False, seed=1)
    fresh = [scenario.fresh_score(params_at(found.x), repeat) for repeat in range(5)]
    return float(np.mean(fresh)), float(stats.sem(fresh))
