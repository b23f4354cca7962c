"""The optimizers that are compared. Each run gives the true costs of the front that it would hand to its user."""

import functools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import swarmtune as st
from studies.fronts.designs import Design
from swarmtune.models.fronts import thinned, unbeaten
from swarmtune.spaces.distributions import to_distribution

_MOST_STORED = 1500


class Meter:
    def __init__(self, design: Design, budget: int, seed: int) -> None:
        self.design, self.space, self.budget, self.seed = design, design.space, budget, seed
        costs, limits = design.evaluate(*self.space.middle().values())
        self.objectives, self.limits = len(costs), len(limits)
        self._noise, self.rows, self.simulating = np.random.default_rng([seed, 1]), list[Any](), 0.0
        self.recommended: list[Sequence[Any]] | None = None

    def __call__(self, values: Sequence[Any]) -> tuple[list[float], list[float]]:
        started = time.process_time()
        costs, limits = self.design.evaluate(*values)
        measured = np.array(costs) * np.exp(self.design.noise * self._noise.normal(size=len(costs)))
        if len(self.rows) < self.budget and np.isfinite(costs).all() and max(limits, default=0) <= 0:
            self.rows.append((measured, costs))
        elif len(self.rows) < self.budget:
            self.rows.append(None)
        self.simulating += time.process_time() - started
        return measured.tolist(), list(limits)

    def front(self) -> list[list[float]]:
        if self.recommended is not None:
            true = np.array([self.design.evaluate(*values)[0] for values in self.recommended])
        else:
            measured, true = np.reshape([row for row in self.rows if row], (-1, 2, self.objectives)).transpose(1, 0, 2)
            true = true[unbeaten(measured)]
        return true[thinned(true, _MOST_STORED)].tolist() if len(true) else []


def own(algo: str, meter: Meter) -> None:
    is_noisy = meter.design.noise > 0
    options: dict[str, Any] = {"direction": ["minimize"] * meter.objectives, "noisy": is_noisy, "seed": meter.seed}
    opt = st.optimizer(algo, meter.space, budget=meter.budget, **options)
    while not opt.done:
        batch = opt.ask()
        costs, limits = zip(*(meter(list(params.values())) for params in batch.params), strict=True)
        opt.tell(batch.ids, list(costs), limits if meter.limits else None)
    if is_noisy:
        meter.recommended = list(opt.result.front[list(meter.space)].itertuples(index=False))


def from_pymoo(name: str, meter: Meter) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            results = [meter(list(meter.space.named(row).values())) for row in meter.space.decode(x)]
            costs, limits = (np.array(column) for column in zip(*results, strict=True))
            has_failed = ~np.isfinite(costs).all(axis=1, keepdims=True)
            out["F"], out["G"] = np.nan_to_num(costs), np.hstack([limits.reshape(len(x), -1), has_failed * 1e6])

    low, high = meter.space.box.T
    problem = Wrapped(n_var=len(low), n_obj=meter.objectives, n_ieq_constr=meter.limits + 1, xl=low, xu=high)
    size = int(np.clip(round(1.5 * meter.budget**0.5), 10, 100))
    minimize(
        problem, {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}[name](pop_size=size), ("n_eval", meter.budget), seed=meter.seed
    )


def from_optuna(name: str, meter: Meter) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options: dict[str, Any] = {"seed": meter.seed}
    options |= (
        {"constraints_func": lambda trial: trial.user_attrs.get("limits", [1.0] * meter.limits)} if meter.limits else {}
    )
    options |= {"multivariate": True} if name == "TPE" else {"deterministic_objective": not meter.design.noise}
    sampler = (optuna.samplers.TPESampler if name == "TPE" else optuna.samplers.GPSampler)(**options)
    study = optuna.create_study(directions=["minimize"] * meter.objectives, sampler=sampler)
    distributions = {key: to_distribution(variable) for key, variable in meter.space.items()}
    for _ in range(meter.budget):
        trial = study.ask(distributions)
        costs, limits = meter([trial.params[key] for key in meter.space])
        trial.set_user_attr("limits", limits)
        study.tell(trial, costs)


OPTIMIZERS: dict[str, Callable[[Meter], None]] = {
    "auto": functools.partial(own, "auto"),
    **{name: functools.partial(from_pymoo, name) for name in ("NSGA-II", "SMS-EMOA")},
    **{name: functools.partial(from_optuna, name) for name in ("TPE", "GPSampler")},
}


def run(name: str, design: Design, budget: int, seed: int) -> dict[str, Any]:
    meter, started = Meter(design, budget, seed), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        OPTIMIZERS[name](meter)
    seconds = (time.process_time() - started - meter.simulating) / budget
    return {"front": meter.front(), "seconds": seconds}
