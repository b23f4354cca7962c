"""The papers' test suites, each with its protocol."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swarmtune.errors import one_of
from swarmtune.problems.problem import Problem, problem


@dataclass(frozen=True)
class Suite:
    """A paper's problems, with the evaluations per run, swarm size and number of runs that it used."""

    name: str
    problems: tuple[Problem, ...]
    budget: int
    swarm_size: int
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
    return _liang_protocol(
        "clpso", tuple(_boxed(f, dim, half, start_box=(-half, top)) for f, half, top in rows), dim
    )


SUITES: dict[str, Callable[..., Suite]] = {"report": _report, "clpso": _clpso}


def suite(name: str, dim: int | None = None) -> Suite:
    """A paper's suite, in the paper's dimension unless `dim` is given."""
    build = SUITES[one_of("suite", name.lower() if isinstance(name, str) else name, SUITES)]
    return build() if dim is None else build(dim)
