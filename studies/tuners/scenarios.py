"""The scenarios that are reported. No choice in the tuner's design was made on them."""

import itertools
from typing import Any

import numpy as np

import swarmtune as st
from studies.tuners import evolution, learner, sat, solvers
from studies.tuners.scenario import Scenario, shifted, swarm_scenario
from swarmtune.spaces.space import Params

REPORT = st.suite("report").problems[:5]
_PER_VARIABLE = 300  # short runs, so that the benchmark can be rerun
_ON_THE_REPORT = "on the course report's five tuning functions in 10-D, 3,000 evaluations a run"
_INERTIA = {"w_start": st.Float(0.4, 1.0), "w_end": st.Float(0.1, 0.9), "c": st.Float(1.0, 2.5)}
_GAP = st.Int(1, 20, log=True)
_SHAPE = {"swarm_size": st.Int(5, 60, log=True), "v_max": st.Float(0.05, 1.0, log=True)}


def _swarm(algo: str, fixed: Params, **ranges: Any) -> Scenario:
    return swarm_scenario(algo, f"{algo} {_ON_THE_REPORT}", algo, REPORT, _PER_VARIABLE, fixed, **_INERTIA | ranges)


def _evolution_error(params: Params, instance: int, seed: int) -> float:
    return evolution.evolve(params, shifted(REPORT[instance], seed), 3000, seed)


# Some of these reward changing one variable at a time, and others changing all at once.
_MIXED = [
    st.problem(name, dim=5, rotate=rotate)
    for name, rotate in (
        ("rastrigin", False),
        ("noncontinuous-rastrigin", False),
        ("weierstrass", False),
        ("discus", True),
        ("schwefel-1.2", False),
    )
]


def _crossover_error(params: Params, instance: int, seed: int) -> float:
    fixed = {"strategy": "current-to-pbest", "crossover": "binomial"}
    return evolution.evolve(fixed | params, shifted(_MIXED[instance], seed), 2000, seed)


_BROAD, _NARROW = np.array([0.25, 0.6, 0.35, 0.55, 0.45]), np.array([0.8, 0.3, 0.7, 0.4, 0.65])
_DEPTHS = np.array([[3.0, 1.5, 5.0, 2.0, 3.5], [5.5, 1.0, 7.0, 4.0, 2.5]])
_MOVES = np.random.default_rng(7).normal(0, 0.05, (5, 2, 5))


def _basins_error(params: Params, instance: int, seed: int) -> float:
    """A broad basin and a deeper one of an eighth of its volume. Each instance has its own depths and centres."""
    x = np.array([params[name] for name in "abcde"])
    squares = ((x - (np.array([_BROAD, _NARROW]) + _MOVES[instance])) ** 2).sum(axis=1)
    depth = (_DEPTHS[:, instance] * np.exp(-squares / (2 * np.array([0.36, 0.24]) ** 2))).max()
    noise = np.random.default_rng([seed, *(x * 1e6).astype(int).tolist()]).normal(0, 0.3 + 0.1 * depth)
    return float(10 ** (instance - depth + noise))


_NAMES = [
    "sphere",
    "cigar",
    "discus",
    "zakharov",
    "rosenbrock",
    "rastrigin",
    "ackley",
    "griewank",
    "happycat",
    "schwefel-2.21",
]
_UNLIKE = [
    st.problem(name, dim=dim, rotate=rotate)
    for name, dim, rotate in itertools.product(_NAMES, (2, 5, 12), (False, True))
]

ORIGINAL = [
    _swarm("clpso", {}, m=_GAP, **_SHAPE),
    _swarm("pso", {}, **_SHAPE),
    _swarm("alpso2", {}, q=st.Int(0, 10)),
    _swarm("pclpso", {"swarms": 3, "swarm_size": 5}, m=_GAP, nit=st.Int(2, 66, log=True)),
    Scenario(
        "de", f"differential evolution {_ON_THE_REPORT}", evolution.SPACE, evolution.DEFAULTS, 5, _evolution_error
    ),
]
FURTHER = [
    Scenario(
        "crossover",
        "differential evolution on three separable and two coupled functions in 5-D, 2,000 evaluations a run",
        st.Space({name: evolution.SPACE[name] for name in ("population", "f", "cr")} | {"p": st.Float(0.05, 1.0)}),
        {"population": 50, "f": 0.5, "cr": 0.5, "p": 0.1},
        len(_MIXED),
        _crossover_error,
    ),
    Scenario(
        "basins",
        "a formula with a broad basin and a deeper, narrower one, on five instances with noise",
        st.Space(dict.fromkeys("abcde", st.Float(0.0, 1.0))),
        dict.fromkeys("abcde", 0.5),
        5,
        _basins_error,
    ),
    swarm_scenario(
        "unlike",
        "upso on 60 instances: ten functions in 2, 5 and 12 variables, plain and rotated, 200 evaluations per variable",
        "upso",
        _UNLIKE,
        200,
        {},
        w=st.Float(0.3, 0.95),
        c=st.Float(1.0, 3.0),
        u=st.Float(0.0, 1.0),
        **_SHAPE,
    ),
    Scenario("svm", learner.ABOUT, learner.SPACE, learner.DEFAULTS, len(learner.DATA_SETS), learner.error, "mean"),
]
WITH_CHOICES = [solvers.solver(11), sat.SCENARIO]
SCENARIOS = {scenario.name: scenario for scenario in ORIGINAL + FURTHER + WITH_CHOICES}
# The parameter along which a ridge divides each of these into two good regions.
DIVIDED = {"crossover": "cr", "basins": "a"}
