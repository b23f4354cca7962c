"""Which heading of a table is which column, also as Optuna, scikit-learn and Dakota name theirs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from swarmtune.errors import SwarmtuneError

_PREFIXES = ("params_", "param_", "user_attrs_")
_OPTUNA_BOOKKEEPING = ("number", "datetime_start", "datetime_complete", "duration")
_OPTUNA_STATES = {"COMPLETE", "FAIL", "PRUNED", "RUNNING", "WAITING"}


def bare_name(heading: str) -> str:
    return heading.strip().strip("'\"").removeprefix("#").strip()


def _is_from_optuna(names: Collection[str]) -> bool:
    return "number" in names and any(name.startswith("params_") for name in names)


def _bookkeeping(names: Collection[str]) -> set[str]:
    """The columns in which another optimizer numbers and times its own evaluations."""
    if _is_from_optuna(names):
        return {*_OPTUNA_BOOKKEEPING, *(name for name in names if name.startswith("system_attrs_"))}
    if "%eval_id" in names or "%interface" in names or ("eval_id" in names and "interface" in names):
        return {"%eval_id", "eval_id", "%interface", "interface"}
    return set()


def are_optuna_states(cells: Iterable[str]) -> bool:
    states = {cell.upper() for cell in cells} - {""}
    return bool(states) and states <= _OPTUNA_STATES


@dataclass(frozen=True)
class Wanted:
    """The columns that a caller asks for."""

    required: Sequence[str]
    optional: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    def _matches(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Letter case counts only where it tells two wanted columns apart."""
        wanted = self.names
        names = [heading if heading in wanted else bare_name(heading) for heading in header]
        places: dict[str, list[int]] = {}
        for k, name in enumerate(names):
            places.setdefault(name.casefold(), []).append(k)
        folded, is_from_optuna, matches = [name.casefold() for name in wanted], _is_from_optuna(places), {}
        for column in wanted:
            spellings = [prefix + column for prefix in _PREFIXES if prefix + column not in wanted]
            if is_from_optuna and column.casefold() in (*_OPTUNA_BOOKKEEPING, "state"):
                spellings.append(column)  # a variable named duration is params_duration, and not Optuna's own
            else:
                spellings.insert(0, column)
            has_twin = folded.count(column.casefold()) > 1
            for spelling in spellings:
                if found := [k for k in places.get(spelling.casefold(), ()) if names[k] == spelling or not has_twin]:
                    matches[column] = found
                    break
        return matches

    def is_header(self, cells: Sequence[str]) -> bool:
        return any(cells) and set(self.required) <= set(self._matches(cells))

    def columns(self, header: Sequence[str], where: str) -> dict[str, int]:
        """The position of each wanted column, and of the others. One without a name, as R's row names, is left out."""
        columns = {}
        for column, found in self._matches(header).items():
            if len(found) > 1:
                raise SwarmtuneError(f"{where}: there are {len(found)} columns named {column!r}; keep one.")
            columns[column] = found[0]
        names, taken = [bare_name(heading) for heading in header], set(columns.values())
        unused = _bookkeeping([name.casefold() for name in names])
        for k, name in enumerate(names):
            if name and k not in taken and name.casefold() not in unused and not name.startswith("Unnamed: "):
                columns[f"{name} ({k + 1})" if name in columns else name] = k
        return columns

    def hint(self, seen: str) -> str:
        """For a table without the required columns, whose first line is `seen`."""
        if "id" in self.required and ("eval_id" in seen or ("number" in seen and "params_" in seen)):
            return (
                " Dakota's eval_id and Optuna's number are not the ids that ask gave. "
                "For points that were never asked for, use --add."
            )
        return ""
