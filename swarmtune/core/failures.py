"""One policy for every loop that evaluates: when failures say more about the set-up than about the points."""

from typing import Any


class FailureWatch:
    """Keeps the latest unbroken series of failures."""

    def __init__(self, opening_limit: int, has_worked: bool = False) -> None:
        self._opening_limit, self.has_worked = opening_limit, has_worked
        self.series: list[tuple[Any, str | None]] = []  # each failure's id, and its reason if it has one

    def note_success(self) -> None:
        self.has_worked, self.series = True, []

    def note_failure(self, id_: Any, reason: str | None) -> None:
        self.series.append((id_, reason))

    @property
    def nothing_works(self) -> bool:
        """Whether so many have failed from the start that the function or the command must be wrong."""
        return not self.has_worked and len(self.series) >= self._opening_limit

    @property
    def first_reason(self) -> str | None:
        return next((reason for _, reason in self.series if reason), None)
