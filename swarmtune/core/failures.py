"""One policy for every loop that evaluates: when failures say more about the set-up than about the points."""

from typing import TYPE_CHECKING, Any, NamedTuple

from swarmtune.trials import Trial

if TYPE_CHECKING:
    from swarmtune.core.campaign import Campaign


class FailureWatch:
    """Keeps the latest unbroken series of failures, to notice that nothing works from the start."""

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


class Suspicion(NamedTuple):
    worked: Trial  # the point to run again
    failed: list[int]  # the ids of the series, the latest first

    def outage_text(self, reason: str | None) -> str:
        return (
            f"an outage: {len(self.failed)} evaluations in a row failed, and so did the point of id {self.worked.id}, "
            "which had worked before. No budget is spent on them: they are pending, and run first when the run is "
            f"resumed. The check failed with: {reason or 'no number'}"
        )


class OutageWatch:
    """A long series of failures in mid-run is a bad region or an outage. Running a point that worked tells which."""

    def __init__(self, limit: int) -> None:
        self._limit, self._cleared = limit, -1

    def suspicion(self, campaign: "Campaign") -> Suspicion | None:
        """It goes by ids, since a slow success may arrive in the middle of an outage."""
        failed: list[int] = []
        for id_ in range(campaign.next_id - 1, -1, -1):
            trial = campaign.kept_log().get(id_)
            if id_ <= self._cleared and len(failed) < self._limit:
                break
            if trial is None or trial.is_pending:
                continue
            if trial.mean.has_worked and len(failed) < self._limit:
                break
            if trial.mean.has_worked and not campaign.goal.why_left_out(trial):
                return Suspicion(trial, failed)
            if id_ > self._cleared and trial.mean.error:
                failed.append(id_)
        return None

    def clear(self, suspicion: Suspicion) -> None:
        """The point worked again. Each such false alarm doubles the series that is needed for the next check."""
        self._limit, self._cleared = 2 * self._limit, suspicion.failed[0]
