"""A search for scikit-learn that races candidates over the folds. It needs the extra `sklearn`."""

import dataclasses
import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.stats import rankdata

from swarmtune.errors import SwarmtuneError, from_extra, whole_number
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.tuning.tuner import Tuner

from_extra("sklearn", "sklearn", "swarmtune.sklearn")

from sklearn.base import clone, is_classifier  # noqa: E402
from sklearn.model_selection import _search, _validation, check_cv  # noqa: E402
from sklearn.utils import check_random_state, indexable  # noqa: E402
from sklearn.utils.parallel import Parallel, delayed  # noqa: E402
from sklearn.utils.validation import _check_method_params  # noqa: E402

__all__ = ["RaceSearchCV"]

_UNDER_WAY = 8  # fits. It does not follow n_jobs, so that n_jobs cannot change the result.
_EDGE = 1e-4  # of a distribution's quantiles, whose ends may be infinite
_MOST_LISTED = 64  # values of a discrete distribution; a wider one is searched by its quantiles
_ROUND, _ROUNDS_WITH_A_FINAL, _FEWEST_RUNS = 5, 8, 10  # a round's folds, and what the tuner needs
_BRANCH = "space"  # the variable that picks one of a list of spaces


class _Range(NamedTuple):
    """What is searched. It is a position in `listed`, or `convert` makes the estimator's value of it."""

    variable: Variable
    listed: Any = None
    convert: Callable[[Any], Any] = lambda value: value


def _support(given: Any) -> list[Any] | None:
    """A discrete distribution's values, if they are few."""
    low, high = given.ppf([_EDGE, 1 - _EDGE])
    if hasattr(getattr(given, "dist", given), "xk"):
        values = np.unique(given.ppf(np.linspace(_EDGE, 1 - _EDGE, round(1 / _EDGE))))
    elif high - low < _MOST_LISTED:
        values = np.arange(low, high + 1)
    else:
        return None
    return list(map(float if (values % 1).any() else int, values))


def _range(name: str, given: Any) -> _Range:
    if isinstance(given, Variable):
        return _Range(given)
    if hasattr(given, "ppf"):
        if hasattr(given, "pmf") and (support := _support(given)):
            return _Range(Int(0, len(support) - 1), support)
        kind = int if hasattr(given, "pmf") else float
        return _Range(Float(_EDGE, 1 - _EDGE), convert=lambda share: kind(given.ppf(share)))
    if isinstance(given, list | tuple | range | np.ndarray) and len(given):
        return _Range(Choice(range(len(given))), given)
    raise SwarmtuneError(f"{name} needs a Float, an Int, a Choice, a list or a SciPy distribution; got {given!r:.60}.")


