"""The checkpoint format: an .npz archive of the state's arrays and a JSON header. Nothing is pickled."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.version import __version__

FORMAT, FORMAT_VERSION = "swarmtune-checkpoint", 3
# In the header, {_ARRAY: name} stands for the archive's entry of that name.
_ARRAY = "@array"


def pack(state: Mapping[str, Any]) -> bytes:
    """`state` is nested dicts and lists. Arrays go into the archive under their dotted paths."""
    arrays: dict[str, Any] = {}

    def without_arrays(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = value
            return {_ARRAY: name}
        if isinstance(value, dict):
            return {key: without_arrays(entry, f"{name}.{key}") for key, entry in value.items()}
        return value

    header = {"format": FORMAT, "version": FORMAT_VERSION, "swarmtune": __version__}
    header |= {key: without_arrays(value, key) for key, value in state.items()}
    buffer = io.BytesIO()
    text = json.dumps(header, default=lambda scalar: scalar.item())
    np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def _with_arrays(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    return arrays[value[_ARRAY]] if _ARRAY in value else {k: _with_arrays(v, arrays) for k, v in value.items()}


def unpack(content: bytes, source: str) -> dict[str, Any]:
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
    if header["version"] == 1:  # it names no arrays: they are all a swarm's
        return header | arrays
    try:
        return {key: value if key == "settings" else _with_arrays(value, arrays) for key, value in header.items()}
    except KeyError as error:
        raise damaged(source) from error


@contextlib.contextmanager
def opening(source: str) -> Iterator[None]:
    """For the time that an unpacked state is being made sense of."""
    try:
        yield
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{source} cannot be opened by this swarmtune: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(source) from error


def damaged(source: str) -> SwarmtuneError:
    return SwarmtuneError(f"{source} is damaged or is not a swarmtune checkpoint. It has been left as it is.")
