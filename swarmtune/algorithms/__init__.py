"""The registry. An algorithm's module is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING

from swarmtune.errors import SwarmtuneError, one_of, whole_number

if TYPE_CHECKING:
    from swarmtune.algorithms.base import Method

AUTO = "auto"

# Each name is also its module's, with "_" for "-".
_FOR_ONE = (
    "pso",
    "spso",
    "fips",
    "upso",
    "fdr",
    "apso",
    "cpso-h",
    "elpso",
    "clpso",
    "iclpso",
    "clpso-ap",
    "pclpso",
    "alpso",
    "alpso2",
    AUTO,
)
FRONT_SWARMS = ("moclpso", "smpso")
FOR_SEVERAL = (AUTO, *FRONT_SWARMS)
NAMES = (*_FOR_ONE, *FRONT_SWARMS)


def algorithms(objectives: int = 1) -> list[str]:
    """The names of the algorithms that are made for so many objectives."""
    return list(_FOR_ONE if whole_number("objectives", objectives, 1) == 1 else FOR_SEVERAL)


def find_algorithm(name: str) -> "Method":
    if hasattr(name, "implementation"):
        raise SwarmtuneError("a CustomAlgorithm is for compare and tune; to run it once, call its function yourself.")
    known = one_of("algorithm", name.lower() if isinstance(name, str) else name, NAMES)
    return importlib.import_module(f"{__name__}.{known.replace('-', '_')}").ALGORITHM
