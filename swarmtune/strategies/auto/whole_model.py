"""One model of the whole space, and the allowed point at which it expects the most improvement."""

import numpy as np
from scipy.special import log_ndtr

from swarmtune.arrays import Floats
from swarmtune.models.acquisition import log_expected_improvement
from swarmtune.strategies.auto.candidates import best_candidate
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.auto.whole_surrogate import WholeModeller

_PARENTS = 5
_END, _LEAST_BOLDNESS = 0.25, 0.3  # the last share of the budget, and what doubt counts for at its very end
_SAFE = 1.3  # standard errors within each limit, of a point that is to be confirmed


class WholeModel(Part):
    name = "model"
    saved = ("_whole",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._whole = WholeModeller(context.cube, context.results, context.is_noisy)

    def recover(self) -> None:
        self._whole.forget()

    def propose(self, ticket: str) -> Floats | None:
        context = self._context
        if not context.plan.uses_model or (surrogate := self._whole.fit()) is None:
            return None
        features, (objective,) = self._cube.features, surrogate.objectives
        tried = np.vstack([surrogate.units, surrogate.pending])
        means = objective.mean(features(tried))
        ruled_out = surrogate.expected_violation(features(tried))
        ruled_out[: len(surrogate.units)] = np.where(
            context.is_noisy, ruled_out[: len(surrogate.units)], surrogate.violations
        )
        order = np.lexsort((means, ruled_out))
        # What is learnt near the end can no longer be used, so doubt counts for less.
        boldness = min(1.0, max(_LEAST_BOLDNESS, context.plan.share_left / _END))

        def worth(units: Floats) -> Floats:
            x = features(units)
            chance = surrogate.log_chance(x)
            if ruled_out[order[0]] > 0:
                return chance
            mean, deviation = objective.marginal(x)
            gain = log_expected_improvement(mean, boldness * deviation, means[order[0]])
            if context.is_noisy:  # one more measurement teaches little where the doubt is small beside the noise
                gain += np.log1p(-1 / np.sqrt(1 + deviation**2 / objective.noise) + 1e-12)
            return gain + chance

        return best_candidate(context, worth, tried[order[:_PARENTS]])

    def favourite(self) -> Floats | None:
        """The tried point with the best cautious forecast, of those that keep the limits most surely."""
        if (surrogate := self._whole.fit(is_final=True)) is None:
            return None
        x = self._cube.features(surrogate.units)
        mean, deviation = surrogate.objectives[0].marginal(x)
        risk = np.maximum(log_ndtr(_SAFE) - surrogate.log_chance(x, measurements=2), 0.0)
        return surrogate.units[np.lexsort((mean + 0.5 * deviation, risk, surrogate.violations))[0]]
