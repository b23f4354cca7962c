"""The optimizers that are compared. Each is imported only when it has to run."""

import functools
import importlib
import importlib.metadata
from collections.abc import Callable
from dataclasses import dataclass

from studies.code import SEARCH, code_digest
from studies.small_budgets import digests
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params


@dataclass(frozen=True)
class Optimizer:
    library: str
    module: str
    function: str
    design_seeds: int
    held_out_seeds: int

    def load(self) -> Callable[[Meter], Params | None]:
        return getattr(importlib.import_module(f"{digests.PACKAGE}.{self.module}"), self.function)

    @functools.cached_property
    def version(self) -> str | None:
        """None if the library is not installed."""
        if self.library == "swarmtune":
            return code_digest(*SEARCH)
        try:
            return importlib.metadata.version(self.library)
        except importlib.metadata.PackageNotFoundError:
            return None


OURS = {
    "auto": Optimizer("swarmtune", "with_swarmtune", "one_at_a_time", 10, 20),
    "auto-8": Optimizer("swarmtune", "with_swarmtune", "in_batches", 10, 20),
}
PEERS = {
    "random": Optimizer("numpy", "with_chance", "random_search", 10, 20),
    "TPE": Optimizer("optuna", "with_optuna", "tpe", 10, 20),
    "GPSampler": Optimizer("optuna", "with_optuna", "gp_sampler", 6, 10),
    "BoTorch": Optimizer("botorch", "with_botorch", "log_expected_improvement", 3, 5),
    "egobox": Optimizer("egobox", "with_egobox", "egor", 3, 5),
}
OPTIMIZERS = OURS | PEERS
