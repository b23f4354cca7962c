"""Simulations of how often the tuner's statistics mislead. Finished cells are kept, so it resumes."""

import functools
import itertools
import logging
import math
import random
from collections.abc import Sequence

import numpy as np
from scipy import stats

import swarmtune as st
from studies.budgets.parts import kept
from studies.record import table, write_page
from swarmtune.tuning.racing.elimination import TESTS, survivors
from swarmtune.tuning.scores import SCORES
from swarmtune.tuning.verdict.validation import side_of

NULL_STUDIES, GAIN_STUDIES, BAYES_STUDIES, NEEDLE_STUDIES, RACES = 100, 20, 200, 40, 1000
CANDIDATES, ROUNDS, INSTANCES, OPTIONS = 10, 10, 5, 40
KINDS = {
    "noisy": "lognormal noise with a sigma of 0.5",
    "seed-blind": "the same noise, fixed by the parameters and the instance, and the study is not told",
    "deterministic": "as seed-blind, with deterministic=True",
    "heavy-tailed": "Pareto noise with an index of 1.2",
    "tied": "noisy, rounded to whole numbers near 1",
    "crashing": "noisy, and one run in ten fails",
}


def _cost(kind: str, slope: float, count: int, study: int, params: dict[str, float], instance: int, seed: int) -> float:
    """The instances differ in scale. Each held-out one also likes some candidates better, for no reason that lasts."""
    own = random.Random(f"{study} {params['x']} {instance}")
    chance = own if kind in ("seed-blind", "deterministic") else random.Random(f"{seed} {params['x']}")
    noise = chance.paretovariate(1.2) if kind == "heavy-tailed" else chance.lognormvariate(0, 0.5)
    cost = math.exp(slope * params["x"]) * noise * (own.lognormvariate(0, 0.3) if instance >= count else 1)
    if kind == "crashing" and chance.random() < 0.1:
        return math.nan
    return 10.0 ** (instance % 3) * (round(cost) if kind == "tied" else cost)


def _study(kind: str, count: int, score: str, slope: float, method: str, seed: int) -> dict:
    return st.tune(
        functools.partial(_cost, kind, slope, count, seed),
        {"x": st.Float(0, 1)},
        instances=range(count),
        held_out=range(count, 2 * count),
        defaults={"x": 0.9},
        deterministic=kind == "deterministic",
        runs=80,
        method=method,
        score=score,
        seed=seed,
    ).to_dict()


def _claims_something(summary: dict) -> bool:
    """Of new seeds or new instances. An exact result on the instances given is a fact."""
    tuning, held_out = summary["validation"]["tuning"], summary["validation"]["held_out"]
    return bool(summary["improved"] and (not tuning["exact"] or side_of(held_out["across_instances"])))


def _cell(number: int, kind: str, count: int, score: str) -> list[list[bool]]:
    study, first = functools.partial(_study, kind, count, score), 1000 * number
    gains = (study(2.0, "random", first + 500 + k) for k in range(GAIN_STUDIES))
    return [
        [_claims_something(study(0.0, "random", first + k)) for k in range(NULL_STUDIES)],
        [summary["recommended"]["x"] < 0.9 for summary in gains],
    ]


def _bayes_claims() -> list[bool]:
    return [_claims_something(_study("noisy", INSTANCES, "log-error", 0.0, "bayes", k)) for k in range(BAYES_STUDIES)]


def drops_the_best(test: str, lead: float, seed: int) -> bool:
    """Column 0 is ahead of all the others by `lead` standard deviations of one run."""
    costs = np.random.default_rng(seed).normal(size=(ROUNDS * INSTANCES, CANDIDATES))
    costs[:, 0] -= lead
    alive = np.arange(CANDIDATES)
    for rows in range(INSTANCES, len(costs) + 1, INSTANCES):
        alive = alive[survivors(costs[:rows, alive], test, 0.05)]
        if alive[0] != 0:
            return True
    return False


def _drops(test: str, lead: float) -> list[bool]:
    return [drops_the_best(test, lead, seed) for seed in range(RACES)]


def misses_the_best(lead: float, seed: int) -> bool:
    def target(params: dict[str, int], instance: int, run_seed: int) -> float:
        return random.Random(f"{run_seed} {params}").gauss(instance - lead * (params["option"] == seed % OPTIONS), 1)

    space = {"option": st.Choice(list(range(OPTIONS)))}
    study = st.tune(target, space, instances=range(INSTANCES), runs=400, score="mean", seed=seed)
    return bool(study.best["option"] != seed % OPTIONS)


def _misses(lead: float) -> list[bool]:
    return [misses_the_best(lead, seed) for seed in range(NEEDLE_STUDIES)]


def rate(outcomes: Sequence[bool]) -> str:
    low, high = stats.binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{np.mean(outcomes):.1%} ({low:.1%} to {high:.1%})"


def _false_claims() -> list[str]:
    keys = list(itertools.product(KINDS, (1, 5, 40), SCORES))
    cells = {key: kept("honesty", key, functools.partial(_cell, n, *key)) for n, key in enumerate(keys)}
    rows = [
        [*key[:2], *(" / ".join(f"{np.mean(part):.0%}" for part in cells[*key[:2], score]) for score in SCORES)]
        for key in keys[:: len(SCORES)]
    ]
    counts = [sum(null) for null, _ in cells.values()]
    above = sum(stats.binomtest(count, NULL_STUDIES, 0.05, "greater").pvalue < 0.05 for count in counts)
    return [
        "## False claims, and the power to find a gain",
        f"The first figure is the share of {NULL_STUDIES} studies that claim something about new seeds or new "
        f"instances where no parameter matters. The second is the share of {GAIN_STUDIES} that recommend the winner "
        "where costs can fall to a sixth of the defaults'. Each has 80 runs of random search, and as many held-out "
        "instances as tuning ones.",
        "\n".join(f"- {kind}: {about}." for kind, about in KINDS.items()),
        table(["target", "instances", *SCORES], rows),
        f"Over all cells the rate of false claims is {rate([c for null, _ in cells.values() for c in null])}, with its "
        f"95% interval. {above} of {len(cells)} cells are significantly above 5%. With the method bayes, in "
        f"{BAYES_STUDIES} noisy studies on five instances, it is {rate(kept('honesty', ('bayes',), _bayes_claims))}.",
    ]


def main() -> None:
    logging.getLogger("swarmtune").setLevel(logging.ERROR)
    leads, study_leads = (0.0, 0.2, 0.5, 1.0), (0.5, 1.0, 2.0)
    drops = [
        [test, *(rate(kept("honesty", (test, lead), functools.partial(_drops, test, lead))) for lead in leads)]
        for test in TESTS
    ]
    misses = [rate(kept("honesty", ("miss", lead), functools.partial(_misses, lead))) for lead in study_leads]
    write_page(
        "honesty",
        "How often the statistics mislead",
        *_false_claims(),
        f"## Races that drop the true best\n\n{RACES:,} races a cell, of {CANDIDATES} candidates over {ROUNDS} rounds "
        f"of {INSTANCES} runs, at alpha = 0.05 with normal noise. The best leads all the others by the given number "
        "of standard deviations of one run.",
        table(["test", *(f"lead {lead}" for lead in leads)], drops),
        f"## Studies that lose the true best\n\n{NEEDLE_STUDIES} whole studies a cell, of 400 runs with the method "
        f"bayes. One of {OPTIONS} unrelated options leads, so the model cannot learn from neighbours.",
        table([f"lead {lead}" for lead in study_leads], [misses]),
    )


if __name__ == "__main__":
    main()
