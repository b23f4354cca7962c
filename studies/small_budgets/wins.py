"""How often a run of one optimizer beats a run of another."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from studies.small_budgets.problem import Problem

TIE = 1e-3
RESAMPLES = 2000


def costs(runs: pd.DataFrame, problem: Problem) -> np.ndarray:
    """Lower is better, and a run without a feasible result is infinite."""
    values = runs["value"].to_numpy(float)
    return np.where(runs["status"] == "feasible", -values if problem.maximize else values, np.inf)


def pair_scores(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """1 for a win, 0 for a loss and a half for a tie, with a row for each of our runs."""
    ours = ours[:, None]
    is_tie = np.isclose(ours, theirs, rtol=TIE, atol=0) | np.isclose(theirs, ours, rtol=TIE, atol=0)
    return np.where(is_tie, 0.5, ours < theirs)


def shares(runs: pd.DataFrame, problems: Mapping[str, Problem], ours: str, peer: str) -> dict[str, np.ndarray]:
    """For each problem that both have run: the share of wins, followed by those of resampled seeds.

    A crash of ours loses every pair. A crash of the peer is left out, so that it is no win.
    """
    generator, found = np.random.default_rng(0), {}
    for name, problem in problems.items():
        here = runs[runs["problem"] == name]
        mine = here[here["optimizer"] == ours]
        theirs = here[(here["optimizer"] == peer) & (here["status"] != "crashed")]
        if len(mine) and len(theirs):
            scores = pair_scores(costs(mine, problem), costs(theirs, problem))
            scores[(mine["status"] == "crashed").to_numpy()] = 0
            rows, columns = (generator.multinomial(n, np.full(n, 1 / n), RESAMPLES) / n for n in scores.shape)
            found[name] = np.append(scores.mean(), ((rows @ scores) * columns).sum(axis=1))
    return found


def mean_share(found: Mapping[str, np.ndarray], names: Sequence[str]) -> str:
    """The mean over the named problems, with its 95% interval."""
    present = [found[name] for name in names if name in found]
    if not present:
        return ""
    share, *resampled = np.mean(present, axis=0)
    low, high = 100 * np.quantile(resampled, [0.025, 0.975])
    text = f"{share:.0%} ({low:.0f} to {high:.0f})"
    return text if len(present) == len(names) else f"{text} on {len(present)} of {len(names)}"
