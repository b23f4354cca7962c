"""RaceSearchCV against scikit-learn's searches and Optuna's TPE, at equal numbers of fits."""

import functools
import warnings
from typing import Any

import numpy as np
import optuna
from scipy import stats
from sklearn import datasets
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    HalvingRandomSearchCV,
    RandomizedSearchCV,
    StratifiedKFold,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import swarmtune as st
from studies.budgets.parts import kept
from studies.record import table, write_page
from studies.tuners.benchmark import interval
from swarmtune.sklearn import RaceSearchCV

FITS, FOLDS, SEEDS, MOST_TRAINED = 100, 5, range(1, 11), 300
DATA_SETS = ("breast_cancer", "digits", "wine")
RANGES = {"svc__C": (1e-3, 1e3), "svc__gamma": (1e-5, 10.0), "svc__coef0": (1e-2, 10.0)}
KERNELS = ["rbf", "poly", "sigmoid"]
_HALVED = 13  # candidates; then 5 and 2, which on five folds makes 100 fits


def _model(**params: Any) -> Any:
    return make_pipeline(StandardScaler(), SVC(max_iter=20_000)).set_params(**params)


def _by_tpe(x: Any, y: Any, folds: Any, seed: int) -> dict[str, Any]:
    def accuracy(trial: optuna.Trial) -> float:
        params: dict[str, Any] = {name: trial.suggest_float(name, *ends, log=True) for name, ends in RANGES.items()}
        params["svc__kernel"] = trial.suggest_categorical("svc__kernel", KERNELS)
        return float(cross_val_score(_model(**params), x, y, cv=folds).mean())

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(accuracy, n_trials=FITS // FOLDS)
    return study.best_params


def errors(name: str, seed: int) -> dict[str, float]:
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x, x_held, y, y_held = train_test_split(
        x, y, train_size=min(MOST_TRAINED, len(y) // 2), stratify=y, random_state=seed
    )
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
    drawn = {key: stats.loguniform(*ends) for key, ends in RANGES.items()} | {"svc__kernel": KERNELS}
    space = {key: st.Float(*ends, log=True) for key, ends in RANGES.items()} | {"svc__kernel": KERNELS}
    shared: dict[str, Any] = {"cv": folds, "random_state": seed, "refit": False}
    searches = {
        "RaceSearchCV": RaceSearchCV(_model(), space, runs=FITS, **shared),
        "RandomizedSearchCV": RandomizedSearchCV(_model(), drawn, n_iter=FITS // FOLDS, **shared),
        "HalvingRandomSearchCV": HalvingRandomSearchCV(
            _model(), drawn, n_candidates=_HALVED, min_resources=len(y) // 9, **shared
        ),
    }
    chosen = {label: search.fit(x, y).best_params_ for label, search in searches.items()}
    chosen["TPE"] = _by_tpe(x, y, folds, seed)
    return {label: 100 * (1 - _model(**params).fit(x, y).score(x_held, y_held)) for label, params in chosen.items()}


def main() -> None:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for name in DATA_SETS:
        found = [kept("searches", (name, seed), functools.partial(errors, name, seed)) for seed in SEEDS]
        columns = {label: np.array([own[label] for own in found]) for label in found[0]}
        for label, values in columns.items():
            lead = values - columns["RaceSearchCV"]
            rows.append([name, label, interval(values), "" if label == "RaceSearchCV" else interval(lead)])
    write_page(
        "searches",
        "Searches for scikit-learn",
        f"A support vector classifier's kernel, C, gamma and coef0 are tuned with at most {FITS} fits on {FOLDS} "
        f"folds of half of a bundled data set, or of {MOST_TRAINED} examples if that is less. The error is the "
        f"percentage of the other examples that the winner gets wrong, as the mean of {len(SEEDS)} seeds with its 95% "
        "interval.",
        table(["data", "search", "error", "above RaceSearchCV's"], rows),
    )


if __name__ == "__main__":
    main()
