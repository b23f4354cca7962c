"""`moclpso` against its paper, `smpso` against jMetalPy's, and both against pygmo's NSGA-II for speed."""

import logging
import random
import time
from typing import Any

import numpy as np
from scipy import spatial, stats

import swarmtune as st
from studies.record import table, write_page
from swarmtune.core.optimizer import search_of
from swarmtune.problems.fronts import true_front

BUDGET, SEEDS = 10_000, range(1, 31)
# Mean distances to the true front in Huang, Suganthan and Liang (2006).
PAPER = {"zdt1": 0.0022, "zdt2": 0.0016, "zdt3": 0.0073, "zdt6": 0.0063}


def archive_of(algo: str, problem: Any, seed: int) -> np.ndarray:
    """The swarm's own archive, which is what the papers score."""
    opt = st.optimizer(
        algo, problem.bounds, budget=BUDGET, seed=seed, direction=problem.direction, keep_evaluations=False
    )
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, problem(batch.x))
    return np.array([[outcome.value, *outcome.others] for _, outcome in search_of(opt).remembered()])


def against_the_paper() -> str:
    rows = []
    for name, printed in PAPER.items():
        tree = spatial.KDTree(true_front(name))
        distances = [tree.query(archive_of("moclpso", st.problem(name), seed))[0].mean() for seed in SEEDS]
        rows.append([name, printed, f"{np.mean(distances):.2g} ± {stats.sem(distances):.1g}", np.median(distances)])
    return table(["", "paper", "mean", "median"], rows)


def from_jmetal(problem: Any, seed: int) -> np.ndarray:
    from jmetal.algorithm.multiobjective.smpso import SMPSO
    from jmetal.core.problem import FloatProblem
    from jmetal.operator.mutation import PolynomialMutation
    from jmetal.util.archive import CrowdingDistanceArchive
    from jmetal.util.termination_criterion import StoppingByEvaluations

    class Wrapped(FloatProblem):
        def number_of_objectives(self) -> int:
            return len(problem.direction)

        def number_of_constraints(self) -> int:
            return 0

        def name(self) -> str:
            return str(problem.name)

        def evaluate(self, solution: Any) -> Any:
            solution.objectives = problem(solution.variables).tolist()
            return solution

    logging.getLogger("jmetal").setLevel(logging.ERROR)
    random.seed(seed)
    wrapped = Wrapped()
    wrapped.lower_bound, wrapped.upper_bound = problem.bounds.T.tolist()
    swarm = SMPSO(
        problem=wrapped,
        swarm_size=100,
        mutation=PolynomialMutation(1 / problem.dim, 20),
        leaders=CrowdingDistanceArchive(100),
        termination_criterion=StoppingByEvaluations(BUDGET),
    )
    swarm.run()
    return np.array([solution.objectives for solution in swarm.result()])


def against_jmetal() -> str:
    rows = []
    for name in ("zdt1", "zdt3", "zdt6", "dtlz2"):
        problems = [st.problem(name, 10, shift=True, seed=seed) for seed in SEEDS]
        ours = [f.error(archive_of("smpso", f, f.seed)) for f in problems]
        theirs = [f.error(from_jmetal(f, f.seed)) for f in problems[:6]]
        rows.append([name, np.median(ours), np.median(theirs), stats.mannwhitneyu(ours, theirs).pvalue])
    return table(["shifted, in 10 variables", "smpso", "jMetalPy", "p (Mann and Whitney)"], rows)


def speeds() -> str:
    import pygmo

    def own(algo: str, name: str, budget: int) -> None:
        st.minimize(st.problem(name), algo=algo, budget=budget, seed=1)

    def nsga2(problem: Any, budget: int) -> None:
        pygmo.algorithm(pygmo.nsga2(gen=budget // 100 - 1, seed=1)).evolve(pygmo.population(problem, 100, seed=1))

    def seconds(function: Any, *arguments: Any) -> float:
        started = time.process_time()
        function(*arguments)
        return time.process_time() - started

    rows, budget = [], 100_000
    peers = {"zdt1": pygmo.zdt(1, 30), "zdt4": pygmo.zdt(4, 10), "dtlz2": pygmo.dtlz(2, 12, 3)}
    for name, problem in peers.items():
        for algo in ("moclpso", "smpso"):
            own(algo, name, 1000)
            ours, theirs = np.array(
                [[seconds(own, algo, name, budget), seconds(nsga2, problem, budget)] for _ in range(3)]
            ).T
            ratios = theirs / ours
            micro = 1e6 * np.median([ours, theirs], axis=1) / budget
            rows.append([name, algo, *micro, np.median(ratios), f"{ratios.min():.1f} to {ratios.max():.1f}"])
    return table(["", "", "µs", "pygmo's µs", "times as fast", "range"], rows)


def main() -> None:
    write_page(
        "fronts.swarms",
        "The swarms for several objectives",
        "## moclpso and its paper",
        f"The archive's mean distance to the true front after {BUDGET:,} evaluations, in 30 runs.",
        against_the_paper(),
        f"## smpso and jMetalPy's\n\nThe median error in the archive's hypervolume after {BUDGET:,} evaluations, in 30 "
        "runs of ours and 6 of theirs.",
        against_jmetal(),
        "## Speed",
        "Processor time per evaluation over 100,000, with the objective and the final front. The peer is pygmo's "
        "NSGA-II with 100 individuals, on its own C++ problems. They take turns three times.",
        speeds(),
        timed=True,
    )


if __name__ == "__main__":
    main()
