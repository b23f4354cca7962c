"""An irace scenario as a target for the tuner."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError, located, one_of, whole_number
from swarmtune.execution.command import Runner, find_program
from swarmtune.execution.output import ResultRule
from swarmtune.files import PathLike
from swarmtune.space import Params
from swarmtune.tuning.irace.options import read_options
from swarmtune.tuning.irace.parameters import (
    IraceSpace,
    numbered_lines,
    read_configurations,
    read_parameters,
    split_words,
)
from swarmtune.tuning.settings import FEWEST_ROWS
from swarmtune.tuning.targets.program import ProgramTarget
from swarmtune.tuning.targets.target import Target

_COMMAND_LINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_NO_CAPPING = "The scenario asks for adaptive capping, which swarmtune does not do: every run gets the whole boundMax."
_TESTS = {"f-test": ("rank", "friedman"), "friedman": ("rank", "friedman"), "t-test": ("mean", "t")}


class Instance(NamedTuple):
    name: str  # as it is listed, so that a study can move with its scenario
    words: tuple[str, ...]


@dataclass(frozen=True)
class _TargetRunner(ProgramTarget):
    runner: Runner
    space: IraceSpace
    words: tuple[str, ...]
    bound: float | None

    def invocation(
        self, params: Params, instance: Instance, seed: int, candidate: int, position: int
    ) -> tuple[list[str], dict[str, bytes], None]:
        # irace counts from 1, and its seeds are positive.
        numbers = {"configurationID": candidate + 1, "instanceID": position + 1, "seed": seed or 1}
        bound = [f"{self.bound:.15g}"] if self.bound else []
        lists = {"instance": list(instance.words), "targetRunnerArgs": self.space.arguments(params), "bound": bound}
        texts = {name: str(value) for name, value in numbers.items()} | {
            name: " ".join(words) for name, words in lists.items()
        }
        argv: list[str] = []
        for word in self.words:
            whole = lists.get(word[1:-1]) if word[0] + word[-1] == "{}" else None
            argv += (
                [re.sub(r"\{(\w+)\}", lambda found: texts.get(found[1], found[0]), word)] if whole is None else whole
            )
        return argv, {}, None


def _instances(base: Path, folder: str | None, listing: str | None) -> list[Instance]:
    if not listing:
        if not folder:
            return []
        if not (base / folder).is_dir():
            raise SwarmtuneError(f"there is no instance folder {base / folder}.")
        files = {path.relative_to(base / folder): path for path in sorted((base / folder).rglob("*")) if path.is_file()}
        return [
            Instance(str(name), (str(path),))
            for name, path in files.items()
            if not any(p.startswith(".") for p in name.parts)
        ]
    instances = []
    for place, line in numbered_lines(base / listing):
        with located(place):
            # After the instance a line may have further arguments; a file's own name may have spaces.
            first, *rest = [line] if len(line) < 255 and (base / (folder or "") / line).exists() else split_words(line)
            instances.append(Instance(line, (f"{base / folder}/{first}" if folder else first, *rest)))
    return instances


def _command_words(base: Path, options: Mapping[str, Any]) -> tuple[str, ...]:
    script, launcher = base / options.get("targetRunner", "./target-runner"), options.get("targetRunnerLauncher")
    template = options.get("targetCmdline") or _COMMAND_LINE
    if not launcher:
        return (find_program(str(script), base), *split_words(template))
    if "{targetRunner}" not in template:  # the form of irace 3
        template = (options.get("targetRunnerLauncherArgs") or "{targetRunner} {targetRunnerArgs}").replace(
            "{targetRunnerArgs}", template
        )
    return (
        find_program(launcher, base),
        *(word.replace("{targetRunner}", str(script)) for word in split_words(template)),
    )


def _tuner_options(options: Mapping[str, Any], instances: int) -> dict[str, Any]:
    score, test = _TESTS[one_of("testType", (options.get("testType") or "f-test").lower(), _TESTS)]
    block = whole_number("blockSize", options.get("blockSize", 1), 1)
    if instances % block:
        raise SwarmtuneError(f"blockSize {block} does not divide the {instances} instances.")
    return {
        "runs": options.get("maxExperiments") or None,
        "seed": options.get("seed", 1),
        "score": score,
        "test": test,
        "alpha": round(1 - options.get("confidence", 0.95), 12),
        "deterministic": bool(options.get("deterministic")),
        "shuffle": bool(options.get("sampleInstances", True)) and block == 1,
        "round_size": None if block == 1 else min(instances, block * math.ceil(FEWEST_ROWS / block)),
    }


def scenario_target(path: PathLike, timeout: float | None = None, retries: int | None = None) -> Target:
    """Paths in the scenario are relative to its own folder."""
    options, base = read_options(Path(path)), Path(path).absolute().parent
    forbidden = base / options["forbiddenFile"] if options.get("forbiddenFile") else None
    digits = whole_number("digits", options.get("digits", 4), 0, 15)
    space = read_parameters(base / options.get("parameterFile", "parameters.txt"), forbidden, digits)
    starts = (
        read_configurations(base / options["configurationsFile"], space) if options.get("configurationsFile") else []
    )
    usual_folder = "Instances" if (base / "Instances").is_dir() else None
    training = _instances(base, options.get("trainInstancesDir", usual_folder), options.get("trainInstancesFile"))
    with located(str(path)):
        if not training:
            raise SwarmtuneError("there are no training instances: set trainInstancesDir or trainInstancesFile.")
        cwd = base / options.get("execDir", ".")
        if not cwd.is_dir():
            raise SwarmtuneError(f"execDir {cwd} is not a folder.")
        runner = Runner(
            ResultRule(allows_time=True),
            cwd,
            timeout=options.get("targetRunnerTimeout") or None if timeout is None else timeout,
            retries=whole_number("targetRunnerRetries", options.get("targetRunnerRetries", 0), 0)
            if retries is None
            else retries,
        )
        function = _TargetRunner(runner, space, _command_words(base, options), options.get("boundMax"))
        tuner_options = _tuner_options(options, len(training))
    call = {key: options.get(key) for key in ("targetRunner", "targetRunnerLauncher", "targetCmdline")}
    call |= {"boundMax": options["boundMax"]} if options.get("boundMax") else {}
    tuner_options |= {"max_time": options["maxTime"]} if options.get("maxTime") else {}
    tuner_options |= {
        "instances": training,
        "held_out": _instances(base, options.get("testInstancesDir"), options.get("testInstancesFile")),
        "defaults": starts[0] if starts else None,
        "initial": starts[1:],
        "target": {"irace": call | space.describe_rules()},
    }
    notices = (_NO_CAPPING,) if options.get("capping") else ()
    workers = max(1, int(options.get("parallel", 0)))
    return Target(function, space, tuner_options, releases_gil=True, workers=workers, notices=notices)
