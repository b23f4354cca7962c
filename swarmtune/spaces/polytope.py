"""The points of a space that meet linear limits and counts of nonzeros. It works on many rows of values at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.spaces.linear import FewNonzero, LinearLimit
from swarmtune.spaces.space import Space
from swarmtune.spaces.variables import Choice

_EXACT = 1e-13  # as a share of a limit's span over the box
_INSIDE, _STRICTLY_INSIDE = 3e-13, 1e-9  # so that a point on a limit keeps it however the sum is rounded
_DUST = 1e-12  # a share of a range that is no amount
_SOLVER_SECONDS = 5


class Polytope:
    """A limit on a choice is not among its limits, and a limit holds wherever one of its variables does not exist."""

    def __init__(self, space: Space, parts: Sequence[LinearLimit | FewNonzero]) -> None:
        self._space, names = space, list(space)
        ranges: dict[str, Any] = {
            name: variable for name, variable in space.items() if not isinstance(variable, Choice)
        }
        self.low, self.high, self._spacing = np.array(
            [(v.low, v.last, v.spacing or 0.0) if (v := ranges.get(name)) else (0.0, 0.0, 0.0) for name in names]
        ).T
        self._stepped = [(names.index(name), variable) for name, variable in ranges.items() if variable.spacing]
        self._width = self.high - self.low
        limits = [part for part in parts if isinstance(part, LinearLimit) and part.weights.keys() <= ranges.keys()]
        matrix = np.array([[limit.weights.get(name, 0.0) for name in names] for limit in limits]).reshape(
            -1, len(names)
        )
        spans = np.abs(matrix) @ np.maximum(np.abs(self.low), np.abs(self.high)) + 1e-300
        self._matrix = matrix / spans[:, None]
        self._least, self._most = (
            np.array([getattr(limit, end) for limit in limits]) / spans for end in ("low", "high")
        )
        is_loose = (self._least == -np.inf) & (np.abs(matrix) @ (self._spacing == 0) > 0)
        self._most -= np.where([limit.is_strict for limit in limits], _STRICTLY_INSIDE, _INSIDE * is_loose)
        self._groups = [
            (np.array([names.index(name) for name in part.names]), part.most)
            for part in parts
            if isinstance(part, FewNonzero) and set(part.names) <= ranges.keys()
        ]
        self.is_involved: Bools = (matrix != 0).any(axis=0)
        self.has_limits = bool(limits or self._groups)
        self.equalities = sum(limit.low > -math.inf for limit in limits)

    def _applies(self, values: Floats) -> Bools:
        """(rows, limits)."""
        if not self._space.is_conditional:
            return np.ones((len(values), len(self._matrix)), dtype=bool)
        return ~(~self._space.exists(values) @ (self._matrix != 0).T)

    def _excess(self, sums: Floats, applies: Any = True) -> Floats:
        excess = sums - np.minimum(np.maximum(sums, self._least), self._most)
        return np.where(applies & (np.abs(excess) > _EXACT), excess, 0.0)

    def holds(self, values: Floats, with_solvable: bool = True) -> Bools:
        """Without `with_solvable` it leaves out the equalities that have a real variable, which can always be met."""
        excess = self._excess(values @ self._matrix.T, self._applies(values))
        is_solvable = (self._least > -np.inf) & (np.abs(self._matrix) @ (self._spacing == 0) > 0)
        holds: Any = (np.abs(excess[:, with_solvable | ~is_solvable]) <= 2 * _INSIDE).all(axis=1)
        for columns, most in self._groups:
            holds &= (values[:, columns] != 0).sum(axis=1) <= most
        return holds

    def nearest(self, values: Floats, keeps_zeros: bool = False, is_held: Any = np.False_) -> Floats:
        """Rows that meet the limits, near these. A row that it cannot mend still breaks them."""
        values, is_free = values.copy(), np.tile((self._width > 0) & ~is_held, (len(values), 1))
        for columns, most in self._groups:
            can_vanish = (self.low[columns] <= 0) & (self.high[columns] >= 0)
            can_vanish = can_vanish & ~(np.broadcast_to(is_held, values.shape) & (values != 0))[:, columns]
            sizes = np.where(can_vanish, np.abs(values[:, columns]) / (self._width[columns] + 1e-300), np.inf)
            is_kept = np.argsort(np.argsort(-sizes, axis=1, kind="stable"), axis=1) < most
            values[:, columns] *= is_kept | ~can_vanish
            is_free[:, columns] &= is_kept | ~can_vanish
        applies = self._applies(values)
        if keeps_zeros:
            values = self._projected(values, is_free & (values != 0), applies)
        values = self._projected(values, is_free, applies)
        if self._stepped:
            values = self._on_steps(values, is_free & ~(keeps_zeros & (values == 0)), applies)
        return values + 0.0  # the sum turns -0.0 into 0.0

    def _projected(self, values: Floats, is_free: Bools, applies: Bools) -> Floats:
        """Newton's method on the broken limits. A variable that would pass its bound stays there."""
        scaled, is_active = self._matrix * self._width, np.zeros(applies.shape, dtype=bool)
        may_move, applies = is_free.copy(), applies & (is_free @ (self._matrix != 0).T)
        earlier = [np.empty(0)] * 2
        for _ in range(12 + 4 * len(scaled)):
            excess = self._excess(values @ self._matrix.T, applies)
            rows = np.flatnonzero(excess.any(axis=1))
            if not len(rows) or np.array_equal(excess, earlier[-2]):  # it has come full circle
                break
            earlier.append(excess)
            is_active |= excess != 0
            slopes = scaled * is_active[rows, :, None] * may_move[rows, None, :]
            normal = slopes @ slopes.transpose(0, 2, 1)
            normal += np.eye(len(scaled)) * (1e-12 * normal + 1e-30)
            moves = (np.linalg.solve(normal, excess[rows, :, None]) * slopes).sum(axis=1) * self._width
            wanted = values[rows] - moves
            wanted = np.where((moves != 0) & (np.abs(wanted - self.low) < _DUST * self._width), self.low, wanted)
            values[rows] = np.where(may_move[rows], np.clip(wanted, self.low, self.high), values[rows])
            is_blocked = may_move[rows] & (values[rows] != wanted)
            # A row that is neither mended nor blocked has too few variables left, and frees them all again.
            is_stuck = ~is_blocked.any(axis=1)
            may_move[rows] = np.where(is_stuck[:, None], is_free[rows], may_move[rows] & ~is_blocked)
            is_active[rows[is_stuck]] &= self._least > -np.inf
        return values

    def _on_steps(self, wanted: Floats, is_free: Bools, applies: Bools) -> Floats:
        """Rounds, lets the real variables make up for that, and then takes the single steps that help most."""
        values = self._projected(self._snapped(wanted), is_free & (self._spacing == 0), applies)
        moves = np.concatenate([self._spacing, -self._spacing])
        effects = np.tile(self._matrix, 2).T * moves[:, None]  # (moves, limits)
        for _ in range(2 * len(self._stepped)):
            sums = values @ self._matrix.T
            before = np.abs(self._excess(sums, applies)).sum(axis=1)
            rows = np.flatnonzero(before)
            after = np.abs(self._excess(sums[rows, None] + effects, applies[rows, None])).sum(axis=2)
            moved, slack = np.tile(values[rows], 2) + moves, 0.5 * np.abs(moves)
            is_legal = (moved > np.tile(self.low, 2) - slack) & (moved < np.tile(self.high, 2) + slack)
            is_legal &= np.tile(is_free[rows], 2) & (after < before[rows, None] - _EXACT)
            if not is_legal.any():
                break
            # Of equally good steps, the one that rounding had cost most.
            strayed = np.abs(moved - np.tile(wanted[rows], 2)) / (np.abs(moves) + 1e-300)
            best = np.where(is_legal, after + 1e-11 * strayed, np.inf).argmin(axis=1)
            rows, best = rows[is_legal.any(axis=1)], best[is_legal.any(axis=1)]
            values[rows, best % values.shape[1]] += moves[best]
        return self._snapped(values)

    def _snapped(self, values: Floats) -> Floats:
        values = values.copy()
        for d, variable in self._stepped:
            values[:, d] = variable.snap(values[:, d])
        return values

    def spread(self, values: Floats, generator: np.random.Generator) -> Floats:
        """Rows spread evenly within the linear limits, by hit-and-run from the mean of these. Steps are ignored."""
        is_free = np.tile(self.is_involved & (self._width > 0), (len(values), 1))
        everywhere = np.ones((len(values), len(self._matrix)), dtype=bool)
        edge = self._projected(values.copy(), is_free, everywhere)
        edge = edge[~self._excess(edge @ self._matrix.T).any(axis=1)]
        if not (len(edge) and is_free.any()):
            return values
        free, is_flat = is_free[0], self._least > -np.inf
        flat = (self._matrix * self._width)[is_flat][:, free]
        along = np.eye(free.sum()) - np.linalg.pinv(flat) @ flat
        walls = np.vstack([self._matrix[~is_flat], np.eye(len(free))[free], -np.eye(len(free))[free]])
        ends = np.concatenate([self._most[~is_flat], self.high[free], -self.low[free]])
        values = np.where(free, edge.mean(axis=0), values)
        for _ in range(min(400, 10 + 6 * free.sum())):
            ways = np.zeros(values.shape)
            ways[:, free] = generator.standard_normal((len(values), free.sum())) @ along * self._width[free]
            rates, room = ways @ walls.T, np.maximum(ends - values @ walls.T, 0.0)
            reach = room / np.where(rates == 0, 1.0, rates)
            ahead, behind = np.where(rates > 0, reach, 1e6).min(axis=1), np.where(rates < 0, reach, -1e6).max(axis=1)
            values += ways * (behind + generator.random(len(values)) * (ahead - behind))[:, None]
        return np.where(free, np.clip(values, self.low, self.high), values)

    def solved(self, row: Floats, generator: np.random.Generator) -> Floats | None:
        """Some point within the linear limits, by integer programming, for where rounding finds none."""
        from scipy import optimize

        unit = np.where(self._spacing > 0, self._spacing, 1.0)
        matrix, offset = self._matrix * unit, self._matrix @ self.low
        sizes = np.where(matrix != 0, np.abs(matrix), np.inf).min(axis=1)
        ends = ((end - offset) / sizes for end in (self._least, self._most))
        found = optimize.milp(
            generator.standard_normal(len(row)) * unit / (self._width + 1e-300) * self.is_involved * (self._width > 0),
            constraints=optimize.LinearConstraint(matrix / sizes[:, None], *ends),
            integrality=self._spacing > 0,
            bounds=optimize.Bounds(0, self._width / unit + 1e-9),
            options={"time_limit": _SOLVER_SECONDS, "mip_rel_gap": 1e6},
        )
        return (
            None
            if found.x is None
            else self.nearest(np.where(self.is_involved, self.low + unit * found.x, row)[None])[0]
        )

    def range_after(self, earlier: Floats) -> tuple[float, float]:
        """The values of the next variable with which the first ones could still be completed, or more."""
        d = len(earlier)
        if self._space.is_conditional:
            return -math.inf, math.inf
        ends = self._matrix[:, d + 1 :, None] * np.column_stack([self.low, self.high])[d + 1 :]
        fixed, weights = self._matrix[:, :d] @ earlier, self._matrix[:, d]
        room = np.array([self._least - ends.max(axis=2).sum(axis=1), self._most - ends.min(axis=2).sum(axis=1)]) - fixed
        room = np.sort((room + 4 * np.array([[-_INSIDE], [_INSIDE]]))[:, weights != 0] / weights[weights != 0], axis=0)
        low, high = room[0].max(initial=-math.inf), room[1].min(initial=math.inf)
        is_full = any(d in own and np.count_nonzero(earlier[own[own < d]]) >= most for own, most in self._groups)
        return (max(low, 0.0), min(high, 0.0)) if is_full else (low, high)
