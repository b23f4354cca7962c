"""Recognising the objectives that the compiled loop can call."""

from typing import Any

from swarmtune.problems.objective import CompiledObjective
from swarmtune.problems.problem import Problem


def is_compiled(function: Any) -> bool:
    return isinstance(function, Problem)


def compiled_objective(function: Any) -> CompiledObjective:
    return function.compiled()
