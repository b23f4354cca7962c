"""Turning `suite`, `problems`, `dim` and `budget` into the problems of a study."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from swarmtune.errors import SwarmtuneError, from_extra, one_of, whole_number
from swarmtune.problems import suites
from swarmtune.problems.custom import CustomProblem, custom_problem, import_function
from swarmtune.problems.fronts import FrontFunction
from swarmtune.problems.ioh_problems import BbobError, IohFunction, ioh_problem, is_ioh_problem
from swarmtune.problems.native import is_compiled
from swarmtune.problems.problem import Problem, problem

AnyProblem = Problem | CustomProblem

EVALUATIONS_PER_VARIABLE = 5000  # the report's 50,000 in 10-D
_TRANSFORM_PREFIXES: dict[str, dict[str, Any]] = {
    "noisy-": {"noise": 0.01},
    "rotated-": {"rotate": True},
    "shifted-": {"shift": True},
}


@dataclass(frozen=True)
class Selection:
    problems: tuple[AnyProblem, ...]
    held_out: tuple[AnyProblem, ...]
    budget: int
    swarm_size: int | None  # the suite's, if there is one
    repeats: int = 30

    @property
    def everything(self) -> tuple[AnyProblem, ...]:
        return self.problems + self.held_out

    def describe(self) -> dict[str, Any]:
        return {
            "budget": self.budget,
            "problems": {entry.name: _describe(entry) for entry in self.everything},
        }


def is_benchmark(entry: AnyProblem) -> bool:
    """Whether it is a test function with a known least value."""
    return isinstance(entry, Problem) or (
        isinstance(entry.function, BbobError | IohFunction | FrontFunction) and entry.optimum is not None
    )


def _describe(entry: AnyProblem) -> dict[str, Any]:
    if isinstance(entry, Problem):
        return dataclasses.asdict(entry)
    return ({"seed": entry.function.seed} if isinstance(entry.function, FrontFunction) else {}) | {
        "dim": entry.dim,
        "bounds": entry.bounds.tolist(),
        "optimum": entry.optimum,
        "threshold": entry.threshold,
    }


def select(
    *,
    suite: str | None = None,
    problems: Any = None,
    held_out: Any = None,
    dim: int | None = None,
    bounds: Any = None,
    budget: int | None = None,
    hold_out_half: bool = False,
    for_fronts: bool = False,
) -> Selection:
    """With neither `suite` nor `problems`, the report's or that of fronts. With both, names are the suite's."""
    dim = None if dim is None else whole_number("dim", dim, 1)
    protocol = (
        suites.suite(suite or ("fronts" if for_fronts else "report"), dim)
        if suite is not None or problems is None
        else None
    )
    if protocol is not None and protocol.name == "bbob":
        from_extra("ioh", "ioh", "the suite bbob")
    chosen: tuple[AnyProblem, ...]
    others = tuple(_as_problem(entry, protocol, dim, bounds) for entry in _as_list(held_out))
    if problems is None and protocol is not None:
        if bounds is not None:
            raise SwarmtuneError("a suite has its own bounds; give bounds together with problems (--problem).")
        chosen, rest = protocol.halves if hold_out_half else (protocol.problems, ())
        others = rest if held_out is None else others
    else:
        chosen = tuple(_as_problem(entry, protocol, dim, bounds) for entry in _as_list(problems))
    if not chosen:
        raise SwarmtuneError("problems is empty.")
    if budget is None:
        budget = protocol.budget if protocol else EVALUATIONS_PER_VARIABLE * max(entry.dim for entry in chosen)
    named = _with_distinct_names(chosen + others)
    return Selection(
        named[: len(chosen)],
        named[len(chosen) :],
        whole_number("budget", budget, 1),
        protocol.swarm_size if protocol else None,
        protocol.repeats if protocol else 30,
    )


def _as_list(entries: Any) -> list[Any]:
    if entries is None:
        return []
    return (
        [entries]
        if isinstance(entries, str) or is_compiled(entries) or not isinstance(entries, Iterable)
        else list(entries)
    )


def _as_problem(entry: Any, protocol: suites.Suite | None, dim: int | None, bounds: Any) -> AnyProblem:
    if isinstance(entry, Problem | CustomProblem):
        return entry
    if isinstance(entry, FrontFunction):
        return custom_problem(entry, None, None, f"shifted-{entry.name}" if entry.shift else entry.name)
    if is_ioh_problem(entry):
        return ioh_problem(entry)
    if isinstance(entry, str) and ":" in entry:
        function = import_function(entry)
        is_whole = isinstance(function, Problem) or is_ioh_problem(function)
        return _as_problem(function, None, dim, bounds) if is_whole else custom_problem(function, bounds, dim, entry)
    if isinstance(entry, str) and protocol is not None:
        by_name = {member.name: member for member in protocol.problems}
        name = next(
            (name for name in by_name if name.startswith(f"{entry.lower()}-") and protocol.name == "bbob"),
            entry.lower(),
        )
        return by_name[one_of(f"problem of the suite {protocol.name}", name, by_name)]
    if isinstance(entry, str):
        name, transforms = entry.lower(), dict[str, Any]()
        while prefix := next((prefix for prefix in _TRANSFORM_PREFIXES if name.startswith(prefix)), None):
            name = name.removeprefix(prefix)
            transforms |= _TRANSFORM_PREFIXES[prefix]
        return _as_problem(problem(name, dim, bounds=bounds, **transforms), None, dim, bounds)
    is_pair = isinstance(entry, tuple | list) and not is_compiled(entry) and len(entry) == 2
    function, own_bounds = entry if is_pair else (entry, bounds)
    if not (callable(function) or is_compiled(function)):
        raise SwarmtuneError(f"a problem is a name, a function or a (function, bounds) pair; got {entry!r:.80}.")
    return custom_problem(function, own_bounds, dim)


def _with_distinct_names(entries: tuple[AnyProblem, ...]) -> tuple[AnyProblem, ...]:
    totals, seen = Counter(entry.name for entry in entries), Counter[str]()
    renamed = []
    for entry in entries:
        if totals[entry.name] > 1:
            seen[entry.name] += 1
            field: dict[str, Any] = {
                "label" if isinstance(entry, Problem) else "name": f"{entry.name}#{seen[entry.name]}"
            }
            entry = dataclasses.replace(entry, **field)
        renamed.append(entry)
    return tuple(renamed)
