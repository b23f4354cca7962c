"""`auto`, through its public interface."""

from typing import Any

import swarmtune as st
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params


def _auto(meter: Meter, parallel: int) -> Params | None:
    problem = meter.problem
    options: dict[str, Any] = {"noisy": problem.noise > 0, "parallel": parallel}
    if problem.mixture:
        options["requires"] = problem.mixture.rule
    opt = st.optimizer("auto", st.Space(problem.space), budget=problem.budget, seed=meter.seed, **options)
    while not opt.done:
        batch = opt.ask(parallel)
        if len(batch.ids) == 0:
            if opt.done:
                break
            raise RuntimeError("auto is not done, and has no point to ask.")
        costs, limits = zip(*map(meter.evaluate, batch.params), strict=True)
        opt.tell(batch.ids, costs, limits if problem.limits else None)
    return opt.result.params


def one_at_a_time(meter: Meter) -> Params | None:
    return _auto(meter, 1)


def in_batches(meter: Meter) -> Params | None:
    return _auto(meter, 8)
