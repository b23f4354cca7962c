"""Driving an optimization folder from Python, as the commands do."""

from typing import Any

from swarmtune.core.settings import checked_settings
from swarmtune.simulators.folder import OptimizerFolder, Setup
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement, Trial


def start_folder(
    folder: PathLike, algo: str, space: Any, *, extend: bool = False, parallel: int | None = None, **options: Any
) -> OptimizerFolder:
    setup = Setup(checked_settings(algo, space, **options), parallel=parallel)
    return OptimizerFolder.start(folder, setup, extend=extend)


def report(id_: int, value: float, violations: Any = None, params: Any = None) -> Trial:
    return Trial(id_, params or {}, [Measurement(float(value), violations)])
