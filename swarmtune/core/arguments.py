"""Checking what a caller tells: ids, values and constraint violations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.errors import SwarmtuneError
from swarmtune.trials import RESERVED, VALUE, Measurement


def as_ids(ids: Any) -> Ints:
    try:
        array = np.atleast_1d(ids)
    except ValueError:
        array = np.array([None])
    is_whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f" and bool(np.all((np.abs(array) < 2**53) & (array == np.rint(array))))
    )
    if array.ndim != 1 or not is_whole:
        raise SwarmtuneError(f"ids must be whole numbers from `ask`, such as batch.ids; got {ids!r:.80}.")
    return array.astype(np.int64)


def _unmasked(given: Any) -> Any:
    """A masked value is a missing one, whatever number lies under the mask. So is pandas' NA."""
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float), np.nan)
    return np.nan if type(given).__name__ == "NAType" else given


def _as_floats(name: str, given: Any) -> Floats:
    try:
        if isinstance(given, list | tuple):
            given = [_unmasked(entry) for entry in given]
        array = np.asarray(_unmasked(given))
        if array.dtype.kind in "fiub" or (
            array.dtype.kind == "O" and not any(isinstance(entry, str | bytes) for entry in array.flat)
        ):
            return np.atleast_1d(array.astype(float))  # None becomes NaN
    except (TypeError, ValueError, OverflowError):
        pass
    raise SwarmtuneError(f"{name} must be real numbers, with NaN or None for a failure; got {given!r:.80}.")


def as_values(values: Any, count: int) -> Floats:
    array = _as_floats("values", values)
    if array.shape == (count, 1):
        return array[:, 0]
    if array.shape != (count,):
        raise SwarmtuneError(f"expected {count} values, one per id (shape ({count},)), got shape {array.shape}.")
    return array


def as_number(value: Any, source: str) -> float:
    """One number, also inside an array, a list or a tensor."""
    try:
        return float(_as_floats(source, value).item())
    except (ValueError, RuntimeError):
        raise SwarmtuneError(f"{source} must give one number, or None for a failure; it gave {value!r:.80}.") from None


def as_outputs(outputs: Any, count: int) -> list[dict[str, float]]:
    """From a dict per point, or from a dict or a DataFrame with a column per output."""
    return [{}] * count if outputs is None else _as_rows("outputs", outputs, count, RESERVED)


def _as_rows(argument: str, outputs: Any, count: int, reserved: Sequence[str]) -> list[dict[str, float]]:
    if hasattr(outputs, "items"):
        columns = {name: as_values(column, count).tolist() for name, column in outputs.items()}
        outputs = [{name: column[k] for name, column in columns.items()} for k in range(count)]
    if not isinstance(outputs, list | tuple) or len(outputs) != count or not all(hasattr(o, "items") for o in outputs):
        raise SwarmtuneError(f"{argument} must be {count} dicts of numbers, or a dict of columns; got {outputs!r:.80}.")
    for name in {name for own in outputs for name in own} & set(reserved):
        raise SwarmtuneError(f"an output cannot be named {name!r}: the tables of results use that column.")
    return [{str(name): as_number(value, f"the output {name!r}") for name, value in own.items()} for own in outputs]


def as_constraints(violations: Any, count: int) -> Floats:
    """A row per point, in which anything above 0 is a broken constraint."""
    if violations is None:
        return np.zeros((count, 0))
    array = _as_floats("violations", violations)
    if array.ndim == 1 and count == 1:
        array = array[None]
    if array.ndim > 2 or len(array) != count:
        raise SwarmtuneError(f"expected violations of shape ({count},) or ({count}, k), got {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def as_measurements(
    count: int, values: Any, violations: Any = None, outputs: Any = None, objectives: Sequence[str] = (VALUE,)
) -> list[Measurement]:
    if len(objectives) > 1 and not are_named(values := _with_names(values, objectives)):
        values = _by_objective(values, count, objectives)
    stated = [None] * count if violations is None else as_constraints(violations, count).tolist()
    further = as_outputs(outputs, count)
    if not are_named(values):
        return list(map(Measurement, as_values(values, count).tolist(), stated, further))
    if isinstance(values, list | tuple):
        values = [row if hasattr(row, "items") else {VALUE: row} for row in values]  # a failure needs no names
    rows = _as_rows("values", values, count, [name for name in RESERVED if name != VALUE])
    for row in rows:
        if not np.isfinite([row.get(name, 0.0) for name in objectives]).all():
            row[VALUE] = np.nan
    return [
        Measurement(row.pop(VALUE, None), own, row | more) for row, own, more in zip(rows, stated, further, strict=True)
    ]


def as_record(row: Any, objectives: Sequence[str]) -> Any:
    """A Series or a named tuple that has any objective's name becomes a dict."""
    if hasattr(row, "_asdict"):
        named = row._asdict()
        named.pop("Index", None)  # of DataFrame.itertuples
    elif hasattr(row, "to_dict") and getattr(row, "ndim", None) == 1:
        named = row.to_dict()
    else:
        return row
    return named if named.keys() & set(objectives) else row


def _with_names(values: Any, objectives: Sequence[str]) -> Any:
    if (record := as_record(values, objectives)) is not values:
        return record
    if isinstance(values, list | tuple | Iterator):
        return [as_record(row, objectives) for row in values]
    return values


def _by_objective(values: Any, count: int, objectives: Sequence[str]) -> Any:
    """Rows become dicts. In place of a row, one NaN or None is a failure."""
    values = values.to_numpy() if hasattr(values, "columns") else values
    rows = values.tolist() if hasattr(values, "tolist") and not np.ma.isMaskedArray(values) else values
    if not hasattr(rows, "__len__") or isinstance(rows, str):
        return values
    if not any(np.ndim(row) for row in rows):
        if count != 1 or len(rows) == 1:
            return values
        rows = [rows]
    named = []
    for row in rows:
        numbers = _as_floats("values", row)
        if numbers.shape != (len(objectives),) and (numbers.size != 1 or np.isfinite(numbers).all()):
            raise SwarmtuneError(
                f"each point needs {len(objectives)} values ({', '.join(objectives)}), got {row!r:.80}."
            )
        named.append(dict(zip(objectives, numbers.tolist(), strict=True)) if numbers.size > 1 else {VALUE: np.nan})
    return named


def are_named(values: Any) -> bool:
    """Whether they come as a dict per point, or as a dict or a DataFrame of columns."""
    if isinstance(values, list | tuple):
        return any(isinstance(row, Mapping) for row in values)
    columns = getattr(values, "columns", ())
    return isinstance(values, Mapping) or (len(columns) > 1 and all(isinstance(name, str) for name in columns))


def refuse_unless_pending(ids: Ints, pending: Ints, next_id: int) -> None:
    refuse_repeats(ids)
    expected = set(pending.tolist())
    for id_ in ids.tolist():
        if id_ not in expected:
            problem = "has already been told" if 0 <= id_ < next_id else "is unknown: it was never asked"
            hint = (
                " To correct or complete it, give replace=True; to measure it again, replicate=True."
                if 0 <= id_ < next_id
                else ""
            )
            raise SwarmtuneError(
                f"id {id_} {problem}. Expected one of the pending ids: {pending.tolist()!s:.200}.{hint}"
            )


def refuse_repeats(ids: Ints) -> None:
    if len(set(ids.tolist())) < len(ids):
        distinct, counts = np.unique(ids, return_counts=True)
        raise SwarmtuneError(f"id {distinct[counts > 1][0]} is repeated; each id is told once.")
