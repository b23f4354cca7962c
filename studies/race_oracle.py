"""The race's eliminations beside irace's own, on random tables. Needs irace 3.5 (Debian: r-cran-irace)."""

import subprocess

import numpy as np

from studies.record import table, write_page
from swarmtune.tuning.racing.elimination import survivors

# Each line is alpha, the number of rows, and the table by rows. The answer is the columns that irace keeps.
_ORACLE = """
for (line in readLines(file("stdin"))) {
  numbers <- as.numeric(strsplit(line, " ")[[1]])
  costs <- matrix(numbers[-(1:2)], nrow = numbers[2], byrow = TRUE)
  columns <- seq_len(ncol(costs))
  cat(which(irace:::aux2.friedman(costs, columns, rep(TRUE, ncol(costs)), conf.level = 1 - numbers[1])$alive), "\\n")
}
"""


def disagreements(count: int) -> dict[str, int]:
    generator = np.random.default_rng(1)
    cases = []
    for number in range(count):
        rows, columns = generator.integers(5, 30), generator.integers(3, 20)
        costs = generator.normal(size=(rows, columns)) + generator.uniform(0, 2) * generator.random(columns)
        cases.append((generator.choice([0.01, 0.05, 0.1]), costs.round(0 if number % 2 else 9)))
    lines = "".join(f"{alpha} {len(costs)} {' '.join(map(str, costs.flat))}\n" for alpha, costs in cases)
    answer = subprocess.run(["Rscript", "-e", _ORACLE], input=lines, capture_output=True, text=True, check=True)
    theirs = [[int(word) - 1 for word in line.split()] for line in answer.stdout.splitlines()]
    ours = [np.flatnonzero(survivors(costs, "friedman", alpha)).tolist() for alpha, costs in cases]
    return {
        "tables": count,
        "tables with ties": sum(any(len(set(row)) < len(row) for row in costs) for _, costs in cases),
        "tables with a drop": sum(len(kept) < costs.shape[1] for kept, (_, costs) in zip(theirs, cases, strict=True)),
        "disagreements": sum(a != b for a, b in zip(ours, theirs, strict=True)),
    }


if __name__ == "__main__":
    write_page(
        "race_oracle",
        "The race against irace's",
        "Friedman's test with Conover's comparison, on tables of 5 to 29 rows and 3 to 19 candidates. Two candidates "
        "are left out, because irace then drops one without a test and swarmtune does not.",
        table(["", "count"], disagreements(1000).items()),
    )
