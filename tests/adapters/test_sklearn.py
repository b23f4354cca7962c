import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.datasets import load_wine
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

import swarmtune as st
from swarmtune.sklearn import RaceSearchCV
from swarmtune.spaces.rules import Rule

X, Y = load_wine(return_X_y=True)
PIPELINE = Pipeline([("scale", "passthrough"), ("svc", SVC())])
SPACE = {
    "scale": ["passthrough", StandardScaler()],
    "svc__C": st.Float(0.01, 100, log=True),
    "svc__gamma": stats.loguniform(1e-4, 1),
}


def test_a_pipeline_is_tuned_within_its_fits_whatever_n_jobs():
    search, shared = (
        RaceSearchCV(PIPELINE, SPACE, runs=80, random_state=1, n_jobs=jobs).fit(X, Y) for jobs in (None, 2)
    )
    table = pd.DataFrame(search.cv_results_)
    assert (
        search.best_score_ == pytest.approx(cross_val_score(search.best_estimator_, X, Y).mean())
        and search.best_score_ > 0.97
    )
    assert (
        table["n_folds"].sum() <= 80
        and len(table) > 80 / 5 * 2
        and table["rank_test_score"].idxmin() == search.best_index_
    )
    assert search.score(X, Y) > 0.97 and repr(shared.best_params_) == repr(search.best_params_)


def undefined(model, x, y):
    raise ValueError("not defined")


def assert_as_a_grid_search(grid, options, estimator=None, **given):
    ours, theirs = (
        kind(estimator or Ridge(), grid, **options).fit(X, Y, **given) for kind in (RaceSearchCV, GridSearchCV)
    )
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for name, column in theirs.cv_results_.items():
        assert name in ours.cv_results_
        if "_test_" in name or "_train_" in name:
            np.testing.assert_allclose(ours.cv_results_[name], column, atol=1e-12, err_msg=name)
    for name in ("best_index_", "best_params_", "best_score_", "multimetric_", "n_splits_", "n_features_in_"):
        assert getattr(ours, name, None) == pytest.approx(getattr(theirs, name, None)), name
    if theirs.refit:
        assert ours.predict(X) == pytest.approx(theirs.predict(X))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"return_train_score": True},
        {"error_score": 0, "refit": False},
        {"scoring": ["r2", "neg_max_error"], "refit": "r2"},
        {"scoring": ["r2", "neg_max_error"], "refit": False},
        {"scoring": ["r2", "neg_max_error"], "refit": lambda results: 2},
        {"scoring": lambda model, x, y: {"a": model.score(x, y)}, "refit": "a"},
        {"scoring": {"a": "r2", "b": undefined}, "refit": "a"},
        {"refit": lambda results: 2},
    ],
)
def test_a_small_space_gives_what_a_grid_search_gives(options):
    grid = [{"fit_intercept": [True, False], "alpha": [-1, 10, 1000]}, {"alpha": [5]}, {}]
    assert_as_a_grid_search(grid, options)


def test_weights_and_groups_go_where_a_grid_search_sends_them():
    grid, groups = {"alpha": [0.01, 10, 1000]}, np.arange(len(Y)) % 7
    assert_as_a_grid_search(grid, {"cv": GroupKFold(3)}, groups=groups, sample_weight=1 + 9 * Y)
    with config_context(enable_metadata_routing=True):
        options = {"cv": GroupKFold(3), "scoring": make_scorer(r2_score).set_score_request(sample_weight="judged")}
        model = Ridge().set_fit_request(sample_weight="fitted")
        assert_as_a_grid_search(grid, options, model, groups=groups, fitted=1 + Y, judged=9 - 4 * Y)


@pytest.mark.parametrize(("folds", "runs"), [(5, 14), (5, 40), (12, 40)])
def test_only_means_over_every_fold_are_compared(folds, runs):
    cv, space = KFold(folds, shuffle=True, random_state=0), {"alpha": st.Float(0.01, 1000, log=True)}
    search = RaceSearchCV(Ridge(), space, runs=runs, cv=cv, random_state=1).fit(X, Y)
    table = pd.DataFrame(search.cv_results_)
    assert table["n_folds"].sum() <= runs and table["mean_test_score"].notna().all()
    assert table["comparable_test_score"].notna().equals(table["n_folds"] == folds)
    assert set(table["rank_test_score"][table["n_folds"] < folds]) == {1 + sum(table["n_folds"] == folds)}
    assert search.best_index_ == table["comparable_test_score"].idxmax()
    assert search.best_score_ == pytest.approx(cross_val_score(search.best_estimator_, X, Y, cv=cv).mean())
    search.set_params(refit=lambda results: np.argmax(results["mean_test_score"])).fit(X, Y)
    assert search.best_index_ == table["comparable_test_score"].idxmax()


