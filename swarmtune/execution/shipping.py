"""Sending a function to worker processes, once to each."""

import functools
import io
import random
import secrets
import threading
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from swarmtune.errors import SwarmtuneError

_SMALL = 2**15  # bytes that cost less to send each time than to ask about
_MOST_KEPT = 4
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_kept: dict[str, Any] = {}  # in a worker: its functions by key, or None for one that has been released
_keeping = threading.Lock()


class NotThereError(Exception):
    """A worker does not have the function yet."""


class _Pickler(cloudpickle.Pickler):
    has_generator = False

    def reducer_override(self, thing: Any) -> Any:
        # A function of an imported module is sent by name, and each worker makes that module's generator anew.
        used = map(thing.__globals__.get, thing.__code__.co_names) if isinstance(thing, FunctionType) else [thing]
        self.has_generator |= any(isinstance(one, _GENERATORS) and type(one) is not random.SystemRandom for one in used)
        return super().reducer_override(thing)


def packed(content: Any) -> bytes:
    pickler = _Pickler(buffer := io.BytesIO())
    try:
        pickler.dump(content)
    except Exception as error:
        raise SwarmtuneError(
            f"the work cannot be sent to worker processes ({error}). Use one worker, or a ThreadPoolExecutor."
        ) from error
    if pickler.has_generator:
        warnings.warn(
            "a random generator is copied into every worker, so all of them will draw the same numbers. Make it inside "
            "the function: np.random.default_rng(), or in a study np.random.default_rng(seed).",
            stacklevel=1,
        )
    return buffer.getvalue()


class Shipment:
    """A function that is packed only if an executor sends it elsewhere. Lambdas and notebook functions go too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.key = function, secrets.token_hex(8)

    @functools.cached_property
    def content(self) -> bytes:
        return packed(self.function)


class Call:
    """With `is_whole` it carries the function however large that is."""

    def __init__(self, shipment: Shipment, arguments: tuple[Any, ...], is_whole: bool = False) -> None:
        self._shipment, self._arguments, self._is_whole = shipment, arguments, is_whole

    def __call__(self) -> Any:
        return self._shipment.function(*self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        content = self._shipment.content
        sent = content if self._is_whole or len(content) <= _SMALL else None
        return functools.partial, (_call_there, self._shipment.key, sent, packed(self._arguments))


def load(key: str, content: bytes | None) -> None:
    with _keeping:
        if key not in _kept:
            if content is None:
                raise NotThereError
            _kept[key] = cloudpickle.loads(content)
            for old in list(_kept)[:-_MOST_KEPT]:
                del _kept[old]


def _call_there(key: str, content: bytes | None, arguments: bytes) -> Any:
    load(key, content)
    if (function := _kept.get(key)) is None:
        raise NotThereError
    return function(*cloudpickle.loads(arguments))


def stop(function: Any) -> None:
    """End whatever processes the function has started."""
    if getattr(type(function), "starts_processes", False):
        function.stop()


def release(key: str) -> None:
    """In a worker, when the coordinator has finished or been stopped."""
    with _keeping:
        function, _kept[key] = _kept.get(key), None
    stop(function)
