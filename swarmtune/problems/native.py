"""Users' objectives that the compiled loop can call: Numba functions and C function pointers."""

import ctypes
import math
import sys
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from swarmtune.arrays import Floats, unshared
from swarmtune.compiled.calls import OBJECTIVE, call_low_level, floats_at
from swarmtune.compiled.jit import objective_address, once
from swarmtune.compiled.vectors import copy
from swarmtune.errors import SwarmtuneError
from swarmtune.problems.objective import CompiledObjective, with_context
from swarmtune.problems.problem import Problem

# A user's function gets a copy of the point, in `scratch`, so that editing it does no harm.
_CONTEXT = np.dtype([(name, "i8") for name in ("inner", "inner_context", "scratch", "failed_at", "has_raised")])
_CTYPES_FUNCTION = ctypes.CFUNCTYPE(None).__mro__[1]  # the base of every ctypes function, which has no public name
_PROTOTYPES = ("double (int, double *)", "double (int, double *, void *)")
_C_NAMES = {
    ctypes.c_double: "double",
    ctypes.c_int: "int",
    ctypes.POINTER(ctypes.c_double): "double *",
    ctypes.c_void_p: "void *",
}


def _is_low_level(function: Any) -> bool:
    return "scipy" in sys.modules and isinstance(function, sys.modules["scipy"].LowLevelCallable)


def is_c_function(function: Any) -> bool:
    return isinstance(function, CFunc | _CTYPES_FUNCTION) or _is_low_level(function)


def is_compiled(function: Any) -> bool:
    if is_jitted(function):
        return not function.targetoptions.get("forceobj")
    return isinstance(function, Problem) or is_c_function(function)


def _c_address(function: Any) -> tuple[int, int]:
    """The addresses of the function and of its user data. A wrong prototype would crash, so it is checked."""
    data = 0
    if _is_low_level(function):
        capsule, prototype, api = tuple.__getitem__(function, 0), function.signature, ctypes.pythonapi
        pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
            ("PyCapsule_GetPointer", api)
        )
        data_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetContext", api))
        address, data = pointer_of(capsule, prototype.encode()), data_of(capsule) or 0
    else:
        pointer = function.ctypes if isinstance(function, CFunc) else function
        result, *arguments = (
            _C_NAMES.get(kind, getattr(kind, "__name__", "void"))
            for kind in (pointer.restype, *(pointer.argtypes or ()))
        )
        address, prototype = ctypes.cast(pointer, ctypes.c_void_p).value, f"{result} ({', '.join(arguments)})"
    if prototype not in _PROTOTYPES or not address:
        raise SwarmtuneError(
            f"a C objective is double f(int n, double *x), perhaps with void *data last; this one is {prototype}. "
            "With ctypes, set its restype and argtypes."
        )
    return address, data


@once
def _c_adapter() -> int:
    def with_copy(count: int, dim: int, pointer: Any, values: Any, context: Any) -> None:
        setup, points = numba.carray(context, 1, _CONTEXT)[0], numba.carray(pointer, (count, dim))
        scratch = floats_at(setup["scratch"], dim)
        for row in range(count):
            copy(points[row], scratch)
            values[row] = call_low_level(setup["inner"], scratch, setup["inner_context"])

    return objective_address(with_copy, "c")


@once
def _numba_adapter(function: Any) -> Any:
    @numba.njit
    def guarded(setup: Any, x: Floats) -> float:
        scratch = floats_at(setup["scratch"], len(x))
        copy(x, scratch)
        try:
            return float(function(scratch))
        except Exception:  # it cannot cross the C boundary, so the point is kept for raising it again in Python
            setup["has_raised"] = 1
        copy(x, floats_at(setup["failed_at"], len(x)))
        return math.nan

    def objective(count: int, dim: int, pointer: Any, values: Any, context: Any) -> None:
        setup, points = numba.carray(context, 1, _CONTEXT)[0], numba.carray(pointer, (count, dim))
        for row in range(count):
            values[row] = guarded(setup, points[row])

    try:
        return numba.cfunc(OBJECTIVE)(objective)
    except NumbaError as error:
        raise SwarmtuneError(
            f"Numba cannot compile {function.__name__} as a function from one float64 vector to one number. If it "
            f"takes a batch, say that it is vectorized. Numba says: {' '.join(str(error).split()):.300}"
        ) from None


def compiled_objective(function: Any, dim: int) -> CompiledObjective:
    if isinstance(function, Problem):
        return function._compiled()
    scratch, failed_at = unshared(np.zeros((2, dim)))
    if is_c_function(function):
        address, data = _c_address(function)
        return with_context(_c_adapter(), _CONTEXT, function, inner=address, inner_context=data, scratch=scratch)
    return with_context(_numba_adapter(function).address, _CONTEXT, scratch=scratch, failed_at=failed_at)


def raise_caught_exception(function: Any, objective: CompiledObjective) -> None:
    """If a Numba function raised inside the loop, raise that here, by calling it on the same point."""
    if is_jitted(function) and objective.record["has_raised"]:
        function(objective.fields["failed_at"].copy())
        raise SwarmtuneError(
            f"{function.__name__} raised an exception in the compiled loop, but not when called again."
        )


def python_callable(function: Any, dim: int) -> Any:
    """For the paths that call the objective from Python, such as a run with constraints."""
    if not is_c_function(function):
        return function
    objective = compiled_objective(function, dim)
    return lambda x: objective(np.atleast_2d(x))
