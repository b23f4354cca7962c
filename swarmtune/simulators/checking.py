"""Checking what is told to a folder against what it holds."""

import math
from decimal import Decimal
from typing import Any

from swarmtune.core.evaluations import Evaluated
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError
from swarmtune.reading.results import Told
from swarmtune.simulators.evaluations import Stored
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Float, Variable

# A spreadsheet keeps 15 digits, so a result that has been through one is still the same result.
_SAME = 1e-14
_SINGLE_PRECISION, _MOST_ROUNDING = 1e-6, 0.005


def _is_rounded(written: Any, asked: Any, variable: Variable) -> bool:
    """Whether it is the value asked for, perhaps with fewer digits that move it by under 0.5%."""
    if written == asked or not isinstance(variable, Float) or not math.isfinite(written):
        return bool(written == asked)
    gap, last_digit = abs(written - asked), 10.0 ** int(Decimal(repr(float(written))).normalize().as_tuple().exponent)
    if gap <= _SINGLE_PRECISION * abs(asked) or gap <= min(last_digit, _MOST_ROUNDING * abs(asked)):
        return True
    return not variable.log and gap <= min(last_digit / 2, 0.5, _MOST_ROUNDING * (variable.high - variable.low))


def point_of(told: Told, stored: Params, space: Space, as_run: bool) -> Params:
    """The point that a result belongs to."""
    written = told.params or {}
    if as_run:
        # Digits that a spreadsheet has lost are no change.
        same = {k for k, v in written.items() if isinstance(v, float) and k in stored and _is_close(v, stored[k])}
        return stored | {name: value for name, value in written.items() if name not in same}
    for name, value in written.items():
        if name in stored and not _is_rounded(value, stored[name], space[name]):
            raise SwarmtuneError(
                f"{name} is {value!r}, but id {told.id} has {name} = {stored[name]!r}. If the file has what was really "
                "run, add --as-run; otherwise check the ids."
            )
    return stored


def _is_close(a: float, b: Any) -> bool:
    return isinstance(b, int | float) and (math.isclose(a, b, rel_tol=_SAME) or (math.isnan(a) and math.isnan(b)))


def as_evaluated(told: Told, params: Params, settings: Settings) -> Evaluated:
    row = settings.variables.row(params)
    constraints = settings.excesses(row, told.value, told.outputs) + list(told.violations or ())
    return Evaluated(told.id, row.tolist(), told.value, constraints, told.outputs)


def agree(a: Stored, b: Stored) -> bool:
    outputs, others = a.details.get("outputs", {}), b.details.get("outputs", {})
    pairs = [
        (a.value, b.value),
        (a.violation, b.violation),
        *((outputs[k], others[k]) for k in outputs.keys() & others),
    ]
    return a.params == b.params and all(_is_close(*pair) for pair in pairs)


def conflict(old: Stored, new: Stored) -> SwarmtuneError:
    before, now = _spelt(old), _spelt(new)
    if before == now:
        before, now = f"{before} with other outputs or at another point", "this row"
    return SwarmtuneError(
        f"id {old.id} has already been told as {before}, which conflicts with {now}. To correct it, add --replace."
    )


def _spelt(result: Stored) -> str:
    if math.isnan(result.value):
        return "failed"
    return f"{result.value!r} with violation {result.violation!r}" if result.violation else repr(result.value)
