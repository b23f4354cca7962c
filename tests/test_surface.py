"""Released names, arguments and flags stay. A new one is added to the list on purpose."""

import dataclasses
import inspect

import typer

import swarmtune as st
from swarmtune.cli import app
from swarmtune.comparison.comparison import Comparison
from swarmtune.core.batch import Batch
from swarmtune.gest import SwarmGenerator
from swarmtune.problems.suites import Suite
from swarmtune.simulators.optimization import Optimization
from swarmtune.sklearn import RaceSearchCV
from swarmtune.tuning.results.study import Study
from tests.helpers import FIXTURES


def public(names):
    return [name for name in names if not name.startswith("_")]


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return public(p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self")


def surface():
    things = {name: getattr(st, name) for name in st.__all__}
    things |= {f"plots.{name}": getattr(st.plots, name) for name in st.plots.__all__}
    things |= {"sklearn.RaceSearchCV": RaceSearchCV, "gest.SwarmGenerator": SwarmGenerator}
    yield from things
    for name, thing in things.items():
        if callable(thing) and thing not in (st.SwarmtuneError, st.Strategy):
            yield from (f"{name}({argument})" for argument in arguments(thing))
    for kind in (
        st.Optimizer,
        Batch,
        st.Strategy,
        st.Outcome,
        st.Tuner,
        st.Problem,
        Suite,
        Study,
        Comparison,
        Optimization,
    ):
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        for member in public([*vars(kind), *fields]):
            yield f"{kind.__name__}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from (f"{kind.__name__}.{member}({argument})" for argument in arguments(method))
    for algo in st.algorithms():
        yield from (f"{algo}: {name}" for name in st.optimizer(algo, [(0, 1)], budget=9).parameters)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"swarmtune {name} {flag}" for p in command.params for flag in p.opts + p.secondary_opts)


def test_the_public_surface_is_the_listed_one():
    assert set(surface()) == set((FIXTURES / "surface.txt").read_text().splitlines())
