"""Algorithms on a selection of problems, as the target of a study."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from swarmtune.algorithms import find_algorithm
from swarmtune.algorithms.base import SwarmParams
from swarmtune.core.requirements import as_list
from swarmtune.errors import SwarmtuneError, one_of, unknown
from swarmtune.execution.custom import CustomAlgorithm, checked_params, tuning_defaults
from swarmtune.execution.runs import (
    Contestant,
    best_value,
    contestant,
    error_of,
    instance_of,
    name_of,
    names_a_front_swarm,
    protocol_params,
    result_of_run,
    run_algorithm,
    run_in_steps,
    run_in_threads,
)
from swarmtune.problems.selection import AnyProblem, Selection, is_benchmark
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.tuning.scores import DIRECTIONS
from swarmtune.tuning.settings import plain_params
from swarmtune.tuning.targets.target import Target


@dataclass(frozen=True)
class _AlgorithmRun:
    algos: Mapping[str, Contestant]  # by name
    budget: int
    shift: bool
    direction: str
    steps: int | None

    def __call__(self, params: Params, problem: AnyProblem, seed: int) -> float | Iterator[float]:
        params = plain_params(params)
        algo = self.algos[params.pop("algo", next(iter(self.algos)))]
        arguments = params | {"direction": self.direction}, instance_of(problem, seed, self.shift), self.budget, seed
        if self.steps is None:
            return self._cost(run_algorithm(algo, *arguments), problem)
        return (self._cost(opt, problem) for opt in run_in_steps(name_of(algo), *arguments, self.steps))

    def _cost(self, opt: Any, problem: AnyProblem) -> float:
        return float(result_of_run(opt).fun if self.direction == "maximize" else error_of(best_value(opt), problem))


class _AlgorithmSpace(Space):
    """Leaves out the combinations that an algorithm refuses, such as a q above the swarm size."""

    def __init__(
        self, variables: Mapping[str, Variable], algos: Mapping[str, Contestant], selection: Selection
    ) -> None:
        super().__init__(variables)
        self._algos, self._selection = algos, selection

    def allows(self, params: Params) -> bool:
        params = plain_params(params)
        try:
            protocol_params(self._algos[params.pop("algo", next(iter(self._algos)))], params, self._selection)
        except SwarmtuneError:
            return False
        return True


def _as_variable(name: str, given: Any, declared: type[SwarmParams]) -> Variable:
    """A range, a list or one value for a parameter, checked against what the parameter takes."""
    kind, check = (declared.declared()[name].metadata[key] for key in ("kind", "check"))
    if not isinstance(given, Float | Int):
        values = given.choices if isinstance(given, Choice) else given if isinstance(given, list | range) else [given]
        return Choice([check(name, value) for value in values])
    if kind is str:
        raise SwarmtuneError(f"{name} takes a list of words, not a range.")
    low, high = check(name, given.low), check(name, given.high)
    return (Int if kind is int else Float)(low, high, log=given.log, step=given.step)


def _custom_space(algo: CustomAlgorithm, given: Mapping[str, Any]) -> tuple[dict[str, Variable], Params]:
    variables = dict(algo.space or {})
    for name, entry in given.items():
        is_whole = isinstance(variables.get(name), Int) or (
            name not in variables and type(algo.defaults.get(name)) is int
        )
        if isinstance(entry, Float) and is_whole and type(entry.low) is type(entry.high) is int:  # from --param
            entry = Int(entry.low, entry.high, log=entry.log, step=entry.step)
        listed = entry if isinstance(entry, list | range) else [entry]
        variables[name] = entry if isinstance(entry, Variable) else Choice(listed)
    if not variables:
        raise SwarmtuneError(f"{algo.name} has no ranges to tune: give it a space, or --param NAME=LOW:HIGH.")
    fixed = {name: v.choices[0] for name, v in variables.items() if isinstance(v, Choice) and v.count == 1}
    return variables, tuning_defaults(algo, Space(variables)) | fixed


def _own_space(algo: Contestant, given: Mapping[str, Any], selection: Selection) -> tuple[dict[str, Variable], Params]:
    """One algorithm's variables, and its defaults for them."""
    if isinstance(algo, CustomAlgorithm):
        return _custom_space(algo, checked_params(algo, given))
    declared = find_algorithm(algo).params
    chosen = {name: _as_variable(name, value, declared) for name, value in given.items()}
    if selection.swarm_size is not None:
        chosen.setdefault("swarm_size", Choice([selection.swarm_size]))
    fixed = {name: v.choices[0] for name, v in chosen.items() if isinstance(v, Choice) and v.count == 1}
    dim = max(problem.dim for problem in selection.problems)
    defaults = declared.resolve(protocol_params(algo, fixed, selection), dim=dim, budget=selection.budget)
    variables = defaults.tuning_ranges(dim, selection.budget) | chosen
    return variables, {name: getattr(defaults, name) for name in variables}


