"""The course report's first grid, raced with a quarter of the runs, against its exhaustive winner."""

from studies.grid import FRESH_ROUNDS, fresh_scores, spelt, study
from studies.record import table, write_page
from swarmtune.tuning.verdict.validation import paired_gain

FIRST_GRID_RUNS, REPEATS = 420 * 5 * 10, 20


def main() -> None:
    exhaustive, repeats = study("exhaustive-first", "first", race=False, seed=1)[0].best, []
    for seed in range(2, 2 + REPEATS):
        raced = study(f"repeat-{seed}", "first", runs=FIRST_GRID_RUNS // 4, seed=seed)[0]
        loss = {"gain": 0.0, "p_value": 1.0}
        if raced.best != exhaustive:
            scores = [fresh_scores(params, 2**31 + 1000 * seed) for params in (raced.best, exhaustive)]
            loss = paired_gain(scores[0], scores[1], FRESH_ROUNDS, "log-error")
        is_tied = loss["gain"] <= 0 or loss["p_value"] >= 0.05
        repeats.append(
            [
                seed,
                f"{len(raced.runs) / FIRST_GRID_RUNS:.1%}",
                spelt(raced.best),
                loss["gain"],
                loss["p_value"],
                "yes" if is_tied else "no",
            ]
        )
    write_page(
        "grid_race",
        "The report's first grid, raced",
        "420 cells on five shifted functions, with 50,000 evaluations a run, scored by mean log10 error. "
        "Exhaustively, with "
        f"10 rounds, the winner (w_start, w_end, c) is {spelt(exhaustive)}. Each race has at most a quarter of those "
        "runs.",
        f"Each winner meets the exhaustive one on {FRESH_ROUNDS} fresh rounds, and is tied unless it is worse at p < "
        f"0.05. Tied: {sum(row[-1] == 'yes' for row in repeats)} of {REPEATS}.",
        table(["seed", "share of the runs", "winner", "worse by", "p", "tied"], repeats),
    )


if __name__ == "__main__":
    main()
