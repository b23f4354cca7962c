"""How kernels are compiled and cached.

Kernels are inlined into a few entry points. Only those are cached on disk, each on first use.
"""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from swarmtune.compiled.calls import OBJECTIVE
from swarmtune.compiled.peeling import PeelingCompiler
from swarmtune.errors import SwarmtuneError

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting (_nrt) would be pure overhead in their inner loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_COMPILING = threading.RLock()


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code. Its arithmetic is strict IEEE: NaN keeps its meaning."""
    register_jitable(forceinline=True, no_cfunc_wrapper=True, pipeline_class=PeelingCompiler, **_OPTIONS)(function)
    return function


@functools.cache
def _source_digest() -> str:
    """Of every file that can hold a kernel."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "compiled" or b"swarmtune.compiled" in source:
            digest.update(source)
    return digest.hexdigest()[:12]


@functools.cache
def _processor_digest() -> str:
    """Numba keeps all processors' code under one index, which two machines writing at once can cross."""
    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:8]


def _compile_cached(function: Callable[..., Any], label: str, build: Callable[[bool], Any]) -> Any:
    # Numba names its cache files after the function and watches only that function's own file.
    # With the digest in the name, a change to any kernel leaves the old code unused.
    if numba.config.DISABLE_JIT:
        raise SwarmtuneError("swarmtune's kernels cannot run uncompiled: unset NUMBA_DISABLE_JIT.")
    function.__qualname__ = f"{function.__name__}_{label}_{_source_digest()}_{_processor_digest()}".replace("-", "_")
    with _COMPILING:
        # No writable folder, a full disk or a damaged cache file: each costs only compile time.
        with contextlib.suppress(Exception):
            return build(True)
        return build(False)


def entry_point(function: Callable[..., Any], label: str, example: tuple[Any, ...], nogil: bool = True) -> Any:
    """Compile `function` for arguments like `example`.

    The result skips Numba's type dispatch, which costs more than a small swarm's step, so it must
    only ever be called with those types.
    """
    signature = tuple(numba.typeof(argument) for argument in example)

    def build(cache: bool) -> Any:
        dispatcher = numba.njit(cache=cache, nogil=nogil, no_cfunc_wrapper=True, **_OPTIONS)(function)
        compiled = dispatcher.compile(signature)
        _loaded.append(dispatcher)
        return compiled

    return _compile_cached(function, label, build)


def objective_address(function: Callable[..., Any], label: str) -> int:
    """Compile `function` as a C objective and give its address."""

    def build(cache: bool) -> int:
        compiled = numba.cfunc(OBJECTIVE, cache=cache, error_model="numpy", forceinline=True)(function)
        _loaded.append(compiled)
        return int(compiled.address)

    return int(_compile_cached(function, label, build))


# Machine code lives only as long as its owner does.
_loaded: list[Any] = []


def once(function: Function) -> Function:
    """Like functools.cache, but threads that arrive together wait for one compilation."""
    results: dict[tuple[Any, ...], Any] = {}

    @functools.cache  # in front of the lock, since it answers without running any Python
    @functools.wraps(function)
    def cached(*key: Any) -> Any:
        if key not in results:
            with _COMPILING:
                if key not in results:
                    results[key] = function(*key)
        return results[key]

    return cached  # type: ignore[return-value]
