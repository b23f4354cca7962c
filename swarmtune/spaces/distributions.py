"""Variables as Optuna distributions, and a study's trials as points of a space."""

from collections.abc import Iterable, Mapping
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable

Distributions = dict[str, BaseDistribution]


def to_distribution(variable: Variable) -> BaseDistribution:
    if isinstance(variable, Choice):
        return CategoricalDistribution(variable.choices)
    if isinstance(variable, Int):
        return IntDistribution(int(variable.low), int(variable.last), log=variable.log, step=int(variable.spacing))
    return FloatDistribution(variable.low, variable.last, log=variable.log, step=variable.step)


def _to_variable(distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    if isinstance(distribution, IntDistribution):
        step = None if distribution.step == 1 else distribution.step
        return Int(distribution.low, distribution.high, log=distribution.log, step=step)
    assert isinstance(distribution, FloatDistribution)
    return Float(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


class TrialSpace:
    """A choice is its position in the list here, since Optuna takes any object as one."""

    def __init__(self, distributions: Distributions) -> None:
        self.distributions = distributions
        self.space = Space({name: _to_variable(distribution) for name, distribution in distributions.items()})
        self._listed = {name: d for name, d in distributions.items() if isinstance(d, CategoricalDistribution)}

    def from_trial(self, params: Mapping[str, Any]) -> Params:
        return {
            name: int(self._listed[name].to_internal_repr(value)) if name in self._listed else value
            for name, value in params.items()
            if name in self.distributions
        }

    def for_trial(self, params: Params) -> dict[str, Any]:
        return {name: self._listed[name].choices[v] if name in self._listed else v for name, v in params.items()}


def all_distributions(trials: Iterable[FrozenTrial]) -> Distributions:
    """Of every parameter that has a choice in some trial, as it was first asked for."""
    found: Distributions = {}
    for trial in trials:
        if not trial.distributions.keys() <= found.keys():
            found = {name: d for name, d in trial.distributions.items() if not d.single()} | found
    return dict(sorted(found.items()))


def refuse_several_objectives(study: optuna.Study, sampler: object) -> None:
    if len(study.directions) > 1:
        raise SwarmtuneError(f"{type(sampler).__name__} handles one objective.")
