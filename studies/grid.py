"""The course report's two-stage grid for CLPSO, exhaustively and raced."""

import json
import time
from typing import Any

import numpy as np

import swarmtune as st
from studies.record import WORK, table, write_page
from swarmtune.execution.runs import best_value, error_of, instance_of, run_algorithm
from swarmtune.spaces.space import Params
from swarmtune.tuning.loop import run_study
from swarmtune.tuning.scores import scored

STAGES = {
    "first": {
        "w_start": st.Float(0.5, 1.0, step=0.1),
        "w_end": st.Float(0.1, 1.0, step=0.1),
        "c": st.Float(1.4, 2.0, step=0.1),
    },
    "second": {
        "w_start": st.Float(0.8, 0.9, step=0.01),
        "w_end": st.Float(0.4, 0.6, step=0.025),
        "c": st.Float(1.5, 1.8, step=0.01),
    },
}
REPORTS_WINNER = {"w_start": 0.85, "w_end": 0.4, "c": 1.6, "m": 7, "swarm_size": 10}
SUITE = st.suite("report")
FRESH_ROUNDS = 30


def study(name: str, stage: str, **options: Any) -> tuple[Any, float]:
    """The study and its wall time, which is only right if it ran without a break."""
    run_study("clpso", runs=40, budget=100, validation_runs=0)  # compiles, outside the timing
    folder, started = WORK / "grid" / name, time.perf_counter()
    tuned = run_study(
        "clpso", STAGES[stage] | {"m": 7}, method="grid", stages=1, validation_runs=0, out=folder, **options
    )
    timing = folder / "seconds.json"
    if not timing.exists():
        timing.write_text(json.dumps(time.perf_counter() - started))
    return tuned, json.loads(timing.read_text())


def fresh_scores(params: Params, first_seed: int) -> np.ndarray:
    problems = [instance_of(SUITE.problems[k % 5], first_seed + k, shift=True) for k in range(5 * FRESH_ROUNDS)]
    values = [
        best_value(run_algorithm("clpso", params, p, SUITE.budget, first_seed + k)) for k, p in enumerate(problems)
    ]
    return scored(np.array([error_of(value, p) for value, p in zip(values, problems, strict=True)]), "log-error")


def spelt(params: Params) -> str:
    return f"{params['w_start']}, {params['w_end']}, {params['c']}"


def main() -> None:
    whole = {("exhaustive", stage): study(f"exhaustive-{stage}", stage, race=False, seed=1) for stage in STAGES}
    for stage in STAGES:
        quarter = len(whole["exhaustive", stage][0].runs) // 4
        whole["raced", stage] = study(f"raced-{stage}", stage, runs=quarter, seed=1)
    rows: list[list[Any]] = [
        [
            f"{way}, {stage} grid",
            f"{len(tuned.runs):,}",
            f"{seconds:.0f}",
            spelt(tuned.best),
            fresh_scores(tuned.best, 2**31).mean(),
        ]
        for (way, stage), (tuned, seconds) in whole.items()
    ]
    rows.append(
        ["the report", "174,450", "not given", spelt(REPORTS_WINNER), fresh_scores(REPORTS_WINNER, 2**31).mean()]
    )
    write_page(
        "grid",
        "The course report's grid for CLPSO",
        "Both of the report's grids as it prints them (420 and 3,069 cells, and the defaults), with 10 rounds of its "
        "five functions, shifted, and 50,000 evaluations a run. The score is the mean log10 error; the last column is "
        f"that of {FRESH_ROUNDS} fresh rounds. The report scored by the raw mean, on unshifted functions.",
        "A race has at most a quarter of the exhaustive runs.",
        table(["", "runs", "seconds", "winner: w_start, w_end, c", "fresh score"], rows),
        timed=True,
    )


if __name__ == "__main__":
    main()
