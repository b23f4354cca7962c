"""Variables as Optuna distributions, and back."""

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from swarmtune.variables import Choice, Float, Int, Variable


def to_distribution(variable: Variable) -> BaseDistribution:
    if isinstance(variable, Choice):
        return CategoricalDistribution(variable.choices)
    if isinstance(variable, Int):
        return IntDistribution(int(variable.low), int(variable.last), log=variable.log, step=int(variable.spacing))
    return FloatDistribution(variable.low, variable.last, log=variable.log, step=variable.step)


def to_variable(distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(distribution.choices)
    if isinstance(distribution, IntDistribution):
        step = None if distribution.step == 1 else distribution.step
        return Int(distribution.low, distribution.high, log=distribution.log, step=step)
    assert isinstance(distribution, FloatDistribution)
    return Float(distribution.low, distribution.high, log=distribution.log, step=distribution.step)
