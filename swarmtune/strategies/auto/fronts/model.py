"""A model of each objective over the whole space, and the point that is expected to add most to the front."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models import fronts
from swarmtune.strategies.auto.candidates import best_candidate
from swarmtune.strategies.auto.fronts.archive import REFERENCE, FrontArchive, frame_of
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.auto.whole_surrogate import WholeModeller, WholeSurrogate

_RAYS = 256
_NEAREST, _FURTHEST = 0.002, 0.8  # how far beyond the front a target lies, as a share of its extent
_STARTS = 24
_LOGISTIC = 1.7  # the logistic curve with this slope is close to the normal distribution, and much quicker
_END, _LEAST_BOLDNESS = 0.15, 0.3


class FrontModel(Part):
    """The expected gain in hypervolume is the summed chance of beating targets that nothing beats yet.

    They lie on rays from the reference point, most of them just beyond the front, and are weighted to make up for that.
    """

    name = "model"
    saved = ("_whole",)

    def __init__(self, context: Context, archive: FrontArchive) -> None:
        super().__init__(context)
        self._results, self._whole = archive, WholeModeller(context.cube, archive, context.is_noisy)

    def recover(self) -> None:
        self._whole.forget()

    def _believed(self, surrogate: WholeSurrogate) -> tuple[Floats, Floats]:
        """The front's points and costs, with those under way. Under noise it is the model's, and not the luckiest."""
        results, is_noisy = self._results, self._context.is_noisy
        units = np.vstack([surrogate.units, surrogate.pending]) if is_noisy else surrogate.pending
        x = self._cube.features(units)
        costs = np.column_stack(
            [warp.undone(model.mean(x)) for model, warp in zip(surrogate.objectives, surrogate.warps, strict=True)]
        )
        is_feasible = (surrogate.expected_violation(x) == 0) & np.isfinite(costs).all(axis=1)
        units, costs = units[is_feasible], costs[is_feasible]
        if not is_noisy:
            units, costs = np.vstack([results.front_units, units]), np.vstack([results.front_costs, costs])
        is_unbeaten = fronts.unbeaten(costs)
        return units[is_unbeaten], costs[is_unbeaten]

    def _targets(self, front: Floats) -> tuple[Floats, Floats]:
        """Their costs, and the volume that each stands for."""
        (best, worst), count = frame_of(front, self._results.usual), front.shape[1]
        rays = np.abs(self._generator.standard_normal((_RAYS, count))) + 1e-9
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        room = REFERENCE - fronts.scaled(front, best, worst)
        reach = np.maximum((room[:, None] / rays).min(axis=2).max(axis=0), 0.0)
        beyond = _NEAREST * (_FURTHEST / _NEAREST) ** ((np.arange(_RAYS) + self._generator.random(_RAYS)) / _RAYS)
        places = REFERENCE - (reach + beyond)[:, None] * rays
        return best + places * (worst - best), beyond * (reach + beyond) ** (count - 1)

    def propose(self, ticket: str) -> Floats | None:
        context = self._context
        if not context.plan.uses_model or (surrogate := self._whole.fit()) is None:
            return None
        units, front = self._believed(surrogate)
        if not len(front):
            starts = surrogate.units[np.argsort(surrogate.violations, kind="stable")[:5]]
            return best_candidate(context, lambda units: surrogate.log_chance(self._cube.features(units)), starts)
        costs, volumes = self._targets(front)
        targets = [warp(column).astype(np.float32) for warp, column in zip(surrogate.warps, costs.T, strict=True)]
        boldness = min(1.0, max(_LEAST_BOLDNESS, context.plan.share_left / _END))

        def worth(units: Floats) -> Floats:
            x = self._cube.features(units)
            odds = np.ones((len(x), _RAYS), np.float32)  # the inverse of each chance
            for model, column in zip(surrogate.objectives, targets, strict=True):
                mean, deviation = (part.astype(np.float32)[:, None] for part in model.marginal(x))
                odds *= 1 + np.exp(np.clip((mean - column) * (_LOGISTIC / (boldness * deviation + 1e-4)), -20, 40))
            return np.log((1 / odds) @ volumes + 1e-300) + surrogate.log_chance(x)

        return best_candidate(context, worth, self._generator.permutation(units)[:_STARTS])
