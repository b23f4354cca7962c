"""Whether tuning CLPSO on half of BBOB carries over to the other half."""

import functools
import json
import subprocess
import sys
import tempfile

from studies.budgets.parts import kept
from studies.record import table, write_page

COMMAND = "tune --algo clpso --suite bbob --dim 5 --budget 2000 --runs 1000 --no-ablation"
SEEDS = range(1, 6)


def _gain(estimate: dict) -> str:
    return f"{estimate['gain']:.2f} ({estimate['low']:.2f} to {estimate['high']:.2f}), p = {estimate['p_value']:.1g}"


def measured(seed: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        argv = [sys.executable, "-m", "swarmtune", *COMMAND.split(), "--seed", str(seed), "--out", folder, "--json"]
        summary = json.loads(subprocess.run([*argv, "--workers", "1"], capture_output=True, check=True).stdout)
    tuning, held_out = summary["validation"].values()
    recommended = "the winner" if summary["recommended"] != summary["defaults"] else "the defaults"
    named = [
        f"{len(entry['instances'])} functions: {_gain(entry)}" for entry in summary["specialists"] if "gain" in entry
    ]
    gains = map(_gain, (tuning, held_out, held_out["across_instances"]))
    return [seed, recommended, *gains, "; ".join(named) or "none"]


def main() -> None:
    write_page(
        "carry_over",
        "Tuning that carries over",
        f"`swarmtune {COMMAND} --seed SEED` tunes on BBOB's 12 odd-numbered functions, and holds out the 12 others. "
        "Gains are in mean log10 error on fresh seeds, with 95% intervals. The gain on further functions counts each "
        "held-out function as one observation. A specialist's gain is over what is recommended, on its own functions.",
        table(
            ["seed", "recommended", "gain where tuned", "on those held out", "on further functions", "specialists"],
            [kept("carry_over", (seed,), functools.partial(measured, seed)) for seed in SEEDS],
        ),
    )


if __name__ == "__main__":
    main()
