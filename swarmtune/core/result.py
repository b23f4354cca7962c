"""An optimizer's result."""

from typing import TYPE_CHECKING, Any, Self

from scipy.optimize import OptimizeResult

from swarmtune.core.summary import account_text, spelt
from swarmtune.writing import markup

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 12


class Result(OptimizeResult):
    """A scipy OptimizeResult.

    `x`, `params` and `fun` describe the best point (None, None and NaN until an evaluation has succeeded);
    `feasible` and `violation` its constraints. `nfev` counts evaluations and `nfail` the failed ones among them.
    `history` has at most 251 rows of (evaluations, best feasible value). `reached_at` is the evaluation
    that first met the target, or None. `message` says why the run ended.

    With several objectives, `front` is a DataFrame of the feasible points that nothing beats. `x` and `params` are a
    balanced one of them, `fun` has its objectives, and `history` follows the front's hypervolume.

    With `keep_evaluations=True`, `minimize` adds `evaluations`: every result, as a DataFrame.

    `spent` counts the evaluations by the part of the search that asked for them, and `found_by` names the part that
    found the best point. With `noisy`, `fun` is the mean of `confirmations` fresh evaluations, and `standard_error`
    that mean's; otherwise these two are 0 and NaN.
    """

    def _from(self, optimizer: Any) -> Self:
        """The optimizer that has its evaluations, for a report. It is no field, and no copy has it."""
        object.__setattr__(self, "_optimizer", optimizer)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (dict(self),)

    def to_frame(self) -> "pd.DataFrame":
        """The convergence history, with the columns `evaluations` and `best`."""
        import pandas as pd

        return pd.DataFrame(
            {
                "evaluations": self.history[:, 0].astype(int),
                "hypervolume" if "front" in self else "best": self.history[:, 1],
            }
        )

    def _repr_html_(self) -> str:
        outcome = (
            "No result yet"
            if self.x is None
            else f"{'Balanced point' if 'front' in self else 'Best value'} {spelt(self.fun)}"
        )
        counts = f"{self.algorithm} with seed {self.seed}: {self.nfev:,} evaluations, of which {self.nfail:,} failed."
        counts += f" {account_text(self)}" if len(self.spent) > 1 else ""
        point = list((self.params or {}).items())
        rows = point[:_MOST_SHOWN]
        if len(point) > _MOST_SHOWN:
            rows.append((f"and {len(point) - _MOST_SHOWN:,} more", ""))
        table = markup.table(["variable", "value"], rows) if rows else ""
        return markup.lead(f"{outcome}. {self.message.capitalize()}.") + table + markup.element("p", counts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would print it as the dict that it is, history and all

    def __repr__(self) -> str:
        shown: tuple[str, ...] = ("message", "success", "fun", "x", "nfev", "nfail", "algorithm", "seed")
        if len(self.spent) > 1:
            shown += ("spent", "found_by")
        if self.confirmations:
            shown += ("standard_error",)
        return repr(OptimizeResult({key: self[key] for key in shown}))
