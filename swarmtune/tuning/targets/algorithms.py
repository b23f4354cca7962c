"""Built-in algorithms on a selection of problems, as the target of a study."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.algorithms.base import SwarmParams
from swarmtune.errors import SwarmtuneError, one_of, unknown
from swarmtune.execution.runs import are_compiled, best_value, error_of, instance_of, protocol_params, run_algorithm
from swarmtune.problems.selection import AnyProblem, Selection, is_benchmark
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.tuning.scores import DIRECTIONS
from swarmtune.tuning.settings import plain_params
from swarmtune.tuning.targets.target import Target


@dataclass(frozen=True)
class _AlgorithmRun:
    algo: str
    budget: int
    shift: bool
    direction: str

    def __call__(self, params: Params, problem: AnyProblem, seed: int) -> float:
        params = plain_params(params)
        algo = params.pop("algo", self.algo)
        own = instance_of(problem, seed, self.shift)
        opt = run_algorithm(algo, params | {"direction": self.direction}, own, self.budget, seed)
        return float(opt.result.fun if self.direction == "maximize" else error_of(best_value(opt), problem))


class _AlgorithmSpace(Space):
    """Leaves out the combinations that an algorithm refuses, such as a q above the swarm size."""

    def __init__(self, variables: Mapping[str, Variable], algo: str, selection: Selection) -> None:
        super().__init__(variables)
        self._algo, self._selection = algo, selection

    def allows(self, params: Params) -> bool:
        params = plain_params(params)
        try:
            protocol_params(params.pop("algo", self._algo), params, self._selection)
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


def _own_space(algo: str, given: Mapping[str, Any], selection: Selection) -> tuple[dict[str, Variable], Params]:
    """One algorithm's variables, and its defaults for them."""
    declared = find_algorithm(algo).params
    chosen = {name: _as_variable(name, value, declared) for name, value in given.items()}
    if selection.swarm_size is not None:
        chosen.setdefault("swarm_size", Choice([selection.swarm_size]))
    fixed = {name: v.choices[0] for name, v in chosen.items() if isinstance(v, Choice) and v.count == 1}
    dim = max(problem.dim for problem in selection.problems)
    defaults = declared.resolve(protocol_params(algo, fixed, selection), dim=dim, budget=selection.budget)
    variables = defaults.tuning_ranges(dim, selection.budget) | chosen
    return variables, {name: getattr(defaults, name) for name in variables}


def _split_by_algorithm(algos: Sequence[str], ranges: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """`m` goes to every algorithm that has it, `clpso.m` to that one alone."""
    split: dict[str, dict[str, Any]] = {algo: {} for algo in algos}
    declared = {algo: find_algorithm(algo).params.declared() for algo in algos}
    for key, value in sorted(ranges.items(), key=lambda item: "." in item[0]):
        owner, _, name = key.rpartition(".")
        takers = [algo for algo in algos if owner in ("", algo) and name in declared[algo]]
        if not takers:
            raise unknown("parameter", key, dict.fromkeys(name for names in declared.values() for name in names))
        for algo in takers:
            split[algo][name] = value
    return split


def algorithm_target(
    names: str | Sequence[str], ranges: Mapping[str, Any], selection: Selection, shift: bool, direction: str
) -> Target:
    listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
    algos = list(dict.fromkeys(find_algorithm(name).name for name in listed))
    if not algos:
        raise SwarmtuneError("name at least one algorithm.")
    if not isinstance(ranges, Mapping):
        raise SwarmtuneError(f"space maps parameters to ranges, lists or values; got {ranges!r:.80}.")
    own = {algo: _own_space(algo, given, selection) for algo, given in _split_by_algorithm(algos, ranges).items()}
    variables, defaults = own[algos[0]]
    starts = [defaults]
    if len(algos) > 1:
        variables, starts = {"algo": Choice(algos)}, []
        for algo, (own_variables, own_defaults) in own.items():
            variables |= {
                f"{algo}.{k}": dataclasses.replace(v, when={"algo": [algo]}) for k, v in own_variables.items()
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
    if are_built_in:  # few and unlike each other, so a round takes them all
        count = len(selection.problems)
        options |= {"round_size": count if count >= 5 else None, "validation_runs": 30, "ablation": True}
    return Target(
        _AlgorithmRun(algos[0], selection.budget, shift, direction),
        _AlgorithmSpace(variables, algos[0], selection),
        options,
        releases_gil=are_compiled(selection) and AUTO not in algos,
    )
