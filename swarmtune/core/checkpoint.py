"""The checkpoint format: an .npz archive of the state's arrays and a JSON header. Nothing is pickled."""

import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.version import __version__

FORMAT, FORMAT_VERSION = "swarmtune-checkpoint", 1


def named_arrays(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Every array in nested NamedTuples, under its dotted path."""
    if isinstance(value, np.ndarray):
        yield name, value
    for field in getattr(value, "_fields", ()):
        yield from named_arrays(getattr(value, field), f"{name}.{field}")


def pack(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    stamped = {"format": FORMAT, "version": FORMAT_VERSION, "swarmtune": __version__, **header}
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps(stamped).encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(content: bytes, source: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if archive.zip.testzip() is not None:
                raise ValueError("checksum")
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        is_checkpoint, is_newer = header["format"] == FORMAT, header["version"] > FORMAT_VERSION
    except Exception as error:  # zipfile, zlib and NumPy each have their own ways to fail on damaged bytes
        raise damaged(source) from error
    if not is_checkpoint:
        raise damaged(source)
    if is_newer:
        raise SwarmtuneError(
            f"{source} has checkpoint format {header['version']}, from a newer swarmtune; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade swarmtune."
        )
    return header, arrays


def restore(targets: Mapping[str, np.ndarray], stored: Mapping[str, np.ndarray], source: str) -> None:
    for name, target in targets.items():
        if name not in stored or stored[name].shape != target.shape or stored[name].dtype != target.dtype:
            raise damaged(source)
        target[...] = stored[name]


def damaged(source: str) -> SwarmtuneError:
    return SwarmtuneError(f"{source} is damaged or is not a swarmtune checkpoint. It has been left as it is.")
