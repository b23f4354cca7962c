"""CLPSO's 10-D results in Liang et al. 2006, beside ours and those of a plain particle-by-particle CLPSO."""

import numba
import numpy as np
import pandas as pd

import swarmtune as st
from studies.papers.tables import RULE, errors, measured, published, run, side_by_side
from studies.record import table, write_page
from swarmtune.arrays import Floats
from swarmtune.compiled.calls import value_at

RUNS = 30


@numba.njit
def plain_clpso(objective: int, half: float, start_top: float, generator: np.random.Generator) -> float:
    """The paper's flowchart with no code in common with the library: each particle is evaluated as it moves."""
    size, dim, budget, v_max = 10, 10, 30_000, 0.4 * half
    x, v = generator.uniform(-half, start_top, (size, dim)), generator.uniform(-v_max, v_max, (size, dim))
    pbest, costs = x.copy(), np.array([value_at(objective, row, 0) for row in x])
    chances = 0.05 + 0.45 * np.expm1(10 * np.arange(size) / (size - 1)) / np.expm1(10.0)
    stalls, guides, spent, generation = np.full(size, 7), np.zeros((size, dim), np.int64), size, 0
    while spent < budget:
        w = 0.9 - 0.5 * min(1.0, generation * size / budget)
        generation += 1
        for i in range(size):
            if stalls[i] >= 7:
                stalls[i], guides[i] = 0, i
                for learner in np.flatnonzero(generator.random(dim) < chances[i]):
                    a, b = (i + 1 + generator.permutation(size - 1)[:2]) % size
                    guides[i, learner] = a if costs[a] < costs[b] else b
                if (guides[i] == i).all():
                    guides[i, generator.integers(0, dim)] = (i + generator.integers(1, size)) % size
            for d in range(dim):
                pull = 1.49445 * generator.random() * (pbest[guides[i, d], d] - x[i, d])
                v[i, d] = min(v_max, max(-v_max, w * v[i, d] + pull))
                x[i, d] += v[i, d]
            if np.abs(x[i]).max() <= half:
                cost, spent = value_at(objective, x[i], 0), spent + 1
                stalls[i] += 1
                if cost < costs[i]:
                    costs[i], pbest[i], stalls[i] = cost, x[i], 0
    return costs.min()


def plain_errors(problem: st.Problem) -> Floats:
    assert problem.start_box is not None
    address, generator = problem._compiled().address, np.random.default_rng(1)
    return np.array(
        [plain_clpso(address, float(problem.box[1]), float(problem.start_box[1]), generator) for _ in range(RUNS)]
    )


def main() -> None:
    presets = {"paper": "clpso", "code": {"algo": "clpso", "preset": "code"}}
    comparison, liang = run("liang", presets, suite="clpso"), published("liang_10d")["clpso"]
    runs = {f"preset={name}": errors(comparison, name) for name in presets}
    runs["plain CLPSO"] = {problem.name: plain_errors(problem) for problem in st.suite("clpso").problems}
    ours = pd.DataFrame({name: {p: e.mean() for p, e in by_problem.items()} for name, by_problem in runs.items()})
    ours["preset=paper, median"] = measured(comparison, "median")["paper"]
    solved = [[p, *(int((by_problem[p] < 1e-8).sum()) for by_problem in runs.values())] for p in liang.index]
    write_page(
        "papers.clpso",
        "CLPSO in 10-D (Liang et al. 2006)",
        f"Mean errors of {RUNS} runs of 30,000 evaluations, with 10 particles and the paper's biased starts. The plain "
        f"CLPSO is a separate implementation that evaluates each particle as it moves. {RULE}",
        side_by_side(pd.DataFrame(dict.fromkeys(ours, liang)), ours),
        f"Runs of {RUNS} that end under 1e-8:",
        table(["problem", *runs], solved),
    )


if __name__ == "__main__":
    main()
