"""How often the default method claims a false gain where costs are measured, and how often it finds a true one."""

import functools
import itertools
import logging
import math
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import swarmtune as st
from studies.budgets.parts import kept
from studies.code import TUNER
from studies.honesty import rate
from studies.record import table, write_page

NULL_STUDIES, GAIN_STUDIES, REAL_STUDIES, SLOPE = 100, 20, 20, 1.0
LINE = {"x": st.Float(0, 1)}
OPTIONS: dict[str, Any] = {"instances": range(5), "defaults": {"x": 0.9}, "runs": 60}


def _noisy(slope: float, params: dict[str, float], instance: int, seed: int) -> float:
    return (1 + instance) * math.exp(slope * params["x"]) * random.Random(f"{seed} {params}").lognormvariate(0, 0.3)


def _with_factor(make: Callable[[], Callable[[dict[str, float], int], float]], slope: float, seed: int) -> bool:
    factor = make()
    study = st.tune(lambda p, i, s: factor(p, s) * _noisy(slope, p, i, s), LINE, seed=seed, **OPTIONS)
    return study.recommended != study.defaults


def _warm_caches() -> Callable[[dict[str, float], int], float]:
    firsts: dict[int, float] = {}
    return lambda params, seed: 1.3 if firsts.setdefault(seed, params["x"]) == params["x"] else 1.0


def _drift() -> Callable[[dict[str, float], int], float]:
    calls = itertools.count()
    return lambda params, seed: 0.98 ** next(calls)


def _rarely(share: float, factor: float) -> Callable[[], Callable[[dict[str, float], int], float]]:
    return lambda: lambda params, seed: factor if random.Random(f"rare {seed} {params}").random() < share else 1.0


def _extended(slope: float, seed: int) -> bool:
    """By more runs and by more validation in turn, until a gain is claimed."""
    with tempfile.TemporaryDirectory() as folder:
        for look in range(9):
            sizes: dict[str, Any] = {
                "runs": 40 + 40 * (look // 2),
                "validation_runs": 5 + 3 * ((look + 1) // 2),
                "parallel": 24,
            }
            tuner = st.Tuner(LINE, seed=seed, out=folder, extend=look > 0, **OPTIONS | sizes)
            while not tuner.done:
                batch = tuner.ask()
                tuner.tell(batch.ids, [_noisy(slope, *run[1:]) for run in batch])
            if tuner.result.recommended != tuner.result.defaults:
                return True
    return False


def _specialists(slope: float, seed: int) -> bool:
    def target(params: dict[str, float], instance: int, run_seed: int) -> float:
        best = 0.3 + 0.5 * slope * (instance % 2)
        return _noisy(0, params, instance, run_seed) * math.exp(6 * (params["x"] - best) ** 2)

    options: dict[str, Any] = OPTIONS | {"runs": 200, "parallel": 40}
    return bool(st.tune(target, LINE, seed=seed, **options).specialists)


def _capped(slope: float, seed: int) -> bool:
    tuner = st.Tuner(LINE, seed=seed, runtime=True, timeout=15, **OPTIONS)
    while not tuner.done:
        batch = tuner.ask()
        tuner.tell(
            batch.ids, [min(run.cap or 0, _noisy(slope / 3, *run[1:]) ** 3 / (1 + run.instance) ** 2) for run in batch]
        )
    return tuner.result.recommended != tuner.result.defaults


def _stopped(slope: float, seed: int) -> bool:
    def target(params: dict[str, float], instance: int, run_seed: int) -> Iterator[float]:
        return (_noisy(slope, params, 0, run_seed) + 0.3**step for step in range(8))

    study = st.tune(target, LINE, seed=seed, steps=8, defaults={"x": 0.9}, runs=20, parallel=6)
    return study.recommended != study.defaults


CELLS: dict[str, tuple[str, Callable[[float, int], bool]]] = {
    "warm caches": ("the first run on a seed takes 1.3 times as long", functools.partial(_with_factor, _warm_caches)),
    "drift": ("each run is 2% quicker than the last", functools.partial(_with_factor, _drift)),
    "rare huge costs": ("2% of runs cost 100 times as much", functools.partial(_with_factor, _rarely(0.02, 100))),
    "rare failures": ("0.5% of runs fail", functools.partial(_with_factor, _rarely(0.005, math.nan))),
    "capping": ("run times with a wide spread, and a timeout", _capped),
    "early stops": ("8 steps, 20 runs, one instance", _stopped),
    "specialists": ("200 runs; all instances share one best setting, or for the power they have two", _specialists),
    "eight extensions": ("from 40 runs, more validation and more runs in turn", _extended),
}


def _really_timed(seed: int) -> bool:
    def seconds(params: dict[str, float], instance: int, run_seed: int) -> float:
        started = time.perf_counter()
        sorted(random.Random(run_seed).random() for _ in range(300 * (1 + instance)))
        random.Random(run_seed).sample(range(10_000), 300 * (1 + instance))
        return time.perf_counter() - started

    study = st.tune(seconds, LINE, seed=seed, **OPTIONS)
    return study.recommended != study.defaults


def _repeated(name: str, study: Callable[[int], bool], seeds: range) -> list[bool]:
    return list(
        kept("measured-times", (name,), lambda: [study(seed) for seed in seeds], (*TUNER, "studies/measured_times.py"))
    )


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    rows, claims = [], []
    for number, (name, (about, study)) in enumerate(CELLS.items()):
        first = 1000 * number
        null = _repeated(name, functools.partial(study, 0.0), range(first, first + NULL_STUDIES))
        power = _repeated(
            f"{name} power", functools.partial(study, SLOPE), range(first + 500, first + 500 + GAIN_STUDIES)
        )
        rows.append([name, about, rate(null), rate(power)])
        claims += null
        print(rows[-1], flush=True)
    write_page(
        "measured_times",
        "False claims where costs are measured",
        "Studies with the default method, one parameter, five instances and 60 runs, unless the row says otherwise. "
        f"False claims are the share of {NULL_STUDIES} studies that recommend a winner, or name specialists, where "
        f"there is no gain. Power is the share of {GAIN_STUDIES} that do so where costs can fall to 0.4 of the "
        "defaults'. "
        "Both have their 95% intervals.",
        table(["trouble", "how it is simulated", "false claims", "power"], rows),
        f"Over all rows the rate of false claims is {rate(claims)}.",
        "A function that is really timed, and ignores its parameter, had a winner recommended in "
        f"{sum(_repeated('real', _really_timed, range(REAL_STUDIES)))} of {REAL_STUDIES} studies.",
    )


if __name__ == "__main__":
    main()
