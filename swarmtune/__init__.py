"""Particle swarm optimizers behind ask/tell, and a racing tuner for their parameters."""

import importlib
from typing import TYPE_CHECKING, Any

# Importing the subpackage binds its name here, so the function of the same name must be bound after it.
from swarmtune.algorithms import NAMES as _NAMES
from swarmtune.algorithms import algorithms
from swarmtune.errors import SwarmtuneError
from swarmtune.version import __version__

if TYPE_CHECKING:
    from swarmtune import plots
    from swarmtune.adapters.optuna_sampler import SwarmSampler
    from swarmtune.adapters.scipy_method import scipy_method
    from swarmtune.api import compare, load, read_space, report, tune
    from swarmtune.core.optimizer import Optimizer, optimizer
    from swarmtune.execution.custom import CustomAlgorithm
    from swarmtune.execution.minimize import minimize
    from swarmtune.problems.problem import Problem, problem
    from swarmtune.problems.suites import suite
    from swarmtune.spaces.space import Space
    from swarmtune.spaces.variables import Choice, Float, Int
    from swarmtune.strategies.protocol import Outcome, Proposal, Strategy
    from swarmtune.tuning.search.bayes_sampler import BayesSampler
    from swarmtune.tuning.tuner import Tuner

# Imported on first use, so that `swarmtune --help` loads none of the numerical libraries.
_HOMES = {
    "adapters.optuna_sampler": ("SwarmSampler",),
    "adapters.scipy_method": ("scipy_method",),
    "api": ("compare", "load", "read_space", "report", "tune"),
    "core.optimizer": ("Optimizer", "optimizer"),
    "execution.custom": ("CustomAlgorithm",),
    "execution.minimize": ("minimize",),
    "problems.problem": ("Problem", "problem"),
    "problems.suites": ("suite",),
    "spaces.space": ("Space",),
    "strategies.protocol": ("Outcome", "Proposal", "Strategy"),
    "tuning.search.bayes_sampler": ("BayesSampler",),
    "tuning.tuner": ("Tuner",),
    "spaces.variables": ("Choice", "Float", "Int"),
}
_ALGORITHM_CLASSES = {name.upper().replace("-", ""): name for name in _NAMES}

__all__ = [
    "BayesSampler",
    "Choice",
    "CustomAlgorithm",
    "Float",
    "Int",
    "Optimizer",
    "Outcome",
    "Problem",
    "Proposal",
    "Space",
    "Strategy",
    "SwarmSampler",
    "SwarmtuneError",
    "Tuner",
    "__version__",
    "algorithms",
    "compare",
    "load",
    "minimize",
    "optimizer",
    "plots",
    "problem",
    "read_space",
    "report",
    "scipy_method",
    "suite",
    "tune",
]
__all__ += list(_ALGORITHM_CLASSES)


def __getattr__(name: str) -> Any:
    home = next((module for module, names in _HOMES.items() if name in names), None)
    if home is not None:
        value = getattr(importlib.import_module(f"{__name__}.{home}"), name)
    elif name == "plots":
        value = importlib.import_module(f"{__name__}.plots")
    elif name in _ALGORITHM_CLASSES:
        from swarmtune.core.optimizer import named_class

        value = named_class(_ALGORITHM_CLASSES[name], name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
