"""The name `auto` and its optional parameters. The search itself is in strategies/auto."""

from dataclasses import dataclass

from swarmtune.algorithms import AUTO
from swarmtune.algorithms.base import Method, SwarmParams, boundary_rule, particles, real, speed_limit
from swarmtune.spaces.variables import Float, Int, Variable


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    swarm_size: int = particles(10, least=3)
    v_max: float = speed_limit(0.5)
    boundary: str = boundary_rule("clip")
    first_step: float = real(0.2, "the size of the first steps, as a share of each variable's range", 1e-6, 0.5)

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"first_step": Float(0.02, 0.5, log=True), "swarm_size": Int(5, 40, log=True)}


ALGORITHM = Method(
    AUTO, "for expensive objectives: model-guided search, CMA-ES and a swarm together", Params, finds_fronts=True
)
