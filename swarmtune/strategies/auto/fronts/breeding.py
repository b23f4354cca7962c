"""New points from those on the front: between neighbours, and by changing one. Wide gaps get the most."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.auto.fronts.archive import REFERENCE, FrontArchive
from swarmtune.strategies.auto.part import Context, Part

_COMPARED, _TRIES = 6, 8
_SIZES = np.array([0.3, 0.1, 0.03, 0.01, 0.003, 0.001])  # of a mutation, as shares of a range
_MEMORY = 0.99


class _Breeding(Part):
    def __init__(self, context: Context, archive: FrontArchive) -> None:
        super().__init__(context)
        self._results = archive

    def _parents(self) -> tuple[int, int]:
        """A point of the front, and its neighbour across the widest of a few gaps."""
        costs = np.minimum(self._results.scaled(self._results.front_costs), REFERENCE)
        rows = self._generator.integers(len(costs), size=_COMPARED)
        sides = self._generator.integers(costs.shape[1], size=_COMPARED)
        offsets = costs - costs[rows, None]
        is_beyond = offsets[np.arange(_COMPARED), :, sides] < 0
        gaps = np.where(is_beyond, np.einsum("ijk,ijk->ij", offsets, offsets), np.inf)
        widths = np.where(is_beyond.any(axis=1), gaps.min(axis=1), np.inf)  # an end can be pushed further
        chosen = int(widths.argmax())
        return int(rows[chosen]), int(gaps[chosen].argmin()) if widths[chosen] < np.inf else int(rows[chosen])

    def _child(self, ticket: str) -> Floats:
        raise NotImplementedError

    def propose(self, ticket: str) -> Floats | None:
        for _ in range(_TRIES):
            unit = self._context.mended(self._child(ticket)[None])[0]
            if self._results.is_new(unit):
                return unit
        return None


class FillingIn(_Breeding):
    name = "filling in"

    def propose(self, ticket: str) -> Floats | None:
        return super().propose(ticket) if len(self._results.front_units) > 1 else None

    def _child(self, ticket: str) -> Floats:
        units, generator, cube = self._results.front_units, self._generator, self._cube
        parent, neighbour = self._parents()
        first, share = units[parent], generator.uniform(0.25, 0.75)
        if neighbour == parent:
            # Past the end, away from one of the next points.
            costs = self._results.scaled(self._results.front_costs)
            order = np.argsort(((costs - costs[parent]) ** 2).sum(axis=1), kind="stable")
            neighbour, share = order[generator.integers(1, min(len(order), 6))], -generator.uniform(0.2, 1.5)
        way = units[neighbour] - first
        child = first + share * way
        if generator.random() < 0.5:  # the difference between two others leads along the front, or around its curve
            a, b = units[generator.integers(len(units), size=2)]
            child += (a - b) * generator.normal(0, 0.3) * np.linalg.norm(way) / (np.linalg.norm(a - b) + 1e-300)
        return np.where(cube.is_label, np.where(generator.random(cube.dim) < 0.5, first, units[neighbour]), child)


class FrontMutation(_Breeding):
    """It learns which sizes of change add to the front. Without a front it changes the least infeasible point."""

    name = "mutation"
    saved = ("_out", "_tries", "_gains")

    def __init__(self, context: Context, archive: FrontArchive) -> None:
        super().__init__(context, archive)
        self._out: dict[str, int] = {}
        self._tries, self._gains = np.zeros((2, len(_SIZES)))

    def propose(self, ticket: str) -> Floats | None:
        if (unit := super().propose(ticket)) is None:
            del self._out[ticket]
        return unit

    def _child(self, ticket: str) -> Floats:
        generator, cube, units = self._generator, self._cube, self._results.front_units
        parent = units[self._parents()[0]] if len(units) else self._results.best
        rates = self._gains / (self._tries + 1)
        odds = 1 / len(_SIZES) + 2 * rates / (rates.sum() or 1.0)
        self._out[ticket] = size = int(np.searchsorted(np.cumsum(odds), generator.random() * odds.sum()))
        lots = generator.random(cube.dim) + ~cube.exists(parent)
        is_changed = lots <= np.sort(lots)[min(cube.dim, generator.geometric(0.5)) - 1]
        if len(units) > 1 and generator.random() < 0.25:  # what suits another point of the front may suit this one
            return np.where(is_changed, units[generator.integers(len(units))], parent)
        steps = _SIZES[size] * generator.standard_normal(cube.dim)
        steps = np.copysign(np.maximum(np.abs(steps), cube.grain(parent)), steps)
        return np.where(is_changed, np.where(cube.is_label, generator.random(cube.dim), parent + steps), parent)

    def reward(self, ticket: str, gain: float) -> None:
        size = self._out.pop(ticket)
        self._tries, self._gains = _MEMORY * self._tries, _MEMORY * self._gains
        self._tries[size] += 1
        self._gains[size] += gain**0.5
