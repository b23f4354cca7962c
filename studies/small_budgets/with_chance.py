"""Random search, uniform over the legal points."""

import numpy as np

from studies.small_budgets.box import Box
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params


def random_search(meter: Meter) -> Params | None:
    box, generator = Box(meter.problem), np.random.default_rng(meter.seed)
    while meter.left:
        meter.evaluate(box.params(box.from_unit(generator.random(len(box.axes)).tolist())), may_recall=True)
    return meter.best_seen()
