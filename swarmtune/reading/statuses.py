"""What the words in a table's status column mean."""

from enum import Enum, auto


class Status(Enum):
    WORKED = auto()
    OPEN = auto()  # as an export marks the rows that are to be filled in, so a value counts
    UNDER_WAY = auto()  # a value is not final
    FAILED = auto()
    CUT_SHORT = auto()


_WORDS = {
    Status.WORKED: "ok okay earlier done complete completed success successful succeeded finished valid good pass "
    "passed converged measured",
    Status.OPEN: "pending",
    Status.UNDER_WAY: "running waiting queued planned todo started submitted candidate staged inprogress",
    Status.FAILED: "failed fail failure error crash crashed invalid aborted abandoned cancelled canceled timeout "
    "timedout diverged notconverged bad rejected discarded excluded",
    Status.CUT_SHORT: "pruned earlystopped",
}
_MEANINGS = {word: status for status, words in _WORDS.items() for word in words.split()} | {"": Status.WORKED}


def status_in(cell: str) -> Status | None:
    """None for a word that it does not know."""
    return _MEANINGS.get("".join(filter(str.isalnum, cell.casefold())) or cell.strip())
