"""The papers' test suites, each with its protocol."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtune.errors import one_of
from swarmtune.problems.custom import custom_problem
from swarmtune.problems.fronts import FRONTS
from swarmtune.problems.ioh_problems import bbob_problems
from swarmtune.problems.problem import Problem, problem


@dataclass(frozen=True)
class Suite:
    """A paper's problems, with the evaluations per run, swarm size and number of runs that it used."""

    name: str
    problems: tuple[
        Any, ...
    ]  # each a Problem; those of bbob have its name, dim, bounds and optimum, and are called alike
    budget: int
    swarm_size: int | None  # None leaves it to the algorithm
    repeats: int = 30

    @property
    def halves(self) -> tuple[tuple[Problem, ...], tuple[Problem, ...]]:
        """The problems to tune on and those held out: the report's own split, and otherwise every other one."""
        if self.name == "report":
            return self.problems[:5], self.problems[5:]
        return self.problems[::2], self.problems[1::2]


def _boxed(name: str, dim: int, half_width: float, **fields: Any) -> Problem:
    return dataclasses.replace(problem(name, dim, bounds=(-half_width, half_width)), **fields)


def _report(dim: int = 10) -> Suite:
    names = "cigar zakharov rosenbrock rastrigin schwefel discus ackley weierstrass griewank happycat"
    # The report prints +-1000 for Schwefel, where its least value is not the stated 0.
    problems = tuple(_boxed(name, dim, 500 if name == "schwefel" else 100) for name in names.split())
    return Suite("report", problems, budget=50_000, swarm_size=10)


def _liang_protocol(name: str, problems: tuple[Problem, ...], dim: int, repeats: int = 30) -> Suite:
    budget, swarm_size = (30_000, 10) if dim < 20 else (200_000, 40)
    return Suite(name, problems, budget, swarm_size, repeats)


def _clpso(dim: int = 10) -> Suite:
    # Name, half the box's width, and the upper end of the box that the swarm starts in.
    rows = [
        ("sphere", 100, 50),
        ("rosenbrock", 2.048, 2.048),
        ("ackley", 32.768, 16),
        ("griewank", 600, 200),
        ("weierstrass", 0.5, 0.2),
        ("rastrigin", 5.12, 2),
        ("noncontinuous-rastrigin", 5.12, 2),
        ("schwefel", 500, 500),
    ]
    return _liang_protocol("clpso", tuple(_boxed(f, dim, half, start_box=(-half, top)) for f, half, top in rows), dim)


def _clpso_ap(dim: int = 10) -> Suite:
    # The paper's own boxes, budgets and accuracies are lost. These are CLPSO's, with CEC 2005's accuracies.
    liang = {member.function: member for member in _clpso(dim).problems}
    problems = tuple(
        dataclasses.replace(liang[name], start_box=None, threshold=1e-6 if name == "sphere" else 1e-2)
        for name in ("sphere", "rosenbrock", "schwefel", "rastrigin", "griewank", "ackley", "weierstrass")
    )
    return _liang_protocol("clpso-ap", problems, dim, repeats=40)


def _iclpso(dim: int = 30) -> Suite:
    # Name, half the box's width, and the acceptable error of the paper's Table III.
    rows = [
        ("sphere", 100, 1e-10),
        ("schwefel-2.22", 10, 1e-10),
        ("schwefel-1.2", 100, 1.0),
        ("schwefel-2.21", 100, 1.0),
        ("rosenbrock", 30, 100.0),
        ("step", 100, 0.0),
        ("quartic", 1.28, 1e-2),
        ("schwefel", 500, 2569.4866 * dim / 30),  # the paper's -10,000 against an optimum of -12,569.4866
        ("rastrigin", 5.12, 1e-5),
        ("ackley", 32, 1e-10),
        ("griewank", 600, 1e-10),
        ("penalized-1", 50, 1e-10),
        ("penalized-2", 50, 1e-10),
    ]
    problems = tuple(_boxed(name, dim, half, threshold=threshold) for name, half, threshold in rows)
    return Suite("iclpso", problems, budget=300_000, swarm_size=30)


def _pclpso(dim: int = 30) -> Suite:
    scalable = (dataclasses.replace(member, threshold=1e-8) for member in _iclpso(dim).problems)
    planar = (problem(name) for name in ("six-hump-camel", "branin", "goldstein-price"))
    return Suite("pclpso", (*scalable, *planar), budget=10 * 40 * 5000, swarm_size=40)


def _alpso2(dim: int = 30) -> Suite:
    halves = {"sphere": 100, "rastrigin": 5.12, "schwefel": 500, "ackley": 32, "rosenbrock": 2.048}
    halves |= {"schwefel-2.22": 10, "schwefel-1.2": 100, "schwefel-2.21": 100, "penalized-1": 50}
    halves |= {"composition": 5, "composition-rotated": 5}
    # f12 to f27, in the order of the paper's Table II.
    variants: list[tuple[str, dict[str, Any]]] = [
        ("schwefel ackley rastrigin sphere", {"shift": True}),
        ("sphere schwefel ackley rastrigin", {"noise": 0.01}),
        ("sphere rastrigin schwefel ackley", {"rotate": True}),
        ("sphere schwefel ackley rastrigin", {"rotate": True, "shift": True}),
    ]
    problems = [_boxed(name, dim, half) for name, half in halves.items()]
    for names, transforms in variants:
        for name in names.split():
            is_stretched = "rotate" in transforms and name in ("sphere", "schwefel")  # as in the authors' later code
            problems.append(_boxed(name, dim, halves[name], condition=2.0 if is_stretched else 1.0, **transforms))
    return Suite("alpso2", tuple(problems), budget=100_000, swarm_size=10)


def _bbob(dim: int = 10) -> Suite:
    return Suite("bbob", bbob_problems(dim), budget=1000 * dim, swarm_size=None, repeats=15)


def _fronts(dim: int | None = None) -> Suite:
    functions = [problem(name, dim) for name in FRONTS]
    return Suite("fronts", tuple(custom_problem(f, None, None, f.name) for f in functions), 10_000, None, repeats=15)


SUITES: dict[str, Callable[..., Suite]] = {
    "report": _report,
    "clpso": _clpso,
    "iclpso": _iclpso,
    "clpso-ap": _clpso_ap,
    "pclpso": _pclpso,
    "alpso2": _alpso2,
    "bbob": _bbob,
    "fronts": _fronts,
}


def suite(name: str, dim: int | None = None) -> Suite:
    """A paper's suite, in the paper's dimension unless `dim` is given."""
    build = SUITES[one_of("suite", name.lower() if isinstance(name, str) else name, SUITES)]
    return build() if dim is None else build(dim)
