"""What `ask` hands out."""

from typing import Any

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.spaces.space import Params, Space


class Batch:
    """Points to evaluate. The arrays are the caller's own copies.

    `ids` is (n,) and `x` is (n, D). For a Space, `x` holds the variables' values, a choice being its position in
    its list, and `params` gives the same points by name.
    """

    __slots__ = ("_params", "_space", "ids", "x")

    def __init__(self, ids: Ints, x: Floats, space: Space | None, params: list[Params] | None = None) -> None:
        self.ids, self.x, self._space, self._params = ids, x, space, params

    @property
    def params(self) -> list[Params]:
        """One dict per point. Plain bounds give the names x0, x1, ..."""
        if self._params is not None:  # asked for under an earlier space, whose choices `x` may not be able to name
            return [dict(params) for params in self._params]
        return [name_point(row, self._space) for row in self.x]

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Batch(ids={self.ids.tolist()}, x of shape {self.x.shape})"


def part_of(batch: Batch, rows: Any) -> Batch:
    """`rows` is a slice, or a truth value per point."""
    params = batch._params and [batch._params[row] for row in np.arange(len(batch))[rows]]
    return Batch(batch.ids[rows], batch.x[rows], batch._space, params)


def params_by_id(batch: Batch) -> list[tuple[int, Params]]:
    return list(zip(batch.ids.tolist(), batch.params, strict=True))


def name_point(x: Floats, space: Space | None) -> Params:
    return {f"x{d}": value for d, value in enumerate(x.tolist())} if space is None else space.named(x)