class _Branch:
    """One dict of ranges. Its points have positions where the estimator gets entries of a list."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._ranges = {name: _range(name, entry) for name, entry in given.items()}
        variables = {name: self._conditioned(own.variable) for name, own in self._ranges.items()}
        self.space = given if isinstance(given, Space) else Space(variables) if variables else None

    def _conditioned(self, variable: Variable) -> Variable:
        if not isinstance(variable.when, Mapping):
            return variable
        when = dict(variable.when)
        for parent, values in variable.when.items():
            if parent in self._ranges and (listed := self._ranges[parent].listed) is not None:
                wanted = values if isinstance(values, list | tuple | range) else [values]
                when[parent] = [k for k, entry in enumerate(listed) if entry in wanted] or values
        return dataclasses.replace(variable, when=when)

    def key(self, point: Params) -> tuple[Any, ...]:
        """Equal for points that give the estimator the same values."""
        return tuple((name, self._ranges[name].convert(point[name])) for name in sorted(point))

    def params(self, point: Params) -> Params:
        ranges = {name: self._ranges[name] for name in point}
        return {k: r.convert(point[k]) if r.listed is None else r.listed[point[k]] for k, r in ranges.items()}

    def points(self, earlier: Params) -> Iterator[Params | None]:
        """Every allowed point that begins so, or None where the values cannot be counted."""
        names = list(self.space or ())
        rest = names[max(map(names.index, earlier), default=-1) + 1 :]
        active = ((name, self.space.active(name, earlier)) for name in rest if self.space)
        name, variable = next(((name, variable) for name, variable in active if variable), ("", None))
        if variable is None:
            yield from [earlier] if self.space is None or self.space.allows(earlier) else []
        elif variable.count is None:
            yield None
        else:
            for k in range(variable.count):
                number = k if isinstance(variable, Choice) else variable.low + k * (variable.spacing or 0)
                value = variable.value(k if isinstance(variable, Choice) else variable.snap(np.float64(number)))
                yield from self.points(earlier | {name: value})


class _Union(Space):
    """A list of spaces as one. Each has its own copy of a parameter that several share."""

    def __init__(self, branches: list[_Branch]) -> None:
        self._branches = branches
        variables: dict[str, Variable] = {_BRANCH: Choice([str(k) for k in range(len(branches))])}
        for k, branch in enumerate(branches):
            for name, variable in (branch.space or {}).items():
                when = {f"{k}:{parent}": values for parent, values in (variable.when or {}).items()}
                variables[f"{k}:{name}"] = dataclasses.replace(variable, when={_BRANCH: [str(k)]} | when)
        super().__init__(variables)

    def split(self, point: Params) -> tuple[int, Params]:
        return int(point[_BRANCH]), {name.split(":", 1)[1]: value for name, value in point.items() if name != _BRANCH}

    def allows(self, params: Params) -> bool:
        number, point = self.split(params)
        space = self._branches[number].space
        return space is None or space.allows(point)


class _Fits:
    """The candidates, and what scikit-learn's own routine gave for each pair of a candidate and a fold."""

    def __init__(self, space: Any, folds: int, run: Callable[[list[tuple[Params, int]]], list[dict[str, Any]]]) -> None:
        spaces = [space] if isinstance(space, Mapping) else space
        if not (isinstance(spaces, list | tuple) and spaces and all(isinstance(own, Mapping) for own in spaces)):
            raise SwarmtuneError(f"space is a dict from parameters to ranges, or a list of such; got {space!r:.60}.")
        self.branches, self.folds, self._run = list(map(_Branch, spaces)), folds, run
        self.candidates: list[Params] = []
        self.done: dict[tuple[int, int], dict[str, Any]] = {}
        self._numbers: dict[tuple[Any, ...], int] = {}

    def number(self, branch: int, point: Params) -> int:
        number = self._numbers.setdefault((branch, self.branches[branch].key(point)), len(self.candidates))
        if number == len(self.candidates):
            self.candidates.append(self.branches[branch].params(point))
        return number

    def make(self, pairs: Iterable[tuple[int, int]]) -> None:
        new = [pair for pair in dict.fromkeys(pairs) if pair not in self.done]
        self.done |= zip(new, self._run([(self.candidates[number], fold) for number, fold in new]), strict=True)

    def try_all(self, runs: int) -> bool:
        """If there are runs enough. The order is a grid search's, so that ties fall the same way."""
        every = ((k, point) for k, branch in enumerate(self.branches) for point in branch.points({}))
        found = list(itertools.islice(every, runs // self.folds + 1))
        grid = [(k, point) for k, point in found if point is not None]
        if not found:
            raise SwarmtuneError("the space's requires allow no combination of values.")
        if len(grid) < len(found) or len(found) * self.folds > runs:
            return False
        numbers = [self.number(*entry) for entry in sorted(grid, key=self._place_in_a_grid)]
        self.make(itertools.product(numbers, range(self.folds)))
        return True

    def _place_in_a_grid(self, entry: tuple[int, Params]) -> tuple[int, list[tuple[str, float]]]:
        space: Any = self.branches[entry[0]].space
        return entry[0], [(name, space[name].encode(value)) for name, value in sorted(entry[1].items())]

    def race(self, runs: int, seed: int, refit: Any) -> int:
        """The tuner's winner, which then gets its other folds if the runs allow."""
        round_size, missing = min(self.folds, _ROUND), self.folds - 1
        final_has_every_fold = self.folds <= _ROUND and runs >= _ROUNDS_WITH_A_FINAL * round_size
        reserve = 0 if final_has_every_fold or runs - missing < max(_FEWEST_RUNS, missing) else missing
        union, only = _Union(self.branches), self.branches[0].space if len(self.branches) == 1 else None

        def number_of(point: Params) -> int:
            return self.number(0, point) if only else self.number(*union.split(point))

        study: dict[str, Any] = {"direction": "maximize", "score": "mean", "deterministic": True, "seed": seed}
        study |= {"instances": range(self.folds), "round_size": round_size, "parallel": _UNDER_WAY}
        with Tuner(only or union, runs=runs - reserve, **study) as tuner:
            while not tuner.done:
                batch = tuner.ask()
                pairs = [(number_of(run.params), run.instance) for run in batch]
                self.make(pairs)
                tuner.tell(batch.ids, [_deciding(self.done[pair]["test_scores"], refit) for pair in pairs])
        winner = number_of(tuner.result.best)
        while True:
            rest = [(winner, fold) for fold in range(self.folds) if (winner, fold) not in self.done]
            self.make(rest if len(self.done) + len(rest) <= runs else [])
            if (other := self._stand_in(winner, refit)) is None:
                return winner
            winner = other

    def _stand_in(self, winner: int, refit: Any) -> int | None:
        """For a winner that failed on a fold: the best there of the candidates that have failed nowhere."""
        scores = {pair: _deciding(fit["test_scores"], refit) for pair, fit in self.done.items()}
        failures = [pair for pair, score in scores.items() if np.isnan(score)]
        fold, failed = next((f for number, f in failures if number == winner), None), {number for number, _ in failures}
        sound = {number: score for (number, f), score in scores.items() if f == fold and number not in failed}
        return max(sound, key=sound.__getitem__, default=None)


def _deciding(scores: Any, refit: Any) -> float:
    if not isinstance(scores, dict):
        return float(scores)
    if not (isinstance(refit, str) and refit in scores):
        raise SwarmtuneError(f"with several scores, refit must name the one that decides: {', '.join(scores)}.")
    return float(scores[refit])


class RaceSearchCV(_search.BaseSearchCV):
    """Like `RandomizedSearchCV`, but a model chooses the candidates, and most are fitted on a single fold.

    space: by parameter, a `Float`, `Int` or `Choice`, a list of any objects, or a SciPy distribution. It may also be
        a `Space`, whose `requires` hold, or a list of spaces.
    runs: the most fits, without the refit. None is repeated. If they suffice for every candidate on every fold,
        this is a grid search. Otherwise at least 10 are needed.

    The other arguments and the attributes are those of scikit-learn's own searches. In `cv_results_`, `n_folds`
    counts the folds that a candidate got. Its means are over those alone, so only candidates with every fold are
    compared: the others share the last rank, their `comparable_test_score` is NaN, and a function as `refit` is not
    shown them.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = _search.BaseSearchCV._parameter_constraints | {
        "scoring": [*_search.BaseSearchCV._parameter_constraints["scoring"], set]
    }

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]],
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
        """Keywords reach the estimator, the scorer and the splitter as they do in `GridSearchCV`."""
        self._validate_params()
        if getattr(self, "_skl_callbacks", None):
            raise SwarmtuneError("RaceSearchCV does not support set_callbacks; set them on the estimator.")
        runs, (scorers, _) = whole_number("runs", self.runs, 1), self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = [{"train": train, "test": test} for train, test in cv.split(X, y, **routed.splitter.split)]
        if not splits:
            raise SwarmtuneError("cv gave no folds.")
        options = {"scorer": scorers, "fit_params": routed.estimator.fit, "score_params": routed.scorer.score}
        options |= {name: getattr(self, name) for name in ("verbose", "error_score", "return_train_score")}
        task = delayed(_validation._fit_and_score)
        with Parallel(self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel:
            fits = _Fits(
                self.space,
                len(splits),
                lambda wanted: parallel(
                    task(clone(self.estimator), X, y, parameters=own, return_times=True, **splits[fold], **options)
                    for own, fold in wanted
                ),
            )
            seed = int(check_random_state(self.random_state).randint(2**31 - 1))
            winner = None if fits.try_all(runs) else fits.race(runs, seed, self.refit)
        if self.verbose:
            print(f"Fitted {len(fits.candidates)} candidates on up to {len(splits)} folds, in {len(fits.done)} fits")
        outcomes = list(fits.done.values())
        _validation._warn_or_raise_about_fit_failures(outcomes, self.error_score)
        _validation._insert_error_scores(outcomes, self.error_score)
        self.multimetric_ = isinstance(outcomes[0]["test_scores"], dict)
        if self.multimetric_:
            self._check_refit_for_multimetric(outcomes[0]["test_scores"])
        self.scorer_, self.n_splits_ = getattr(scorers, "_scorers", scorers), len(splits)
        self.cv_results_ = _results(fits)
        if self.refit or not self.multimetric_:
            self._choose(winner)
        if self.refit:
            started, data = time.perf_counter(), (X,) if y is None else (X, y)
            self.best_estimator_ = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
            self.best_estimator_.fit(*data, **routed.estimator.fit)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def _choose(self, winner: int | None) -> None:
        """Among the candidates that got every fold. If none of those has a score, the race's winner."""
        results, metric = self.cv_results_, self.refit if self.multimetric_ and not callable(self.refit) else "score"
        rows = np.flatnonzero(results["n_folds"] == self.n_splits_)
        if winner is not None and np.isnan(results[f"comparable_test_{metric}"]).all():
            results[f"rank_test_{metric}"] = 1 + (np.arange(len(results["params"])) != winner).astype(np.int32)
            rows = np.array([winner])
        shown = {k: [v[row] for row in rows] if isinstance(v, list) else v[rows] for k, v in results.items()}
        self.best_index_ = int(rows[self._select_best_index(self.refit, metric, shown)])
        self.best_params_ = results["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        if (got := results["n_folds"][self.best_index_]) < self.n_splits_:
            enough = self.n_splits_ - 1 + max(_FEWEST_RUNS, self.n_splits_ - 1)
            warnings.warn(
                f"The winner's score is its mean on only {got} of {self.n_splits_} folds. "
                f"Set runs to {max(enough, self.runs + self.n_splits_)} or more to score it on all of them.",
                stacklevel=3,
            )


def _columns(outcome: Mapping[str, Any]) -> dict[str, float]:
    columns = {name: outcome[name] for name in ("fit_time", "score_time")}
    for part in ("test", "train"):
        scores = outcome.get(f"{part}_scores", {})
        columns |= {f"{part}_{k}": v for k, v in (scores if isinstance(scores, dict) else {"score": scores}).items()}
    return columns


def _results(fits: _Fits) -> dict[str, Any]:
    was_run = np.zeros((len(fits.candidates), fits.folds), dtype=bool)
    was_run[tuple(zip(*fits.done, strict=True))] = True
    results: dict[str, Any] = {"params": fits.candidates, "n_folds": was_run.sum(axis=1)}
    results |= _search._yield_masked_array_for_each_param(fits.candidates)
    columns = {pair: _columns(outcome) for pair, outcome in fits.done.items()}
    for name in next(iter(columns.values())):
        table, is_score = np.full(was_run.shape, np.nan), name.startswith(("test_", "train_"))
        for pair, own in columns.items():
            table[pair] = own.get(name, np.nan)
        with np.errstate(invalid="ignore"):  # scores may be infinite
            means = results[f"mean_{name}"] = table.mean(axis=1, where=was_run)
            results[f"std_{name}"] = table.std(axis=1, where=was_run)
        if is_score:
            results |= {f"split{fold}_{name}": table[:, fold] for fold in range(fits.folds)}
            if lost := int((~np.isfinite(means)).sum()):
                warnings.warn(f"{lost} of {len(means)} candidates have a non-finite {name}.", stacklevel=3)
        if name.startswith("test_"):
            whole = results[f"comparable_{name}"] = np.where(was_run.all(axis=1), means, np.nan)
            ranks = rankdata(np.where(np.isnan(whole), math.inf, -whole), method="min")
            results[f"rank_{name}"] = ranks.astype(np.int32)
    return results
