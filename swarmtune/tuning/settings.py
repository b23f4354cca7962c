"""A study's settings, checked."""

import dataclasses
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from optuna.samplers import BaseSampler

from swarmtune.arrays import derived_seed
from swarmtune.errors import (
    SwarmtuneError,
    is_number,
    one_of,
    positive_number,
    real_number,
    switch,
    unknown,
    whole_number,
)
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice
from swarmtune.tuning.racing.elimination import TESTS
from swarmtune.tuning.scores import DIRECTIONS, SCORES
from swarmtune.tuning.tuples import Tuples, labelled, tuning_space

METHODS = ("bayes", "tpe", "random", "grid")
DEFAULT_RUNS = 2000
MOST_RUNS = 50_000_000
# Results are used in the order of the runs, so a slow run holds up the later ones unless there are some to spare.
RUNS_PER_WORKER = 2.5
SERVED_WORKERS = 16

FEWEST_ROWS = 5  # a test on fewer has next to no power
_MOST_INSTANCES_PER_ROUND = 10
MOST_INSTANCES_IN_ROUNDS = 15  # for a validation that is tested round by round
_VALIDATION_REPEATS, _VALIDATION_ROWS = 30, 150
_FEWEST_PAIRS, _FEWEST_SAMPLED = 15, 30
_PENALTY = 10.0
# Settings that a study stores only where they differ from these, since folders of earlier formats lack them.
_USUAL = {"direction": "minimize", "runtime": False, "capping": True, "timeout": None, "penalty": None, "steps": None}


class Group(NamedTuple):
    """Instances that are validated together."""

    positions: list[int]
    repeats: int
    is_sample: bool


@dataclass(frozen=True)
class Settings:
    space: Space
    instances: tuple[Any, ...]  # those to tune on, then those held out
    tuning_count: int
    defaults: Params | None
    initial: tuple[Params, ...]
    seed: int
    method: str | BaseSampler
    race: bool
    score: str
    test: str
    alpha: float
    repeats: int | None
    stages: int
    round_size: int
    shuffle: bool
    deterministic: bool
    validation_runs: int | None
    ablation: bool
    parallel: int
    direction: str
    target: Mapping[str, Any]  # what is being tuned, as far as that can be written down
    runtime: bool
    capping: bool
    timeout: float | None
    penalty: float | None
    steps: int | None
    tuples: Tuples
    has_stand_in: bool  # the defaults are the middle of the ranges
    runs: float = math.inf  # the cap, to which the validation is in proportion

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else type(self.method).__name__

    @property
    def model_score(self) -> str:
        """Run times differ by factors, so the model takes their logarithms."""
        return "log-error" if self.runtime and self.score == "mean" else self.score

    @cached_property
    def held_out(self) -> list[int]:
        """The positions of the held-out instances that are not also tuned on."""
        positions = range(self.tuning_count, len(self.instances))
        tuned = set(map(_identity, self.instances[: self.tuning_count])) if positions else set()
        return [position for position in positions if _identity(self.instances[position]) not in tuned]

    @cached_property
    def groups(self) -> dict[str, Group]:
        if self.defaults is None or self.validation_runs == 0:
            return {}
        groups = {"tuning": list(range(self.tuning_count)), "held_out": self.held_out}
        return {name: self._group(positions) for name, positions in groups.items() if positions}

    def _group(self, positions: list[int]) -> Group:
        count, repeats = len(positions), self.validation_runs
        if repeats is None and count <= MOST_INSTANCES_IN_ROUNDS:
            pairs = max(_FEWEST_PAIRS, 1.5 * self.runs)
            repeats = math.ceil(np.clip(pairs / count, FEWEST_ROWS, _VALIDATION_REPEATS))
        elif repeats is None:
            pairs = max(_FEWEST_SAMPLED, self.runs / 2)
            if pairs < count:
                drawn = np.random.default_rng(derived_seed("validated", self.seed)).permutation(positions)
                return Group(sorted(drawn[: int(pairs)].tolist()), 1, True)
            repeats = math.ceil(min(_VALIDATION_ROWS, pairs) / count)
        return Group(positions, 1 if self.deterministic else repeats, False)

    @property
    def validation_total(self) -> int:
        return sum(2 * len(group.positions) * group.repeats for group in self.groups.values())

    def describe(self) -> dict[str, Any]:
        """As JSON data. A study resumes only if this is unchanged."""
        names, left_out = instance_names(self.instances), ("target", "tuning_count", "has_stand_in", "runs")
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        usual = _USUAL | {"tuples": {}}
        described = {
            **self.target,
            **{
                key: value
                for key, value in own.items()
                if key not in left_out and (key not in usual or usual[key] != value)
            },
            "space": self.space.describe(),
            "instances": names[: self.tuning_count],
            "held_out": names[self.tuning_count :],
            "method": self.method_name,
        }
        if self.space.rules:
            described["requires"] = [rule.text for rule in self.space.rules]
        return dict(json.loads(json.dumps(described)))


