"""`auto` and its peers on problems of 20 to 100 evaluations.

Beside the `studies` extra, the peers need `pip install torch botorch egobox greenlet`. Their runs are stored, so
`auto` can be compared without them. Set OMP_NUM_THREADS=1 and RAYON_NUM_THREADS=1 for times that compare.
"""

import argparse
import itertools
import os
import sys
from pathlib import Path

import numpy as np

from studies.record import WORK
from studies.small_budgets import page
from studies.small_budgets.design_problems import DESIGN
from studies.small_budgets.held_out_problems import HELD_OUT
from studies.small_budgets.optimizers import OPTIMIZERS, OURS, PEERS
from studies.small_budgets.problem import Maker
from studies.small_budgets.store import Store

HALVES = {"design": DESIGN, "held-out": HELD_OUT}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--half", choices=HALVES, default="design")
    add("--optimizers", nargs="*", choices=OPTIMIZERS, default=list(OURS), help="those to run; stored peers all show")
    add("--problems", nargs="+", help="only these of the half")
    add("--seeds", type=int, help="how many runs each optimizer makes of each problem")
    work = os.environ.get("SMALL_BUDGETS_WORK", WORK / "small_budgets")
    add("--work", type=Path, default=work, help="the folder of finished runs; SMALL_BUDGETS_WORK sets it too")
    add("--csv", action="store_true", help="write the peers' runs to studies/results/small_budgets.csv")
    add("--page", action="store_true", help="write that table and studies/results/small_budgets.md")
    arguments = parser.parse_args()
    names = [make.__name__ for make in HALVES[arguments.half]]
    if unknown := set(arguments.problems or ()) - set(names):
        parser.error(f"the {arguments.half} half has no {', '.join(sorted(unknown))}; it has {', '.join(names)}")
    if arguments.seeds is not None and arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    if arguments.page and (arguments.half != "held-out" or arguments.problems):
        parser.error("--page is for the whole of --half held-out")
    arguments.problems = arguments.problems or names
    return arguments


def _seeds(optimizer: str, half: str, count: int | None) -> range:
    if half == "design":
        return range(1001, 1001 + (count or OPTIMIZERS[optimizer].design_seeds))
    return range(1, 1 + (count or OPTIMIZERS[optimizer].held_out_seeds))


def _run_missing(store: Store, seeds: dict[str, range], makers: list[Maker]) -> None:
    """Seed by seed, so that what has finished at any time is balanced."""
    for seed, make, name in itertools.product(sorted(set().union(*seeds.values())), makers, seeds):
        if seed not in seeds[name] or store.has(name, make, seed):
            continue
        if OPTIMIZERS[name].version is None:
            sys.exit(f"{name} has no stored run of {make.__name__} with seed {seed}, and is not installed.")
        run = store.run(name, make, seed)
        if name in PEERS or run["error"]:
            print(name, make.__name__, seed, run["status"], run["error"], file=sys.stderr)


def main() -> None:
    arguments = _arguments()
    makers = [make for make in HALVES[arguments.half] if make.__name__ in arguments.problems]
    seeds = {name: _seeds(name, arguments.half, arguments.seeds) for name in arguments.optimizers}
    store = Store(arguments.work, DESIGN + HELD_OUT)
    if store.outdated:
        print(f"Some runs of {', '.join(store.outdated)} were made by other code, and are not used.", file=sys.stderr)
    _run_missing(store, seeds, makers)
    if arguments.csv or arguments.page:
        store.write_peers_table()
    runs = store.runs()
    is_shown = runs["optimizer"].isin(PEERS)
    for name, wanted in seeds.items():
        is_shown |= (runs["optimizer"] == name) & runs["seed"].isin(wanted)
    runs = runs[is_shown & runs["problem"].isin(arguments.problems)]
    if runs.empty:
        sys.exit(f"{arguments.work} has no runs of these problems.")
    problems = {make.__name__: make(np.random.default_rng(0)) for make in makers}
    if arguments.page:
        page.write(runs, problems)
    else:
        print("\n\n".join(page.sections(runs, problems)))


if __name__ == "__main__":
    main()
