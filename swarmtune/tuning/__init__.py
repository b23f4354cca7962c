"""The tuner: proposals through Optuna, races, validation, and the study that results."""

import warnings

# Optuna imports this, and in a Jupyter without ipywidgets it warns about a progress bar that is never used.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")
    import tqdm.auto  # noqa: F401
