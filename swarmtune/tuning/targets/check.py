"""`tune --check`: one run, with what was called and what was read."""

import shlex
import time
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.tuning.settings import checked_settings, instance_names
from swarmtune.tuning.targets.calls import FunctionCall, Job, as_measurement
from swarmtune.tuning.targets.program import ProgramTarget
from swarmtune.tuning.targets.target import Target

_SEED = 1234567
_NOT_SETTINGS = ("runs", "max_time", "seed")


def check_run(target: Target, **stopping: Any) -> dict[str, Any]:
    """Runs the defaults, or some allowed configuration, on the first instance."""
    options = {key: value for key, value in target.options.items() if value is not None and key not in _NOT_SETTINGS}
    settings = checked_settings(target.space, seed=0, **options | target.timing | stopping)
    params, instance, function = settings.defaults or settings.space.middle(), settings.instances[0], target.function
    report: dict[str, Any] = {"params": params, "instance": instance_names([instance])[0], "seed": _SEED}
    report["notices"] = "\n".join(target.notices) or None
    job = Job(params, instance, _SEED, cap=settings.timeout, timeout=settings.timeout, steps=settings.steps)
    started = time.perf_counter()
    if isinstance(function, ProgramTarget):
        argv, files, stdin = function.invocation(job)
        report |= {"command": shlex.join(argv), "folder": str(function.runner.cwd or "a temporary one"), "stdin": stdin}
        report["filled"] = ", ".join(files) or None
        output: list[str] = []
        result = function(job, output)
        report["output"] = "\n".join(output)
    else:
        try:
            result = as_measurement(FunctionCall(function)(job))
        except Exception as error:
            raise SwarmtuneError(f"the run failed with {type(error).__name__}: {error}") from error
    report |= {"steps": len(result.steps)} if result.steps else {}
    return report | {"cost": result.value, "seconds": round(time.perf_counter() - started, 3)}
