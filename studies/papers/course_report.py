"""Table III of Zhou's course report."""

from studies.papers.tables import RULE, measured, published, run, side_by_side
from studies.record import write_page

# Means that cannot go with the deviation and median printed beside them.
IMPOSSIBLE = {(name, "pso") for name in ("cigar", "rastrigin", "discus", "ackley", "happycat")} | {
    (name, "clpso") for name in ("cigar", "schwefel", "ackley", "happycat")
}


def main() -> None:
    tuned = {"pso": {"algo": "pso", "c": 1.75}, "clpso": {"algo": "clpso", "w_start": 0.85, "c": 1.6}}
    comparison = run("course-report", tuned, suite="report")
    ours = measured(comparison).join(measured(comparison, "median").add_suffix(" median"))
    impossible = IMPOSSIBLE | {(problem, f"{algorithm} median") for problem, algorithm in IMPOSSIBLE}
    write_page(
        "papers.course_report",
        "The course report, Table III",
        f"Mean and median errors of 30 runs, with the report's tuned parameters. {RULE}",
        side_by_side(published("report_table_3"), ours, impossible),
    )


if __name__ == "__main__":
    main()
