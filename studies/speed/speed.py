"""Time per evaluation beside pygmo, pyswarms, pymoo and pypop7, on one thread. Needs the extra `studies`."""

import functools
import itertools
import os
import re
import time
from collections.abc import Callable, Collection
from unittest import mock

import numpy as np
import pandas as pd

import swarmtune as st
from studies.record import in_new_process, table, write_page
from studies.speed import libraries
from studies.speed.libraries import VECTORISED, Timing
from swarmtune.compiled.lanes import HAS_AVX512

BUDGET = 60_000
CASES = list(itertools.product((10, 30), VECTORISED))
# Each with its number of runs per case: the slow ones vary least.
RUNNERS: dict[str, tuple[Callable[..., Timing], int]] = {
    "compiled objective alone": (libraries.compiled_objective, 15),
    "compiled pso": (functools.partial(libraries.compiled, "pso"), 15),
    "pygmo pso": (libraries.with_pygmo, 15),
    "compiled clpso": (functools.partial(libraries.compiled, "clpso"), 15),
    "pypop7 clpso": (libraries.with_pypop7, 5),
    "NumPy objective alone": (libraries.numpy_objective, 3),
    "ask/tell pso": (functools.partial(libraries.ask_tell, "pso"), 3),
    "pyswarms pso": (libraries.with_pyswarms, 3),
    "ask/tell clpso": (functools.partial(libraries.ask_tell, "clpso"), 3),
    "pymoo pso": (libraries.with_pymoo, 1),
}
RATIOS = [
    ("compiled pso", "pygmo pso"),
    ("compiled clpso", "pygmo pso"),
    ("compiled clpso", "pypop7 clpso"),
    ("ask/tell pso", "pyswarms pso"),
    ("ask/tell clpso", "pyswarms pso"),
]

SWARMS = [name for name in st.algorithms() if name != "auto"]


def side_by_side(names: Collection[str]) -> pd.DataFrame:
    """The libraries take turns, so that a busy moment on the machine hits them alike."""
    rows = []
    for (dim, function), seed in itertools.product(CASES, range(-1, 15)):
        problem = libraries.built_in(function, dim)
        for name in names:
            runner, runs = RUNNERS[name]
            if seed < 0:
                runner(problem, dim, 2000, 0)  # imports and compiles
            elif seed < runs:
                rows.append((f"{function} {dim}-D", name, seed, *runner(problem, dim, BUDGET, seed)))
    return pd.DataFrame(rows, columns=["case", "library", "seed", "ns", "error"])


def ratio_table(runs: pd.DataFrame) -> str:
    times = runs.pivot(index=["case", "seed"], columns="library", values="ns")
    pairs = [(ours, peer) for ours, peer in RATIOS if peer in times]
    ratios = pd.DataFrame({f"{a} over {b}": (times[b] / times[a]).groupby("case").median() for a, b in pairs})
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    return table(["times faster", *ratios.columns], ratios.map("{:.1f}".format).itertuples())


