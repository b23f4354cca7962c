"""CMA-ES that evaluates only as much of each generation as its model needs, and restarts with more offspring."""

import math

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models.trust import Quadratic, Region, in_box
from swarmtune.strategies.auto.cma import Distribution, usual_population
from swarmtune.strategies.auto.local_surrogate import LocalSurrogate
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.progress import is_feasible
from swarmtune.strategies.protocol import Outcome

# A forecast's error is measured against the spread of its generation's forecasts.
_FIRST_ERROR, _LARGEST_ERROR, _ERROR_RATE = 0.5, 3.0, 0.15
_SHARE_PER_ERROR, _LARGEST_SHARE = 0.4, 0.35  # of a generation, that is evaluated
_MODEL_STEP = 0.7  # how far out the model's own minimum may lie, against a usual offspring
_BEND = 0.1  # how far a flawless model's curvature changes the distribution's shape in one generation
_HESITATION = 0.6  # a poor model favours points near those that it knows, so this much of a shrinking is withheld
_LEAST_SIGNAL, _REGROW = 1.0, 1.03  # the steps grow while their effect is below this much of the noise
_WIDEST, _NARROWEST = 0.4, 1e-11
_HOPELESS = 1e-3  # a run ends once its costs vary by this little of what it is behind the best
_MOST_POPULATION = 1000
_FOREIGN = -1  # the row of a point that is not from the present generation


