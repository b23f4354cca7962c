"""The registry. An algorithm's module is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING

from swarmtune.errors import SwarmtuneError, one_of

if TYPE_CHECKING:
    from swarmtune.algorithms.base import Method

AUTO = "auto"

# Each name is also its module's, with "_" for "-".
NAMES = (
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


def algorithms() -> list[str]:
    """The names of the algorithms."""
    return list(NAMES)


def find_algorithm(name: str) -> "Method":
    if hasattr(name, "implementation"):
        raise SwarmtuneError("a CustomAlgorithm is for compare and tune; to run it once, call its function yourself.")
    known = one_of("algorithm", name.lower() if isinstance(name, str) else name, NAMES)
    return importlib.import_module(f"{__name__}.{known.replace('-', '_')}").ALGORITHM