def _split_by_algorithm(algos: Mapping[str, Contestant], ranges: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """`m` goes to every algorithm that has it, `clpso.m` to that one alone."""
    split: dict[str, dict[str, Any]] = {algo: {} for algo in algos}
    declared = {
        name: [*find_algorithm(algo).params.declared()]
        if isinstance(algo, str)
        else [*algo.defaults, *(algo.space or ())]
        for name, algo in algos.items()
    }
    for key, value in sorted(ranges.items(), key=lambda item: "." in item[0]):
        owner, _, name = key.rpartition(".")
        takers = [algo for algo in algos if owner in ("", algo) and name in declared[algo]]
        takers = takers or [own for own, algo in algos.items() if not isinstance(algo, str) and owner in ("", own)]
        if not takers:
            raise unknown("parameter", key, dict.fromkeys(name for names in declared.values() for name in names))
        for algo in takers:
            split[algo][name] = value
    return split


def algorithm_target(
    names: Any, ranges: Mapping[str, Any], selection: Selection, shift: bool, direction: str, steps: int | None = None
) -> Target:
    listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else as_list(names)
    by_name = {name_of(algo): algo for algo in map(contestant, listed)}
    algos = list(by_name)
    if not algos:
        raise SwarmtuneError("name at least one algorithm.")
    if steps is not None and (names_a_front_swarm(algos) or not all(isinstance(a, str) for a in by_name.values())):
        raise SwarmtuneError("steps (--steps) is for built-in algorithms with one objective.")
    if not isinstance(ranges, Mapping):
        raise SwarmtuneError(f"space maps parameters to ranges, lists or values; got {ranges!r:.80}.")
    own = {
        name: _own_space(by_name[name], given, selection)
        for name, given in _split_by_algorithm(by_name, ranges).items()
    }
    variables, defaults = own[algos[0]]
    starts = [defaults]
    if len(algos) > 1:
        variables, starts = {"algo": Choice(algos)}, []
        for algo, (own_variables, own_defaults) in own.items():
            variables |= {
                f"{algo}.{k}": dataclasses.replace(
                    v, when={"algo": [algo]} | {f"{algo}.{p}": values for p, values in (v.when or {}).items()}
                )
                for k, v in own_variables.items()
            }
            starts.append({"algo": algo} | {f"{algo}.{name}": value for name, value in own_defaults.items()})
    are_built_in = all(map(is_benchmark, selection.everything))
    if one_of("direction", direction, DIRECTIONS) == "maximize" and any(map(is_benchmark, selection.everything)):
        raise SwarmtuneError("a test problem's result is its error, which is minimised; maximize is for your own.")
    options: dict[str, Any] = {
        "instances": selection.problems,
        "held_out": selection.held_out,
        "defaults": starts[0],
        "initial": starts[1:],
        "score": "log-error" if are_built_in else "rank",
        "target": {"algo": ",".join(algos), "shift": shift, **selection.describe()},
    }
    if own_names := [name for name, algo in by_name.items() if not isinstance(algo, str)]:
        options["target"]["custom"] = own_names
    if are_built_in:  # few and unlike each other, so a round takes them all
        count = len(selection.problems)
        options |= {"round_size": count if count >= 5 else None, "validation_runs": 30, "ablation": True}
    return Target(
        _AlgorithmRun(by_name, selection.budget, shift, direction, steps),
        _AlgorithmSpace(variables, by_name, selection),
        options,
        releases_gil=run_in_threads(by_name.values(), selection),
        code=[algo.implementation for algo in by_name.values() if not isinstance(algo, str)],
    )
