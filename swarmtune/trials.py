"""What was measured. Feasibility, the best point and a search's state are all derived from this and a goal."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

VALUE = "value"
# The columns that every table of results has, and the further one that no output may be named after.
OWN_COLUMNS = ("id", "status", VALUE, "violation")
REPLACED = "replaced"
RESERVED = (*OWN_COLUMNS, REPLACED)
# Columns that a table has only where they say something.
REPLICATES, LEFT_OUT, STATED_VIOLATION, FRONT = "replicates", "left_out", "stated_violation", "on_front"


class Measurement(NamedTuple):
    """One evaluation of a point."""

    value: float | None  # NaN or infinite after a failure; None if all its numbers have other names
    violations: Sequence[float] | None = None  # as the caller stated them; limits on outputs are never stored
    outputs: Mapping[str, float] = {}
    seconds: float | None = None
    error: str | None = None  # why it failed
    steps: Sequence[float] = ()  # its values along the way
    is_cut_short: bool = False  # it was stopped before its end, so its numbers are not final

    @property
    def has_worked(self) -> bool:
        return (self.value is None or math.isfinite(self.value)) and not self.is_cut_short

    @property
    def stated_violation(self) -> float:
        return sum((violation for violation in self.violations or () if violation > 0), 0.0)

    @property
    def numbers(self) -> Mapping[str, float]:
        """The value and the outputs, by name."""
        return self.outputs if self.value is None else {VALUE: self.value, **self.outputs}


class Trial(NamedTuple):
    """A point as it was run, with its measurements. It has none while it is pending, and several if replicated."""

    id: int  # below 0 for a point that was never asked for
    params: Mapping[str, Any]
    measurements: Sequence[Measurement] = ()
    part: str = ""  # what proposed it
    asked: Mapping[str, Any] | None = None  # the point that was asked for, if another was run
    confirms: str | None = None  # if it measures a noisy run's winner afresh, the part that found that
    is_warm_start: bool = False
    notes: Mapping[str, str] = {}
    replaced: Sequence[dict[str, Any]] = ()  # what it was before each correction, the oldest first
    source: str = ""  # where it is being read from, to begin a message with; it is not stored

    @property
    def is_pending(self) -> bool:
        return not self.measurements

    @property
    def mean(self) -> Measurement:
        """Of the replicates that worked; if none did, the last."""
        if len(self.measurements) == 1:
            return self.measurements[0]
        worked = [measurement for measurement in self.measurements if measurement.has_worked]
        if not worked:
            return self.measurements[-1]
        numbers = _means([measurement.numbers for measurement in worked])
        violations = _means([dict(enumerate(measurement.violations or ())) for measurement in worked])
        return Measurement(numbers.pop(VALUE, None), list(violations.values()) or None, numbers)

    def to_text(self) -> str:
        """One line of JSON."""
        measurements = [_stated(measurement) for measurement in self.measurements]
        record = _stated(self._replace(source="", measurements=measurements))  # type: ignore[arg-type]
        return json.dumps(record, default=lambda scalar: scalar.item())


def trial_from_text(text: str) -> Trial:
    record = json.loads(text)
    record["measurements"] = [Measurement(**fields) for fields in record.get("measurements", ())]
    return Trial(**record)


def _stated(record: Measurement | Trial) -> dict[str, Any]:
    """Without the fields that say nothing."""
    optional = record._field_defaults
    return {name: entry for name, entry in zip(record._fields, record, strict=True) if entry or name not in optional}


def _means(rows: Sequence[Mapping[Any, float]]) -> dict[Any, float]:
    """Each entry's mean over the rows that have a number for it."""
    means = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        numbers = [row[key] for row in rows if not math.isnan(row.get(key, math.nan))]
        means[key] = mean_of(numbers) if numbers else math.nan
    return means


def mean_of(numbers: Sequence[float]) -> float:
    """Equal numbers give exactly that number, so that replicates on a limit stay on it."""
    if min(numbers) == max(numbers):
        return numbers[0]
    total = sum(numbers)
    return total / len(numbers) if math.isfinite(total) else sum(number / len(numbers) for number in numbers)
