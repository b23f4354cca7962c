"""The problems on which the tuner's design was settled. None of them is reported."""

import functools

import numpy as np

import swarmtune as st
from studies.tuners import evolution
from studies.tuners.scenario import Scenario, shifted, swarm_scenario
from swarmtune.spaces.space import Params


def _problems(names: str, dim: int) -> list[st.Problem]:
    return [st.problem(name, dim) for name in names.split()]


_SMOOTH = _problems("sphere schwefel-2.22 ackley penalized-1 schwefel-1.2", 4)
_RUGGED = _problems("griewank penalized-2 schwefel-2.21 ackley cigar", 6)
_SHAPE = {"swarm_size": st.Int(4, 80, log=True), "v_max": st.Float(0.02, 1.0, log=True)}
_PULLS = {name: st.Float(0.0, 2.5) for name in ("c1", "c2", "c3")}
_OTHERS = ("schwefel-2.22", "schwefel-1.2", "penalized-1", "penalized-2", "weierstrass", "noncontinuous-rastrigin")
_MANY = [
    st.problem(name, dim)
    for name in ["step", "penalized-1", "penalized-2", "schwefel-2.22", "schwefel-1.2", "schwefel", "quartic"]
    for dim in range(2, 14)
]


@functools.lru_cache(maxsize=4)
def _hills(landscape: int, instances: int) -> tuple[np.ndarray, ...]:
    generator = np.random.default_rng([landscape, instances])
    centres = generator.uniform(0.1, 0.9, (3, 4))
    widths = np.array([[0.4], [0.2], [0.25]]) * generator.lognormal(0, 0.3, (3, 4))
    depths = (
        np.array([3.0, 4.2, 2.0])
        * generator.lognormal(0, 0.3, (instances, 3))
        * generator.lognormal(0, 0.5, (instances, 1))
    )
    return centres + generator.normal(0, 0.04, (instances, 3, 4)), widths, depths


def hills(landscape: int, instances: int = 4) -> Scenario:
    """Three basins at random places, of which the deepest is the narrowest. A fifth parameter does nothing."""

    def error(params: Params, instance: int, seed: int) -> float:
        (centres, widths, depths), x = _hills(landscape, instances), np.array([params[name] for name in "abcd"])
        depth = (depths[instance] * np.exp(-0.5 * (((x - centres[instance]) / widths) ** 2).sum(axis=1))).max()
        luck = np.random.default_rng(seed).normal(0, 0.3)
        return float(10 ** (3 - depth + luck + np.random.default_rng([seed, int(x.sum() * 1e6)]).normal(0, 0.5)))

    return Scenario(
        "hills", "", st.Space(dict.fromkeys("abcde", st.Float(0, 1))), dict.fromkeys("abcde", 0.5), instances, error
    )


def _evolution_error(params: Params, instance: int, seed: int) -> float:
    return evolution.evolve(params, shifted(_RUGGED[instance], seed), 900, seed)


_SMOOTHER = st.Space(
    {
        "kernel": st.Choice(["gauss", "laplace", "cauchy", "power"]),
        "scaling": st.Choice(["none", "deviation", "quartiles"]),
        "centred": st.Choice(["no", "yes"]),
        "ridge": st.Float(1e-6, 100.0, log=True),
        "width": st.Float(0.03, 100.0, log=True),
        "power": st.Int(1, 4, when={"kernel": "power"}),
    }
)


def _smoother_error(params: Params, instance: int, seed: int) -> float:
    """Kernel ridge regression on drawn data. As with any learner, most of its noise is shared by a seed."""
    generator, dim = np.random.default_rng([seed, instance]), 2 + 2 * instance
    x = generator.normal(size=(110, dim))
    y = 1 + np.sin(x[:, 0] * 2) + x[:, 1] * x[:, -1] / 2 + x.mean(axis=1) + generator.normal(0, 0.1 * instance, 110)
    x *= np.geomspace(1, 1 + 3 * instance, dim)
    x /= {"none": 1.0, "deviation": x.std(axis=0), "quartiles": np.ptp(np.quantile(x, [0.25, 0.75], axis=0), axis=0)}[
        params["scaling"]
    ] * params["width"]
    squares = ((x[:, None] - x[:50]) ** 2).sum(axis=2)
    if params["kernel"] == "power":
        kernel = (1 + x @ x[:50].T) ** params["power"]
    else:
        kernel = {"gauss": np.exp(-squares), "laplace": np.exp(-np.sqrt(squares)), "cauchy": 1 / (1 + squares)}[
            params["kernel"]
        ]
    level = y[:50].mean() * (params["centred"] == "yes")
    weights = np.linalg.lstsq(kernel[:50] + params["ridge"] * np.eye(50), y[:50] - level)[0]
    return float(min(10.0, np.mean((kernel[50:] @ weights + level - y[50:]) ** 2)))


_PLAIN_SMOOTHER = {"kernel": "gauss", "scaling": "none", "centred": "no", "ridge": 1.0, "width": 1.0}
SCENARIOS = [
    swarm_scenario(
        "spso",
        "",
        "spso",
        _SMOOTH,
        250,
        {},
        w=st.Float(0.0, 1.0),
        c=st.Float(0.3, 3.0),
        topology=st.Choice(["global", "ring"]),
        **_SHAPE,
    ),
    swarm_scenario("fdr", "", "fdr", _RUGGED, 150, {}, w_start=st.Float(0.0, 1.0), w_end=st.Float(0.0, 1.0), **_PULLS),
    swarm_scenario(
        "iclpso",
        "",
        "iclpso",
        _RUGGED[:1],
        200,
        {},
        w_start=st.Float(0.0, 1.0),
        w_end=st.Float(0.0, 1.0),
        c=st.Float(0.5, 3.0),
        **_SHAPE,
    ),
    swarm_scenario(
        "fips",
        "",
        "fips",
        _MANY,
        150,
        {},
        chi=st.Float(0.3, 1.0),
        phi=st.Float(1.0, 7.0),
        topology=st.Choice(["ring", "all", "square"]),
        **_SHAPE,
    ),
    swarm_scenario(
        "spso-many",
        "",
        "spso",
        [st.problem(name, dim) for name in _OTHERS for dim in (2, 3, 4, 6, 8, 10, 14)],
        150,
        {},
        w=st.Float(0.0, 1.0),
        c=st.Float(0.3, 3.0),
        **_SHAPE,
    ),
    Scenario("evolution", "", evolution.SPACE, evolution.DEFAULTS, len(_RUGGED), _evolution_error),
    Scenario("smoother", "", _SMOOTHER, _PLAIN_SMOOTHER, 4, _smoother_error, "mean"),
]
