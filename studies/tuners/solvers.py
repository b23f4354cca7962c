"""A formula for a solver's time, with many choices and conditions. The design was settled on landscapes from 100."""

import functools
import itertools
import math
import zlib

import numpy as np

import swarmtune as st
from studies.tuners.scenario import Scenario
from swarmtune.spaces.space import Params

SOLVER = st.Space(
    {
        "branching": st.Choice(["activity", "conflict", "random", "lookahead"]),
        "restarts": st.Choice(["none", "luby", "geometric"]),
        "phase": st.Choice(["saved", "false", "random"]),
        "presolve": st.Choice(["off", "on"]),
        "learning": st.Choice(["all", "short", "glue", "none"]),
        "probing": st.Choice(["off", "light", "full"], when={"presolve": "on"}),
        "symmetry": st.Choice(["off", "on"], when={"presolve": "on"}),
        "decay": st.Float(0.0, 1.0, when={"branching": ["activity", "conflict"]}),
        "first": st.Float(0.0, 1.0, when={"restarts": ["luby", "geometric"]}),
        "growth": st.Float(0.0, 1.0, when={"restarts": "geometric"}),
        "keep": st.Float(0.0, 1.0, when={"learning": ["short", "glue"]}),
        "noise": st.Float(0.0, 1.0),
    }
)
_PLAIN = {
    "branching": "random",
    "restarts": "none",
    "phase": "false",
    "presolve": "off",
    "learning": "all",
    "noise": 0.5,
}


@functools.lru_cache(maxsize=100_000)
def _normal(*key: object) -> float:
    return float(np.random.default_rng(zlib.crc32(repr(key).encode())).normal())


def log_time(landscape: int, params: Params, instance: int) -> float:
    """Each value has an effect, and so have some pairs of choices. Instances differ in level and a little in taste."""
    total, labels = _normal(landscape, instance), [item for item in params.items() if isinstance(item[1], str)]
    for name, value in params.items():
        weight = 0.3 * math.exp(0.7 * _normal(landscape, name))
        if isinstance(value, str):
            total += weight * (_normal(landscape, name, value) + 0.3 * _normal(landscape, name, value, instance))
        else:
            total += weight * (6 * (value - 0.5 - 0.2 * _normal(landscape, name, "best")) ** 2 - 0.8)
    return total + sum(0.2 * _normal(landscape, a, b) for a, b in itertools.pairwise(labels[:5]))


def solver(landscape: int, instances: int = 20, spread: float = 0.6, start_up: float = 0.0) -> Scenario:
    def seconds(params: Params, instance: int, seed: int, cap: float = math.inf) -> float:
        luck = np.random.default_rng([seed, zlib.crc32(repr(sorted(params.items())).encode())]).normal(0, spread)
        return min(cap, start_up + math.exp(log_time(landscape, params, instance) + luck))

    about = f"a formula for a solver's time, with 12 parameters of which 7 are choices, on {instances} instances"
    return Scenario("solver", about, SOLVER, _PLAIN, instances, seconds)
