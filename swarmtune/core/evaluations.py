"""Every result that an optimizer was given, for showing it and for starting the search anew from it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.spaces.space import Space

if TYPE_CHECKING:
    import pandas as pd

OWN_COLUMNS = ("id", "status", "value", "violation")
REPLACED = "replaced"
RESERVED = (*OWN_COLUMNS, REPLACED)


class Evaluated(NamedTuple):
    id: int  # below 0 for a point that was never asked for
    row: Sequence[float]  # the variables' values, as in `batch.x`
    value: float
    constraints: Sequence[float] = ()
    outputs: Mapping[str, float] = {}
    replaced: Sequence[float] = ()  # the values that it had before, the oldest first

    @property
    def violation(self) -> float:
        return sum((max(constraint, 0.0) for constraint in self.constraints), 0.0)

    @property
    def has_failed(self) -> bool:
        return not (math.isfinite(self.value) and math.isfinite(self.violation))


def _padded(rows: Sequence[Sequence[float]], filling: float) -> Floats:
    table = np.full((len(rows), max(map(len, rows), default=0)), filling)
    for k, row in enumerate(rows):
        table[k, : len(row)] = row
    return table


class EvaluationLog:
    def __init__(self) -> None:
        self.by_id: dict[int, Evaluated] = {}

    def add(self, results: Iterable[Evaluated]) -> None:
        self.by_id.update((result.id, result) for result in results)

    def in_order(self) -> list[Evaluated]:
        return [self.by_id[id_] for id_ in sorted(self.by_id)]

    def state(self) -> dict[str, Any]:
        results = self.in_order()
        return {
            "ids": np.array([result.id for result in results], dtype=np.int64),
            "rows": np.array([result.row for result in results]),
            "values": np.array([result.value for result in results]),
            "constraints": _padded([result.constraints for result in results], -np.inf),
            "notes": [[r.id, r.outputs, r.replaced] for r in results if r.outputs or r.replaced],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        notes = {id_: rest for id_, *rest in state["notes"]}
        columns = (state[name].tolist() for name in ("ids", "rows", "values", "constraints"))
        self.by_id = {
            id_: Evaluated(id_, row, value, [c for c in constraints if c != -math.inf], *notes.get(id_, ()))
            for id_, row, value, constraints in zip(*columns, strict=True)
        }

    def to_frame(self, space: Space) -> "pd.DataFrame":
        import pandas as pd

        records = []
        for result in self.in_order():
            outcome = ("failed", math.nan, math.nan) if result.has_failed else ("ok", result.value, result.violation)
            own = dict(zip(OWN_COLUMNS, (result.id, *outcome), strict=True))
            params = {f"param_{k}" if k in own else k: v for k, v in space.named(np.array(result.row)).items()}
            earlier = {REPLACED: result.replaced[-1]} if result.replaced else {}
            records.append(own | params | {k: v for k, v in result.outputs.items() if k not in params} | earlier)
        return pd.DataFrame(records, columns=None if records else [*OWN_COLUMNS, *space])
