"""The options in irace's scenario.txt."""

import re
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError, located, unknown
from swarmtune.tuning.irace.expressions import QUOTED, parse
from swarmtune.tuning.irace.parameters import numbered_lines

_TEXTS = (
    "parameterFile forbiddenFile configurationsFile targetRunner targetRunnerLauncher targetRunnerLauncherArgs "
    "targetCmdline execDir trainInstancesDir trainInstancesFile testInstancesDir testInstancesFile testType"
)
_NUMBERS = (
    "maxExperiments seed parallel digits deterministic confidence blockSize sampleInstances targetRunnerRetries "
    "targetRunnerTimeout maxTime boundMax capping"
)
# They concern only irace's own logs and scheduling, or an option that is refused.
_WITHOUT_EFFECT = (
    "scenarioFile logFile debugLevel quiet loadBalancing testNbElites testIterationElites budgetEstimation "
    "minMeasurableTime cappingType boundType boundDigits boundPar boundAsTimeout cappingAfterFirstTest"
)
# Accepted at irace's default, where they ask for nothing special. An empty text, NA and 0 count as not set.
_UNSUPPORTED: dict[str, Any] = {
    "firstTest": 5,
    "eachTest": 1,
    "mu": 5,
    "elitist": 1,
    "elitistNewInstances": 1,
    "elitistLimit": 2,
    "softRestart": 1,
    "softRestartThreshold": 1e-4,
    "postselection": 1,
} | dict.fromkeys(
    re.split(
        " ",
        "minExperiments targetEvaluator targetRunnerData targetRunnerParallel recoveryFile "
        "repairConfiguration nbIterations nbExperimentsPerIteration nbConfigurations minNbSurvival mpi batchmode aclib",
    )
)
_ASSIGNMENT = re.compile(r"([\w.]+)\s*(?:=|<-)\s*(.*?);?", re.DOTALL)


def _statements(path: Path) -> list[tuple[str, str]]:
    """A statement goes on over the next line while a bracket is open."""
    statements: list[tuple[str, str]] = []
    depth = 0
    for place, line in numbered_lines(path):
        if depth > 0:
            statements[-1] = (statements[-1][0], f"{statements[-1][1]} {line}")
        else:
            statements.append((place, line))
        bare = re.sub(QUOTED, "", line)
        depth += sum(map(bare.count, "({")) - sum(map(bare.count, ")}"))
    return statements


def _check_unsupported(name: str, value: Any) -> None:
    default = _UNSUPPORTED[name]
    is_off = value in (None, "") or (value == 0 and (default is None or name == "postselection"))
    if not is_off and value != default:
        raise SwarmtuneError(f"the option {name} would change the results and is not supported; remove it.")


def read_options(path: Path) -> dict[str, Any]:
    """The supported options that are set."""
    texts, numbers, ignored = _TEXTS.split(), _NUMBERS.split(), _WITHOUT_EFFECT.split()
    options: dict[str, Any] = {}
    for place, statement in _statements(path):
        with located(place):
            found = _ASSIGNMENT.fullmatch(statement)
            if found is None:
                raise SwarmtuneError(f"expected option = value, got {statement!r:.80}. R code is never run.")
            name = found[1]
            if name not in (*texts, *numbers, *ignored, *_UNSUPPORTED):
                raise unknown("irace option", name, [*texts, *numbers])
            if name in ignored:
                continue
            with located(f"option {name}"):
                expression = parse(found[2])
                if expression.names - {"T", "F"}:
                    raise SwarmtuneError(f"{min(expression.names)} is not a value; text needs quotes.")
                value = expression({"T": True, "F": False})
            if name in _UNSUPPORTED:
                _check_unsupported(name, value)
            elif value is not None:
                options[name] = _typed(name, value, name in texts)
    return options


def _typed(name: str, value: Any, is_text: bool) -> Any:
    if is_text and isinstance(value, str):
        return value
    if not is_text:
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
    raise SwarmtuneError(f"the option {name} must be {'text' if is_text else 'a number'}, got {value!r:.60}.")