class Evolution(Part):
    name = "CMA-ES"
    saved = (
        *("_modeller", "_distribution", "_population", "_runs", "_error", "_offspring", "_forecasts", "_spread"),
        *("_quota", "_next", "_out", "_told", "_stranger", "_bests"),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._population, self._runs = usual_population(self._cube.dim), 0
        self.recover()

    def recover(self) -> None:
        self._restart(self._archive.best)

    def _restart(self, mean: Floats) -> None:
        self._distribution, self._error = Distribution(mean, self._context.first_step), _FIRST_ERROR
        self._offspring, self._forecasts, self._spread = np.empty((0, len(mean))), np.empty(0), 0.0
        self._quota = self._next = 0  # the results that end this generation, and its next row to hand out
        # Per point under way: its generation, its row there, its forecast, their spread, and the point.
        self._out: dict[str, list[float]] = {}
        self._told: list[list[float]] = []  # since the last generation ended: the row, the cost and the point
        self._stranger: list[list[float]] = []  # the same, for the best point that another part has found since
        self._bests: list[float] = []  # each generation's least cost

    def favourite(self) -> Floats | None:
        """The model's minimum or the present run's centre. Noise moves these less than it does the best result."""
        around = self._fit() if self._distribution.generation else None
        if around is None:
            return None
        units = self._cube.settle(np.array([self._distribution.mean, self._models_minimum(around)]))
        return units[around.ranked(units, optimism=-1.0)[0]]

    def propose(self, ticket: str) -> Floats | None:
        if self._runs == 0:
            self._runs = 1
            self._restart(self._archive.best)
        for _ in range(3 * self._population):
            if len(self._told) >= self._quota:
                is_partial = 0 < len(self._told) < self._population  # only a model can rank the others
                around = self._fit() if is_partial or self._modeller.may_fit else None
                has_restarted = len(self._offspring) > 0 and self._end_generation(around)
                self._breed(None if has_restarted else around)
            if self._next == len(self._offspring):  # more points are under way than a generation has
                self._offspring = np.vstack([self._offspring, self._sample(1)])
            row, self._next = self._next, self._next + 1
            point, unit = self._offspring[row].tolist(), self._cube.settle(self._offspring[[row]])[0]
            if self._archive.is_new(unit):
                forecast = float(self._forecasts[row]) if row < len(self._forecasts) else math.nan
                self._out[ticket] = [self._distribution.generation, row, forecast, self._spread, *point]
                return unit
            if (cost := self._archive.cost_at(unit)) is not None:
                self._told.append([row, cost, *point])
                if len(self._told) >= self._quota:  # a generation of known points: the others should have a turn
                    break
        return None

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        if ticket not in self._out:  # it is from before a restart
            return
        generation, row, forecast, spread, *point = self._out.pop(ticket)
        self._told.append([row if generation == self._distribution.generation else _FOREIGN, outcome.cost, *point])
        if outcome.cost < math.inf and 0 < spread < math.inf and math.isfinite(forecast):
            self._error += _ERROR_RATE * (min(abs(outcome.value - forecast) / spread, _LARGEST_ERROR) - self._error)

    def follow(self, unit: Floats, cost: float) -> None:
        if self._runs == 1:  # the later runs are there to find other minima
            self._stranger = [[_FOREIGN, cost, *unit.tolist()]]

    def _fit(self) -> LocalSurrogate | None:
        now = self._distribution
        return self._modeller.fit(np.clip(now.mean, 0, 1), now.sigma * now.shape, now.inverse / now.sigma)

    def _sample(self, count: int) -> Floats:
        now, cube = self._distribution, self._cube
        offspring = now.sample(count, self._generator)
        if cube.is_discrete.any():
            # A whole number or a choice still changes now and then, once the steps have become too small for that.
            grain = cube.grain(np.clip(now.mean, 0, 1))
            jumps = (self._generator.random(offspring.shape) < 0.3 / cube.dim) & (now.deviations < grain / 3)
            offspring += jumps * grain * self._generator.choice((-1, 1), offspring.shape)
        return offspring

    def _models_minimum(self, around: LocalSurrogate) -> Floats:
        mean = np.clip(self._distribution.mean, 0, 1)
        goal = Quadratic(0.0, *around.model.derivatives(0, around.steps_to(mean)))
        region = Region(_MODEL_STEP * math.sqrt(len(mean)) / around.unit, around.shape, -mean, 1 - mean)
        return mean + around.shape @ in_box(goal, region)

    def _breed(self, around: LocalSurrogate | None) -> None:
        """A new generation, in the order of the model's forecasts and with the model's own minimum among them."""
        offspring, self._forecasts = self._sample(self._population), np.empty(0)
        self._quota, self._next, self._told, self._stranger = self._population, 0, [], []
        if around is not None:
            offspring[0] = self._models_minimum(around)
            values, ruled_out = around.forecast(self._cube.settle(offspring))
            order = np.lexsort((values, ruled_out))
            offspring, self._forecasts = offspring[order], around.model.unwarped(values[order])
            self._spread = 1.3 * float(np.abs(self._forecasts - np.median(self._forecasts)).mean())
            wanted = math.ceil(self._population * min(_LARGEST_SHARE, _SHARE_PER_ERROR * self._error))
            self._quota = min(self._population, max(wanted, self._context.fit_budget.evaluations_per_fit))
        self._offspring = offspring

    def _ranked(self, around: LocalSurrogate | None) -> Floats:
        """The points told and the offspring that were not, best first."""
        told = np.array(self._told + self._stranger)
        points, order = told[:, 2:], np.argsort(told[:, 1], kind="stable")
        if len(self._told) < self._population or (around is not None and self._context.is_noisy):
            untold = np.setdiff1d(np.arange(self._population), told[:, 0].astype(int))
            points = np.vstack([points, self._offspring[untold]])
            by_model = np.arange(len(points)) if around is None else around.ranked(self._cube.settle(points))
            if around is None or not self._context.is_noisy:
                by_model[by_model < len(told)] = order  # real results decide the order among themselves
            order = by_model
        # Points outside the box were evaluated at its edge. They lose places, or the mean would drift off.
        outside = (((points - np.clip(points, 0, 1)) / self._distribution.deviations) ** 2).mean(axis=1)
        return points[order[np.argsort(np.arange(len(order)) + len(order) * outside[order], kind="stable")]]

    def _end_generation(self, around: LocalSurrogate | None) -> bool:
        """Move the distribution. True if that was the end of a run, and the next has started."""
        now, sigma, points = self._distribution, self._distribution.sigma, self._ranked(around)
        size = now.size
        now.update(points)
        if around is not None:
            if len(self._told) < self._population and now.sigma < sigma:
                now.sigma *= (sigma / now.sigma) ** (_HESITATION * min(1.0, self._error / _FIRST_ERROR))
            if self._context.is_noisy and around.forecast(points)[0].std() < _LEAST_SIGNAL * around.model.noise:
                now.sigma *= max(1.0, _REGROW * size / now.size)
            if self._error < 1:
                change = around.inverse @ now.shape
                hessian = change.T @ around.model.derivatives(0, np.zeros(self._cube.dim))[1] @ change
                now.bend(hessian, _BEND * (1 - self._error) * min(1, 10 / self._cube.dim))
        now.sigma *= min(1.0, _WIDEST / now.deviations.max())
        if not self._is_spent():
            return False
        self._runs, self._population = self._runs + 1, min(2 * self._population, _MOST_POPULATION)
        self._restart(self._context.anywhere(0.1))
        return True

    def _is_spent(self) -> bool:
        """Whether this run has converged, lies on a plateau, heads for a worse minimum, or has stopped improving."""
        window = 10 + math.ceil(30 * self._cube.dim / self._population)
        self._bests = [*self._bests[1 - 3 * window :], min(told[1] for told in self._told)]
        if self._distribution.deviations.max() < _NARROWEST:
            return True
        if self._context.is_noisy and len(set(self._bests)) > 1:
            return False
        latest = self._bests[-10:]
        if len(latest) == 10 and max(latest) < math.inf:
            behind = min(latest) - self._archive.best_cost if is_feasible(min(latest)) else 0.0
            if max(latest) - min(latest) <= max(1e-14 * abs(latest[0]), _HOPELESS * behind):
                return True
        before, after = sorted(self._bests[:window]), sorted(self._bests[-window:])
        return len(self._bests) == 3 * window and after[0] >= before[0] and after[window // 2] >= before[window // 2]
