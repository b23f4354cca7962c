import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

import swarmtune as st
from swarmtune.sklearn import RaceSearchCV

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


def test_a_short_list_gives_what_a_grid_search_gives():
    options = {"cv": GroupKFold(3), "scoring": ["r2", "neg_max_error"], "refit": "r2"}
    given, grid = {"groups": np.arange(len(Y)) % 7, "sample_weight": 1 + Y}, {"alpha": [0.01, 10, 1000]}
    ours, theirs = (kind(Ridge(), grid, **options).fit(X, Y, **given) for kind in (RaceSearchCV, GridSearchCV))
    assert ours.best_params_ == theirs.best_params_ and ours.predict(X) == pytest.approx(theirs.predict(X))


def test_a_fit_that_fails_loses_and_is_reported():
    with pytest.warns(FitFailedWarning):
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
