"""The error raised for bad input, and the checks that raise it."""

import contextlib
import functools
import importlib
import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class SwarmtuneError(ValueError):
    """Something the caller can put right; the message says what."""


class MisuseError(SwarmtuneError):
    """A mistake in how a caller's function is written, which never counts as a failure of one point."""


class MachineFaultError(SwarmtuneError):
    """What went wrong says nothing of the point. `worker` is the Dask worker that it happened on, if any."""

    worker: str | None = None


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """An error raised inside says where it belongs: a file and line, or a variable."""
    try:
        yield
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> SwarmtuneError:
    """The error for a name that does not exist, with the nearest one that does."""
    import difflib  # here and below, to keep `import swarmtune` quick

    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return SwarmtuneError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(by_lower.values())}.")


class MissingExtraError(SwarmtuneError, ImportError):
    """A package that only one of swarmtune's extras installs."""


def from_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f'{purpose} needs the package {module}: install the extra, as in pip install ".[{extra}]" in a checkout.'
        ) from None


def with_known_keywords(function: Function) -> Function:
    """A keyword that the function does not take gets an error with the nearest that it does."""
    import inspect

    names = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in sorted(keywords.keys() - names):
            raise unknown("option", name, sorted(names))
        return function(*arguments, **keywords)

    return cast(Function, checked)


def one_of(kind: str, name: Any, known: Iterable[str]) -> str:
    options = list(known)
    if not isinstance(name, str) or name not in options:
        raise unknown(kind, name, options)
    return name


def is_number(value: object) -> bool:
    # The first test spares the usual cases the slow one for an abstract class.
    return type(value) in (int, float) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def _span(low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f" of at least {low}"
    return f" from {low} to {high}"


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not (is_number(value) and abs(value) < 1.8e308 and low <= value <= high):
        raise SwarmtuneError(f"{name} must be a finite number{_span(low, high)}, got {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if real_number(name, value) <= 0:
        raise SwarmtuneError(f"{name} must be above 0, got {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    if not (is_number(value) and low <= value <= high and abs(value) < math.inf and value == int(value)):
        raise SwarmtuneError(f"{name} must be a whole number{_span(low, high)}, got {value!r}.")
    return int(value)


def switch(name: str, value: Any, default: bool) -> bool:
    """Text such as "no" would otherwise count as true."""
    if value not in (None, True, False):
        raise SwarmtuneError(f"{name} must be True or False, got {value!r}.")
    return default if value is None else bool(value)
