"""An optimizer's result."""

from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from swarmtune import markup

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 12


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

    def _repr_html_(self) -> str:
        outcome = "No result yet" if self.x is None else f"Best value {self.fun:.6g}"
        counts = f"{self.algorithm} with seed {self.seed}: {self.nfev:,} evaluations, of which {self.nfail:,} failed."
        point = list((self.params or {}).items())
        rows = point[:_MOST_SHOWN] + [(f"and {len(point) - _MOST_SHOWN:,} more", "")] * (len(point) > _MOST_SHOWN)
        table = markup.table(["variable", "value"], rows) if rows else ""
        return markup.lead(f"{outcome}. {self.message.capitalize()}.") + table + markup.element("p", counts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would print it as the dict that it is, history and all

    def __repr__(self) -> str:
        shown = ("message", "success", "fun", "x", "nfev", "nfail", "algorithm", "seed")
        return repr(OptimizeResult({key: self[key] for key in shown}))
