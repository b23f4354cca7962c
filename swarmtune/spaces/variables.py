"""The kinds of variable, and how each maps to one continuous search coordinate."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError, is_number, positive_number, real_number, whole_number

Value = float | int | str | bool | None
Condition = Mapping[str, Any]

# Squared distances between points must stay finite, and integers must be exact as doubles.
LARGEST_BOUND = 1e150
_LARGEST_INTEGER = 2**51


@functools.lru_cache(maxsize=1024)
def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(float(number))).as_tuple().exponent))


def _clipped(numbers: Any, low: float, high: float) -> Any:
    return np.minimum(np.maximum(numbers, low), high)  # in a third of the time of np.clip


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Condition | None = None

    def check(self) -> None:
        real_number("low", self.low, -LARGEST_BOUND, LARGEST_BOUND)
        real_number("high", self.high, -LARGEST_BOUND, LARGEST_BOUND)
        if self.low > self.high:
            raise SwarmtuneError(f"low ({self.low}) is above high ({self.high}).")
        if not isinstance(self.log, bool | np.bool_):
            raise SwarmtuneError(f"log must be true or false, got {self.log!r}.")
        if self.log and self.low <= 0:
            raise SwarmtuneError(f"a log scale needs low above 0, got {self.low}.")
        if self.step is not None:
            if (self.high - self.low) / positive_number("step", self.step) > _LARGEST_INTEGER:
                raise SwarmtuneError(f"step {self.step} is too small for the range; leave it out.")
            if self.log:
                raise SwarmtuneError("a log scale cannot have a step.")

    @property
    def spacing(self) -> float | None:
        """The distance between neighbouring values; None if there is a continuum of them."""
        return self.step

    @property
    def count(self) -> int | None:
        """How many values there are; None if there is a continuum of them."""
        if self.spacing is None:
            return 1 if self.low == self.high else None
        return math.floor((self.high - self.low) / self.spacing + 1e-9) + 1

    @property
    def last(self) -> float:
        """The largest value, which is below `high` when the steps do not end there."""
        return self.high if self.spacing is None else float(self.snap(np.float64(self.high)))

    @property
    def interval(self) -> tuple[float, float]:
        """The search coordinate's bounds. End values get as wide a share as the others."""
        margin = (self.spacing or 0.0) / 2
        low, high = self.low - margin, self.last + margin
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def snap(self, numbers: Any) -> Any:
        """The nearest values that the variable can take."""
        if (spacing := self.spacing) is not None and (count := self.count) is not None:
            numbers = self.low + _clipped(np.rint((numbers - self.low) / spacing), 0, count - 1) * spacing
            digits = max(_decimals(self.low), _decimals(spacing))
            if digits <= 22:  # 10^22 is the last power of ten that is exact as a double
                numbers = numbers.round(digits)
        return _clipped(numbers, self.low, self.high)

    def is_on_a_step(self, number: float) -> bool:
        return self.spacing is None or abs(math.remainder(number - self.low, self.spacing)) < 0.01 * self.spacing

    def decode(self, coordinates: Floats) -> Floats:
        return self.snap(np.exp(coordinates) if self.log else coordinates)

    def encode(self, value: Any) -> float:
        return math.log(value) if self.log else float(value)

    def contains(self, value: Any) -> bool:
        return is_number(value) and self.low <= value <= self.high


@dataclass(frozen=True)
class Float(_Range):
    """A real variable from `low` to `high`, on a linear or `log` scale, or in multiples of `step` from `low`.

    `when={"kind": ["a", "b"]}` makes it exist only while the earlier variable `kind` has one of those values.
    """

    def value(self, number: float) -> float:
        return float(number)


@dataclass(frozen=True)
class Int(_Range):
    """A whole number from `low` to `high`, both included. `log`, `step` and `when` are as for `Float`."""

    def check(self) -> None:
        whole_number("low", self.low, -_LARGEST_INTEGER, _LARGEST_INTEGER)
        whole_number("high", self.high, -_LARGEST_INTEGER, _LARGEST_INTEGER)
        if self.step is not None:
            whole_number("step", self.step, 1)
        super().check()

    @property
    def spacing(self) -> float:
        return self.step or 1

    def value(self, number: float) -> int:
        return int(number)

    def contains(self, value: Any) -> bool:
        return super().contains(value) and value == int(value)


@dataclass(frozen=True)
class Choice:
    """One of `choices`: texts, numbers, booleans or None. `when` is as for `Float`.

    A swarm treats neighbours in the list as close, so put similar choices side by side.
    """

    choices: Sequence[Value]
    _: KW_ONLY
    when: Condition | None = None

    def __post_init__(self) -> None:
        if isinstance(self.choices, list | range | tuple | np.ndarray):
            plain = tuple(c.item() if isinstance(c, np.generic) else c for c in self.choices)
            object.__setattr__(self, "choices", plain)

    def check(self) -> None:
        if not isinstance(self.choices, tuple) or not self.choices:
            raise SwarmtuneError(f"choices must be a list with at least one entry, got {self.choices!r}.")
        for choice in self.choices:
            if not isinstance(choice, Value) or (isinstance(choice, float) and not math.isfinite(choice)):
                raise SwarmtuneError(f"a choice must be text, a finite number, a boolean or None, got {choice!r}.")
        if len(set(self.choices)) < len(self.choices):
            raise SwarmtuneError(f"choices repeat a value: {list(self.choices)}.")

    @property
    def count(self) -> int:
        return len(self.choices)

    @property
    def interval(self) -> tuple[float, float]:
        return -0.5, self.count - 0.5

    def decode(self, coordinates: Floats) -> Floats:
        """The choices' positions in the list."""
        return _clipped(np.rint(coordinates), 0, self.count - 1) + 0.0  # the sum turns -0.0 into 0.0

    def encode(self, value: Any) -> float:
        return float(self.choices.index(value))

    def value(self, number: float) -> Value:
        return self.choices[int(number)]

    def contains(self, value: Any) -> bool:
        return value in self.choices


Variable = Float | Int | Choice
