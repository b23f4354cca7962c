"""An objective that the compiled loop can call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from swarmtune.arrays import Floats
from swarmtune.compiled.jit import call_objective, entry_point, objective_address, once


class CompiledObjective(NamedTuple):
    """A C function `double f(int n, double *x, void *context)` and its context. Use one per thread."""

    address: int
    context: int = 0
    record: Any = None  # the context
    fields: Any = None  # its values by name, which keeps the arrays that it points into alive
    owners: tuple[Any, ...] = ()  # anything else that must live as long

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        _row_evaluator()(self.address, self.context, np.array(points, dtype=float, order="C"), values)
        return values


def with_context(address: int, dtype: np.dtype[Any], *owners: Any, **fields: Any) -> CompiledObjective:
    """An objective whose context is one record of `dtype`. An array is stored as its address."""
    context = np.zeros(1, dtype)
    for name, value in fields.items():
        context[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
    return CompiledObjective(address, context.ctypes.data, context[0], fields, owners)


@once
def formula_address(formula: Callable[[Floats], float]) -> int:
    def objective(dim: int, x: Any, context: Any) -> float:
        return formula(numba.carray(x, dim))

    return objective_address(objective, formula.__name__)


@once
def _row_evaluator() -> Any:
    def evaluate(address: int, context: int, points: Floats, values: Floats) -> None:
        for row in range(len(points)):
            values[row] = call_objective(address, points[row], context)

    # It keeps the GIL, so threads that share a problem cannot meet in its scratch space.
    return entry_point(evaluate, "rows", (0, 0, np.empty((1, 1)), np.empty(1)), nogil=False)
