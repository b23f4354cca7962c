"""Keeping the models' linear algebra on one thread."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
import threadpoolctl

# The setting is the process's. Were two threads to change it at once, the later could leave it at 1.
_CHANGING = threading.RLock()


@functools.cache
def _libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """At these sizes more threads gain nothing, take cores from the runs, and make results depend on their number."""
    with _CHANGING:
        before = [(library, count) for library in _libraries() if (count := library.num_threads) > 1]
        try:
            for library, _ in before:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in before:
                library.set_num_threads(count)