def plain_params(params: Params) -> Params:
    """In a study of several algorithms each parameter is prefixed with its algorithm; this takes that off."""
    prefix = f"{params.get('algo')}."
    return {name.removeprefix(prefix): value for name, value in params.items()}


def instance_names(instances: Iterable[Any]) -> list[Any]:
    """How instances appear in tables: themselves if they are plain, and otherwise a name that is the same next time."""
    return [_instance_name(instance) for instance in instances]


def _instance_name(instance: Any) -> Any:
    if isinstance(instance, np.generic):
        instance = instance.item()
    if isinstance(instance, str | int | None) or (isinstance(instance, float) and math.isfinite(instance)):
        return instance
    if isinstance(instance, os.PathLike):
        return os.fspath(instance)
    name = getattr(instance, "name", None) or getattr(instance, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(instance).split()))[:200]


def _listed(name: str, entries: Any) -> tuple[Any, ...]:
    if isinstance(entries, str | Mapping) or not isinstance(entries, Iterable):
        raise SwarmtuneError(f"{name} must be a list, got {entries!r:.80}.")
    return tuple(entries)


def _configuration(name: str, params: Any, space: Space) -> Params:
    """A configuration may lie outside the ranges, but it gives every parameter a value."""
    if not isinstance(params, Mapping):
        raise SwarmtuneError(f"{name} must be a dict of parameters, got {params!r:.80}.")
    for key in params:
        if key not in space:
            raise unknown(f"parameter in {name}", key, space)
    complete: Params = {}
    for key in space:
        variable = space.active(key, complete)
        if variable is None:
            continue
        if key not in params and variable.count != 1:
            raise SwarmtuneError(f"{name} has no value for {key!r}.")
        only_value = variable.choices[0] if isinstance(variable, Choice) else variable.low
        value: Any = params.get(key, only_value)
        value = value.item() if isinstance(value, np.generic) else value
        if variable.contains(value):  # so that 1 and 1.0 are one candidate
            value = variable.value(variable.encode(value) if isinstance(variable, Choice) else value)
        elif not isinstance(value, str | int | float | None) or value != value:
            raise SwarmtuneError(f"{name} gives {key!r} the value {value!r:.80}; expected a number or text.")
        complete[key] = value
    return complete


