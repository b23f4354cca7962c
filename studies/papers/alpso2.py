"""Tables III and IV of Li and Yang."""

from studies.papers.tables import RULE, duels, errors, measured, published, run, side_by_side
from studies.record import write_page

Q_VALUES = (0, 1, 3, 5, 7, 10)
RIVALS = ("alpso", "apso", "clpso", "cpso-h", "fips", "spso")


def main() -> None:
    by_q = run("alpso2-q", {f"q={q}": {"algo": "alpso2", "q": q} for q in Q_VALUES}, suite="alpso2")
    rivals = run("alpso2-rivals", RIVALS, suite="alpso2")
    paper = published("alpso2_table_3")
    # The paper's own row in Table IV takes each function's best Q from Table III; the same Q is used here.
    chosen = paper.idxmin(axis=1)
    with_chosen = {problem: errors(by_q, q)[problem] for problem, q in chosen.items()}
    ours = measured(rivals).assign(alpso2=[with_chosen[problem].mean() for problem in rivals.problems])
    alpso = errors(rivals, "alpso")
    write_page(
        "papers.alpso2",
        "ALPSO-II (Li and Yang)",
        f"Mean errors of 30 runs of 100,000 evaluations in 30-D, with 10 particles. {RULE} Shifts, rotations and "
        "compositions are seeded anew for each run, so those problems are not the paper's own instances.",
        "## Table III",
        side_by_side(paper, measured(by_q)),
        "## Table IV\n\nAs in the paper, alpso2 has on each function the Q that is best in the published Table III.",
        side_by_side(published("alpso2_table_4"), ours),
        "## The headlines",
        duels(
            {
                "ALPSO-II with the paper's Q per function over ALPSO": (with_chosen, alpso),
                "ALPSO-II with the default Q = 5 over ALPSO": (errors(by_q, "q=5"), alpso),
                "Q = 10 over Q = 0": (errors(by_q, "q=10"), errors(by_q, "q=0")),
            }
        ),
    )


if __name__ == "__main__":
    main()
