"""What decides how far a run may go, and what a run that was cut short would have cost.

A run's limit is fixed when it is issued, from the results known to the plan. So workers need no word from the
coordinator while they run, and their number cannot change a study.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Detail(NamedTuple):
    """What is known of a run besides its cost."""

    is_cut_short: bool = False  # its stored cost is its cap, or its last step's
    has_timed_out: bool = False  # its stored cost is the penalty
    steps: Sequence[float] = ()
    outputs: Mapping[str, float] = {}

    def stored(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}


PLAIN = Detail()


class Stopper:
    """This one stops nothing. Costs are to be minimised, and NaN is a failure."""

    def limit(self, phase: str, instance: int, earlier_runs: int) -> Any:
        """For the next run of a candidate that has had so many."""
        return None

    def is_whole(self, limit: Any) -> bool:
        """Whether a run with this limit cannot be cut short."""
        return limit is None

    def add(self, instance: int, cost: float, detail: Detail) -> None:
        """A run that is in."""

    def estimate(self, instance: int, cost: float, detail: Detail) -> float:
        """Of the whole cost of a run that was cut short."""
        return cost

    def share(self, detail: Detail) -> float:
        """How much of one of the study's `runs` this one has used."""
        return 1.0
