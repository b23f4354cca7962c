"""Scenarios with learning curves. They come in families, and the design was settled on the landscapes from 100 up."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import swarmtune as st
from swarmtune.spaces.space import Params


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
