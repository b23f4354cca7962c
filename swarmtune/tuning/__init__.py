"""The tuner: proposals through Optuna, races, validation, and the study that results."""
