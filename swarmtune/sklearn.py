"""A search for scikit-learn that races candidates over the folds. It needs the extra `sklearn`."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from swarmtune.errors import SwarmtuneError, from_extra
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Variable
from swarmtune.tuning.tuner import Tuner

from_extra("sklearn", "sklearn", "swarmtune.sklearn")

from sklearn.base import clone, is_classifier  # noqa: E402
from sklearn.exceptions import FitFailedWarning  # noqa: E402
from sklearn.metrics import check_scoring  # noqa: E402
from sklearn.model_selection import check_cv, cross_validate  # noqa: E402
from sklearn.model_selection._search import BaseSearchCV  # noqa: E402
from sklearn.utils import check_random_state, indexable  # noqa: E402
from sklearn.utils.parallel import Parallel, delayed  # noqa: E402

__all__ = ["RaceSearchCV"]

_UNDER_WAY = 8  # fits. It does not follow n_jobs, so that n_jobs cannot change the result.
_EDGE = 1e-4  # of a distribution's quantiles, whose ends may be infinite


class _Fit(NamedTuple):
    columns: dict[str, float]
    error: Exception | None = None


def _variable(name: str, given: Any) -> tuple[Variable, Callable[[Any], Any]]:
    """What is searched, and how that becomes the estimator's value."""
    if isinstance(given, Variable):
        return given, lambda value: value
    if hasattr(given, "ppf"):
        kind = int if hasattr(given, "pmf") else float
        return Float(_EDGE, 1 - _EDGE), lambda share: kind(given.ppf(share))
    if isinstance(given, list | tuple | range | np.ndarray) and len(given):
        return Choice(range(len(given))), given.__getitem__
    raise SwarmtuneError(f"{name} needs a Float, an Int, a Choice, a list or a SciPy distribution; got {given!r:.60}.")


def _configured(estimator: Any, params: Params) -> Any:
    return clone(estimator).set_params(**clone(params, safe=False))


def _fit_one(estimator: Any, x: Any, y: Any, split: Any, options: dict[str, Any]) -> _Fit:
    try:
        found = cross_validate(estimator, x, y, cv=[split], error_score="raise", **options)
    except Exception as error:
        return _Fit({}, error)
    return _Fit({name: float(values[0]) for name, values in found.items()})


