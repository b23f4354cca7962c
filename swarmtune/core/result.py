"""An optimizer's result."""

from typing import TYPE_CHECKING

from scipy.optimize import OptimizeResult

if TYPE_CHECKING:
    import pandas as pd


class Result(OptimizeResult):
    """A scipy OptimizeResult.

    `x`, `params` and `fun` describe the best point (None, None and NaN until an evaluation has succeeded);
    `feasible` and `violation` its constraints. `nfev` counts evaluations and `nfail` the failed ones among them.
    `history` has at most 251 rows of (evaluations, best feasible value). `reached_at` is the evaluation
    that first met the target, or None. `message` says why the run ended.
    """

    def to_frame(self) -> "pd.DataFrame":
        """The convergence history, with the columns `evaluations` and `best`."""
        import pandas as pd

        return pd.DataFrame({"evaluations": self.history[:, 0].astype(int), "best": self.history[:, 1]})

    def __repr__(self) -> str:
        shown = ("message", "success", "fun", "x", "nfev", "nfail", "algorithm", "seed")
        return repr(OptimizeResult({key: self[key] for key in shown}))
