"""The tuner beside irace, Optuna and random search."""
