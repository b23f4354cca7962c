"""An objective that the compiled loop can call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from swarmtune.arrays import Floats, unshared
from swarmtune.compiled.calls import call_objective
from swarmtune.compiled.jit import entry_point, objective_address, once


class CompiledObjective(NamedTuple):
    """The address of an OBJECTIVE, and its context. Use one per thread."""

    address: int
    context: int = 0
    record: Any = None  # the context
    fields: Any = None  # its values by name, which keeps the arrays that it points into alive
    owners: tuple[Any, ...] = ()  # anything else that must live as long

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        _caller()(self.address, np.ascontiguousarray(points, dtype=float), values, self.context)
        return values


def with_context(address: int, dtype: np.dtype[Any], *owners: Any, **fields: Any) -> CompiledObjective:
    """An objective whose context is one record of `dtype`. An array is stored as its address."""
    context = unshared(np.zeros(1, dtype))
    for name, value in fields.items():
        context[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
    return CompiledObjective(address, context.ctypes.data, context[0], fields, owners)


@once
def formula_address(formula: Callable[[Floats], float]) -> int:
    def objective(count: int, dim: int, pointer: Any, values: Any, context: Any) -> None:
        points = numba.carray(pointer, (count, dim))
        for row in range(count):
            values[row] = formula(points[row])

    return objective_address(objective, formula.__name__)


@once
def _caller() -> Any:
    def call(address: int, points: Floats, values: Floats, context: int) -> None:
        call_objective(address, points, values, context)

    # It keeps the GIL, so threads that share a problem cannot meet in its scratch space.
    return entry_point(call, "rows", (0, np.empty((1, 1)), np.empty(1), 0), nogil=False)
