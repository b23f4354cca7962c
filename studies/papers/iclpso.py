"""Tables II and III of Wang, Zhan and Zhang."""

from studies.papers.tables import RULE, duels, errors, measured, published, run, side_by_side
from studies.record import table, write_page

ALGORITHMS = {"iclpso": "iclpso", "clpso": "clpso", "fips": "fips", "pso": {"algo": "pso", "boundary": "clip"}}


def main() -> None:
    comparison = run("iclpso", ALGORITHMS, suite="iclpso")
    copying = run("iclpso-copy", {"iclpso": {"algo": "iclpso", "preset": "copy"}}, suite="iclpso")
    sides = (
        (published("iclpso_table_3_success"), published("iclpso_table_3_evaluations")),
        (100 * measured(comparison, "success_rate"), measured(comparison, "evaluations_to_target")),
    )
    paper, ours = (rate.map("{:.0f}%".format) + (cost / 1000).map(" at {:.0f}k".format) for rate, cost in sides)
    speeds = (paper + " / " + ours).loc[comparison.problems].replace(" at nank", "", regex=True)
    write_page(
        "papers.iclpso",
        "ICLPSO (Wang, Zhan and Zhang)",
        f"## Table II\n\nMean errors of 30 runs of 300,000 evaluations in 30-D. {RULE}",
        side_by_side(published("iclpso_table_2"), measured(comparison), {("penalized-2", "pso")}),
        'With `preset="copy"`, on the same seeds:',
        side_by_side(published("iclpso_table_2")[["iclpso"]], measured(copying)),
        "## Table III\n\nSuccess rate, and the mean evaluations that successful runs needed; published / measured.",
        table(["problem", *speeds.columns], speeds.itertuples()),
        "## The headline",
        duels({"ICLPSO over CLPSO": (errors(comparison, "iclpso"), errors(comparison, "clpso"))}),
    )


if __name__ == "__main__":
    main()
