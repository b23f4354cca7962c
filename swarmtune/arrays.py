"""Names for the array types, where arrays lie in memory, and seeds derived from other seeds."""

import hashlib
import secrets
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from swarmtune.errors import whole_number

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Streams = NDArray[np.uint64]
Fields = TypeVar("Fields", bound=NamedTuple)

_CACHE_LINES = 128  # bytes: processors fetch lines in pairs


def unshared(array: np.ndarray) -> np.ndarray:
    """A copy that shares no cache line with any other array.

    NumPy packs small arrays side by side, whichever thread asks, and threads that write to one line stall each other.
    """
    padded = np.empty(array.nbytes + 2 * _CACHE_LINES, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, padded, _CACHE_LINES)
    copy[...] = array
    return copy


def all_unshared(fields: Fields) -> Fields:
    """Nested NamedTuples, with every array in them made `unshared`."""
    values: Any = fields
    return fields._make(
        [unshared(v) if type(v) is np.ndarray else all_unshared(v) if hasattr(v, "_make") else v for v in values]
    )


def settled_seed(seed: int | None) -> int:
    """The seed given, or a new one that can be reported and reused."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0)


def derived_seed(*parts: int | str) -> int:
    """A seed that depends on every part. It has 31 bits, because outside programs often take no more."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=4).digest()
    return int.from_bytes(digest) >> 1
