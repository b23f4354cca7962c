"""Table 3 of Martinez-Rios et al. 2018."""

import swarmtune as st
from studies.papers.tables import RULE, duels, errors, measured, published, run, side_by_side
from studies.record import write_page

RULES = ("random", "boltzmann", "best")
SCHWEFEL_DEPTH = 12569.4866
# Half a unit in the last digit that the paper prints, for values that are not given as errors.
ROUNDING = {"schwefel": 50.0, "six-hump-camel": 5e-4, "branin": 5e-4}


def main() -> None:
    paper = published("pclpso_table_3")
    paper.loc["schwefel"] = SCHWEFEL_DEPTH - paper.loc["schwefel"].abs()  # printed without its sign in places
    for problem in st.suite("pclpso").problems:
        paper.loc[problem.name] = (paper.loc[problem.name] - problem.optimum).clip(ROUNDING.get(problem.name, 0.0))
    parallel = run("pclpso", {rule: {"algo": "pclpso", "restart": rule} for rule in RULES}, suite="pclpso")
    as_printed = {rule: {"algo": "pclpso", "restart": rule, "w_start": 0.0, "w_end": 0.45} for rule in RULES}
    rising = run("pclpso-rising", as_printed, suite="pclpso")
    single = run("pclpso-single", ["clpso", "elpso"], suite="pclpso", budget=200_000)
    equal = run("pclpso-equal", ["clpso"], suite="pclpso")
    rivals = {"one swarm's budget": errors(single, "clpso"), "equal total budget": errors(equal, "clpso")}
    write_page(
        "papers.pclpso",
        "PCLPSO (Martinez-Rios et al. 2018), Table 3",
        "Mean errors of 30 runs. PCLPSO (random, boltzmann, best) has 10 swarms of 40 and 2,000,000 evaluations; CLPSO "
        f"and ELPSO have 200,000. Published values are turned into errors, no finer than they were printed. {RULE}",
        "## With the inertia weight as printed\n\nThe paper's formula rises from 0 to 0.45 (`w_start=0, w_end=0.45`).",
        side_by_side(paper[list(RULES)], measured(rising)),
        "## With the inertia weight that it describes\n\nFalling from 0.9 to 0.4, which is the default.",
        side_by_side(paper, measured(parallel).join(measured(single))),
        "## The headline\n\nPCLPSO and CLPSO both have the falling weight.",
        duels(
            {
                f"{rule} over CLPSO with {name}": (errors(parallel, rule), rival)
                for name, rival in rivals.items()
                for rule in RULES
            }
        ),
    )


if __name__ == "__main__":
    main()