class RaceSearchCV(BaseSearchCV):
    """Like `RandomizedSearchCV`, but a model chooses the candidates, and most are fitted on a single fold.

    space: by parameter, a `Float`, `Int` or `Choice`, a list of any objects, or a SciPy distribution.
    runs: the most fits, without the refit. It must be at least 8 for each fold, and 40 from five folds on.

    The other arguments and the attributes are those of scikit-learn's own searches. In `cv_results_` a fold that a
    candidate did not get is NaN, `n_folds` counts those that it got, and candidates with more of them rank first.
    """

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any],
        *,
        runs: int = 100,
        scoring: Any = None,
        cv: Any = None,
        refit: Any = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        pre_dispatch: Any = "2*n_jobs",
        error_score: Any = np.nan,
        return_train_score: bool = False,
    ) -> None:
        self.space, self.runs, self.random_state = space, runs, random_state
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def fit(self, X: Any, y: Any = None, **params: Any) -> "RaceSearchCV":
        """`groups` goes to the splitter, and any other keyword to the estimator's `fit`."""
        self.multimetric_ = isinstance(self.scoring, list | tuple | set | dict)
        scorers = (
            self.scoring
            if isinstance(self.scoring, dict)
            else {name: name for name in self.scoring}
            if self.multimetric_
            else {}
        )
        if self.multimetric_ and self.refit not in scorers:
            raise SwarmtuneError("with several scores, refit must name the one that decides.")
        self.scorer_ = {k: check_scoring(self.estimator, v) for k, v in scorers.items()} or check_scoring(
            self.estimator, self.scoring
        )
        X, y, groups = indexable(X, y, params.pop("groups", None))
        splits = list(check_cv(self.cv, y, classifier=is_classifier(self.estimator)).split(X, y, groups))
        options = {"scoring": self.scorer_, "params": params, "return_train_score": self.return_train_score}
        metric = self.refit if self.multimetric_ else "score"
        candidates, fits, winner = self._race(
            lambda model, fold: delayed(_fit_one)(model, X, y, splits[fold], options), len(splits), metric
        )
        self.n_splits_, self.cv_results_ = len(splits), _results(candidates, fits, len(splits), winner, metric)
        self.best_index_ = int(self.refit(self.cv_results_)) if callable(self.refit) else winner
        self.best_params_ = candidates[self.best_index_]
        self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]
        if self.refit:
            started = time.perf_counter()
            self.best_estimator_ = _configured(self.estimator, self.best_params_).fit(X, y, **params)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def _race(
        self, task: Callable[[Any, int], Any], folds: int, metric: str
    ) -> tuple[list[Params], dict[tuple[int, int], _Fit], int]:
        """The candidates' parameters, their fits by candidate and fold, and the winner."""
        if not isinstance(self.space, Mapping):
            raise SwarmtuneError(f"space is one dict from parameters to ranges, got {self.space!r:.60}.")
        variables = {name: _variable(name, given) for name, given in self.space.items()}
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        study = {"direction": "maximize", "score": "mean", "deterministic": True, "parallel": _UNDER_WAY}
        space = Space({name: variable for name, (variable, _) in variables.items()})
        tuner = Tuner(space, instances=range(folds), runs=self.runs, seed=seed, round_size=min(folds, 5), **study)  # type: ignore[arg-type]
        numbers: dict[tuple[Any, ...], int] = {}
        candidates: list[Params] = []
        fits: dict[tuple[int, int], _Fit] = {}
        with Parallel(self.n_jobs, pre_dispatch=self.pre_dispatch, verbose=self.verbose) as parallel, tuner:
            while not tuner.done:
                batch = tuner.ask()
                for params in batch.params:
                    if numbers.setdefault(tuple(params.items()), len(numbers)) == len(candidates):
                        candidates.append({name: variables[name][1](value) for name, value in params.items()})
                keys = [(numbers[tuple(run.params.items())], run.instance) for run in batch]
                new = [key for key in dict.fromkeys(keys) if key not in fits]
                done = parallel(task(_configured(self.estimator, candidates[number]), fold) for number, fold in new)
                fits |= zip(new, done, strict=True)
                if self.error_score == "raise" and (errors := [fit.error for fit in done if fit.error]):
                    raise errors[0]
                tuner.tell(batch.ids, [fits[key].columns.get(f"test_{metric}") for key in keys])
        _report_failures(list(fits.values()))
        return candidates, fits, numbers[tuple(tuner.result.best.items())]


def _report_failures(fits: list[_Fit]) -> None:
    errors = [fit.error for fit in fits if fit.error]
    if len(errors) == len(fits):
        raise errors[0]
    if errors:
        warnings.warn(f"{len(errors)} of {len(fits)} fits failed, the first with: {errors[0]}", FitFailedWarning, 4)


def _results(
    candidates: list[Params], fits: dict[tuple[int, int], _Fit], folds: int, winner: int, metric: str
) -> dict[str, Any]:
    was_run = np.zeros((len(candidates), folds), dtype=bool)
    was_run[tuple(zip(*fits, strict=True))] = True
    results: dict[str, Any] = {"params": candidates, "n_folds": was_run.sum(axis=1)}
    for name in dict.fromkeys(name for params in candidates for name in params):
        results[f"param_{name}"] = column = np.ma.masked_all(len(candidates), dtype=object)
        for number in (number for number, params in enumerate(candidates) if name in params):
            column[number] = candidates[number][name]
    for name in next(fit.columns for fit in fits.values() if fit.columns):
        table = np.full(was_run.shape, np.nan)
        for key, fit in fits.items():
            table[key] = fit.columns.get(name, np.nan)
        means = results[f"mean_{name}"] = table.mean(axis=1, where=was_run)
        results[f"std_{name}"] = table.std(axis=1, where=was_run)
        if not name.endswith("_time"):
            results |= {f"split{fold}_{name}": table[:, fold] for fold in range(folds)}
        if name.startswith("test_"):
            has_lost = (np.arange(len(means)) != winner) & (name == f"test_{metric}")
            order = np.lexsort((-means, -results["n_folds"], np.isnan(means), has_lost))
            results[f"rank_{name}"] = np.argsort(order).astype(np.int32) + 1
    return results
