"""Differential evolution: a tuning target that is not a swarm, with categorical and conditional parameters."""

import numba
import numpy as np

import swarmtune as st
from swarmtune.compiled.calls import value_at
from swarmtune.spaces.space import Params

STRATEGIES = ("rand", "best", "current-to-best", "current-to-pbest")
SPACE = st.Space(
    {
        "strategy": st.Choice(STRATEGIES),
        "crossover": st.Choice(["binomial", "exponential"]),
        "population": st.Int(6, 100, log=True),
        "f": st.Float(0.1, 1.2),
        "cr": st.Float(0.0, 1.0),
        "p": st.Float(0.05, 0.6, when={"strategy": "current-to-pbest"}),
        "jitter": st.Float(0.0, 0.6, when={"strategy": ["best", "current-to-best"]}),
    }
)
DEFAULTS = {"strategy": "rand", "crossover": "binomial", "population": 50, "f": 0.5, "cr": 0.9}


@numba.njit(cache=True)
def _evolve(
    objective: int,
    context: int,
    box: np.ndarray,
    budget: int,
    seed: int,
    strategy: int,
    binomial: bool,
    size: int,
    f: float,
    cr: float,
    p: float,
    jitter: float,
) -> float:
    np.random.seed(seed)  # noqa: NPY002 (Numba's own state, not NumPy's)
    draw, dim, low, high = np.random.random, len(box), box[0, 0], box[0, 1]
    x = low + (high - low) * draw((size, dim))
    costs, trial, ranked = (
        np.array([value_at(objective, row, context) for row in x]),
        np.empty(dim),
        np.arange(size),
    )
    for spent in range(size, budget):
        i = spent % size
        if i == 0:
            ranked = np.argsort(costs)
        a, b, c = int(draw() * size), int(draw() * size), int(draw() * size)
        b = (b + 1) % size if a == b else b
        leader = ranked[int(draw() * p * size)] if strategy == 3 else ranked[0]
        first, is_open = int(draw() * dim), True
        for step in range(dim):
            d = (first + step) % dim
            crosses = step == 0 or (is_open and draw() < cr)
            is_open, trial[d] = binomial or crosses, x[i, d]
            if crosses:
                scale = f * (1 + jitter * (2 * draw() - 1)) if jitter else f
                base = (
                    x[c, d]
                    if strategy == 0
                    else x[leader, d]
                    if strategy == 1
                    else x[i, d] + scale * (x[leader, d] - x[i, d])
                )
                mutant = base + scale * (x[a, d] - x[b, d])
                trial[d] = mutant if low <= mutant <= high else (x[i, d] + min(max(mutant, low), high)) / 2
        cost = value_at(objective, trial, context)
        if cost <= costs[i]:
            costs[i], x[i] = cost, trial
    return costs.min()


def evolve(params: Params, problem: st.Problem, budget: int, seed: int) -> float:
    objective = problem._compiled()
    choices = STRATEGIES.index(params["strategy"]), params["crossover"] == "binomial", params["population"]
    numbers = (float(params.get(name, 0.0)) for name in ("f", "cr", "p", "jitter"))
    return max(0.0, _evolve(objective.address, objective.context, problem.bounds, budget, seed, *choices, *numbers))
