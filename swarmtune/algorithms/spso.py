"""The standard PSO that the ALPSO-II paper compares with: a constant inertia weight, at constriction values."""

from dataclasses import dataclass

from swarmtune.algorithms import pso
from swarmtune.algorithms.base import Algorithm, SwarmParams, acceleration, inertia, speed_limit, word
from swarmtune.algorithms.swarm import Inertia, Swarm, everyone, update_pbest
from swarmtune.spaces.variables import Float, Variable

# Clerc's constriction for phi = 4.1, written as an inertia weight and an acceleration coefficient.
CONSTRICTED_W, CONSTRICTED_C = 0.729844, 1.49618


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    v_max: float = speed_limit(0.5)
    w: float = inertia(CONSTRICTED_W)
    c: float = acceleration(CONSTRICTED_C)
    topology: str = word("global", "whose best a particle follows", "global", "ring")

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"w": Float(0.2, 0.95), "c": Float(0.8, 2.4)}


def start(params: Params, swarm: Swarm, budget: int) -> pso.State:
    return pso.State(swarm, Inertia(params.w, params.w, 1), params.c, params.c, params.topology == "ring")


ALGORITHM = Algorithm(
    "spso", "standard PSO: constant constriction coefficients", Params, start, everyone, pso.propose, update_pbest
)