def test_a_winner_without_every_fold_or_without_a_score_is_reported():
    space = {"alpha": st.Float(0.01, 1000, log=True)}
    with pytest.warns(UserWarning, match="of 30 folds. Set runs to 58"):
        RaceSearchCV(Ridge(), space, runs=20, cv=30, random_state=1).fit(X, Y)
    with pytest.warns(UserWarning, match="non-finite test_score"):
        RaceSearchCV(Ridge(), space, runs=40, scoring=lambda model, x, y: np.nan, random_state=1).fit(X, Y)
    with pytest.raises(ValueError, match="fits failed"):
        RaceSearchCV(Ridge(), {"alpha": st.Float(-2, -1)}, runs=40).fit(X, Y)


def test_a_list_of_spaces_is_raced_within_their_requires():
    required = st.Space({"alpha": st.Float(0, 1), "tol": st.Float(0, 1)})
    required.rules = (Rule("alpha + tol < 0.7"),)
    other = {"solver": ["svd", "lsqr"], "max_iter": st.Int(5, 50, when={"solver": "lsqr"}), "alpha": [3]}
    for space in (required, [required, other]):
        tried = RaceSearchCV(Ridge(), space, runs=40, random_state=1).fit(X, Y).cv_results_["params"]
        assert max(params["alpha"] + params["tol"] for params in tried if "tol" in params) < 0.7
    others = [params for params in tried if "tol" not in params]
    assert others and all(("max_iter" in params) == (params["solver"] == "lsqr") for params in others)


@pytest.mark.parametrize(
    ("given", "support"),
    [(stats.randint(1, 4), [1, 2, 3]), (stats.rv_discrete(values=([0.1, 2.5], [0.3, 0.7])), [0.1, 2.5])],
)
def test_a_discrete_distribution_gives_each_of_its_values_once(given, support):
    assert RaceSearchCV(Ridge(), {"alpha": given}).fit(X, Y).cv_results_["param_alpha"].tolist() == support


def test_what_a_race_cannot_do_is_refused_by_name():
    search = RaceSearchCV(Ridge(), {"alpha": st.Float(1, 2)}, scoring=["r2", "neg_max_error"], refit=False)
    with pytest.raises(st.SwarmtuneError, match="refit must name"):
        search.fit(X, Y)
    with pytest.raises(st.SwarmtuneError, match="space is a dict"):
        search.set_params(space=[]).fit(X, Y)
    if hasattr(search, "set_callbacks"):
        from sklearn.callback import ScoringMonitor

        with pytest.raises(st.SwarmtuneError, match="set_callbacks"):
            search.set_callbacks(ScoringMonitor(scoring="r2")).fit(X, Y)


def test_a_fit_that_fails_loses_and_is_reported():
    with pytest.warns(FitFailedWarning), pytest.warns(UserWarning, match="non-finite"):
        assert RaceSearchCV(Ridge(), {"alpha": [-1, 1]}).fit(X, Y).best_params_ == {"alpha": 1}
    with pytest.raises(ValueError, match="alpha"):
        RaceSearchCV(Ridge(), {"alpha": [-1, 1]}, error_score="raise").fit(X, Y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "grid"), [(Ridge(), {"alpha": [0.1, 1.0]}), (LogisticRegression(), {"C": [0.1, 1.0]})]
)
def test_it_fails_no_estimator_check_that_a_grid_search_passes(estimator, grid):
    def failed(kind, **options):
        results = check_estimator(kind(estimator, grid, cv=2, **options), on_fail=None)
        assert len(results) > 40
        return {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}

    theirs = failed(GridSearchCV)
    assert {name: error for name, error in failed(RaceSearchCV, random_state=0).items() if name not in theirs} == {}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_a_winner_that_fails_on_a_fold_gives_way_to_one_that_worked_there(seed):
    x, y = np.random.default_rng(0).normal(size=(150, 2)), np.random.default_rng(1).normal(size=150)
    space = {"n_neighbors": st.Int(1, 140)}  # the first fold has 25 rows
    search = RaceSearchCV(KNeighborsRegressor(), space, runs=30, cv=TimeSeriesSplit(5), random_state=seed).fit(x, y)
    sound = ~np.isnan(search.cv_results_["mean_test_score"] + search.cv_results_["split0_test_score"])
    assert search.best_params_["n_neighbors"] <= 25 or not sound.any()
