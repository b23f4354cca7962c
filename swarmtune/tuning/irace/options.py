"""The options in irace's scenario.txt."""

import difflib
import re
from pathlib import Path
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError, located, unknown
from swarmtune.tuning.irace.expressions import parse
from swarmtune.tuning.irace.r_values import as_text
from swarmtune.tuning.irace.text import statements

_TEXTS = (
    "parameterFile forbiddenFile configurationsFile targetRunner targetRunnerLauncher targetRunnerLauncherArgs "
    "targetCmdline execDir trainInstancesDir trainInstancesFile testInstancesDir testInstancesFile testType"
)
_NUMBERS = (
    "maxExperiments minExperiments maxTime seed parallel digits deterministic confidence blockSize sampleInstances "
    "targetRunnerRetries targetRunnerTimeout boundMax boundPar boundDigits capping"
)
_LISTS = "instances testInstances"
# They concern only irace's logs and scheduling.
_WITHOUT_EFFECT = "scenarioFile logFile debugLevel quiet loadBalancing"
# They steer irace's own search, or parts of it that are not built. A notice names those that are set.
_IGNORED = (
    "firstTest eachTest mu elitist elitistNewInstances elitistLimit softRestart softRestartThreshold postselection "
    "nbIterations nbExperimentsPerIteration nbConfigurations minNbSurvival testNbElites testIterationElites "
    "budgetEstimation minMeasurableTime cappingType cappingAfterFirstTest boundType boundAsTimeout "
    "recoveryFile targetRunnerData targetRunnerParallel mpi"
)
# Unless they are off, the results would be wrong without them.
_REFUSED = {
    "targetEvaluator": "have the target runner print the cost",
    "batchmode": "run the study on the cluster with --scheduler",
    "repairConfiguration": "state what it repairs under [forbidden]",
    "forbiddenExps": "write them under [forbidden]",
    "initConfigurations": "put them in a configurationsFile",
    "aclib": "have the target runner take irace's usual arguments",
}
_FORMER_NAMES = {
    "hookRun": "targetRunner",
    "hookEvaluate": "targetEvaluator",
    "instanceDir": "trainInstancesDir",
    "instanceFile": "trainInstancesFile",
    "candidatesFile": "configurationsFile",
    "nbCandidates": "nbConfigurations",
    "sgeCluster": "batchmode",
}
HONOURED = [*_TEXTS.split(), *_NUMBERS.split(), *_LISTS.split()]
ALL_OPTIONS = [*HONOURED, *_WITHOUT_EFFECT.split(), *_IGNORED.split(), *_REFUSED]
_ASSIGNMENT = re.compile(r"([\w.]+)\s*(?:=|<<?-)\s*(.*)", re.DOTALL)
_HARMLESS_CALL = re.compile(r"(library|require|cat|print|message|options)\s*\(.*\)", re.DOTALL)


class Options(NamedTuple):
    values: dict[str, Any]  # those that are honoured and set
    ignored: list[str]


def _value(source: str, known: dict[str, Any]) -> Any:
    if re.match(r"function\s*\(", source):
        raise SwarmtuneError("it is an R function, and R code is never run.")
    expression = parse(source, known, is_setting=True)
    for name in sorted(expression.names - known.keys()):
        raise SwarmtuneError(f"{name} is not a value; text needs quotes.")
    return expression(known)


def read_options(path: Path) -> Options:
    """A name that is no option is a variable, which later lines may use."""
    options, used = Options({}, []), set[str]()
    known: dict[str, Any] = {"getwd()": str(path.absolute().parent)}
    for place, statement in statements(path):
        with located(place):
            if (found := _ASSIGNMENT.fullmatch(statement)) is None:
                if _HARMLESS_CALL.fullmatch(statement):
                    continue
                raise SwarmtuneError(f"expected option = value, got {statement!r:.80}. R code is never run.")
            name, source = _FORMER_NAMES.get(found[1], found[1]), found[2]
            used.update(re.findall(r"[\w.]+", source))
            if name not in ALL_OPTIONS and difflib.get_close_matches(name.lower(), map(str.lower, HONOURED), 1, 0.9):
                raise unknown("irace option", name, HONOURED)
            _take(name, source, known, options)
    return options._replace(ignored=[name for name in options.ignored if name in ALL_OPTIONS or name not in used])


def _take(name: str, source: str, known: dict[str, Any], options: Options) -> None:
    try:
        with located(f"option {name}"):
            value = known[name] = _value(source, known)
    except SwarmtuneError:
        if name in HONOURED:
            raise
        value = source  # it matters only that it is set
    if name in _REFUSED:
        if value not in (None, "", 0):
            raise SwarmtuneError(f"the option {name} is not supported, and the results depend on it; {_REFUSED[name]}.")
    elif name not in HONOURED:
        options.ignored.extend([name] * (name not in (*_WITHOUT_EFFECT.split(), *options.ignored)))
    elif value is None:
        options.values.pop(name, None)
    else:
        options.values[name] = _typed(name, value)


def _typed(name: str, value: Any) -> Any:
    if name in _LISTS.split():
        return [as_text(entry) for entry in (value if isinstance(value, list) else [value]) if entry != ""]
    is_text = name in _TEXTS.split()
    if is_text and isinstance(value, str):
        return value
    if not is_text:
        try:
            return float({"TRUE": 1, "FALSE": 0, "": 0}.get(value, value))
        except (TypeError, ValueError):
            pass
    raise SwarmtuneError(f"the option {name} must be {'text' if is_text else 'a number'}, got {value!r:.60}.")
