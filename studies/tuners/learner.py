"""A real learner as a tuning target: scikit-learn's support vector classifier on its bundled data."""

import functools
import warnings

import numpy as np
import sklearn
from sklearn import datasets, svm
from sklearn.exceptions import ConvergenceWarning

import swarmtune as st
from swarmtune.spaces.space import Params

ABOUT = (
    "scikit-learn's SVC on its four bundled classification sets; the cost is the percentage of up to 150 examples that "
    "it gets wrong after training on 60 others, drawn by the seed"
)
DATA_SETS = ("iris", "wine", "breast_cancer", "digits")
SPACE = st.Space(
    {
        "scaling": st.Choice(["none", "standard", "range"]),
        "kernel": st.Choice(["linear", "rbf", "poly", "sigmoid"]),
        "weights": st.Choice(["equal", "balanced"]),
        "C": st.Float(0.01, 1000.0, log=True),
        "gamma": st.Float(0.001, 10.0, log=True, when={"kernel": ["rbf", "poly", "sigmoid"]}),
        "degree": st.Int(2, 5, when={"kernel": "poly"}),
        "coef0": st.Float(-1.0, 2.0, when={"kernel": ["poly", "sigmoid"]}),
    }
)
DEFAULTS = {"scaling": "none", "kernel": "rbf", "weights": "equal", "C": 1.0, "gamma": 0.1}
_TRAINING, _TESTING = 60, 150


@functools.cache
def _data(instance: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = getattr(datasets, f"load_{DATA_SETS[instance]}")(return_X_y=True)
    return x, y


def error(params: Params, instance: int, seed: int) -> float:
    x, y = _data(instance)
    drawn = np.random.default_rng(seed).permutation(len(y))[: _TRAINING + _TESTING]
    x, y = x[drawn], y[drawn]
    if params["scaling"] != "none":
        spread = (np.std if params["scaling"] == "standard" else np.ptp)(x[:_TRAINING], axis=0)
        x = (x - x[:_TRAINING].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    own = {name: value for name, value in params.items() if name not in ("scaling", "weights")}
    model = svm.SVC(class_weight="balanced" if params["weights"] == "balanced" else None, max_iter=2000, **own)
    with warnings.catch_warnings(), sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            model.fit(x[:_TRAINING], y[:_TRAINING])
        except ValueError:  # the kernel overflowed
            return 100.0
        return float(100 * np.mean(model.predict(x[_TRAINING:]) != y[_TRAINING:]))
