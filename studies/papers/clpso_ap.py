"""The claims of Zheng et al. 2012, whose tables are lost, and the choice of a map for their eq. 2.7."""

import pandas as pd

from studies.papers.tables import duels, errors, measured, run
from studies.record import table, write_page
from swarmtune.comparison.comparison import Comparison

DIMS = (10, 30)
# c for a particle with none of the swarm's progress, and with all of it.
MAPS = {
    f"{c} to {fast}": {"algo": "clpso-ap", "c": c, "c_fast": fast}
    for c, fast in ((2.5, 1.0), (2.0, 1.0), (1.5, 0.5), (1.0, 0.5))
}


def claims(by_dim: dict[int, Comparison], name: str) -> dict[str, tuple[int, int]]:
    """For each claim, the cells (a function in a dimension) in which it holds, and the cells that it covers."""
    means = pd.concat({dim: measured(comparison) for dim, comparison in by_dim.items()})
    rates = pd.concat({dim: measured(comparison, "success_rate") for dim, comparison in by_dim.items()})
    holds = {
        "lower mean error than CLPSO": means[name] < means["clpso"],
        "success rate at least CLPSO's": rates[name] >= rates["clpso"],
        "lower mean error than PSO": means[name] < means["pso"],
        "succeeds at times, except on 30-D Rosenbrock": (rates[name] > 0) == (rates.index != (30, "rosenbrock")),
    }
    return {claim: (int(cells.sum()), len(cells)) for claim, cells in holds.items()}


def main() -> None:
    rivals = {"clpso": "clpso", "pso": "pso"}
    trial = {
        dim: run(f"clpso-ap-maps-{dim}", rivals | MAPS, suite="clpso-ap", dim=dim, repeats=10, seed=2) for dim in DIMS
    }
    scores = [[name, *(sum(counts) for counts in zip(*claims(trial, name).values(), strict=True))] for name in MAPS]
    final = {dim: run(f"clpso-ap-{dim}", ["clpso-ap", *rivals], suite="clpso-ap", dim=dim) for dim in DIMS}
    cells = pd.concat(
        {
            dim: measured(comparison).map("{:.2e}".format)
            + measured(comparison, "success_rate").map(" ({:.0%})".format)
            for dim, comparison in final.items()
        }
    )
    write_page(
        "papers.clpso_ap",
        "CLPSO-AP (Zheng et al. 2012), a reconstruction",
        "## The map for eq. 2.7\n\nEach map is linear in a particle's share of the swarm's progress. They are scored "
        "on the claims below, with 10 runs on seeds of their own.",
        table(["c", "cells that hold", "of"], scores),
        "## The claims\n\n40 runs on seven functions in 10-D and 30-D, under CLPSO's protocol. The paper also "
        "states a success rate of 10% on 10-D Rosenbrock.",
        table(
            ["claim", "cells that hold", "of"],
            [[claim, *counts] for claim, counts in claims(final, "clpso-ap").items()],
        ),
        "Mean error (success rate):",
        table(["D", "problem", *cells.columns], [[*index, *row] for index, *row in cells.itertuples()]),
        "## The headline",
        duels(
            {f"CLPSO-AP over CLPSO, {dim}-D": (errors(c, "clpso-ap"), errors(c, "clpso")) for dim, c in final.items()}
        ),
    )


if __name__ == "__main__":
    main()
