"""Early stops and few runs, against Optuna's samplers and pruners. Name tuners as arguments to run only those."""

import functools
import logging
import math
import sys

import numpy as np

import swarmtune as st
from studies.budgets.parts import kept
from studies.code import TUNER
from studies.record import table, write_page
from studies.tuners import curves, with_optuna
from studies.tuners.benchmark import interval
from swarmtune.spaces.space import Params

LEARNERS = {"network": curves.network, "slow starters": curves.slow_starters}
SEEDS, GP_SEEDS = range(21, 41), range(21, 31)
WHOLE, STOPPED = (20, 60, 100), (20, 60)
# Each with its budgets, by its sampler and its pruner.
TUNERS = {
    ("swarmtune", "its own"): STOPPED,
    ("swarmtune", "no"): WHOLE,
    **{("TPE", pruner): WHOLE if pruner == "no" else STOPPED for pruner in with_optuna.PRUNERS},
    ("GPSampler", "no"): WHOLE,
}


def fresh_score(learner: curves.Learner, params: Params) -> float:
    return float(np.mean([math.log(list(learner.curve(params, 2**31 + k))[-1]) for k in range(5)]))


def own_winner(learner: curves.Learner, runs: int, stops: bool, seed: int) -> Params:
    steps = learner.steps if stops else None
    return st.tune(lambda params, _, s: learner.curve(params, s), learner.space, runs=runs, steps=steps, seed=seed).best


def measure(name: str, tuner: str, pruner: str, seed: int) -> list[float]:
    learner, budgets = LEARNERS[name](seed), TUNERS[tuner, pruner]
    if tuner == "swarmtune":
        return [fresh_score(learner, own_winner(learner, runs, pruner != "no", seed)) for runs in budgets]
    return [fresh_score(learner, best) for best in with_optuna.winners(learner, tuner, pruner, budgets, seed)]


def scores(name: str, tuner: str, pruner: str) -> dict[int, np.ndarray]:
    """By budget."""
    code = ["studies/tuners/curves.py", *(TUNER if tuner == "swarmtune" else ["studies/tuners/with_optuna.py"])]
    keys = [(name, tuner, pruner, seed) for seed in (GP_SEEDS if tuner == "GPSampler" else SEEDS)]
    found = np.array([kept("pruning", key, functools.partial(measure, *key), code) for key in keys])
    return dict(zip(TUNERS[tuner, pruner], found.T, strict=True))


def section(name: str) -> list[str]:
    found = {key: scores(name, *key) for key in TUNERS}
    stopped, whole = found["swarmtune", "its own"], found["swarmtune", "no"]
    pruner = min((p for p in with_optuna.PRUNERS if p != "no"), key=lambda p: found["TPE", p][60].mean())
    pairs = [
        (f"stopping with 20, less TPE and its {pruner} pruner with 60", stopped[20], found["TPE", pruner][60]),
        *((f"stopping, less whole runs, both with {runs}", stopped[runs], whole[runs]) for runs in STOPPED),
        *(
            (f"whole runs, less {peer}, both with {runs}", whole[runs], found[peer, "no"][runs])
            for peer in with_optuna.SAMPLERS
            for runs in WHOLE
        ),
    ]
    cells = [[*key, *(interval(own[runs]) if runs in own else "" for runs in WHOLE)] for key, own in found.items()]
    differences = [[label, interval(ours[: len(theirs)] - theirs)] for label, ours, theirs in pairs]
    return [
        f"## {name}",
        table(["tuner", "pruner", *(f"steps of {runs} runs" for runs in WHOLE)], cells),
        table(["swarmtune", "difference"], differences),
    ]


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    if sys.argv[1:]:
        for name in LEARNERS:
            for key in (key for key in TUNERS if key[0] in sys.argv):
                scores(name, *key)
        return
    write_page(
        "tuners.pruning",
        "Early stops and few runs",
        "A score is the natural logarithm of the winner's loss on fresh seeds, and lower is better. Each is the "
        f"mean of {len(SEEDS)} studies ({len(GP_SEEDS)} for GPSampler) with its 95% interval, and differences are "
        "paired by seed. The network is a real one with one hidden layer and six parameters, and slow starters is "
        "a formula in which a lower rate ends better. Both have 27 steps and one instance. Each seed has its own data "
        "or landscape, and the design was settled on others of the same two families.",
        *(paragraph for name in LEARNERS for paragraph in section(name)),
    )


if __name__ == "__main__":
    main()
