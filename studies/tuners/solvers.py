"""Scenarios with many choices and conditions, with run times, and with learning curves.

Those made from formulas come in families. The design was settled on the landscapes numbered from 100.
"""

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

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


def solver(landscape: int, instances: int = 20, spread: float = 0.6) -> Scenario:
    def seconds(params: Params, instance: int, seed: int) -> float:
        luck = np.random.default_rng([seed, zlib.crc32(repr(sorted(params.items())).encode())]).normal(0, spread)
        return math.exp(log_time(landscape, params, instance) + luck)

    about = f"a formula for a solver's time, with 12 parameters of which 7 are choices, on {instances} instances"
    return Scenario(f"choices-{landscape}", about, SOLVER, _PLAIN, instances, seconds)


class Learner(NamedTuple):
    space: st.Space
    steps: int
    curve: Callable[[Params, int], Iterator[float]]  # the loss after each step, for a seed


@functools.cache
def _regression(landscape: int) -> tuple[np.ndarray, ...]:
    generator = np.random.default_rng(landscape)
    x = generator.normal(size=(500, 6)) * np.geomspace(1, 0.3, 6)
    y = np.tanh(x @ generator.normal(size=(6, 4)) * 1.5) @ generator.normal(size=4) + x[:, 0] * x[:, 1]
    y = y / y.std() + generator.normal(0, 0.2, 500)
    return x[:200], y[:200], x[200:], y[200:]


def network(landscape: int) -> Learner:
    """One hidden layer, trained by gradient descent with momentum. The loss is the error on other examples."""

    def curve(params: Params, seed: int) -> Iterator[float]:
        (x, y, other_x, other_y), generator, width = (
            _regression(landscape),
            np.random.default_rng(seed),
            params["width"],
        )
        act = np.tanh if params["activation"] == "tanh" else functools.partial(np.maximum, 0.0)
        x, other_x = (np.column_stack([own, np.ones(len(own))]) for own in (x, other_x))
        inner, outer = generator.normal(0, params["scale"], (7, width)), generator.normal(0, width**-0.5, width)
        speeds = [0 * inner, 0 * outer]
        for _ in range(27):
            with np.errstate(all="ignore"):
                for part in np.split(generator.permutation(200), 4):
                    hidden = act(x[part] @ inner)
                    error = (hidden @ outer - y[part]) / len(part)
                    slope = 1 - hidden**2 if params["activation"] == "tanh" else hidden > 0
                    pulls = x[part].T @ (np.outer(error, outer) * slope), hidden.T @ error
                    for weights, speed, pull in zip((inner, outer), speeds, pulls, strict=True):
                        speed[:] = params["momentum"] * speed + pull + params["decay"] * weights
                        weights -= params["rate"] * speed
                loss = float(np.mean((act(other_x @ inner) @ outer - other_y) ** 2))
            yield loss if loss < 2 else 2.0

    ranges = {"rate": (1e-3, 1.0), "decay": (1e-6, 0.1), "scale": (0.03, 3.0)}
    space = st.Space({name: st.Float(*ends, log=True) for name, ends in ranges.items()}) | {
        "momentum": st.Float(0.0, 0.95),
        "width": st.Int(4, 48, log=True),
        "activation": st.Choice(["tanh", "relu"]),
    }
    return Learner(space, 27, curve)


def slow_starters(landscape: int) -> Learner:
    """A formula in which a lower rate starts more slowly and ends better."""
    best = np.random.default_rng(landscape).uniform(0.2, 0.8, 3)

    def curve(params: Params, seed: int) -> Iterator[float]:
        off = float(((np.array([params[name] for name in "abc"]) - best) ** 2).sum())
        end, pace = 0.1 + 0.25 * params["rate"] + 0.5 * off, 0.12 * 12 ** params["rate"]
        noise = np.random.default_rng([seed, int(1e6 * off)]).normal(0, 0.005, 27)
        return (end + (1 - end) * math.exp(-pace * (step + 1)) + noise[step] for step in range(27))

    return Learner(st.Space(dict.fromkeys(("rate", "a", "b", "c"), st.Float(0.0, 1.0))), 27, curve)
