"""Local search: the model's best step within a trust region, whose shape follows the model's curvature."""

import math

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.models.failures import dividing_plane
from swarmtune.models.trust import Quadratic, Region, evening_out, within_limits
from swarmtune.strategies.auto.local_surrogate import LocalSurrogate
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.progress import is_feasible
from swarmtune.strategies.protocol import Outcome

# The radius after a step that brought most of the forecast fall, some of it, and little; and after a dead end.
_GROW, _KEEP, _SHRINK, _COLLAPSE = 2.0, 1.0, 0.6, 0.3
_AFTER_MISSES = 0.35  # the radius after as many steps that brought nothing as there are variables
_LARGEST_RADIUS, _SMALLEST_RADIUS = 2.0, 1e-11
_NOT_WORTH_POLISHING = 2e-3  # the radius at which it leaves a minimum that is not the best known
_RESHAPE, _FLATTEST, _MOST_STRETCH = 0.6, 1e-2, 1e4
_RELAX = 0.995  # lets a shape that the model no longer supports fade
_PROBE_LENGTH, _PROBE_DIRECTIONS = 1.3, 12
_NEAR, _LEAST_SPREAD = 2.5, 0.1  # results within this many radii must spread this far in every direction


class LocalSearch(Part):
    """It works from the best point. Once that is polished, it tries again from random places."""

    name = "local search"
    saved = ("_modeller", "_centre", "_cost", "_radius", "_shape", "_inverse", "_out", "_has_missed")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.recover()

    def recover(self) -> None:
        self._restart(self._archive.best, self._archive.best_cost)

    def _restart(self, centre: Floats, cost: float) -> None:
        self._centre, self._cost, self._radius = centre, cost, self._context.first_step
        self._shape = self._inverse = np.eye(len(centre))
        self._out: dict[str, list[float]] = {}  # of the step under way: its length, and the fall that it should bring
        self._has_missed = False

    def follow(self, unit: Floats, cost: float) -> None:
        distance = float(np.linalg.norm(self._inverse @ (unit - self._centre)))
        self._radius = max(self._radius, min(self._context.first_step, distance))
        self._centre, self._cost = unit, cost

    def propose(self, ticket: str) -> Floats | None:
        if not self._modeller.may_fit:
            return None
        if self._radius < (_SMALLEST_RADIUS if self._cost <= self._archive.best_cost else _NOT_WORTH_POLISHING):
            self._restart(self._context.anywhere(0.05), math.inf)
            return self._centre if self._archive.is_new(self._centre) else None
        around = self._modeller.fit(self._centre, self._shape * self._radius, self._inverse / self._radius)
        if around is None:
            return None
        # A second step from the same model would go where the first does.
        wants_probe = bool(self._out) or (self._has_missed and self._has_blind_direction(around))
        self._has_missed = False
        unit = None if wants_probe else self._step(ticket, around)
        return self._probe(around) if unit is None else unit

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        if ticket in self._out:
            length, forecast = self._out.pop(ticket)
            self._has_missed = not outcome.cost < self._cost
            if self._has_missed:
                shrunk = min(self._radius, 3 * length) * _AFTER_MISSES ** (1 / self._cube.dim)
                self._radius = max(shrunk, _COLLAPSE * self._radius)
            else:
                fall = self._cost - outcome.cost
                factor = _GROW if fall > 0.7 * forecast else _KEEP if fall > 0.1 * forecast else _SHRINK
                self._radius = min(max(_SHRINK * self._radius, factor * length), _LARGEST_RADIUS)
        if outcome.cost < self._cost:
            self._centre, self._cost = unit, outcome.cost

    def _movable(self) -> Bools:
        """Choices stay as they are, and so do whole numbers whose next value is out of reach."""
        cube, reach = self._cube, np.linalg.norm(self._shape, axis=1) * self._radius
        return cube.exists(self._centre) & ~cube.is_choice & (cube.grain(self._centre) < 2 * reach)

    def _has_blind_direction(self, around: LocalSurrogate) -> bool:
        steps = around.steps * around.unit
        near = steps[np.einsum("ij,ij->i", steps, steps) < _NEAR**2]
        return len(near) <= self._cube.dim or bool(np.linalg.eigvalsh(near.T @ near)[0] < _LEAST_SPREAD)

    def _probe(self, around: LocalSurrogate) -> Floats | None:
        """A point nearby where the model is least sure; or its opposite, if that is nearly so and looks better."""
        steps = self._generator.standard_normal((_PROBE_DIRECTIONS, self._cube.dim))
        steps *= _PROBE_LENGTH * self._radius / np.linalg.norm(steps, axis=1, keepdims=True)
        moves = steps @ self._shape.T * self._movable()
        units = self._cube.settle(self._centre + np.vstack([moves, -moves]))
        doubt = around.model.doubt(around.steps_to(units))[:, 0]
        pair = (np.argmax(doubt) + np.array([0, len(moves)])) % len(units)
        unit = units[pair[around.ranked(units[pair])[0] if doubt[pair[1]] > 0.5 * doubt[pair[0]] else 0]]
        if self._archive.is_new(unit):
            return unit
        self._radius *= _COLLAPSE
        return None

    def _step(self, ticket: str, around: LocalSurrogate) -> Floats | None:
        model, origin = around.model, np.zeros(self._cube.dim)
        levels = model.predict(origin[None])[0]
        goal, *limits = (Quadratic(level, *model.derivatives(k, origin)) for k, level in enumerate(levels))
        unit = self._best_point(around, goal, limits)
        step = around.steps_to(unit)
        length = float(np.linalg.norm(step)) * around.unit * self._radius
        before, after = model.unwarped(np.array([goal.level, goal.value(step)])).tolist()
        is_useless = after >= before and is_feasible(self._cost)  # from an infeasible point, a rise is fine
        if is_useless or length < 1e-3 * self._radius or not self._archive.is_new(unit):
            self._radius *= _COLLAPSE
            return None
        self._out[ticket] = [length, before - after]
        self._reshape(goal.hessian)
        return unit

    def _best_point(self, around: LocalSurrogate, goal: Quadratic, limits: list[Quadratic]) -> Floats:
        cube, centre, movable, walls = self._cube, self._centre, self._movable(), []
        if around.failed.any():
            level, slope = dividing_plane(around.known * around.unit, around.failed)
            walls = [Quadratic(min(level + 1, 0.0), slope * around.unit, 0 * goal.hessian)] * (level < 0)
        region = Region(1 / around.unit, around.shape, -centre * movable, (1 - centre) * movable)
        unit = cube.settle((centre + around.shape @ within_limits(goal, limits + walls, region))[None])[0]
        if not (limits or (cube.is_discrete & movable).any()):
            return unit
        # Again, with whole numbers as they were rounded, and a margin for what the model may have wrong just there.
        step = around.steps_to(unit)
        cautious = (around.model.predict(step[None]) + around.model.doubt(step[None]))[0, 1:]
        limits = [q._replace(level=q.level + g - q.value(step)) for q, g in zip(limits, cautious, strict=True)]
        low, high = (np.where(cube.is_discrete, unit - centre, end) for end in (region.low, region.high))
        region = Region(max(region.radius, 1.1 * float(np.linalg.norm(step))), around.shape, low, high)
        return cube.settle((centre + around.shape @ within_limits(goal, limits + walls, region))[None])[0]

    def _reshape(self, hessian: Floats) -> None:
        rate = _RESHAPE * min(1, 5 / self._cube.dim)
        axes, lengths, _ = np.linalg.svd(self._shape @ evening_out(hessian, rate, _FLATTEST))
        lengths = np.maximum(lengths, lengths[0] / _MOST_STRETCH) ** _RELAX
        self._shape, self._inverse = axes * lengths, (axes / lengths).T
