"""The optimizers that are compared. Each runs until the meter stops it, and restarts if it ends earlier."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import swarmtune as st
from studies.budgets.meter import BudgetSpent, Meter, Outcome
from studies.code import SEARCH
from swarmtune.arrays import Floats
from swarmtune.spaces.distributions import to_distribution

SWARMS = ("clpso", "spso", "upso", "apso")
_FIRST_STEP = 0.2  # of each range: what COCO's own experiments give CMA-ES


def own(algo: str, meter: Meter) -> None:
    task = meter.task
    options: dict[str, Any] = {"noisy": True} if task.noise and algo == "auto" else {}
    if algo == "auto" and meter.is_off_centre:  # as for every peer that takes a starting point
        options["guesses"] = [task.space.named(task.space.decode(meter.coordinates(meter.next_start())[None])[0])]
    opt = st.optimizer(algo, task.space, budget=meter.budget, seed=meter.seed, **options)
    while not opt.done:
        batch = opt.ask()
        values, constraints = zip(*map(meter.evaluate, batch.x), strict=True)
        opt.tell(batch.ids, values, constraints if task.constraints else None)
    meter.favourite = opt.result.x


def random_search(meter: Meter) -> None:
    while True:
        meter.penalised(meter.generator.random(meter.dim))


def _with_constraints(meter: Meter) -> tuple[Callable[[Floats], float], list[Any]]:
    """SciPy calls the objective and the constraints apart; together they cost one simulation."""

    @functools.lru_cache(maxsize=4096 if meter.task.constraints else 0)
    def outcome(unit: bytes) -> Outcome:
        return meter.without_crashes(meter.row(np.frombuffer(unit)))

    limits = optimize.NonlinearConstraint(lambda unit: outcome(unit.tobytes())[1], -np.inf, 0)
    return lambda unit: outcome(unit.tobytes())[0], [limits] * bool(meter.task.constraints)


def differential_evolution(meter: Meter) -> None:
    while True:
        f, constraints = _with_constraints(meter)
        optimize.differential_evolution(
            f, [(0, 1)] * meter.dim, constraints=constraints, maxiter=10**9, tol=0, polish=False, rng=meter.generator
        )


def cobyqa(meter: Meter) -> None:
    options = {"initial_tr_radius": _FIRST_STEP, "final_tr_radius": 1e-9, "maxfev": 10**9, "feasibility_tol": 1e-12}
    while True:
        f, constraints = _with_constraints(meter)
        bounds = [(0, 1)] * meter.dim
        optimize.minimize(
            f, meter.next_start(), method="COBYQA", bounds=bounds, constraints=constraints, options=options
        )


def bobyqa(meter: Meter) -> None:
    import nlopt

    while True:
        solver = nlopt.opt(nlopt.LN_BOBYQA, meter.dim)
        solver.set_min_objective(lambda unit, gradient: meter.penalised(unit))
        solver.set_lower_bounds(0.0)
        solver.set_upper_bounds(1.0)
        solver.set_initial_step(_FIRST_STEP)
        solver.set_xtol_abs(1e-9)
        with contextlib.suppress(nlopt.RoundoffLimited):
            solver.optimize(meter.next_start())


def cma_options(meter: Meter) -> dict[str, Any]:
    # A whole number keeps a step of a third of its spacing, as pycma gives its own integer variables.
    least = [1 / (3 * variable.count) if variable.count else 0.0 for variable in meter.task.space.values()]
    return {"bounds": [0, 1], "seed": meter.seed, "verbose": -9} | ({"minstd": least} if any(least) else {})


def _cma(function: str, meter: Meter) -> None:
    import cma

    def note_mean(strategy: Any) -> None:
        meter.favourite = meter.row(strategy.result.xfavorite)

    callback = note_mean if meter.task.noise else None
    getattr(cma, function)(
        meter.penalised, meter.next_start, _FIRST_STEP, cma_options(meter), restarts=20, callback=callback
    )


def tpe(meter: Meter) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = meter.task.space
    constraints = (lambda trial: trial.user_attrs["constraints"]) if meter.task.constraints else None
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=meter.seed, constraints_func=constraints))
    distributions = {name: to_distribution(variable) for name, variable in space.items()}
    while True:
        trial = study.ask(distributions)
        row = np.array([distributions[name].to_internal_repr(trial.params[name]) for name in space])
        value, limits = meter.without_crashes(row)
        if constraints:
            trial.set_user_attr("constraints", list(limits))
        study.tell(trial, value)


PEERS: dict[str, Callable[[Meter], None]] = {
    "random search": random_search,
    **{algo: functools.partial(own, algo) for algo in SWARMS},
    "differential evolution": differential_evolution,
    "BOBYQA": bobyqa,
    "IPOP-CMA-ES": functools.partial(_cma, "fmin2"),
    "lq-CMA-ES": functools.partial(_cma, "fmin_lq_surr2"),
    "COBYQA": cobyqa,
    "TPE": tpe,
}
OPTIMIZERS: dict[str, Callable[[Meter], None]] = {"auto": functools.partial(own, "auto"), **PEERS}


def code_of(name: str, *problems: str) -> list[str]:
    """What a run of that optimizer depends on."""
    own = SEARCH if name in ("auto", *SWARMS) else ()
    return [*own, *(f"studies/budgets/{module}.py" for module in ("meter", "optimizers", *problems))]


def run(name: str, meter: Meter) -> Meter:
    with warnings.catch_warnings(), threadpool_limits(1), contextlib.suppress(BudgetSpent):
        warnings.simplefilter("ignore")
        OPTIMIZERS[name](meter)
    return meter
