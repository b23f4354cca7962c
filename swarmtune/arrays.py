"""Names for the array types, and seeds derived from other seeds."""

import hashlib
import secrets

import numpy as np
from numpy.typing import NDArray

from swarmtune.errors import whole_number

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Streams = NDArray[np.uint64]


def settled_seed(seed: int | None) -> int:
    """The seed given, or a new one that can be reported and reused."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, 0)


def derived_seed(*parts: int | str) -> int:
    """A seed that depends on every part. It has 31 bits, because outside programs often take no more."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=4).digest()
    return int.from_bytes(digest) >> 1
