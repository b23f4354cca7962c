"""An irace scenario as a target for the tuner."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError, located, one_of, whole_number
from swarmtune.execution.command import find_program
from swarmtune.execution.output import ResultRule
from swarmtune.execution.runner import Runner
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement
from swarmtune.tuning.irace.instances import Instance, in_folder, listed, missing_files
from swarmtune.tuning.irace.options import Options, read_options
from swarmtune.tuning.irace.parameters import IraceSpace, read_configurations, read_parameters
from swarmtune.tuning.irace.text import split_words
from swarmtune.tuning.settings import FEWEST_ROWS
from swarmtune.tuning.targets.calls import Job
from swarmtune.tuning.targets.program import ProgramTarget
from swarmtune.tuning.targets.target import Target

_COMMAND_LINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_FURTHER_FILES, _FEWEST_RUNS = ("forbiddenFile", "configurationsFile"), 400
_TESTS = {"f-test": ("rank", "friedman"), "friedman": ("rank", "friedman"), "t-test": ("mean", "t")}
_TESTS |= dict.fromkeys(("t-test-holm", "t-test-bonferroni", "t.none", "t.holm", "t.bonferroni"), _TESTS["t-test"])


@dataclass(frozen=True)
class _TargetRunner(ProgramTarget):
    runner: Runner
    space: IraceSpace
    words: tuple[str, ...]
    bound: float | None
    penalty: float  # the factor on the cost of a run that reaches the bound
    bound_digits: int
    start_seconds = 5.0  # a bound need not be in seconds

    def __call__(self, job: Job, output: list[str] | None = None) -> Measurement:
        reading = ProgramTarget.__call__(self, job, output)
        has_timed_out = job.cap is None and self.bound and self.penalty != 1 and (reading.value or 0.0) >= self.bound
        return reading._replace(value=(self.bound or 0) * self.penalty) if has_timed_out else reading

    def invocation(self, job: Job) -> tuple[list[str], dict[str, bytes], None]:
        params, instance, seconds, unit = job.params, job.instance, self.bound, 10**self.bound_digits
        # irace counts from 1, and its seeds are positive.
        numbers = {"configurationID": job.candidate + 1, "instanceID": job.position + 1, "seed": job.seed or 1}
        if job.cap is not None:
            seconds = min(seconds or math.inf, math.ceil(round(job.cap * unit, 6)) / unit)
        bound = [f"{seconds:.15g}"] if seconds else []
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


def _path(base: Path, name: str) -> Path:
    return base / os.path.expanduser(name)  # noqa: PTH111 (it leaves a name that it cannot expand as it is)


def _instances(base: Path, cwd: Path, options: Mapping[str, Any], kind: str) -> list[Instance]:
    """`kind` is train or test."""
    if given := options.get("instances" if kind == "train" else "testInstances"):
        return [Instance(name, (name,)) for name in given]
    is_guess = kind == "train" and "trainInstancesDir" not in options and (base / "Instances").is_dir()
    name, listing = "Instances" if is_guess else options.get(f"{kind}InstancesDir"), options.get(f"{kind}InstancesFile")
    folder = _path(base, name) if name else None
    if listing:
        return listed(_path(base, listing), folder, is_guess, cwd)
    return [] if folder is None else in_folder(folder)


def _caps_times(options: Mapping[str, Any]) -> bool:
    return bool(options.get("capping", options.get("maxTime") and options.get("boundMax")))


def _notices(options: Options, missing: list[str]) -> Iterator[str]:
    values, parts = options.values, []
    if options.ignored:
        parts.append(f"Ignored, since swarmtune searches in its own way: {', '.join(options.ignored)}.")
    if values.get("testType", "").lower().endswith(("holm", "bonferroni")):
        parts.append(f"The testType {values['testType']} is run as a plain t-test.")
    if values.get("minExperiments") and not values.get("maxExperiments"):
        parts.append(f"minExperiments sets the number of runs, which is at least {_FEWEST_RUNS}.")
    if parts:
        yield " ".join(parts)
    if missing:
        more = f", and {len(missing) - 3:,} more" if len(missing) > 3 else ""
        yield f"These instances look like files, but are not found: {', '.join(missing[:3])}{more}."


def _command_words(base: Path, options: Mapping[str, Any]) -> tuple[str, ...]:
    script, launcher = (
        _path(base, options.get("targetRunner") or "./target-runner"),
        options.get("targetRunnerLauncher"),
    )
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
    usual_test = "t-test" if _caps_times(options) else "f-test"
    least = options.get("minExperiments") and max(_FEWEST_RUNS, options["minExperiments"])
    score, test = _TESTS[one_of("testType", (options.get("testType") or usual_test).lower(), _TESTS)]
    block = whole_number("blockSize", options.get("blockSize", 1), 1)
    if instances % block:
        raise SwarmtuneError(f"blockSize {block} does not divide the {instances} instances.")
    return {
        "runs": options.get("maxExperiments") or least or None,
        "seed": options.get("seed", 1),
        "score": score,
        "test": test,
        "alpha": round(1 - options.get("confidence", 0.95), 12),
        "deterministic": bool(options.get("deterministic")),
        "shuffle": bool(options.get("sampleInstances", True)) and block == 1,
        "round_size": None if block == 1 else min(instances, block * math.ceil(FEWEST_ROWS / block)),
    }


def scenario_target(
    path: PathLike, timeout: float | None = None, retries: int | None = None, exit_codes: Sequence[int] = ()
) -> Target:
    """Paths in the scenario are relative to its own folder."""
    scenario, base = read_options(Path(path)), Path(path).absolute().parent
    options = scenario.values
    forbidden, starting = (_path(base, options[key]) if options.get(key) else None for key in _FURTHER_FILES)
    digits = whole_number("digits", options.get("digits", 4), 0, 15)
    space = read_parameters(_path(base, options.get("parameterFile") or "parameters.txt"), forbidden, digits)
    starts = [] if starting is None else read_configurations(starting, space)
    cwd = _path(base, options.get("execDir", "."))
    training, testing = (_instances(base, cwd, options, kind) for kind in ("train", "test"))
    with located(str(path)):
        if not training:
            raise SwarmtuneError("there are no training instances: set trainInstancesDir or trainInstancesFile.")
        if not cwd.is_dir():
            raise SwarmtuneError(f"execDir {cwd} is not a folder.")
        if retries is None:
            retries = whole_number("targetRunnerRetries", options.get("targetRunnerRetries", 0), 0)
        timeout = options.get("targetRunnerTimeout") or None if timeout is None else timeout
        runner = Runner(ResultRule(allows_time=True), cwd, timeout=timeout, retries=retries, exit_codes=exit_codes)
        penalty = options.get("boundPar", 1.0) if _caps_times(options) else 1.0
        bound_digits = whole_number("boundDigits", options.get("boundDigits", 0), 0, 15)
        if _caps_times(options) and not options.get("boundMax"):
            raise SwarmtuneError("capping needs boundMax, the longest time of a run.")
        function = _TargetRunner(
            runner, space, _command_words(base, options), options.get("boundMax"), penalty, bound_digits
        )
        tuner_options = _tuner_options(options, len(training))
    call = {key: options.get(key) for key in ("targetRunner", "targetRunnerLauncher", "targetCmdline")}
    call |= {"boundMax": options["boundMax"], "boundPar": penalty} if options.get("boundMax") else {}
    tuner_options |= {"max_time": options["maxTime"]} if options.get("maxTime") else {}
    tuner_options |= {
        "instances": training,
        "held_out": testing,
        "defaults": starts[0] if starts else None,
        "initial": starts[1:],
        "target": {"irace": call | space.describe_rules()},
    }
    notices = tuple(_notices(scenario, missing_files(training + testing, cwd)))
    timing = {"runtime": True, "timeout": options["boundMax"], "penalty": penalty} if _caps_times(options) else {}
    workers = max(1, int(options.get("parallel", 0)))
    return Target(function, space, tuner_options, releases_gil=True, workers=workers, notices=notices, timing=timing)