def without_avx512() -> str:
    """Numba reads its target when it is imported, so this needs a new process."""
    with mock.patch.dict(os.environ, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma,+bmi,+bmi2"):
        return ratio_table(in_new_process(side_by_side, ["compiled pso", "pygmo pso", "compiled clpso"]))


def instruction_sets() -> list[str]:
    """Says which instructions the figures are for. Without AVX-512 there is nothing to take away and compare."""
    if not HAS_AVX512:
        return ["The processor has no AVX-512."]
    return [
        "The processor has AVX-512, and the kernels use it.",
        "## Without AVX-512\n\nThe kernels compiled for AVX2 alone, on the same processor.",
        without_avx512(),
    ]


def medians(runs: pd.DataFrame, column: str, spelling: str) -> str:
    cells = runs.pivot_table(index="case", columns="library", values=column, aggfunc="median", sort=False)
    return table(["", *cells.columns], cells.map(spelling.format).itertuples())


def own_algorithms() -> str:
    problem = libraries.built_in("rastrigin", 30)
    times = np.array(
        [[libraries.compiled(algo, problem, 30, 150_000, seed)[0] for algo in SWARMS] for seed in range(8)]
    )[1:]
    ratios = np.median(times / times[:, [SWARMS.index("clpso")]], axis=0)
    return table(
        ["algorithm", "ns", "times clpso's"],
        zip(SWARMS, np.median(times, axis=0).tolist(), ratios.tolist(), strict=True),
    )


def by_dimension() -> str:
    dims, rows = (30, 100, 300, 1000), []

    def measured(algo: str, boundary: str, dim: int, seed: int) -> tuple[float, float]:
        problem, started = st.problem("rastrigin", dim), time.perf_counter()
        result = st.minimize(problem, algo=algo, boundary=boundary, swarm_size=30, budget=BUDGET, seed=seed)
        return (time.perf_counter() - started) / BUDGET / dim * 1e9, result.nit * 30 / BUDGET

    for algo, boundary in itertools.product(("pso", "clpso"), ("skip", "clip")):
        cells = np.median([[measured(algo, boundary, dim, seed) for dim in dims] for seed in range(9)], axis=0)
        rows.append([algo, boundary, *(f"{ns:.2f} ({moves:.1f})" for ns, moves in cells)])
    return table(["algorithm", "boundary", *(f"{dim}-D" for dim in dims)], rows)


def vector_instructions() -> str:
    """Compiles the hot loops afresh and counts packed arithmetic in their machine code."""
    import numba

    from swarmtune.algorithms import clpso, pso
    from swarmtune.problems import functions, transforms
    from swarmtune.strategies.swarm.driver import example_arguments

    vector, rows = np.zeros(30), []
    loops = {
        "PSO's move": (
            lambda state, x: pso.propose(state, 0, x),
            (example_arguments(pso.ALGORITHM)[0], vector),
        ),
        "CLPSO's move": (
            lambda state, x: clpso.propose(state, 0, x),
            (example_arguments(clpso.ALGORITHM)[0], vector),
        ),
        "Rastrigin": (lambda x: functions.rastrigin(x), (vector,)),
        "rotation": (lambda x, matrix: transforms.rotate(x, matrix, x), (vector, np.eye(30))),
    }
    for name, (loop, example) in loops.items():
        dispatcher = numba.njit(tuple(map(numba.typeof, example)))(loop)
        wide = re.findall(r"^\s*(v\w+)\s.*%[yz]mm", dispatcher.inspect_asm(dispatcher.signatures[0]), re.MULTILINE)
        patterns = (r"v(add|sub|mul|fn?m\w+)pd", r"vpmul")
        rows.append([name, *(sum(bool(re.match(pattern, word)) for word in wide) for pattern in patterns)])
    return table(["loop", "floating-point", "integer multiplies (random numbers)"], rows)


def main() -> None:
    runs = side_by_side(RUNNERS)
    write_page(
        "speed.speed",
        "Time per evaluation",
        f"{BUDGET:,} evaluations a run, with 10 particles in 10-D and 30 in 30-D, in the boxes of pygmo's problems, "
        "on one thread. Set-up counts, compilation does not. pygmo runs its C++ PSO on its C++ problem; ask/tell, "
        "pyswarms, pymoo and pypop7 share one NumPy objective, which pypop7 calls point by point. A ratio is the "
        "median over runs made back to back.",
        ratio_table(runs),
        *instruction_sets(),
        "## Nanoseconds per evaluation",
        medians(runs, "ns", "{:,.0f}"),
        "## Median error reached\n\nEach library has its own default coefficients and topology, and these runs are "
        "short.",
        medians(runs, "error", "{:.2g}"),
        "## swarmtune's algorithms\n\n30-D Rastrigin, swarm_size 30, 150,000 evaluations.",
        own_algorithms(),
        "## Dimension\n\nNanoseconds per evaluation and variable on Rastrigin with 30 particles, and in brackets the "
        "iterations as a multiple of budget / particles. Under `skip`, the default, a particle outside the box moves "
        "on without an evaluation.",
        by_dimension(),
        "## Vector instructions\n\nInstructions on 256-bit or 512-bit registers in each loop's x86 machine code.",
        vector_instructions(),
        timed=True,
    )


if __name__ == "__main__":
    main()
