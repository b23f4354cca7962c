"""A user's own objective, in the shape of a built-in problem."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError, real_number
from swarmtune.spaces.space import as_box


@dataclass(frozen=True, eq=False)
class CustomProblem:
    name: str
    function: Callable[..., Any]
    bounds: Floats
    optimum: float | None
    vectorized: bool
    start_bounds: None = None
    threshold: float = 1e-8

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def __call__(self, x: Any) -> Any:
        is_one_of_many = self.vectorized and np.ndim(x) == 1
        return self.function(np.asarray(x)[None])[0] if is_one_of_many else self.function(x)


def custom_problem(function: Any, bounds: Any, dim: int | None, name: str | None = None) -> CustomProblem:
    """The attributes `bounds`, `optimum` and `vectorized` of the function are used if it has them."""
    name = name or getattr(function, "__name__", type(function).__name__)
    bounds = getattr(function, "bounds", None) if bounds is None else bounds
    if bounds is None:
        raise SwarmtuneError(
            f"{name} has no bounds: give bounds (--bounds LOW:HIGH with --dim), or set `bounds` on the function."
        )
    if isinstance(bounds, tuple | list) and len(bounds) == 2 and not hasattr(bounds[0], "__len__"):
        if dim is None:
            raise SwarmtuneError(f"one (low, high) pair for {name} also needs dim (--dim).")
        bounds = [bounds] * dim
    optimum = getattr(function, "optimum", None)
    optimum = None if optimum is None else real_number(f"optimum of {name}", optimum)
    return CustomProblem(name, function, as_box(bounds), optimum, bool(getattr(function, "vectorized", False)))


def import_function(reference: str) -> Any:
    """The object that `module:function` or `path/file.py:function` names. The current folder is searched too."""
    source, _, attribute = reference.rpartition(":")
    is_file = source.endswith(".py")
    folder = Path(source).resolve().parent if is_file else Path.cwd()
    if is_file and not Path(source).is_file():
        raise SwarmtuneError(f"cannot import {reference}: there is no file {source}.")
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
    except Exception as error:
        raise SwarmtuneError(f"cannot import {source}: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise SwarmtuneError(f"{source} has no function {attribute!r}.")
    if Path(getattr(module, "__file__", None) or "/").parent == folder:
        cloudpickle.register_pickle_by_value(module)  # workers elsewhere may not have this file
    return getattr(module, attribute)