def default_parallel(runs: Any) -> int:
    """A small study gets less, or most of its runs would be chosen before any result is in."""
    most = int(RUNS_PER_WORKER * SERVED_WORKERS)
    return int(max(1, min(most, runs // 10))) if is_number(runs) else most


def _check_stopping(runtime: bool, timeout: Any, penalty: Any, steps: Any, direction: str) -> None:
    if runtime and timeout is None:
        raise SwarmtuneError("tuning for run time needs timeout (--timeout), the seconds of the longest run.")
    if runtime and (steps is not None or direction == "maximize"):
        raise SwarmtuneError("with runtime the cost is the time taken, so it goes with neither steps nor maximize.")
    if not runtime and penalty is not None:
        raise SwarmtuneError("penalty is for runs that reach the timeout, and goes with runtime (--runtime).")


def _identity(instance: Any) -> Any:
    """Equal for instances that are surely the same. Two objects with one name need not be."""
    if isinstance(instance, str | os.PathLike):
        return os.path.realpath(instance) if os.path.isfile(instance) else os.fspath(instance)  # noqa: PTH113
    try:
        hash(instance)
    except TypeError:
        return "object", id(instance)
    return instance


def _default_round_size(instances: int, deterministic: bool) -> int:
    if instances > _MOST_INSTANCES_PER_ROUND:
        return FEWEST_ROWS
    return instances if deterministic else instances * math.ceil(FEWEST_ROWS / instances)


def checked_settings(
    space: Mapping[str, Any],
    *,
    seed: int,
    instances: Iterable[Any] | None = None,
    held_out: Iterable[Any] = (),
    defaults: Params | None = None,
    initial: Iterable[Params] = (),
    method: str | BaseSampler = "bayes",
    race: bool = True,
    score: str | None = None,
    test: str | None = None,
    alpha: float = 0.05,
    repeats: int | None = None,
    stages: int = 2,
    round_size: int | None = None,
    shuffle: bool = True,
    deterministic: bool = False,
    validation_runs: int | None = None,
    ablation: bool = False,
    parallel: int = SERVED_WORKERS,
    direction: str = "minimize",
    target: Mapping[str, Any] | None = None,
    runtime: bool = False,
    capping: bool = True,
    timeout: float | None = None,
    penalty: float | None = None,
    steps: int | None = None,
) -> Settings:
    space, tuples = tuning_space(space)
    if all(variable.count == 1 for variable in space.values()):
        raise SwarmtuneError("there is nothing to tune: every parameter is fixed. Give at least one a range.")
    tuning, held_out = (
        (None,) if instances is None else _listed("instances", instances),
        _listed("held_out", held_out),
    )
    if not tuning:
        raise SwarmtuneError("instances is empty; leave it out if the target has none.")
    has_stand_in = defaults is None and bool(held_out)
    defaults = space.middle() if has_stand_in else defaults
    runtime = switch("runtime", runtime, False)
    _check_stopping(runtime, timeout, penalty, steps, direction)
    score = one_of("score", score or ("mean" if runtime else "rank"), SCORES)
    if not 0 < real_number("alpha", alpha) < 1:
        raise SwarmtuneError(f"alpha must be between 0 and 1, such as 0.05; got {alpha}.")
    test = one_of("test", test or ("friedman" if score == "rank" else "t"), TESTS)
    if round_size is None:
        round_size = _default_round_size(len(tuning), deterministic)
    return Settings(
        space=space,
        instances=tuning + held_out,
        tuning_count=len(tuning),
        defaults=None if defaults is None else _configuration("defaults", labelled(defaults), space),
        initial=tuple(_configuration("initial", labelled(params), space) for params in _listed("initial", initial)),
        seed=seed,
        method=method if isinstance(method, BaseSampler) else one_of("method", method, METHODS),
        race=bool(race),
        score=score,
        test=test,
        alpha=float(alpha),
        repeats=None if repeats is None else whole_number("repeats", repeats, 1),
        stages=whole_number("stages", stages, 1, 2),
        round_size=whole_number("round_size", round_size, 1, len(tuning) if deterministic else math.inf),
        shuffle=bool(shuffle),
        deterministic=switch("deterministic", deterministic, False),
        validation_runs=None if validation_runs is None else whole_number("validation_runs", validation_runs, 0),
        ablation=bool(ablation),
        parallel=whole_number("parallel", parallel, 1, MOST_RUNS),
        direction=one_of("direction", direction, DIRECTIONS),
        target=target or {},
        runtime=runtime,
        capping=switch("capping", capping, True) or not runtime,
        timeout=float(positive_number("timeout", timeout)) if runtime else None,
        penalty=float(real_number("penalty", _PENALTY if penalty is None else penalty, 1)) if runtime else None,
        steps=None if steps is None else whole_number("steps", steps, 1, 100_000),
        tuples=tuples,
        has_stand_in=has_stand_in,
    )
